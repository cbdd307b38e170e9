"""Writing files so that a failure leaves the old ones whole."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

from dfchoice.core.errors import DFChoiceError, InputError

PathLike: TypeAlias = str | os.PathLike[str]


def write_atomically(
    path: PathLike, content: bytes, failure: type[DFChoiceError] = DFChoiceError
) -> None:
    """Write beside the target, flush to disk, then rename over it."""
    target = Path(os.path.realpath(path))
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(content)  # a device or a pipe must not be replaced
            return
        with _staged(target, content) as scratch:
            os.replace(scratch, target)
    except OSError as error:
        raise failure(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def _beside(target: Path) -> Path:
    return target.parent / f".dfchoice-{os.urandom(8).hex()}.tmp"


@contextlib.contextmanager
def _staged(target: Path, content: bytes) -> Iterator[Path]:
    """The content on disk beside the target, with its mode. It is removed unless it is moved."""
    scratch = _beside(target)
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def write_together(folder: PathLike, contents: Mapping[str, bytes]) -> None:
    """Replace some files of a folder: all of them or, after a failure, none."""
    check_folder(folder, contents)
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as scratches, contextlib.ExitStack() as undo:
            moves = []
            for name, content in contents.items():
                path = Path(os.path.realpath(Path(folder) / name))
                moves.append((path, scratches.enter_context(_staged(path, content))))
            # A rename can still fail, as when a spreadsheet program holds the workbook open.
            backups = []
            for path, scratch in moves:
                if path.exists():
                    backups.append(backup := _beside(path))
                    os.replace(path, backup)
                    undo.callback(os.replace, backup, path)
                else:
                    undo.callback(path.unlink, missing_ok=True)
                os.replace(scratch, path)
            undo.pop_all()
            for backup in backups:
                backup.unlink()
    except OSError as error:
        raise DFChoiceError(f"cannot write {path}: {error.strerror or error}") from error


def check_folder(folder: PathLike, names: Iterable[str]) -> None:
    """Refuse a folder in which these files could not be written. Nothing is changed."""
    path = Path(folder)
    try:
        nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise InputError(f"cannot write to {folder}: {nearest} is not a folder")
        with contextlib.suppress(FileNotFoundError):
            path.stat()  # a name that is too long shows here
        tempfile.TemporaryFile(dir=nearest).close()
        for name in names:
            if (path := Path(folder) / name).exists():
                if not path.is_file():
                    raise InputError(f"cannot write {path}: it is not a file")
                path.open("r+b").close()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot write to {path}: {getattr(error, 'strerror', error)}") from error
