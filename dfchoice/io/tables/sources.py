"""Opening a path, a file object or a data frame as a table."""

import gzip
import io
import os
import tempfile
import weakref
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from dfchoice.core.errors import InputError
from dfchoice.core.files import cause_of
from dfchoice.core.hints import hint
from dfchoice.core.labels import as_unicode, listing
from dfchoice.io.tables.base import limits
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.base.table import Opener, Table
from dfchoice.io.tables.columns.headings import Vocabulary
from dfchoice.io.tables.formats.archives import ArchiveContents, members_of
from dfchoice.io.tables.formats.delimited import TextTable
from dfchoice.io.tables.formats.frames import FrameTable, ParquetTable
from dfchoice.io.tables.formats.sheets import SheetTable
from dfchoice.io.tables.views import Stacked

# A path, a file object, a pandas, polars or pyarrow frame, or a list of such sources.
Source: TypeAlias = Any

_PARQUET = b"PAR1"
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"BZh91A": "a bzip2 archive; unpack it",
    b"\xfd7zXZ": "an xz archive; unpack it",
    b"7z\xbc\xaf": "a 7z archive; unpack it",
    b"Rar!\x1a": "a RAR archive; unpack it",
    b"%PDF-": "a PDF file; export the table as xlsx or CSV",
}
_IN_MEMORY = 1 << 24  # bytes of a stream; a longer one goes to a temporary file


def open_table(
    source: Source, known: Vocabulary, encoding: str | None = None, sheet: str | None = None
) -> Table:
    """Open a source, or a list of sources as one table."""
    if isinstance(source, Table):
        return source
    if isinstance(source, list | tuple) and source:
        paths = [os.path.realpath(each) for each in source if isinstance(each, str | os.PathLike)]
        if len(set(paths)) < len(paths):
            raise InputError(f"{max(paths, key=paths.count)} is given twice")
        return _stacked([open_table(each, known, encoding, sheet) for each in source])
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(type(source), "read"):
        return FrameTable(source)
    name = as_unicode(os.fsdecode(source) if is_path else str(getattr(source, "name", "the file")))
    try:
        if is_path:
            opener = _opener_of(os.fsdecode(source), name)
        else:
            opener = copy = _BufferedStream(source, name)
            encoding = "utf-8" if copy.was_text else encoding
        return _open_file(name, opener, known, encoding, sheet)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {cause_of(error)}") from None


def _stacked(tables: Sequence[Table]) -> Table:
    return tables[0] if len(tables) == 1 else Stacked(tables)


def _open_file(
    name: str,
    opener: Opener,
    known: Vocabulary,
    encoding: str | None,
    sheet: str | None,
    may_be_archive: bool = True,
) -> Table:
    """A file's type is told by its first bytes, not by its name."""
    with opener() as file:
        magic = file.read(6)
    if magic.startswith(_GZIP):
        opener, magic = _unpacked(name, opener)
    if magic.startswith(_PARQUET):
        return ParquetTable(name, opener)
    if magic.startswith(_ZIP) and may_be_archive and (members := members_of(name, opener, sheet)):
        return _open_archive(name, members, known, encoding, sheet)
    if magic.startswith(_ZIP):
        return SheetTable(name, opener, known, sheet)
    for start, refusal in _OTHER_KINDS.items():
        if magic.startswith(start):
            raise InputError(f"{name}: {refusal}")
    return TextTable(name, opener, known, encoding)


def _unpacked(name: str, packed: Opener) -> tuple[Opener, bytes]:
    """The content of a gzip file, and its first bytes. Only text can be read as it is unpacked."""

    def opener() -> IO[bytes]:
        return cast(IO[bytes], _Gunzip(name, packed()))

    try:
        with opener() as file:
            magic = file.read(6)
            file.seek(0)
            return (
                _BufferedStream(file, name) if magic.startswith((_PARQUET, _ZIP)) else opener
            ), magic
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: cannot be read: {error}") from None


def _open_archive(
    name: str, members: ArchiveContents, known: Vocabulary, encoding: str | None, sheet: str | None
) -> Table:
    sheet = None if sheet in members.tables else sheet
    tables = [
        _open_file(f"{name}/{member}", opener, known, encoding, sheet, may_be_archive=False)
        for member, opener in members.tables.items()
    ]
    if len({frozenset(map(heading, table.header)) for table in tables}) > 1:
        raise InputError(
            f"{name}: it holds different tables, {listing(members.tables)}; name one, as in "
            + hint(sheet="NAME")
        )
    table = _stacked(tables)
    if members.left_out:
        table.warn(
            f"the archive also holds {listing(members.left_out)}, which was not read. If that is "
            "part of the data, unpack the archive and give all its files"
        )
    return table


def _opener_of(path: str, name: str) -> Opener:
    if Path(path).is_file():
        return lambda: open(path, "rb")
    with open(path, "rb") as pipe:
        return _BufferedStream(pipe, name)


class _BufferedStream:
    """The content of a stream, which can be read only once. Each call opens the content anew."""

    def __init__(self, stream: IO[Any], name: str) -> None:
        self.was_text = False
        self._path: str | None = None
        self._start = self._take(stream)
        is_packed = self._start.startswith((_PARQUET, _ZIP, _GZIP))
        # Without a line end the start is refused anyway, and the stream may have no end.
        has_lines = b"\n" in self._start or b"\r" in self._start
        if (is_packed or has_lines) and (more := self._take(stream)):
            handle, self._path = tempfile.mkstemp(prefix="dfchoice-")
            weakref.finalize(self, _remove, self._path, os.getpid())
            with open(handle, "wb") as file:
                file.write(self._start)
                self._start = b""
                while more:
                    file.write(more)
                    limits.check_stream(name, file.tell())
                    more = self._take(stream)

    def _take(self, stream: IO[Any]) -> bytes:
        """The next block. A raw stream may hand a block over in pieces."""
        block = bytearray()
        while len(block) < _IN_MEMORY and (piece := stream.read(_IN_MEMORY - len(block))):
            self.was_text = isinstance(piece, str)
            block += piece.encode() if self.was_text else piece
        return bytes(block)

    def __call__(self) -> IO[bytes]:
        return io.BytesIO(self._start) if self._path is None else open(self._path, "rb")


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker has a copy of the object, but not of the file
        Path(path).unlink(missing_ok=True)


class _Gunzip(gzip.GzipFile):
    """Unpacks and then closes a file, and refuses a file that swells beyond all reason."""

    def __init__(self, name: str, packed: IO[bytes]) -> None:
        super().__init__(fileobj=packed, mode="rb")
        self._name = name
        self._packed = packed

    def read(self, size: int | None = -1) -> bytes:
        return self._checked(super().read(-1 if size is None else size))

    def read1(self, size: int = -1) -> bytes:
        return self._checked(super().read1(size))

    def _checked(self, block: bytes) -> bytes:
        limits.check_swelling(self._name, self._packed.tell(), self.tell())
        return block

    def close(self) -> None:
        super().close()
        self._packed.close()
