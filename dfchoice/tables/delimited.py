"""Delimited text, in whatever encoding and dialect it was saved."""

import codecs
import contextlib
import csv
import io
import re
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import IO

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.errors import warn
from dfchoice.core.labels import listing
from dfchoice.tables import limits
from dfchoice.tables.cells import clean
from dfchoice.tables.scan import scan
from dfchoice.tables.table import HEADER_ROWS, Column, Opener, Table, batch_rows, find_header

_BLOCK = 1 << 21
_BINARY = "it holds NUL bytes, so it is not a text, xlsx or Parquet file"
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextTable(Table):
    """A CSV or TSV file. Its delimiter is the one under which a header is recognized."""

    def __init__(
        self, name: str, opener: Opener, known: Collection[str], encoding: str | None
    ) -> None:
        self.name, self._opener = name, opener
        with self._failures():
            self._encoding = encoding or self._detect_encoding()
            with self._open() as file:
                lines = [self._line(file, number + 1) for number in range(HEADER_ROWS)]
        if any("\0" in line for line in lines):
            raise self.error(None, _BINARY)
        hint = re.fullmatch(r'\ufeff?"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)
        options = [
            (find_header((_lenient(line, mark) for line in lines), known), mark)
            for mark in (hint[1] if hint and hint[1] not in '" ' else ",;\t|")
        ]
        (_, index, header), self.delimiter = max(options, key=lambda option: option[0][0])
        self.set_header(header)
        self._mark: str = self.delimiter
        self._skip = index + 1
        if not self.header:
            raise self.error(None, "the file is empty")

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError as error:
            raise self.error(
                None, f"cannot be decoded ({error}); save it as UTF-8, or give its encoding"
            ) from None
        except (OSError, EOFError, zlib.error) as error:
            raise self.error(None, f"cannot be read: {error}") from None

    def _open(self) -> IO[str]:
        file = self._opener()
        try:
            return io.TextIOWrapper(file, encoding=self._encoding)
        except (LookupError, TypeError):
            file.close()
            raise self.error(None, f"unknown encoding {self._encoding!r}") from None

    def _detect_encoding(self) -> str:
        with self._opener() as file:
            block = file.read(_BLOCK)
            for mark, encoding in _MARKS:
                if block.startswith(mark):
                    return encoding
            even, odd = block[:400:2].count(0), block[1:400:2].count(0)
            if max(even, odd) > len(block[:400]) / 4:
                return "utf-16-be" if even > odd else "utf-16-le"
            if b"\0" in block:
                return "latin-1"  # binary: any decoding will do to report that
            decoder, accents, passed = codecs.getincrementaldecoder("utf-8")(), False, 0
            try:
                while block:
                    accents |= not decoder.decode(block).isascii()
                    passed += len(block)
                    block = file.read(_BLOCK)
                decoder.decode(b"", final=True)
            except UnicodeDecodeError as error:
                file.seek(0)
                line = 1 + error.object[: error.start].count(b"\n")
                line += sum(file.read(_BLOCK).count(b"\n") for _ in range(passed // _BLOCK))
                if re.search(rb"[\x80-\xff]{4}", error.object[error.start :]):
                    raise self.error(
                        line, "neither UTF-8 nor Western; give the encoding, such as cp1251 or gbk"
                    ) from None
                if accents or not error.object.decode(errors="ignore").isascii():
                    raise self.error(
                        line, "the file mixes UTF-8 with another encoding; mend it, or give one"
                    ) from None
                warn(
                    f"{self.name}, row {line}: not UTF-8, so read as Windows-1252 (Western "
                    "European). If labels look wrong, give the encoding, such as cp1250"
                )
                return "cp1252"
        return "utf-8"

    def _line(self, file: IO[str], number: int | None) -> str:
        """The rest of the current line."""
        line = file.readline(limits.LONGEST_LINE + 2)
        if len(line) > limits.LONGEST_LINE + 1:
            too_long = f"a line is longer than {limits.LONGEST_LINE:,} characters, the limit"
            raise self.error(number, _BINARY if "\0" in line else too_long)
        return line

    def read(self, positions: Sequence[int]) -> Iterator[tuple[Ints, list[Column]]]:
        with self._failures(), self._open() as file:
            for _ in range(self._skip):
                file.readline()
            line = self._skip + 1
            blank_lines = 0
            while text := file.read(_BLOCK):
                text += self._line(file, line + text.count("\n"))
                text = text.removesuffix("\n") + "\n"
                if not text.strip(f" \n{self._mark}"):
                    count = text.count("\n")
                    blank_lines += count
                elif columns := scan(text, self._mark, len(self.header), positions):
                    count = len(columns[0].codes)
                    yield np.arange(line, line + count), columns
                else:
                    block = _Block(text, lambda: self._line(file, None))
                    records = self._records(block, line, max(positions) + 1)
                    yield from batch_rows(records, positions)
                    count = block.count
                    blank_lines += block.blank
                if blank_lines > limits.MOST_BLANK_LINES:
                    raise self.error(None, f"it has over {limits.MOST_BLANK_LINES:,} blank lines")
                line += count

    def _records(self, block: "_Block", first: int, needed: int) -> Iterator[tuple[int, list[str]]]:
        """The block's rows, cut to the cells needed. Each must fit the header."""
        # Spaces after a closing quote are harmless, but the strict reader refuses them.
        stray = re.compile(f'(?<=[^"{re.escape(self._mark)}]") +(?={re.escape(self._mark)}|$)')
        trimmed = (
            stray.sub("", line) if '" ' in line and line.count('""') == 0 else line
            for line in block
        )
        reader = csv.reader(trimmed, delimiter=self._mark, skipinitialspace=True, strict=True)
        number = first
        try:
            for row in reader:
                if not any(row):
                    block.blank += 1
                elif len(row) == len(self.header) or self._fits(row, number, needed):
                    yield number, row[:needed]
                if block.is_done:
                    return
                number = first + reader.line_num
        except csv.Error as error:
            raise self.error(number, f"a quoted cell is broken or too long ({error})") from None

    def _fits(self, row: list[str], number: int, needed: int) -> bool:
        """Whether a row of the wrong width can be used. It is false for one of spaces alone."""
        width = len(self.header)
        if any(map(clean, row[width:])):
            raise self.error(
                number,
                f"{len(row)} cells {listing(row)} under {width} headings; "
                f"put quotes around a cell that holds {self._mark!r}",
            )
        if len(row) < needed and any(map(clean, row)):
            raise self.error(number, f"only {len(row)} of {width} cells: {listing(row)}")
        return len(row) >= needed


class _Block:
    """The lines of a block of text, and those after it for as long as a quoted cell runs on."""

    def __init__(self, text: str, next_line: Callable[[], str]) -> None:
        self._lines = io.StringIO(text)
        self._size = text.count("\n")
        self._next_line = next_line
        self.count = 0  # of the lines handed out
        self.blank = 0

    @property
    def is_done(self) -> bool:
        return self.count >= self._size

    def __iter__(self) -> Iterator[str]:
        for line in self._lines:
            self.count += 1
            yield line
        room = limits.LONGEST_LINE
        while room > 0 and (line := self._next_line()):
            self.count += 1
            room -= len(line)
            yield line


def _lenient(line: str, mark: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    except csv.Error:
        return []
