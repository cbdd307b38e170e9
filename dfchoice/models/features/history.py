"""What a customer's earlier cases say: sums over them, and her habits.

The arrays here have a row for each case, sorted so that each customer's cases follow one another in
their order. ``firsts`` gives, for each row, the row of the customer's first case.
"""

import numpy as np

from dfchoice.core.arrays import Floats, Ints

N_HABITS = 3


def first_rows(customers: Ints) -> Ints:
    """The ``firsts`` of sorted customer numbers."""
    is_first = np.diff(customers, prepend=-1) != 0
    return np.maximum.accumulate(np.where(is_first, np.arange(len(customers)), 0))


def sums_before(values: Floats, firsts: Ints) -> Floats:
    """For each row, the sum of the same customer's earlier rows."""
    totals = np.zeros(values.shape)
    np.cumsum(values[:-1], axis=0, dtype=np.float64, out=totals[1:])
    totals -= totals[firsts]
    return totals


def shares_of(counts: Floats) -> Floats:
    """The counts scaled so that each case counts once, or not at all if its choice is unknown."""
    totals = counts.sum(axis=1, keepdims=True)
    return np.asarray(counts / np.where(totals > 0, totals, 1))


def habits_of(shares: Floats, firsts: Ints) -> tuple[Floats, Floats, Floats]:
    """Three measures of how used the customer is to each option, before each case.

    They are the option's share of her earlier choices, log(1 + the number of those choices), and
    whether it was her latest choice. All three are 0 in her first case.
    """
    counts = sums_before(shares, firsts).clip(0)  # rounding may leave a hair below 0
    rows = np.arange(len(shares))
    latest = np.append(-1, np.maximum.accumulate(np.where(shares.any(axis=1), rows, -1)))[:-1]
    is_known = (latest >= firsts)[:, None]
    seen = counts.sum(axis=1, keepdims=True).clip(1)
    return counts / seen, np.log1p(counts), shares[latest] * is_known
