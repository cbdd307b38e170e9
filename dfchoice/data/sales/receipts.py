"""A pass of its own through a log, for the lines that are copies. It holds all lines in memory.

The ledger's pass leaves the receipts out, as their many labels would slow it by a quarter.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dfchoice.core.arrays import Bools, Ints
from dfchoice.data.sales.lines import NO_LINES, Lines, joined
from dfchoice.data.sales.repeats import find_copies, mixed
from dfchoice.data.sales.source import LogSource
from dfchoice.tables.base.table import Chunk, numbering


class CopiedLines:
    """The copies in a whole log, found with the help of its receipts if it has some."""

    def __init__(self, source: LogSource) -> None:
        self._source = source
        self._item = "product" if "product" in source.reading.found else "group"
        self._stores = numbering()
        self._moments = numbering()
        parts = [NO_LINES]
        marks = [NO_LINES.rows]
        receipts = [NO_LINES.rows]
        for chunk in self._chunks():
            parts.append(self._lines(chunk))
            marks.append(self._marks(chunk))
            if "receipt" in chunk.columns:
                has_one = chunk.columns["receipt"].filled()
                receipts.append(np.where(has_one, chunk.parse("receipt", hash), chunk.rows))
        self.lines = joined(*parts)
        self.copies = find_copies(
            self.lines,
            None if source.receipt is None else np.concatenate(receipts),
            insists=bool(source.options.get("drop_repeats")),
        )
        is_copy = self.copies.is_copy if self.copies else slice(0)
        self._marks_of_copies = np.append(-1, np.sort(np.concatenate(marks)[is_copy]))

    def among(self, chunk: Chunk) -> Bools:
        """Which of these lines are copies."""
        marks = self._marks(chunk)
        places = np.searchsorted(self._marks_of_copies, marks, side="right")
        return np.asarray(self._marks_of_copies[places - 1] == marks)

    def _marks(self, chunk: Chunk) -> Ints:
        """A number for each line. A row holds several lines if it has a column for each period."""
        return mixed(
            chunk.rows, chunk.parse(self._source.time, hash), chunk.parse(self._item, hash)
        )

    def _chunks(self) -> Iterator[Chunk]:
        source = self._source
        found = source.reading.found
        wanted = ("store", source.time, self._item, "quantity", "unit")
        positions = {role: found[role] for role in wanted if role in found} | source.filter_columns
        if source.receipt is not None:
            positions["receipt"] = source.receipt
        for rows, columns in source.reading.table.read(list(positions.values())):
            chunk = Chunk(source.reading.table, rows, dict(zip(positions, columns, strict=True)))
            for each in source.filters:
                chunk = chunk.take(each.matches(chunk) == (each.option == "where"))
            if len(chunk.rows):
                yield chunk

    def _lines(self, chunk: Chunk) -> Lines:
        source = self._source
        chunk.columns[source.time] = chunk.columns[source.time].in_order()
        moment_of = _tolerant(source.periods.moment)
        moments = chunk.parse(source.time, lambda text: self._moments[moment_of(text)])
        stores = np.zeros(len(moments), dtype=np.intp)
        if "store" in chunk.columns:
            stores = chunk.parse("store", self._stores.__getitem__)
        amounts = np.ones(len(moments))
        if "quantity" in chunk.columns:
            amounts = chunk.parse("quantity", _tolerant(source.numbers("quantity")))
        # A case is no copy of a single unit, nor is a discount a copy of the line that it is for.
        traits = [chunk.parse(role, hash) for role in (self._item, "unit") if role in chunk.columns]
        traits += [each.matches(chunk).astype(np.intp) for each in source.discounts]
        return Lines(stores, stores, moments, mixed(*traits), amounts, chunk.rows)


def _tolerant(parser: Callable[[str], Any]) -> Callable[[str], Any]:
    """A parser that takes a bad cell for 0. The ledger's pass reports it, if its line is used."""

    def parse(text: str) -> Any:
        try:
            return parser(text)
        except ValueError:
            return 0.0

    return parse
