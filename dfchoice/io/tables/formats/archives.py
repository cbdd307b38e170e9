"""The tables inside a zip archive."""

import functools
import io
import lzma
import re
import zipfile
import zlib
from typing import IO, Any, NamedTuple, cast

from dfchoice.core.errors import InputError
from dfchoice.io.tables.base import limits
from dfchoice.io.tables.base.table import Opener

_MOST_MEMBERS = 10_000
# bzip2 reports damage as a bare OSError.
_DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, NotImplementedError
_TABLE = re.compile(r".*\.(csv|tsv|txt|dat|xlsx|parquet|gz)|[^.]*", re.IGNORECASE)
_NO_DATA = re.compile(r"__MACOSX/.*|(.*/)?(\.|read_?me|licen[sc]e)[^/]*", re.IGNORECASE)
_NOT_WORTH_A_WORD = re.compile(
    r"__MACOSX/.*|(.*/)?(\.[^/]*|(read_?me|licen[sc]e)(\.\w+)?)", re.IGNORECASE
)


class ArchiveContents(NamedTuple):
    """The files of an archive."""

    tables: dict[str, Opener]  # by their names
    left_out: list[str]  # the files that may hold data all the same


def members_of(name: str, opener: Opener, chosen: str | None) -> ArchiveContents | None:
    """All tables, or the chosen file if it is there. None for an xlsx workbook, or if damaged."""
    try:
        with opener() as file, zipfile.ZipFile(file) as archive:
            parts = [part for part in archive.infolist() if not part.is_dir()]
    except (zipfile.BadZipFile, NotImplementedError):
        return None
    by_name = {part.filename: part for part in parts}  # of equal names, zipfile opens the last
    if "[Content_Types].xml" in by_name or "xl/workbook.xml" in by_name:
        return None
    if {"mimetype", "content.xml"} <= by_name.keys():
        raise InputError(f"{name}: an OpenDocument file; save it as xlsx or CSV")
    names = [x for x in sorted(by_name) if _TABLE.fullmatch(x) and not _NO_DATA.fullmatch(x)]
    if chosen in by_name:
        names = [chosen]
        parts = [part for part in parts if part.filename == chosen]
    if not 0 < len(names) <= _MOST_MEMBERS:
        raise InputError(f"{name}: a zip archive must hold 1 to {_MOST_MEMBERS:,} tables")
    read = {by_name[member] for member in names}
    for part in read:
        limits.check_swelling(name, part.compress_size, part.file_size)
        if part.flag_bits & 1:
            raise InputError(f"{name}: the archive has a password; unpack it")
    return ArchiveContents(
        {member: functools.partial(_open_member, opener, member) for member in names},
        [
            x.filename
            for x in parts
            if x not in read and not _NOT_WORTH_A_WORD.fullmatch(x.filename)
        ],
    )


def _open_member(opener: Opener, member: str) -> IO[bytes]:
    return cast(IO[bytes], io.BufferedReader(_ArchivedFile(opener(), member)))


def _open_in(archive: IO[bytes], member: str) -> IO[bytes]:
    return zipfile.ZipFile(archive).open(member)


class _ArchivedFile(io.RawIOBase):
    """One file of an archive. Closing the file closes the archive. Damage is an OSError."""

    def __init__(self, archive: IO[bytes], member: str) -> None:
        self._archive = archive
        self._file: IO[bytes] = self._guarded(lambda: _open_in(archive, member))

    @staticmethod
    def _guarded(action: Any) -> Any:
        try:
            return action()
        except _DAMAGE as error:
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
