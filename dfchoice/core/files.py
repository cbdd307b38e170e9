"""Writing files so that a failure leaves the old ones whole."""

import contextlib
import errno
import functools
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias, cast

from dfchoice.core.errors import DFChoiceError, InputError

PathLike: TypeAlias = str | os.PathLike[str]

_STREAMS = re.compile(r"/dev/(stdout|stderr|fd/[0-9]+)|/proc/[^/]+/fd/[0-9]+")


def write_atomically(
    path: PathLike, content: bytes, failure: type[DFChoiceError] = DFChoiceError
) -> None:
    """Write beside the target, flush to disk, then rename over it.

    The new file has the old one's owner and protection. If it cannot, the old one stays.
    """
    try:
        if _is_stream(path):
            with open(path, "ab") as stream:  # it may be a log that a shell appends to
                stream.write(content)
            return
        target = Path(os.path.realpath(path))
        with _staged(target, content) as scratch:
            os.replace(scratch, target)
        _sync(target.parent)
    except (OSError, ValueError) as error:
        raise failure(f"cannot write {os.fspath(path)}: {cause_of(error)}") from error


def check_file(path: PathLike) -> None:
    """Refuse a file that `write_atomically` could not write. Nothing is changed."""
    try:
        if os.path.isdir(path):
            raise IsADirectoryError(errno.EISDIR, "it is not a file")
        if not _is_stream(path):
            target = Path(os.path.realpath(path))
            if not target.parent.is_dir():
                raise NotADirectoryError(
                    errno.ENOTDIR, f"the folder {Path(path).parent} does not exist"
                )
            with _staged(target, b""):
                pass
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {os.fspath(path)}: {cause_of(error)}") from error


def check_no_input(target: PathLike, inputs: Iterable[object]) -> None:
    """Refuse to write over an input. Those are paths, open files, lists of them, or no files."""
    for each in inputs:
        if isinstance(each, list | tuple):
            check_no_input(target, each)
            continue
        path = getattr(each, "name", None) if isinstance(each, io.IOBase) else each
        are_files = isinstance(path, str | os.PathLike) and all(map(os.path.isfile, (path, target)))
        if are_files and os.path.samefile(cast(PathLike, path), target):
            raise InputError(f"{os.fspath(target)} is an input; writing there would destroy it")


def cause_of(error: Exception) -> str:
    """The system's own words for a failure, without its number."""
    return str(getattr(error, "strerror", None) or error)


def _is_stream(path: PathLike) -> bool:
    """Whether it is a device, a pipe or an open descriptor, which must not be replaced."""
    is_special = os.path.exists(path) and not os.path.isfile(path)
    return is_special or _STREAMS.fullmatch(os.path.abspath(path)) is not None


def _beside(target: Path) -> Path:
    return target.parent / f".dfchoice-{os.urandom(8).hex()}.tmp"


@contextlib.contextmanager
def _staged(target: Path, content: bytes) -> Iterator[Path]:
    """The content on disk beside the target, protected as that is. It is removed unless moved."""
    try:
        old = target.stat()
    except FileNotFoundError:
        old = None
    if old is not None:
        # A rename needs no right to the file itself, and root has every right. So ask for both.
        if not old.st_mode & 0o222:
            raise PermissionError(errno.EACCES, "the file is read-only")
        os.close(os.open(target, os.O_WRONLY))
    scratch = _beside(target)
    # Nobody else may open it before it has the old file's protection.
    opener = functools.partial(os.open, mode=0o666 if old is None else 0o600)
    try:
        with open(scratch, "xb", opener=opener) as file:
            if old is not None:
                _protect(scratch, target, old)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def _protect(scratch: Path, target: Path, old: os.stat_result) -> None:
    """Give the scratch file the target's owner, mode and access lists."""
    new = scratch.stat()
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        try:
            os.chown(scratch, old.st_uid, old.st_gid)
        except PermissionError:
            cause = "a new file could not keep its owner; remove it first, or save elsewhere"
            raise PermissionError(errno.EPERM, cause) from None
    shutil.copystat(target, scratch)  # writing then brings the time up to date


def _sync(folder: Path) -> None:
    """Make a rename survive a power cut. Not every system can, and the file is there anyway."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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
            for path, scratch in moves:
                if path.exists():
                    backup = scratches.enter_context(_second_name(path))
                    undo.callback(_move_back, scratch, backup, path)
                else:
                    undo.callback(path.unlink, missing_ok=True)
                os.replace(scratch, path)
            undo.pop_all()
        _sync(Path(folder))
    except OSError as error:
        raise DFChoiceError(f"cannot write {path}: {cause_of(error)}") from error


def _move_back(scratch: Path, backup: Path, path: Path) -> None:
    """Undo a rename, if it took place. Ctrl-C can arrive just before it or just after."""
    if not scratch.exists():
        os.replace(backup, path)


@contextlib.contextmanager
def _second_name(path: Path) -> Iterator[Path]:
    """A backup for the time being. The file keeps its own name, so a crash cannot lose it."""
    backup = _beside(path)
    try:
        try:
            os.link(path, backup)
        except OSError:  # not every file system has links
            shutil.copy2(path, backup)
        yield backup
    finally:
        backup.unlink(missing_ok=True)


def check_folder(folder: PathLike, names: Iterable[str]) -> None:
    """Refuse a folder in which these files could not be written. Nothing is changed."""
    path = Path(folder)
    try:
        nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, f"{nearest} is not a folder")
        with contextlib.suppress(FileNotFoundError):
            path.stat()  # a name that is too long shows here
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write to {folder}: {cause_of(error)}") from error
    for name in names if path.is_dir() else ():
        check_file(path / name)
