"""Opening a path, a file object or a data frame as a table."""

import contextlib
import gzip
import io
import itertools
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.extras import require
from dfchoice.core.labels import listing
from dfchoice.data.cells import as_text, clean
from dfchoice.data.delimited import Opener, TextTable
from dfchoice.data.table import (
    CHUNK_ROWS,
    Column,
    Roles,
    Table,
    batch_rows,
    column_of,
    find_header,
    known_headings,
)

Source: TypeAlias = Any  # a path, a file object, or a pandas, polars or pyarrow frame


def open_table(
    source: Source,
    roles: Roles,
    named: Mapping[str, str],
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Open a source. A file's type is told by its first bytes, not by its name."""
    known = known_headings(roles, named)
    content: bytes | None = None
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
    elif hasattr(type(source), "read"):
        name, read = str(getattr(source, "name", "the file")), source.read()
        content, encoding = (read.encode(), "utf-8") if isinstance(read, str) else (read, encoding)
    else:
        return FrameTable(source)

    def opener() -> IO[bytes]:
        return open(name, "rb") if content is None else io.BytesIO(content)

    try:
        if content is None and not Path(name).is_file():
            content = Path(name).read_bytes()  # a pipe can be read only once
        with opener() as file:
            magic = file.read(4)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
    if magic == b"PAR1":
        return ParquetTable(name, opener)
    if magic == b"PK\x03\x04":
        return SheetTable(name, opener, known, sheet)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{name}: an old or encrypted Excel file; save it as xlsx or CSV")
    if magic[:2] == b"\x1f\x8b":
        return TextTable(name, lambda: _gunzip(name, content), known, encoding)
    return TextTable(name, opener, known, encoding)


def _gunzip(name: str, content: bytes | None) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(name if content is None else io.BytesIO(content)))


@contextlib.contextmanager
def _damage(table: Table, kind: str) -> Iterator[None]:
    """The readers of binary formats raise all sorts of errors on a damaged file."""
    try:
        yield
    except DFChoiceError:
        raise
    except Exception as error:
        raise table.error(None, f"not a readable {kind} file ({error!r})") from None


def _frame_column(series: Any) -> Column:
    if series.dtype.is_numeric() and not series.null_count():
        values, codes = np.unique(series.to_numpy(), return_inverse=True)
        return Column([as_text(value) for value in values.tolist()], codes)
    return column_of(series.to_list())


class FrameTable(Table):
    """A data frame. Its rows are numbered from 1."""

    name = "the data frame"

    def __init__(self, source: object) -> None:
        import narwhals

        try:
            frame = narwhals.from_native(cast(Any, source))
            self._frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        except TypeError:
            raise InputError(
                "the source must be a path, a file, or a pandas, polars or pyarrow frame; "
                f"got {type(source).__name__}"
            ) from None
        except ValueError as error:
            raise self.error(None, str(error)) from None
        self.header = [clean(str(column)) for column in self._frame.columns]

    def holds_integers(self, position: int) -> bool:
        return bool(self._frame[:, position].dtype.is_integer())

    def read(self, positions: Sequence[int]) -> Iterator[tuple[Ints, list[Column]]]:
        for start in range(0, len(self._frame), CHUNK_ROWS):
            part = self._frame[start : start + CHUNK_ROWS]
            yield start + 1 + np.arange(len(part)), [_frame_column(part[:, k]) for k in positions]


class ParquetTable(Table):
    """A Parquet file, read batch by batch."""

    def __init__(self, name: str, opener: Opener) -> None:
        self.name, self._opener = name, opener
        self._parquet = require("pyarrow.parquet", "parquet", "reading Parquet")
        with _damage(self, "Parquet"), opener() as file:
            self._schema = self._parquet.ParquetFile(file).schema_arrow
            self.header = [clean(column) for column in self._schema.names]

    def holds_integers(self, position: int) -> bool:
        return FrameTable(self._schema.empty_table()).holds_integers(position)

    def read(self, positions: Sequence[int]) -> Iterator[tuple[Ints, list[Column]]]:
        names, start = [self._schema.names[position] for position in positions], 1
        with _damage(self, "Parquet"), self._opener() as file:
            reader = self._parquet.ParquetFile(file)
            for batch in reader.iter_batches(CHUNK_ROWS, columns=names, use_threads=False):
                yield start + np.arange(len(batch)), [self._column(batch[name]) for name in names]
                start += len(batch)

    @staticmethod
    def _column(array: Any) -> Column:
        if array.type.num_fields or hasattr(array, "dictionary"):
            return column_of(array.to_pylist())
        encoded = array.dictionary_encode(null_encoding="encode")
        texts = column_of(encoded.dictionary.to_pylist())
        return Column(texts.texts, texts.codes[encoded.indices.to_numpy()])


class SheetTable(Table):
    """The named sheet of an xlsx workbook, or the one whose header fits best."""

    def __init__(
        self, name: str, opener: Opener, known: Collection[str], sheet: str | None
    ) -> None:
        self.name, self._opener = name, opener
        with self._book() as book:
            titles = [each.title for each in book.worksheets]
            if sheet is not None and sheet not in titles:
                raise self.error(None, f"no sheet is named {sheet!r}; there are {listing(titles)}")
            found = {
                title: find_header(([as_text(v) for v in row] for row in _rows(book[title])), known)
                for title in (titles if sheet is None else [sheet])
            }
            self._title = max(found, key=lambda title: found[title][0])
        _, self._skip, self.header = found[self._title]
        twins = [title for title, (_, _, header) in found.items() if header == self.header]
        if not self.header:
            raise self.error(None, "the sheet is empty")
        if len(twins) > 1:
            raise self.error(None, f"the sheets {listing(twins)} look alike; name one as the sheet")

    @contextlib.contextmanager
    def _book(self) -> Iterator[Any]:
        import openpyxl

        with _damage(self, "xlsx"), self._opener() as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                yield book

    def read(self, positions: Sequence[int]) -> Iterator[tuple[Ints, list[Column]]]:
        with self._book() as book:
            rows = itertools.islice(enumerate(_rows(book[self._title]), 1), self._skip + 1, None)
            yield from batch_rows(self, rows, positions, pad=True)


def _rows(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
    yield from sheet.iter_rows(values_only=True)
