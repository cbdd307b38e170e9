"""Delimited text, in whatever encoding and dialect it was saved."""

import contextlib
import csv
import io
import itertools
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import IO

import numpy as np

from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.io.tables.base import limits
from dfchoice.io.tables.base.cells import clean
from dfchoice.io.tables.base.decorations import DECORATION, TOTAL_ROW, is_decoration, mentions_total
from dfchoice.io.tables.base.table import Opener, Part, Pass, Table, batch_rows
from dfchoice.io.tables.columns.headings import HEADER_ROWS, Vocabulary, find_header
from dfchoice.io.tables.formats.aligned import Alignment, words_of
from dfchoice.io.tables.formats.encodings import detect_encoding
from dfchoice.io.tables.formats.scan import KnownCells, scan

_BLOCK = 1 << 22  # characters; each distinct cell of a block is parsed once, so large blocks pay
_SAMPLE_BLOCK = 1 << 17
_BINARY = "it holds NUL bytes, so it is not a text, xlsx or Parquet file"
_TOO_LONG = f"a line is longer than {limits.LONGEST_LINE:,} characters, the limit"
_DELIMITERS = ",;\t|│"


class TextTable(Table):
    """A CSV or TSV file, or a list that is lined up with spaces.

    The delimiter is the mark under which a header is recognized.
    """

    def __init__(self, name: str, opener: Opener, known: Vocabulary, encoding: str | None) -> None:
        self.name = name
        self._opener = opener
        with self._failures():
            with opener() as raw:
                self._encoding = encoding or detect_encoding(raw, self)
            with self._open() as file:
                lines = [self._line(file, number + 1) for number in range(HEADER_ROWS)]
        if any("\0" in line for line in lines):
            raise self.error(None, _BINARY)
        declared = re.fullmatch(r'\ufeff?"?sep=([^" ])"?[,;\s]*', lines[0], re.IGNORECASE)
        marks = [mark for mark in _DELIMITERS if any(mark in line for line in lines)] or [","]
        headers = {
            mark: find_header(_first_rows(lines, mark), known)
            for mark in (declared[1] if declared else marks)
        }
        self._mark = max(headers, key=lambda mark: headers[mark].rating)
        header = headers[self._mark]
        self._alignment = None
        is_a_grid = len(header.cells) > 2 and header.rating[-2] == 1  # all rows are equally long
        if len(header.cells) < 2 or not (header.rating[0] or header.n_labels or is_a_grid):
            spaced = find_header(map(words_of, lines), known)
            # The one heading "product name" must not become two.
            if spaced.rating[0] > header.rating[0] and "," not in lines[spaced.position]:
                self._alignment = Alignment(lines[spaced.position], lines[spaced.position + 1 :])
                titles = {*spaced.titles, *(x.strip() for x in lines[: spaced.position])} - {""}
                header = spaced._replace(cells=self._alignment.header, titles=frozenset(titles))
                self._mark = "\t"
        self.delimiter = self._mark
        self.set_header(header.cells)
        self.titles = header.titles
        self._skip = header.position + 1
        if not self.header:
            raise self.error(None, "the file is empty")

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError as error:
            raise self.error(
                None,
                f"cannot be decoded ({error}); save it as UTF-8, or give " + hint(encoding="NAME"),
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

    def _line(self, file: IO[str], number: int | None) -> str:
        """The rest of the current line."""
        line = file.readline(limits.LONGEST_LINE + 2)
        if len(line) > limits.LONGEST_LINE + 1:
            raise self.error(number, _BINARY if "\0" in line else _TOO_LONG)
        return line

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        with self._failures(), self._open() as file:
            for _ in range(self._skip):
                file.readline()
            line = self._skip + 1
            blank_lines = 0
            known = KnownCells()
            some_text = re.compile(f"[^ \n{re.escape(self._mark)}]")
            while text := self._block(file, line, _SAMPLE_BLOCK if how.most_rows else _BLOCK):
                if not some_text.search(text):
                    count = text.count("\n")
                    blank_lines += count
                elif columns := scan(text, self._mark, len(self.header), positions, known):
                    count = len(columns[0].codes)
                    yield np.arange(line, line + count), columns
                else:
                    block = _Block(text, lambda: self._line(file, None))
                    records = self._records(block, line, max(positions) + 1, how)
                    yield from batch_rows(records, positions)
                    count = block.count
                    blank_lines += block.blank
                if blank_lines > limits.MOST_BLANK_LINES:
                    raise self.error(None, f"it has over {limits.MOST_BLANK_LINES:,} blank lines")
                line += count

    def _block(self, file: IO[str], first: int, size: int) -> str:
        """The next whole lines, with delimiters in place of alignment."""
        text = file.read(size) + file.readline(limits.LONGEST_LINE + 1)
        if text and not text.endswith("\n"):
            text += "\n"
        if (start := _long_line(text)) is not None:
            raise self.error(first + text.count("\n", 0, start), _TOO_LONG)
        if self._alignment is None:
            return text
        aligned = io.StringIO()
        rows = map(self._alignment.cells, text.split("\n")[:-1])
        csv.writer(aligned, delimiter=self._mark, lineterminator="\n").writerows(rows)
        return aligned.getvalue()

    def _records(
        self, block: "_Block", first: int, width: int, how: Pass
    ) -> Iterator[tuple[int, list[str]]]:
        """The block's rows, cut or padded to this width. Each must fit the header."""
        # Spaces after a closing quote are harmless, but the strict reader refuses them.
        stray = re.compile(f'(?<=[^"{re.escape(self._mark)}]") +(?={re.escape(self._mark)}|$)')
        trimmed = (
            stray.sub("", line) if '" ' in line and line.count('""') == 0 else line
            for line in block
        )
        reader = csv.reader(trimmed, delimiter=self._mark, skipinitialspace=True, strict=True)
        number = first
        is_first = True
        try:
            for row in itertools.islice(reader, how.most_rows):
                if not any(row):
                    block.blank += 1
                elif len(row) == len(self.header):
                    is_first = False
                    yield number, row[:width]
                elif self._fits(row, number, how):
                    # One cell may be a footnote, which a look at the first rows is better without.
                    # At the very start such a cell may head a section.
                    if len(row) > 1 or is_first or not how.most_rows:
                        yield number, row[:width] + [""] * (width - len(row))
                    is_first = False
                if block.is_done:
                    return
                number = first + reader.line_num
        except csv.Error as error:
            if not how.most_rows:
                raise self.error(number, f"a quoted cell is broken or too long ({error})") from None

    def _fits(self, row: list[str], number: int, how: Pass) -> bool:
        """Whether a row of the wrong width holds data that can be used."""
        width = len(self.header)
        cells = [clean(cell) for cell in row]
        is_short = len(row) <= max(how.needed, default=-1)
        is_long = any(cells[width:])
        if is_decoration(cells, self.titles):
            how.dropped[DECORATION] += any(cells)
        elif is_short and any(map(mentions_total, cells[:2])):
            how.dropped[TOTAL_ROW] += 1
        elif is_long and how.needed:
            advice = f"put quotes around a cell that holds {self._mark!r}"
            advice = "line its cells up with the header" if self._alignment else advice
            raise self.error(
                number, f"{len(row)} cells {listing(row)} under {width} headings; {advice}"
            )
        elif is_short:
            raise self.error(
                number,
                f"only {len(row)} of {width} cells: {listing(row)}. If it is a title or a "
                "footnote, remove it",
            )
        else:
            return not is_long
        return False


class _Block:
    """The lines of a block of text, and the next lines for as long as a quoted cell runs on."""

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


def _long_line(text: str) -> int | None:
    """Where the first line starts that is longer than the limit."""
    start = 0
    while start < len(text):
        end = text.rfind("\n", start, start + limits.LONGEST_LINE + 1)
        if end < 0:
            return start
        start = end + 1
    return None


def _first_rows(lines: list[str], mark: str) -> Iterator[list[str]]:
    """A row for each line, however broken the line is.

    A quoted cell may run over several lines. Its row then stands in the place of its last line.
    """
    number = 0
    while number < len(lines):
        for is_strict in (True, False) if lines[number].count('"') % 2 else (False,):
            own = lines[number:] if is_strict else lines[number : number + 1]
            reader = csv.reader(own, delimiter=mark, skipinitialspace=True, strict=is_strict)
            row = []
            with contextlib.suppress(csv.Error):
                row = next(reader, [])
                break
        count = max(reader.line_num, 1)
        yield from [[]] * (count - 1)
        yield row
        number += count
