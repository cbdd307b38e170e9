"""Tables that show other tables in another shape, such as a wide log or a report in sections."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.errors import InputError
from dfchoice.core.labels import listing
from dfchoice.io.tables.base.cells import Fault, heading
from dfchoice.io.tables.base.table import Column, ColumnType, Part, Pass, Table, numbering

FILE = "(file)"  # the heading of a column that names each line's file

_NOTHING = ("", "0", "-", "na", "n/a", "nan")
_ROW_BITS = 40  # a row number of several files has the file's number above these bits
SECTION = "(section)"  # the heading of a column that holds each line's section


class View(Table):
    """A table that shows another table, and passes on whatever a subclass does not change."""

    def __init__(self, inner: Table, header: list[str]) -> None:
        self._inner = inner
        self.name = inner.name
        self.header = header
        self.delimiter = inner.delimiter
        self.has_faults = inner.has_faults
        self.day_zero = inner.day_zero
        self.warnings = inner.warnings

    def read(self, positions: Sequence[int], how: Pass | None = None) -> Iterator[Part]:
        return self._parts(positions, how or Pass())  # the inner table has dropped what is no data

    def holds_integers(self, position: int) -> bool:
        return position < len(self._inner.header) and self._inner.holds_integers(position)

    def row_name(self, row: int) -> str:
        return self._inner.row_name(row)


def _constant(text: str, length: int) -> Column:
    return Column([text], np.zeros(length, dtype=np.intp))


class Stacked(View):
    """Several files as one table. Their columns are matched by heading."""

    def __init__(self, tables: Sequence[Table]) -> None:
        headings = {heading(cell): cell for table in tables[::-1] for cell in table.header}
        order = dict.fromkeys(heading(cell) for table in tables for cell in table.header)
        super().__init__(tables[0], [*(headings[name] for name in order if name), FILE])
        self._tables = tables
        others = len(tables) - 1
        self.name = f"{tables[0].name} and {others} more file{'s' * (others > 1)}"
        self.has_faults = any(table.has_faults for table in tables)
        self.warnings = [warning for table in tables for warning in table.warnings]
        if len({table.delimiter for table in tables}) > 1:
            self.delimiter = "\t"  # which says nothing about the decimal mark
        if len({table.day_zero for table in tables}) > 1:
            raise self.error(
                None, "some count dates from 1904 and some from 1900; save them as CSV"
            )

    def _places(self, table: Table) -> dict[int, int]:
        """From the positions of the stacked columns to the positions in one file."""
        own = {heading(cell): position for position, cell in list(enumerate(table.header))[::-1]}
        names = map(heading, self.header[:-1])
        return {position: own[name] for position, name in enumerate(names) if name in own}

    def holds_integers(self, position: int) -> bool:
        places = ((table, self._places(table).get(position)) for table in self._tables)
        return all(own is not None and table.holds_integers(own) for table, own in places)

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        last = len(self.header) - 1
        for number, table in enumerate(self._tables):
            places = self._places(table)
            for position in set(how.needed) - {*places, last}:
                raise InputError(
                    f"{table.name}: it lacks the column {self.header[position]!r} of the other "
                    f"files; its columns are {listing(table.header, 20)}"
                )
            present = [position for position in positions if position in places] or [*places][:1]
            for rows, columns in table.read([places[k] for k in present], how.moved(places)):
                own = dict(zip(present, columns, strict=True))
                own[last] = _constant(table.name, len(rows))
                filled = [own.get(position) or _constant("", len(rows)) for position in positions]
                yield rows + (number << _ROW_BITS), filled

    def row_name(self, row: int) -> str:
        number, own = divmod(row, 1 << _ROW_BITS)
        return f"row {own} of {self._tables[number].name}"


class Combined(View):
    """A table with one more column, whose cells join the cells of some other columns."""

    def __init__(self, inner: Table, parts: Sequence[int]) -> None:
        super().__init__(inner, [*inner.header, "+".join(inner.header[k] for k in parts)])
        self._joined = list(parts)

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        last = len(self.header) - 1
        if last not in positions:
            yield from self._inner.read(positions, how)
            return
        wanted = [*dict.fromkeys([*positions, *self._joined])]
        wanted.remove(last)
        needed = {*how.needed, *self._joined} - {last} if last in how.needed else how.needed
        for rows, columns in self._inner.read(wanted, attrs.evolve(how, needed=needed)):
            own = dict(zip(wanted, columns, strict=True))
            joined, *others = (own[position] for position in self._joined)
            for other in others:
                pairs = joined.codes.astype(np.int64) * len(other.texts) + other.codes
                distinct, codes = np.unique(pairs, return_inverse=True)
                halves = (divmod(pair, len(other.texts)) for pair in distinct.tolist())
                texts = [f"{joined.texts[a]} {other.texts[b]}".strip() for a, b in halves]
                joined = Column(texts, codes)
            own[last] = joined
            yield rows, [own[position] for position in positions]


class WithBlanks(View):
    """A table with one more column, which is empty."""

    def __init__(self, inner: Table, name: str) -> None:
        super().__init__(inner, [*inner.header, name])

    def column_type(self, position: int) -> ColumnType | None:
        return self._inner.column_type(position) if position < len(self._inner.header) else None

    def numbers(self, position: int) -> Floats:
        return self._inner.numbers(position)

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        wanted = [k for k in positions if k < len(self._inner.header)] or [0]
        for rows, columns in self._inner.read(wanted, how.moved({k: k for k in wanted})):
            own = dict(zip(wanted, columns, strict=True))
            yield rows, [own.get(position) or _constant("", len(rows)) for position in positions]


class FilledDown(View):
    """In some columns, a blank cell repeats the cell above."""

    def __init__(self, inner: Table, filled: Collection[int]) -> None:
        super().__init__(inner, inner.header)
        self._filled = filled

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        above = dict.fromkeys(range(len(positions)), "")
        for rows, columns in self._inner.read(positions, how):
            for index, position in enumerate(positions):
                if position in self._filled:
                    columns[index] = filled_down(columns[index], above[index])
                    above[index] = columns[index].text(-1)
            yield rows, columns


def filled_down(column: Column, above: str) -> Column:
    """Each blank cell with the text of the nearest filled cell above."""
    # Place 0 stands for the cell above this part of the column.
    sources = np.maximum.accumulate(np.arange(1, len(column.codes) + 1) * column.filled())
    codes = np.append(len(column.texts), column.codes)[sources]
    return Column([*column.texts, above], codes).take(np.ones(len(codes), dtype=np.bool_))


class Respelled(View):
    """In some columns, each label has the spelling that a mapping gives it."""

    def __init__(self, inner: Table, spellings: Mapping[int, Mapping[str, str]]) -> None:
        super().__init__(inner, inner.header)
        self._spellings = spellings

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        for rows, columns in self._inner.read(positions, how):
            for index, position in enumerate(positions):
                if spelling := self._spellings.get(position):
                    texts, codes = columns[index]
                    columns[index] = Column([spelling.get(text, text) for text in texts], codes)
            yield rows, columns


class Held(View):
    """Some rows of a table, which are held in memory. The rows keep their numbers."""

    def __init__(self, inner: Table, parts: Iterable[Part]) -> None:
        super().__init__(inner, inner.header)
        rows: list[Ints] = [np.zeros(0, dtype=np.intp)]
        pieces: list[list[Column]] = [[] for _ in self.header]
        for numbers, columns in parts:
            rows.append(numbers)
            for own, column in zip(pieces, columns, strict=True):
                own.append(column)
        self.rows = np.concatenate(rows)
        self.columns = list(map(_joined, pieces))

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        if len(self.rows):
            yield self.rows, [self.columns[position] for position in positions]

    def distinct(self, position: int) -> Iterator[str]:
        return self._inner.distinct(position)  # all rows tell how numbers and dates are written


def _joined(pieces: Sequence[Column]) -> Column:
    numbers = numbering()
    codes = [np.array([numbers[text] for text in texts], np.int32)[own] for texts, own in pieces]
    return Column(list(numbers), np.concatenate([np.zeros(0, dtype=np.int32), *codes]))


class Unpivoted(View):
    """A table with a column per period or product, as a table with a line per cell that is not 0.

    The other columns keep their order, and the heading and the amount come last.
    """

    def __init__(self, inner: Table, turned: Sequence[int], headings: Sequence[str]) -> None:
        self._turned = list(turned)
        self._others = sorted(set(range(len(inner.header))) - set(turned))
        super().__init__(inner, [*(inner.header[k] for k in self._others), *headings])

    def holds_integers(self, position: int) -> bool:
        return position < len(self._others) and self._inner.holds_integers(self._others[position])

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        labels = [position for position in positions if position < len(self._others)]
        wanted = [*(self._others[position] for position in labels), *self._turned]
        inner = attrs.evolve(how.moved(dict(enumerate(self._others))), added_up=self._turned)
        names = [self._inner.header[position] for position in self._turned]
        for rows, columns in self._inner.read(wanted, inner):
            amounts = columns[len(labels) :]
            texts = [text for column in amounts for text in column.texts]
            starts = np.cumsum([0, *(len(column.texts) for column in amounts[:-1])])
            codes: Ints = np.column_stack([column.codes for column in amounts]) + starts
            is_sale = np.array([text.casefold() not in _NOTHING for text in texts])[codes]
            row, turned = np.nonzero(is_sale)
            if not len(row):
                continue
            own = {k: Column(x.texts, x.codes[row]) for k, x in zip(labels, columns, strict=False)}
            own[len(self._others)] = Column(names, turned)
            own[len(self._others) + 1] = Column(texts, codes[is_sale])
            everything = np.ones(len(row), dtype=np.bool_)
            yield rows[row], [own[position].take(everything) for position in positions]


def with_sections(table: Table) -> Table:
    """The table without its section rows, if the first row is a section row."""
    own = [k for k, name in enumerate(table.header) if name != FILE]
    columns = [table.sample[position] for position in own]
    if len(own) < 3 or len(columns[0].codes) < 2:
        return table
    home = next((k for k, column in enumerate(columns) if column.text(0)), 0)
    is_section = _are_sections(columns, home)
    if not is_section[0] or is_section.all():
        return table
    has_own_column = not columns[home].filled()[~is_section].any()
    return _Sectioned(table, own, home, has_own_column)


def _are_sections(columns: Sequence[Column], home: int) -> Bools:
    """The rows with a text in one column alone. A workbook may merge that cell across the row."""
    titles = np.array(columns[home].texts, dtype=object)[columns[home].codes]
    is_section = columns[home].where(lambda text: any(map(str.isalpha, text[:100])))
    for column in columns:
        rows = np.flatnonzero(is_section)
        cells = (column.texts[code] for code in column.codes[rows].tolist())
        is_section[rows] = [
            cell in ("", title) or isinstance(cell, Fault)
            for cell, title in zip(cells, titles[rows], strict=True)
        ]
    return is_section


class _Sectioned(View):
    """Each line gets its section: in the section's own column, or else in a new column."""

    def __init__(self, inner: Table, own: list[int], home: int, has_own_column: bool) -> None:
        super().__init__(inner, inner.header if has_own_column else [*inner.header, SECTION])
        self._own = own
        self._home = home
        self._target = own[home] if has_own_column else len(inner.header)

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        everything = range(len(self._inner.header))
        # A section's row is short, and a look at the first rows would skip the row.
        lenient = attrs.evolve(how, needed=[0] if how.needed else [], most_rows=None)
        above = ""
        for rows, columns in self._inner.read(everything, lenient):
            is_section = _are_sections([columns[k] for k in self._own], self._home)
            texts, codes = columns[self._own[self._home]]
            sections = filled_down(
                Column([*texts, ""], np.where(is_section, codes, len(texts))), above
            )
            above = sections.text(-1)
            how.dropped["heading of a section"] += int(is_section.sum())
            if not is_section.all():
                wanted = (sections if k == self._target else columns[k] for k in positions)
                yield rows[~is_section], [column.take(~is_section) for column in wanted]
