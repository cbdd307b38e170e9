"""A table of any origin, read in chunks of text cells that know their row numbers."""

import contextlib
import datetime
import itertools
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import (
    Callable,
    Collection,
    Hashable,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
    Sized,
)
from functools import cached_property
from typing import IO, Any, Literal, NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.errors import DFChoiceError, InputError, message_of, warn
from dfchoice.core.hints import hints_in
from dfchoice.core.labels import listing
from dfchoice.io.tables.base import limits
from dfchoice.io.tables.base.cells import Fault, as_text, cell_text
from dfchoice.io.tables.base.decorations import DECORATION, REPEATED_HEADER, is_decoration

Opener: TypeAlias = Callable[[], IO[bytes]]  # opens a file anew, at its start
ColumnType: TypeAlias = Literal["floats", "strings", "categories"]

_CHUNK_ROWS = 50_000
_CHUNK_CELLS = 2_000_000
_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 100_000


class Column(NamedTuple):
    """Cells as codes into their distinct texts, so that each text is parsed once."""

    texts: list[str]
    codes: Ints

    def text(self, index: int) -> str:
        return self.texts[int(self.codes[index])]

    def cells(self) -> list[str]:
        return [self.texts[code] for code in self.codes.tolist()]

    def filled(self) -> Bools:
        """Which cells are not empty."""
        return self.where(bool)

    def take(self, keep: Bools) -> "Column":
        """Some rows, without the texts that only the others have."""
        codes = self.codes[keep]
        is_used = np.bincount(codes, minlength=len(self.texts)) > 0
        texts = list(itertools.compress(self.texts, is_used.tolist()))
        return Column(texts, (np.cumsum(is_used) - 1)[codes])

    def firsts(self) -> Ints:
        """The first row of each text."""
        firsts = np.zeros(len(self.texts), dtype=np.intp)
        firsts[self.codes[::-1]] = np.arange(len(self.codes))[::-1]
        return firsts

    def in_order(self) -> "Column":
        """The same cells, with the texts in the order in which they first come."""
        order = np.argsort(self.firsts())
        return Column([self.texts[code] for code in order.tolist()], np.argsort(order)[self.codes])

    def where(self, test: Callable[[str], object]) -> Bools:
        """Which cells pass a test."""
        return np.array([bool(test(text)) for text in self.texts], np.bool_)[self.codes]


def numbering() -> defaultdict[Any, int]:
    """A mapping that gives each new key the next number."""
    return defaultdict(itertools.count().__next__)


def column_of(values: Sequence[Hashable]) -> Column:
    numbers = numbering()
    try:
        codes = np.fromiter(map(numbers.__getitem__, values), np.intp, len(values))
    except TypeError:  # cells that hold lists
        return column_of([as_text(value) for value in values])
    return Column([cell_text(value) for value in numbers], codes)


class Chunk(NamedTuple):
    """Some rows of a table, with columns by role."""

    table: "Table"
    rows: Ints
    columns: dict[str, Column]

    def take(self, keep: Bools) -> "Chunk":
        if keep.all():
            return self
        return Chunk(
            self.table, self.rows[keep], {k: c.take(keep) for k, c in self.columns.items()}
        )

    def error(self, index: int, message: str) -> InputError:
        return self.table.error(int(self.rows[index]), message)

    def check(self, *roles: str, allowed: Collection[str] = ()) -> None:
        """Refuse a cell that holds a spreadsheet's error in place of data."""
        for role in (roles or self.columns) if self.table.has_faults else ():
            column = self.columns[role]
            for code, text in enumerate(column.texts):
                if isinstance(text, Fault) and text not in allowed:
                    raise self.error(int((column.codes == code).argmax()), f"{role} {text.why}")

    def parse(self, role: str, parser: Callable[[str], Any], advice: str = "") -> NDArray[Any]:
        """The column's values. A parser's ValueError is reported with its first row.

        The advice is added, unless the error has a hint of its own.
        """
        column = self.columns[role]
        try:
            values = list(map(parser, column.texts))
        except InputError:
            raise
        except ValueError:
            raise self._first_failure(role, parser, advice) from None
        # An array of strings would give every row the room of the longest.
        is_text = bool(values) and isinstance(values[0], str)
        return np.array(values, dtype=object if is_text else None).take(column.codes, axis=0)

    def _first_failure(self, role: str, parser: Callable[[str], Any], advice: str) -> InputError:
        column = self.columns[role].in_order()
        for code, text in enumerate(column.texts):
            try:
                parser(text)
            except ValueError as error:
                advice = ". " + advice if advice and not hints_in(message_of(error)) else ""
                index = int((column.codes == code).argmax())
                return self.error(index, f"{role} {text[:80]!r} " + message_of(error) + advice)
        raise AssertionError("a parser must fail again on the same text")


Part: TypeAlias = tuple[Ints, list[Column]]  # some rows' numbers, and their cells by column


@attrs.frozen
class Pass:
    """How to go through a table. The default is a lenient look, which counts nothing.

    Attributes
    ----------
    needed
        The positions of the columns that every row must have.
    added_up
        The columns whose cells count once for each row.
    dropped
        Gets the number of rows that are no data, by the reason.
    most_rows
        If set, only about so many rows are wanted, and a broken row just ends the pass.
    """

    needed: Collection[int] = ()
    added_up: Collection[int] = ()
    dropped: Counter[str] = attrs.Factory(Counter)
    most_rows: int | None = None

    def moved(self, places: Mapping[int, int]) -> "Pass":
        """The same pass through a table that has the columns in these other places."""
        return attrs.evolve(
            self,
            needed=[places[k] for k in self.needed if k in places],
            added_up=[places[k] for k in self.added_up if k in places],
        )


class Table(ABC):
    """A header, and rows that can be read more than once."""

    name: str
    header: list[str]
    titles: frozenset[str] = frozenset()  # the cells above the header
    warnings: Sequence[str] = ()  # the warnings that opening the table gave
    delimiter: str | None = None
    has_faults = False  # whether a cell may be a Fault
    day_zero = datetime.date(1899, 12, 30)  # from which a spreadsheet's serial numbers count

    def set_header(self, header: list[str]) -> None:
        if len(header) > limits.MOST_COLUMNS:
            raise self.error(None, f"it has more than {limits.MOST_COLUMNS:,} columns, the limit")
        self.header = header

    def warn(self, text: str, row: int | None = None) -> None:
        """Warn of something that was guessed or left out in opening the table."""
        self.warnings = [*self.warnings, message_of(self.error(row, text))]
        warn(self.warnings[-1])

    @abstractmethod
    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        """All rows of these columns, part by part."""

    def read(self, positions: Sequence[int], how: Pass | None = None) -> Iterator[Part]:
        """The rows of these columns that hold data: no blank row, title, rule or second header."""
        how = how or Pass()
        for rows, columns in self._parts(positions, how):
            is_data = self._data_rows(positions, columns, how.dropped)
            if is_data.all():
                yield rows, columns
            elif is_data.any():
                yield rows[is_data], [column.take(is_data) for column in columns]

    def _data_rows(
        self, positions: Sequence[int], columns: Sequence[Column], dropped: Counter[str]
    ) -> Bools:
        """Each column rules out some rows. The column with the fewest texts usually leaves none."""
        shape = 3, len(columns[0].codes)
        is_blank, is_header, is_other = suspects = np.ones(shape, dtype=np.bool_)
        pairs = sorted(zip(positions, columns, strict=True), key=lambda pair: len(pair[1].texts))
        for position, (texts, codes) in pairs:
            kinds = np.zeros((3, len(texts)), dtype=np.bool_)
            is_first = position == pairs[0][0]
            for code in range(len(texts)) if is_first else np.unique(codes[suspects.any(axis=0)]):
                text = texts[code]
                titles = self.titles if position == 0 and len(pairs) > 1 else ()
                is_heading = text.casefold() == self.header[position].casefold()
                kinds[:, code] = not text, is_heading, is_decoration([text], titles)
            if not kinds.any():
                return np.ones(shape[1], dtype=np.bool_)
            suspects &= kinds[:, codes]
        dropped[REPEATED_HEADER] += int((is_header & ~is_other).sum())
        dropped[DECORATION] += int((is_other & ~is_blank).sum())
        return np.asarray(~suspects.any(axis=0))

    @cached_property
    def sample(self) -> list[Column]:
        """The first rows of all columns. A column that cannot be read is blank here."""
        everything = range(len(self.header))
        count = int(np.clip(_SAMPLE_CELLS // max(len(everything), 1), 20, _SAMPLE_ROWS))

        def first_rows(positions: Sequence[int]) -> list[Column] | None:
            with contextlib.suppress(InputError):
                for rows, columns in self.read(positions, Pass(most_rows=count)):
                    return [column.take(np.arange(len(rows)) < count) for column in columns]
            return None

        if columns := first_rows(everything):
            return columns
        readable = [position for position in everything[:100] if first_rows([position])]
        own = dict(zip(readable, (first_rows(readable) if readable else None) or (), strict=False))
        length = max((len(column.codes) for column in own.values()), default=0)
        return [own.get(k) or Column([""], np.zeros(length, dtype=np.intp)) for k in everything]

    def holds_integers(self, position: int) -> bool:
        """Whether the source types the column as integers."""
        return False

    def column_type(self, position: int) -> ColumnType | None:
        """How the source types the column, if it is in one of these ways."""
        return None

    def numbers(self, position: int) -> Floats:
        """A whole column whose type is floats, with NaN for blanks. Row 1 is first."""
        raise NotImplementedError

    def distinct(self, position: int) -> Iterator[str]:
        """The texts of a column that are not blank, without most repeats."""
        for _, (column,) in self.read([position]):
            yield from column.texts

    def row_name(self, row: int) -> str:
        return f"row {row}"

    def error(self, row: int | None, message: str) -> InputError:
        return InputError(
            f"{self.name}{'' if row is None else f', {self.row_name(row)}'}: " + message
        )

    def lacks(self, what: str, advice: str = "") -> InputError:
        columns = f"the columns are {listing(self.header, 20)}"
        return self.error(None, f"{what}; {columns}" + (". " + advice if advice else ""))


def chunk_rows(columns: Sized) -> int:
    """How many rows of so many columns make one chunk."""
    return max(1, min(_CHUNK_ROWS, _CHUNK_CELLS // len(columns)))


def batch_rows(
    rows: Iterable[tuple[int, Sequence[Any]]], positions: Sequence[int]
) -> Iterator[Part]:
    """Parts from numbered rows, each of which reaches to the last of the positions."""
    stream = iter(rows)
    while batch := list(itertools.islice(stream, chunk_rows(range(max(positions) + 1)))):
        columns = [column_of([row[position] for _, row in batch]) for position in positions]
        yield np.array([number for number, _ in batch]), columns


@contextlib.contextmanager
def damage_of(table: Table, what: str) -> Iterator[None]:
    """Other libraries raise all sorts of errors on a damaged source. Report those as InputError."""
    try:
        yield
    except (DFChoiceError, MemoryError):
        raise
    except UnicodeDecodeError:
        raise table.error(None, "it holds bytes that are not UTF-8 text") from None
    except Exception as error:
        raise table.error(None, f"{what} ({type(error).__name__}: {error})") from None
