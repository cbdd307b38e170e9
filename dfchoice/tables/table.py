"""A table of any origin, read in chunks of text cells that know their row numbers."""

import contextlib
import datetime
import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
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
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dfchoice.core.arrays import Bools, Ints
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.labels import listing
from dfchoice.tables import limits
from dfchoice.tables.cells import Fault, as_text, cell_text, clean, heading, unguard

# For each role that a column can play, the headings that it goes by, best first.
Roles: TypeAlias = Mapping[str, Sequence[str]]
Opener: TypeAlias = Callable[[], IO[bytes]]  # opens a file anew, at its start

_CHUNK_ROWS = 50_000
_CHUNK_CELLS = 2_000_000
HEADER_ROWS = 100  # how far down the header may stand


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
        return np.array([bool(text) for text in self.texts], np.bool_)[self.codes]

    def take(self, keep: Bools) -> "Column":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return Column([self.texts[code] for code in used.tolist()], codes)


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

    def parse(self, role: str, parser: Callable[[str], Any]) -> NDArray[Any]:
        """The column's values. A parser's ValueError is reported with its first row."""
        column, values = self.columns[role], []
        failures: dict[int, str] = {}
        for code, text in enumerate(column.texts):
            try:
                values.append(parser(text))
            except ValueError as error:
                failures[code] = f"{role} {text[:80]!r} {error}"
        if failures:
            index = int(np.isin(column.codes, list(failures)).argmax())
            raise self.error(index, failures[int(column.codes[index])])
        # An array of strings would give every row the room of the longest.
        is_text = bool(values) and isinstance(values[0], str)
        return np.array(values, dtype=object if is_text else None)[column.codes]


class Table(ABC):
    """A header, and rows that can be read more than once."""

    name: str
    header: list[str]
    delimiter: str | None = None
    has_faults = False  # whether a cell may be a Fault
    day_zero = datetime.date(1899, 12, 30)  # from which a spreadsheet's serial numbers count

    def set_header(self, header: list[str]) -> None:
        if len(header) > limits.MOST_COLUMNS:
            raise self.error(None, f"it has more than {limits.MOST_COLUMNS:,} columns, the limit")
        self.header = header

    @abstractmethod
    def read(self, positions: Sequence[int]) -> Iterator[tuple[Ints, list[Column]]]:
        """Row numbers and cells of these columns, chunk by chunk."""

    def read_roles(self, positions: Mapping[str, int]) -> Iterator[tuple[Ints, list[Column]]]:
        """`read`, for a source in which a cell's meaning may depend on its column's role."""
        return self.read(list(positions.values()))

    def holds_integers(self, position: int) -> bool:
        """Whether the source types the column as integers."""
        return False

    def chunks(self, positions: Mapping[str, int]) -> Iterator[Chunk]:
        """The columns at these positions, without the rows that are blank in all of them."""
        for chunk in self.unchecked_chunks(positions):
            chunk.check()
            yield chunk

    def unchecked_chunks(self, positions: Mapping[str, int]) -> Iterator[Chunk]:
        """`chunks`, for a caller that drops some rows or columns, and checks only the others."""
        for rows, columns in self.read_roles(positions):
            filled = np.zeros(len(rows), dtype=np.bool_)
            for column in columns:
                filled |= column.filled()
            if filled.any():
                yield Chunk(self, rows, dict(zip(positions, columns, strict=True))).take(filled)

    def distinct(self, position: int) -> Iterator[str]:
        """The texts of a column, without most repeats."""
        for _, (column,) in self.read([position]):
            yield from column.texts

    def error(self, row: int | None, message: str) -> InputError:
        return InputError(f"{self.name}{'' if row is None else f', row {row}'}: {message}")

    def find(self, roles: Roles, named: Mapping[str, str]) -> dict[str, int]:
        """The position of each role's column: the one named, or else a usual heading."""
        headings, found = [heading(cell) for cell in self.header], dict[str, int]()
        for role in sorted(roles, key=lambda role: role not in named):
            wanted = [heading(named[role])] if role in named else roles[role]
            for name in wanted:
                places = [k for k, cell in enumerate(headings) if cell == name]
                places = [k for k in places if role in named or k not in found.values()]
                if len(places) > 1:
                    raise self.error(None, f"two columns are named {self.header[places[0]]!r}")
                if places:
                    found[role] = places[0]
                    break
            if role in named and role not in found:
                raise self.lacks(f"no column is named {named[role]!r}")
        return found

    def lacks(self, what: str) -> InputError:
        return self.error(None, f"{what}; the columns are {listing(self.header, 20)}")

    def require(self, found: Mapping[str, int], *roles: str) -> None:
        for role in roles:
            if role not in found:
                raise self.lacks(f"the {role!r} column is missing")


def known_headings(roles: Roles, named: Mapping[str, str]) -> set[str]:
    """The headings by which the header row is recognized."""
    for role, name in named.items():
        if role not in roles:
            raise InputError(
                f"unknown option {role!r}; columns can be named for {', '.join(roles)}"
            )
        if not isinstance(name, str):
            raise InputError(f"{role} must be the name of a column; got {name!r}")
    return {*itertools.chain.from_iterable(roles.values()), *map(heading, named.values())}


def find_header(
    rows: Iterable[Sequence[str]], known: Collection[str]
) -> tuple[tuple[int, int], int, list[str]]:
    """The first row with the most known headings: its rating, its index and its cells."""
    best: tuple[tuple[int, int], int, list[str]] = (0, 0), 0, []
    for index, row in enumerate(itertools.islice(rows, HEADER_ROWS)):
        cells = [cell and unguard(clean(cell)) for cell in row[: limits.MOST_COLUMNS + 1]]
        matches = len({heading(cell) for cell in set(cells)}.intersection(known))
        rating = matches, min(sum(map(bool, cells)), 2)  # a title fills one cell
        if rating > best[0]:
            while not cells[-1]:
                cells.pop()
            best = rating, index, cells
    return best


def chunk_rows(columns: Sized) -> int:
    """How many rows of so many columns make one chunk."""
    return max(1, min(_CHUNK_ROWS, _CHUNK_CELLS // len(columns)))


def batch_rows(
    rows: Iterable[tuple[int, Sequence[Any]]], positions: Sequence[int]
) -> Iterator[tuple[Ints, list[Column]]]:
    """Chunks from numbered rows, each of which reaches to the last of the positions."""
    stream = iter(rows)
    while batch := list(itertools.islice(stream, chunk_rows(range(max(positions) + 1)))):
        columns = [column_of([row[position] for _, row in batch]) for position in positions]
        yield np.array([number for number, _ in batch]), columns


@contextlib.contextmanager
def damage_of(table: Table, what: str) -> Iterator[None]:
    """Other libraries raise all sorts of errors on a damaged source. This reports them as ours."""
    try:
        yield
    except (DFChoiceError, MemoryError):
        raise
    except UnicodeDecodeError:
        raise table.error(None, "it holds bytes that are not UTF-8 text") from None
    except Exception as error:
        raise table.error(None, f"{what} ({type(error).__name__}: {error})") from None
