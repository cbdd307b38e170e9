"""Lines that stand twice, as when two exports overlap.

In a log of receipts, equal lines are normal: two customers buy one cola each, or one customer has a
cola scanned twice. So equal lines are copies only in three cases.

- The table otherwise has one line for each store, time and product.
- Every line of some days comes twice, which chance does not explain.
- A receipt comes again further down, with the same lines.

The last case takes a pass of its own, which holds all lines in memory. The ledger's pass leaves the
receipts out, as their many labels would slow that pass by a quarter.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, group_keys
from dfchoice.io.tables.base.table import Chunk, numbering
from dfchoice.retail.logs.sales.lines import NO_LINES, Lines, joined
from dfchoice.retail.logs.sales.source import LogSource

_MOST_LINES = 200_000  # of the sample
_ALL_KEYS = 1 << 63
_NEARLY_ALL = 0.9
_MOST_CHANCE = 0.3  # of two lines having the same quantity anyway
_FALSE_ALARMS = 0.001  # the chance that an honest log seems to have doubled days


def mixed(*numbers: Ints) -> Ints:
    """A number of 63 bits for each row of these columns. Different rows differ, but for chance."""
    result = np.zeros(len(numbers[0]), dtype=np.uint64)
    for column in numbers:
        result = (result ^ (result >> np.uint64(31)) ^ column.astype(np.uint64)) * np.uint64(
            0x9E3779B97F4A7C15
        )
    return (result >> np.uint64(1)).view(np.int64)


def _keys(lines: Lines) -> Ints:
    return mixed(lines.stores, lines.moments, lines.items)


class LineSample:
    """All lines of a short log. Of a long log, the lines whose keys are below a falling limit.

    A line and its copy have the same key, so they are kept or forgotten together.
    """

    def __init__(self) -> None:
        self._limit = _ALL_KEYS
        self._parts = [NO_LINES]

    @property
    def share(self) -> float:
        """Of the log's lines."""
        return self._limit / _ALL_KEYS

    @property
    def lines(self) -> Lines:
        return joined(*self._parts)

    @property
    def has_equals(self) -> bool:
        """Whether any two lines have one store, time and product."""
        keys = _keys(self.lines)
        return len(group_keys(keys)[0]) < len(keys)

    def add(self, lines: Lines) -> None:
        self._parts.append(self._below_the_limit(lines))
        while sum(len(part.rows) for part in self._parts) > _MOST_LINES and self._limit > 1:
            self._limit //= 4
            self._parts = [self._below_the_limit(self.lines)]

    def _below_the_limit(self, lines: Lines) -> Lines:
        return lines.take(np.flatnonzero((_keys(lines) <= self._limit - 1) & (lines.amounts != 0)))


class Copies(NamedTuple):
    """Which of some lines are copies, the first line that equals each line, and the evidence."""

    is_copy: Bools
    originals: Ints
    evidence: str


class _Equals:
    """Lines with equal identities, in sets."""

    def __init__(self, identities: Ints) -> None:
        _, self.firsts, self.set_of, self.sizes = np.unique(
            identities, return_index=True, return_inverse=True, return_counts=True
        )

    def copies(self, folds: Ints, evidence: str) -> Copies:
        """All but the first lines of each set, where each set was exported ``folds`` times."""
        order = np.argsort(self.set_of, kind="stable")
        ranks = np.empty(len(order), dtype=np.intp)
        ranks[order] = np.arange(len(order)) - np.repeat(
            np.cumsum(self.sizes) - self.sizes, self.sizes
        )
        is_copy = ranks >= (self.sizes // folds)[self.set_of]
        return Copies(is_copy, self.firsts[self.set_of], evidence)

    def common_folds(self, groups: Ints) -> tuple[Ints, Ints]:
        """Each set's group, and for each group the divisor that the sizes of its sets share."""
        group_of = np.unique(groups[self.firsts], return_inverse=True)[1]
        folds = np.zeros(int(group_of.max()) + 1, dtype=np.intp)
        np.gcd.at(folds, group_of, self.sizes)
        return group_of, folds


def find_copies(lines: Lines, receipts: Ints | None = None, insists: bool = False) -> Copies | None:
    """The copies among lines in the order of the file, or None if there are none.

    ``receipts`` has a number for the receipt of each line. If the caller ``insists`` that there are
    copies, and no receipts say otherwise, every line that equals an earlier line counts as a copy.
    """
    if len(lines.rows) < 2:
        return None
    keys = _keys(lines)
    identities = mixed(keys, (lines.amounts + 0.0).astype(np.float64).view(np.int64))
    equals = _Equals(identities)
    if len(equals.sizes) == len(keys):
        return None
    if _has_one_line_per_key(keys, lines.amounts, equals):
        return equals.copies(
            equals.sizes, "the table otherwise has one line for each store, {time} and product"
        )
    if receipts is not None:
        on_receipts = _Equals(mixed(identities, receipts))
        folds = _receipt_folds(on_receipts, mixed(lines.stores, lines.moments, receipts))
        # How often a product is scanned twice shows in the log itself.
        scanned_twice = (np.count_nonzero(on_receipts.sizes[folds == 1] > 1) + 1) / (len(folds) + 2)
        folds = np.maximum(folds, _day_folds(on_receipts, lines, min(scanned_twice, 0.5)))
        if folds.max() > 1:
            return on_receipts.copies(folds, "whole receipts come twice")
    if (folds := _day_folds(equals, lines, 0.5)).max() > 1:
        return equals.copies(folds, "all lines of such a {time} come twice")
    return equals.copies(equals.sizes, "") if insists and receipts is None else None


def _has_one_line_per_key(keys: Ints, amounts: Floats, equals: _Equals) -> bool:
    """Whether lines with one key are nearly always equal, although quantities seldom agree."""
    n_keys = len(group_keys(keys)[0])
    n_copies = len(keys) - len(equals.sizes)
    if n_copies < _NEARLY_ALL * (len(keys) - n_keys):
        return False
    _, counts = np.unique(amounts[equals.firsts], return_counts=True)
    chance = float(((counts / counts.sum()) ** 2).sum())
    return chance <= _MOST_CHANCE or (counts.max() == 1 < len(counts) and n_copies > 1)


def _receipt_folds(equals: _Equals, receipts: Ints) -> Ints:
    """For each set, how often its whole receipt comes in separate places of the file."""
    receipt_of, folds = equals.common_folds(receipts)
    starts = np.append(True, receipts[1:] != receipts[:-1])
    runs = np.bincount(receipt_of[equals.set_of][starts])
    # In a file that is sorted by something else, the lines of an honest receipt lie apart too.
    honest_runs = runs[(folds == 1) & (np.bincount(receipt_of) > 1)]
    if len(honest_runs) and (honest_runs == 1).mean() < _NEARLY_ALL:
        return np.ones(len(receipt_of), dtype=np.intp)
    return np.asarray(np.gcd(folds, runs)[receipt_of])


def _day_folds(equals: _Equals, lines: Lines, chance: float) -> Ints:
    """For each set, how often its store's day was exported.

    An honest set has an even size with at most this chance, so n sets all do with chance ** n.
    Neighbouring days are taken together, by store and for the chain, as an overlap spans several.
    """
    result = np.ones(len(equals.sizes), dtype=np.intp)
    for days in lines.moments, lines.stores.astype(np.int64) << 32 | lines.moments:
        day_of, folds = equals.common_folds(days)
        stretch_of = np.cumsum(folds == 1)[day_of]
        is_repeated = folds[day_of] > 1
        n_sets = np.bincount(stretch_of, is_repeated)[stretch_of]
        is_clear = n_sets * np.log(chance) + np.log(len(folds)) < np.log(_FALSE_ALARMS)
        result = np.maximum(result, np.where(is_clear, folds[day_of], 1))
    return result


class CopiedLines:
    """The copies in a whole log, found with the help of its receipts if the log has receipts."""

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
    """A parser that takes a bad cell for 0.

    The ledger's pass reports the cell, if the line is used.
    """

    def parse(text: str) -> Any:
        try:
            return parser(text)
        except ValueError:
            return 0.0

    return parse
