"""Writing a file so that a crash leaves the old one whole."""

import os
import shutil
from pathlib import Path
from typing import TypeAlias

from dfchoice.core.errors import DFChoiceError

PathLike: TypeAlias = str | os.PathLike[str]


def write_atomically(
    path: PathLike, content: bytes, failure: type[DFChoiceError] = DFChoiceError
) -> None:
    """Write beside the target, flush to disk, then rename over it."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".dfchoice-{os.urandom(8).hex()}.tmp"
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(content)  # a device or a pipe must not be replaced
            return
        try:
            with scratch.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise failure(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
