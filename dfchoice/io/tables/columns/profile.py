"""What the first values of a column look like."""

from collections import Counter
from functools import cached_property

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.io.tables.base.table import Column
from dfchoice.io.tables.values.dates import looks_like_a_date
from dfchoice.io.tables.values.numbers import is_flag, rough_number

MISSING = ("na", "n/a", "#n/a", "nan", "null")  # the blanks that are never a value or an answer
BLANKS = ("", *MISSING, "none", "-")


class Profile:
    """Facts about a sample of one column. Blank cells count for nothing."""

    def __init__(self, column: Column) -> None:
        self.cells = column.cells()
        self.texts = [text for text in dict.fromkeys(self.cells) if text.casefold() not in BLANKS]

    @property
    def is_empty(self) -> bool:
        return not self.texts

    @cached_property
    def is_flags(self) -> bool:
        return bool(self.texts) and all(map(is_flag, self.texts))

    @cached_property
    def is_dates(self) -> bool:
        """Whether nearly all are written as dates. A row of totals may hold a word."""
        return sum(map(looks_like_a_date, self.texts[:50])) > 0.6 * len(self.texts[:50])

    @cached_property
    def _values(self) -> dict[str, float | None]:
        return {text: rough_number(text) for text in self.texts}

    @cached_property
    def by_row(self) -> Floats:
        """The number in each cell, or NaN."""
        return np.array([self._values.get(cell) for cell in self.cells], dtype=np.float64)

    @cached_property
    def numbers(self) -> Floats:
        """A number for each cell that is not blank, or none at all if some cell is no number."""
        if None in self._values.values():
            return np.zeros(0)
        return self.by_row[~np.isnan(self.by_row)]

    @property
    def is_numbers(self) -> bool:
        return len(self.numbers) > 0

    @property
    def is_mostly_numbers(self) -> bool:
        """Whether at least half of the cells that are not blank are numbers."""
        filled = sum(cell.casefold() not in BLANKS for cell in self.cells)
        return 2 * int(np.count_nonzero(~np.isnan(self.by_row))) >= filled

    @property
    def is_whole(self) -> bool:
        return self.is_numbers and bool((self.numbers == np.round(self.numbers)).all())

    @property
    def is_serial(self) -> bool:
        """Whether the column counts up in steps of at most 1, as row or receipt numbers do."""
        if not self.is_whole or len(self.texts) < 3:
            return False
        steps = np.diff(self.numbers)
        return bool(((steps == 0) | (steps == 1)).all())

    @cached_property
    def codes(self) -> Ints:
        """A number for each cell, which is equal for equal cells."""
        numbers = {text: number for number, text in enumerate(dict.fromkeys(self.cells))}
        return np.array([numbers[cell] for cell in self.cells], dtype=np.intp)

    def follows(self, *others: "Profile") -> bool:
        """Whether the other columns clearly decide this column, as a product decides its brand.

        A clear decision takes evidence: many values of the other columns must come more than once.
        """
        keys = count_distinct(*others)
        return keys <= 0.7 * len(self.cells) and count_distinct(self, *others) == keys

    def is_fixed_by(self, other: "Profile") -> bool:
        """Whether equal cells of the other column always have equal cells here, beyond chance."""
        keys = count_distinct(other)
        chance = float(((np.bincount(self.codes) / max(len(self.codes), 1)) ** 2).sum())
        return count_distinct(self, other) == keys and chance ** (len(self.cells) - keys) < 1e-3


def count_equal_pairs(*profiles: Profile) -> int:
    """The number of pairs of rows that are equal in these columns."""
    uses = Counter(zip(*(profile.cells for profile in profiles), strict=True))
    return sum(count * (count - 1) // 2 for count in uses.values())


def count_distinct(*profiles: Profile) -> int:
    """The number of different rows in these columns."""
    return len(set(zip(*(profile.cells for profile in profiles), strict=True)))
