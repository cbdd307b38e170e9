"""Rows of totals, which would otherwise be a best seller or the largest store.

A name proves nothing: Total is a cereal and a toothpaste too. So a full row is dropped only if
both its name and its sums show a total.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, sum_by
from dfchoice.io.tables.base.decorations import is_plain_total, mentions_total
from dfchoice.io.tables.base.table import Chunk

_AGREEING = 0.9  # the share of a total's rows that must add up
_ROUNDING = 0.005  # of a total, as when weights are rounded


def incomplete_totals(chunk: Chunk, item: str, time: str) -> Bools:
    """The rows that say "total" and lack a product or a time, so that they cannot be sales."""
    items = chunk.columns[item]
    times = chunk.columns[time]
    is_total = np.zeros(len(chunk.rows), dtype=np.bool_)
    if any(text[-1:].isalpha() or text[:1].isalpha() for text in times.texts):
        is_total |= times.where(mentions_total)
    if "" in items.texts or "" in times.texts:
        is_gapped = ~(items.filled() & times.filled())
        own = items.take(is_gapped)
        is_named = own.where(is_plain_total)
        if "store" in chunk.columns:
            stores = chunk.columns["store"].take(is_gapped)
            is_named |= stores.where(is_plain_total) | (
                stores.where(mentions_total) & ~own.filled()
            )
        is_total[is_gapped] |= is_named
    return is_total


class Totalling(NamedTuple):
    """The labels that are shown to be totals, and the labels that may be totals."""

    proven: list[int]
    suspected: list[int]


def find_totals(
    labels: Sequence[str],
    members: Ints,
    groups_of: Callable[[], Ints],
    amounts: Floats,
    are_units: bool,
) -> Totalling:
    """Which labels hold the sum of the others.

    Parameters
    ----------
    labels
        The labels of the products, or of the stores.
    members, amounts
        For each entry, the number of its label and its amount.
    groups_of
        Gives for each entry the group within which a total would add up. The groups are seldom
        needed.
    are_units
        False if lines were counted. Then no sum can prove or clear a label.
    """
    sizes = sum_by(members, amounts, len(labels))
    present = np.flatnonzero(sizes).tolist()
    named = [number for number in present if mentions_total(labels[number])]
    plain = [number for number in named if is_plain_total(labels[number])]
    if not are_units or len(present) < 2:
        return Totalling([], plain if len(present) > 1 else [])
    largest = int(sizes.argmax())
    is_half = abs(2 * sizes[largest] - sizes.sum()) <= 0.05 * sizes.sum()
    if not (named or is_half):
        return Totalling([], [])
    groups = groups_of()
    count = int(groups.max()) + 1

    def adds_up(chosen: Sequence[int], least_groups: int) -> bool:
        is_chosen = np.isin(members, chosen)
        own = sum_by(groups, amounts * is_chosen, count)
        others = sum_by(groups, amounts * ~is_chosen, count)[own != 0]
        own = own[own != 0]
        # With subtotals and a grand total, everything is counted twice more.
        agreeing = (np.abs(own - k * others) <= _ROUNDING * np.abs(own) for k in (1, 2, 3))
        return len(own) >= least_groups and any(each.mean() >= _AGREEING for each in agreeing)

    if plain and adds_up(plain, 1):
        return Totalling(plain, [])
    if named and adds_up(named, 3 if len(named) == 1 else 1):
        return Totalling(named, [])
    suspected = [number for number in plain if _is_never_below(number, members, groups, amounts)]
    if (
        not suspected
        and is_half
        and len(present) > 2
        and sizes[largest] > 10
        and adds_up([largest], 2)
    ):
        suspected = [largest]
    return Totalling([], suspected)


def _is_never_below(number: int, members: Ints, groups: Ints, amounts: Floats) -> bool:
    """A total is at least as large as any of its parts, but for a few returns."""
    largest = np.zeros(int(groups.max()) + 1)
    np.maximum.at(largest, groups, amounts)
    own = members == number
    return bool((amounts[own] >= largest[groups[own]]).mean() >= _AGREEING)
