"""The rows of a table with one row per case and product, and their sums by case."""

import itertools
from collections.abc import Mapping

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import natural_order
from dfchoice.io.layouts.case_cells import LabelCells
from dfchoice.io.layouts.table import ChoiceTable, Outcomes
from dfchoice.io.tables.base.table import Chunk, Column
from dfchoice.io.tables.columns.profile import count_distinct
from dfchoice.io.tables.values.numbers import flag, is_flag
from dfchoice.io.tally import Tally, check_cells


def _second_part(table: ChoiceTable) -> str:
    """Advice on an unused column that, with the case, gives each product one row."""
    reading = table.reading
    case = reading.profile("case")
    product = reading.profile("product")
    name = reading.heading("case")
    has_flags = "choice" in reading.found and reading.profile("choice").is_flags
    for position in reading.unused()[:200]:
        other = reading.profile(position)
        count = count_distinct(case, other)
        if count_distinct(case, other, product) < len(case.cells) or count > 0.7 * len(case.cells):
            continue
        if has_flags:
            rows = zip(case.cells, other.cells, reading.profile("choice").cells, strict=True)
            chosen = [row[:2] for row in rows if is_flag(row[2]) and flag(row[2])]
            if len(set(chosen)) < len(chosen):
                continue
        second = reading.heading(position)
        both = hint(case=f"{name}+{second}")
        return f". If a case is {name!r} and {second!r} together, give " + both
    return ". If a case takes two columns, join them, as in " + hint(case=name + "+NAME")


class LongRows:
    """All rows of a table, as arrays with an entry for each row.

    Attributes
    ----------
    cases, labels
        Each row's case and product. Cases are numbered in the order in which they first come.
    counts
        How often the row's product was chosen in its case.
    blanks
        For each case, how often nothing was chosen although no row says so.
    skipped
        For each case, whether it has no answer. Such a case counts for nothing.
    """

    def __init__(self, table: ChoiceTable, respelt: Mapping[str, str]) -> None:
        self._table = table
        self._respelt = respelt
        self._labelled = LabelCells(), LabelCells()
        self._parts: list[tuple[Ints, Bools]] = [(np.zeros(0, np.int64), np.zeros(0, np.bool_))]
        self.counts: Floats = np.zeros(0)
        self.blanks: Floats | float = 0.0

    def add(self, chunk: Chunk, available: Bools) -> None:
        texts, codes = chunk.columns["product"]
        self._labelled[0].add(chunk.columns["case"])
        self._labelled[1].add(Column([self._respelt.get(text, text) for text in texts], codes))
        self._parts.append((chunk.rows, available))

    def close(self) -> None:
        """Join the chunks, and refuse a product that appears twice in a case."""
        self.cases, self.labels = (cells.column() for cells in self._labelled)
        self.numbers, self.available = map(np.concatenate, zip(*self._parts, strict=True))
        del self._parts, self._labelled
        twice = self._repeat()
        table = self._table
        if twice is not None and table.cells and table.customer is not None:
            # Surveys number each customer's cases from 1.
            customers = table.cells.labels[table.customer].column().codes
            first, codes = distinct_rows(np.column_stack([self.cases.codes, customers]))
            self.cases = Column([self.cases.text(row) for row in first.tolist()], codes)
            twice = self._repeat()
        if twice is not None:
            label = self.labels.text(twice)
            raise self.clash(twice, f"product {label!r} appears twice in case ")
        self.firsts = self.cases.firsts()
        self.skipped: Bools = np.zeros(len(self.firsts), dtype=np.bool_)

    def _repeat(self) -> int | None:
        keys = self.cases.codes.astype(np.int64) * len(self.labels.texts) + self.labels.codes
        return first_repeat(keys)

    def error(self, index: int, message: str) -> InputError:
        return self._table.reading.table.error(int(self.numbers[index]), message)

    def clash(self, index: int, before: str, after: str = "") -> InputError:
        """The error for a row that cannot belong to its case, with its name between the texts."""
        text = before + repr(self.cases.text(index)) + after
        return self.error(index, text + _second_part(self._table))

    def refuse_unavailable(self, is_chosen: Bools) -> None:
        for index in np.flatnonzero(is_chosen & ~self.available)[:1].tolist():
            label = self.labels.text(index)
            raise self.error(index, f"product {label!r} is chosen but not available")

    def _options(self) -> tuple[list[str], Ints]:
        """The products in their order, and each row's option, where 0 is no purchase."""
        outside = {"", self._table.no_purchase}
        names = sorted({*self._table.names, *({*self.labels.texts} - outside)}, key=natural_order)
        column = {name: k for k, name in enumerate(names, 1) if name not in outside}
        options = np.array([column.get(text, 0) for text in self.labels.texts], dtype=np.int32)
        return names, options[self.labels.codes]

    def tally(self) -> Tally:
        names, options = self._options()
        labels = np.array([None, *names], dtype=object)
        on_offer = np.flatnonzero(self.available & (options > 0))
        on_offer = on_offer[np.argsort(self.cases.codes[on_offer], kind="stable")]
        listed = labels[options[on_offer]].tolist()
        ends = np.searchsorted(self.cases.codes[on_offer], range(len(self.firsts) + 1)).tolist()
        known: dict[frozenset[str], frozenset[str]] = {}  # so that equal assortments share memory
        sets = (frozenset(listed[start:end]) for start, end in itertools.pairwise(ends))
        offered = [known.setdefault(each, each) for each in sets]
        tally = Tally(names)
        blanks = zip(offered, np.broadcast_to(self.blanks, len(offered)), strict=True)
        for own, count in itertools.compress(blanks, ~self.skipped):
            tally.add(own, None, float(count))
        for row in np.flatnonzero(self.counts).tolist():
            tally.add(offered[self.cases.codes[row]], labels[options[row]], float(self.counts[row]))
        return tally

    def outcomes(self) -> Outcomes:
        names, options = self._options()
        cases = self.cases.codes
        check_cells(self._table.reading.table, len(self.firsts), len(names), "cases")
        offered = np.zeros((len(self.firsts), len(names) + 1), dtype=np.bool_)
        offered[cases, options] = self.available
        counts = np.zeros(offered.shape)
        counts[:, 0] = self.blanks
        chosen = np.flatnonzero(self.counts)
        np.add.at(counts, (cases[chosen], options[chosen]), self.counts[chosen])
        return Outcomes(names, offered[:, 1:], counts, (cases, options - 1), self.cases.texts)


def first_repeat(keys: Ints) -> int | None:
    """The first position whose key came before."""
    ordered = np.sort(keys)
    if (ordered[1:] != ordered[:-1]).all():
        return None
    order = np.argsort(keys, kind="stable")
    return int(order[1:][ordered[1:] == ordered[:-1]].min())
