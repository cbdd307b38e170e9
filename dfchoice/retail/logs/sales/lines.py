"""The lines of a log as numbers, and what is remembered of them beyond their sums."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints

_LARGEST = 1000  # lines that are kept, so that a huge order can be named


class Lines(NamedTuple):
    """Some lines, in the ledger's numbers. A moment is a day, or a period as the log gives it."""

    places: Ints
    stores: Ints
    moments: Ints
    items: Ints
    amounts: Floats
    rows: Ints

    def take(self, which: Bools | Ints) -> "Lines":
        return Lines._make(column[which] for column in self)


def joined(*parts: Lines) -> Lines:
    return Lines._make(map(np.concatenate, zip(*parts, strict=True)))


NO_LINES = Lines._make(np.zeros(0, dtype=np.intp) for _ in Lines._fields)


def largest_of(earlier: Lines, lines: Lines) -> Lines:
    """The lines with the largest amounts, among the lines kept earlier and some new lines."""
    least = earlier.amounts.min() if len(earlier.rows) == _LARGEST else 1
    both = joined(earlier, lines.take(np.flatnonzero(lines.amounts > least)))
    if len(both.rows) <= _LARGEST:
        return both
    return both.take(np.argpartition(both.amounts, -_LARGEST)[-_LARGEST:])


class Spans:
    """When each store's lines begin and end, for a log that adds up days into longer periods.

    Attributes
    ----------
    times
        For each moment, the number of its period plus the part of that period which has passed.
    counts
        For each moment, the number of its lines.
    first, last
        For each store, the time of its first line and of its last.
    """

    def __init__(self) -> None:
        self.times: Floats = np.zeros(0)
        self.counts: Ints = np.zeros(0, dtype=np.intp)
        self.first: Floats = np.zeros(0)
        self.last: Floats = np.zeros(0)

    def add(self, lines: Lines, times: Floats) -> None:
        counts = np.bincount(lines.moments, minlength=len(times))
        counts[: len(self.counts)] += self.counts
        self.times = times
        self.counts = counts
        new_stores = max(int(lines.stores.max()) + 1 - len(self.first), 0)
        self.first = np.append(self.first, np.full(new_stores, np.inf))
        self.last = np.append(self.last, np.full(new_stores, -np.inf))
        own = times.take(lines.moments)
        np.minimum.at(self.first, lines.stores, own)
        np.maximum.at(self.last, lines.stores, own)
