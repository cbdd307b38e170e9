"""What the pass through a log notes about a column that has no role.

The first rows are not enough: a sorted log shows its second store, or its first void, only later.
"""

import zlib
from collections import Counter

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.io.tables.base.table import Column
from dfchoice.retail.logs.sales.lines import Lines

MOST_COLUMNS = 4  # unused columns that are followed for one check
MOST_VALUES = 50_000  # of a column that are told apart


class FollowedColumn:
    """The values of one unused column, and how they vary.

    Attributes
    ----------
    sales, returns
        For each value, the number of its lines with a quantity above 0, and below.
    varies_within
        Which of "places", "stores" and "items" have a member with two values.
    lasts
        Whether some value comes on more than one day, as a store does and an order does not.
    """

    def __init__(self) -> None:
        self.sales: Counter[str] = Counter()
        self.returns: Counter[str] = Counter()
        self.varies_within: set[str] = set()
        self.lasts = False
        self._first_moments: dict[str, int] = {}
        # For each place, store and item, a checksum of its first value. The checksum of a blank is
        # 0.
        self._first_values = dict.fromkeys(("places", "stores", "items"), np.zeros(0, np.int64))

    @property
    def values(self) -> list[str]:
        """The values that are not blank, from the most common."""
        return [text for text, _ in (self.sales + self.returns).most_common() if text]

    def add(self, column: Column, lines: Lines) -> None:
        if len(self.sales) < MOST_VALUES:
            for counter, chosen in (
                (self.sales, lines.amounts > 0),
                (self.returns, lines.amounts < 0),
            ):
                counts = np.bincount(column.codes[chosen], minlength=len(column.texts))
                for code in np.flatnonzero(counts).tolist():
                    counter[column.texts[code]] += int(counts[code])
        if open_kinds := self._first_values.keys() - self.varies_within:
            sums = [zlib.crc32(text.encode(errors="replace")) for text in column.texts]
            values = np.array(sums, dtype=np.int64)[column.codes]
            for kind in open_kinds:
                self._compare(kind, getattr(lines, kind)[values > 0], values[values > 0])
        if not self.lasts and len(self._first_moments) < MOST_VALUES:
            some = np.zeros(len(column.texts), dtype=np.intp)
            some[column.codes] = lines.moments
            firsts = np.array([*map(self._first_moments.setdefault, column.texts, some.tolist())])
            self.lasts = bool(((firsts[column.codes] != lines.moments) & column.filled()).any())

    def _compare(self, kind: str, keys: Ints, values: Ints) -> None:
        firsts = self._first_values[kind]
        firsts = np.pad(firsts, (0, max(keys.max(initial=0) + 1 - len(firsts), 0)))
        is_new = firsts[keys] == 0
        firsts[keys[is_new]] = values[is_new]
        self._first_values[kind] = firsts
        if (firsts[keys] != values).any():
            self.varies_within.add(kind)
