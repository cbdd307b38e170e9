"""Delimited text, in whatever encoding and dialect it was saved."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import IO, TypeAlias

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.errors import warn
from dfchoice.data.scan import scan
from dfchoice.data.table import HEADER_ROWS, Column, Table, batch_rows, find_header

Opener: TypeAlias = Callable[[], IO[bytes]]

_BLOCK = 1 << 21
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
                lines = list(itertools.islice(file, HEADER_ROWS))
        if any("\0" in line for line in lines):
            raise self.error(None, "it holds NUL bytes, so it is not a text, xlsx or Parquet file")
        hint = (
            re.fullmatch(r'\ufeff?"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE) if lines else None
        )
        options = [
            (find_header((_lenient(line, mark) for line in lines), known), mark)
            for mark in (hint[1] if hint and hint[1] not in '" ' else ",;\t|")
        ]
        (_, index, self.header), self.delimiter = max(options, key=lambda option: option[0][0])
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

    def read(self, positions: Sequence[int]) -> Iterator[tuple[Ints, list[Column]]]:
        with self._failures(), self._open() as file:
            for _ in range(self._skip):
                file.readline()
            line = self._skip + 1
            while text := file.read(_BLOCK):
                text = (text + file.readline()).removesuffix("\n") + "\n"
                if columns := scan(text, self._mark, len(self.header), positions):
                    count = len(columns[0].codes)
                    yield np.arange(line, line + count), columns
                else:
                    count = text.count("\n")
                    # A quoted cell may run past the block, so the csv module then reads the rest.
                    lines = itertools.chain(io.StringIO(text), file if '"' in text else ())
                    yield from batch_rows(self, self._records(lines, line), positions, pad=False)
                line += count

    def _records(self, lines: Iterable[str], first: int) -> Iterator[tuple[int, list[str]]]:
        # Spaces after a closing quote are harmless, but the strict reader refuses them.
        stray = re.compile(f'(?<=[^"{re.escape(self._mark)}]") +(?={re.escape(self._mark)}|$)')
        trimmed = (
            stray.sub("", line) if '" ' in line and line.count('""') == 0 else line
            for line in lines
        )
        reader = csv.reader(trimmed, delimiter=self._mark, skipinitialspace=True, strict=True)
        number = first
        try:
            for row in reader:
                yield number, row
                number = first + reader.line_num
        except csv.Error as error:
            raise self.error(number, f"a quoted cell is broken or too long ({error})") from None


def _lenient(line: str, mark: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    except csv.Error:
        return []
