"""Lines that stand twice, as when two exports overlap.

In a log of receipts, equal lines are normal. They are copies only if the table otherwise has one
line for each store, time and product, and if chance is unlikely to give equal quantities.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.labels import counted
from dfchoice.tables.hints import hint
from dfchoice.tables.reading import Reading

_MOST_LINES = 200_000  # that are remembered
_EXACT = 0.9  # the least share of the repeated keys that must have equal quantities
_MOST_CHANCE = 0.3  # of two lines having the same quantity anyway


def mixed(*numbers: Ints) -> Ints:
    """A number of 63 bits for each row of these columns. Different rows differ, but for chance."""
    result = np.zeros(len(numbers[0]), dtype=np.uint64)
    for column in numbers:
        result = (result ^ (result >> np.uint64(31)) ^ column.astype(np.uint64)) * np.uint64(
            0x9E3779B97F4A7C15
        )
    return (result >> np.uint64(1)).view(np.int64)


class _Lines(NamedTuple):
    keys: Ints  # of store, time and product
    amounts: Floats
    rows: Ints
    places: Ints

    def take(self, which: Bools | Ints) -> "_Lines":
        return _Lines._make(column[which] for column in self)


class RepeatWatch:
    """Looks for copies. Of a long log it keeps the lines whose keys are below a falling limit.

    A line and its copy have the same key, so they are kept or forgotten together.
    """

    def __init__(self) -> None:
        self.is_active = True
        self._limit = 1 << 63
        self._parts: list[_Lines] = []

    def add(self, keys: Ints, amounts: Floats, rows: Ints, places: Ints) -> None:
        lines = _Lines(keys, amounts, rows, places)
        self._parts.append(lines.take((keys <= self._limit - 1) & (amounts != 0)))
        if len(self._parts) == 1 or sum(len(part.keys) for part in self._parts) > _MOST_LINES:
            lines = self._sorted()
            again = np.flatnonzero(lines.keys[1:] == lines.keys[:-1])
            # Many different lines for one key show receipts, so there is nothing more to look for.
            different = (lines.amounts[again] != lines.amounts[again + 1]).sum()
            self.is_active = different <= 10 + len(lines.keys) / 100
            if len(lines.keys) > _MOST_LINES / 2:
                self._limit //= 2
            self._parts = [lines.take(lines.keys <= self._limit - 1)]

    def _sorted(self) -> _Lines:
        lines = _Lines._make(map(np.concatenate, zip(*self._parts, strict=True)))
        return lines.take(np.argsort(lines.keys))

    def report(self, reading: Reading, time: str, describe: Callable[[int], str]) -> None:
        if not (self.is_active and self._parts):
            return
        keys, amounts, rows, places = self._sorted()
        again = np.flatnonzero(keys[1:] == keys[:-1])
        copies = again[amounts[again] == amounts[again + 1]]
        if not len(copies) or len(copies) < _EXACT * len(again):
            return
        _, counts = np.unique(np.delete(amounts, again), return_counts=True)
        chance = float(((counts / counts.sum()) ** 2).sum())
        if chance <= _MOST_CHANCE or (counts.max() == 1 and len(copies) > 1):
            pairs = np.sort(np.column_stack([rows[copies], rows[copies + 1]]), axis=1)
            earliest = pairs[:, 1].argmin()
            first, second = map(reading.table.row_name, pairs[earliest].tolist())
            count = counted(len(copies) * (1 << 63) / self._limit, "line")
            about = "about " * (self._limit < 1 << 63)
            reading.doubt(
                f"{second} repeats {first} ({describe(places[copies[earliest]])}), although the "
                f"table otherwise has one line for each store, {time} and product. In all, "
                f"{about}{count} may count twice. Drop such lines with {hint(drop_repeats=True)}, "
                f"or keep them with {hint(drop_repeats=False)}"
            )


class SeenLines:
    """Tells a line from its copies. It takes 8 bytes for each different line."""

    def __init__(self) -> None:
        self._seen: Ints = np.array([-1], dtype=np.int64)  # in order

    def are_new(self, keys: Ints, amounts: Floats) -> Bools:
        lines = mixed(keys, (amounts + 0.0).astype(np.float64).view(np.int64))
        distinct, first = np.unique(lines, return_index=True)
        places = np.searchsorted(self._seen, distinct, side="right")
        is_fresh = self._seen[places - 1] != distinct
        self._seen = np.insert(self._seen, places[is_fresh], distinct[is_fresh])
        is_new = np.zeros(len(lines), dtype=np.bool_)
        is_new[first[is_fresh]] = True
        return is_new
