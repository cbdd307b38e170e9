"""The tables inside a zip archive."""

import functools
import io
import re
import zipfile
import zlib
from typing import IO, Any, cast

from dfchoice.core.errors import InputError
from dfchoice.tables import limits
from dfchoice.tables.table import Opener

_MOST_MEMBERS = 10_000
_TABLE = re.compile(r".*\.(csv|tsv|txt|dat|xlsx|parquet|gz)|[^.]*", re.IGNORECASE)
_NO_DATA = re.compile(r"__MACOSX/.*|(.*/)?(\.|read_?me|licen[sc]e)[^/]*", re.IGNORECASE)


def members_of(name: str, opener: Opener) -> dict[str, Opener]:
    """The tables of an archive by their names, or none if it is an xlsx workbook or damaged."""
    try:
        with opener() as file, zipfile.ZipFile(file) as archive:
            parts = [part for part in archive.infolist() if not part.is_dir()]
    except (zipfile.BadZipFile, NotImplementedError):
        return {}
    names = {part.filename for part in parts}
    if "[Content_Types].xml" in names or "xl/workbook.xml" in names:
        return {}
    if {"mimetype", "content.xml"} <= names:
        raise InputError(f"{name}: an OpenDocument file; save it as xlsx or CSV")
    tables = [
        x for x in parts if _TABLE.fullmatch(x.filename) and not _NO_DATA.fullmatch(x.filename)
    ]
    if not 0 < len(tables) <= _MOST_MEMBERS:
        raise InputError(f"{name}: a zip archive must hold 1 to {_MOST_MEMBERS:,} tables")
    for part in tables:
        limits.check_swelling(name, part.compress_size, part.file_size)
        if part.flag_bits & 1:
            raise InputError(f"{name}: the archive has a password; unpack it")
    names = {part.filename for part in tables}
    return {member: functools.partial(_open_member, opener, member) for member in sorted(names)}


def _open_member(opener: Opener, member: str) -> IO[bytes]:
    return cast(IO[bytes], io.BufferedReader(_Member(opener(), member)))


def _open_in(archive: IO[bytes], member: str) -> IO[bytes]:
    return zipfile.ZipFile(archive).open(member)


class _Member(io.RawIOBase):
    """One file of an archive. It closes the archive with itself, and reports damage as OSError."""

    def __init__(self, archive: IO[bytes], member: str) -> None:
        self._archive = archive
        self._file: IO[bytes] = self._guarded(lambda: _open_in(archive, member))

    @staticmethod
    def _guarded(action: Any) -> Any:
        try:
            return action()
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise OSError(0, f"the archive is damaged, or packed in a rare way ({error})") from None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._guarded(lambda: self._file.read(len(buffer)))
        buffer[: len(content)] = content
        return len(content)

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._guarded(lambda: self._file.seek(offset, whence)))

    def close(self) -> None:
        self._archive.close()
        super().close()
