"""A report in which a row with one cell, such as a category or a store, heads the rows below it."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.tables.cells import Fault
from dfchoice.tables.reshape import FILE, View, filled_down
from dfchoice.tables.table import Column, Part, Pass, Table

SECTION = "(section)"  # the heading of a column that holds each line's section


def with_sections(table: Table) -> Table:
    """The table without its section rows, if its first row is one."""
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
    """The rows with a text in one column alone. A workbook may merge it across the others."""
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
    """Each line gets its section: in the column where that stands, or else in a new one."""

    def __init__(self, inner: Table, own: list[int], home: int, has_own_column: bool) -> None:
        super().__init__(inner, inner.header if has_own_column else [*inner.header, SECTION])
        self._own = own
        self._home = home
        self._target = own[home] if has_own_column else len(inner.header)

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        everything = range(len(self._inner.header))
        # A section's row is short, and a look at the first rows would skip it.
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
