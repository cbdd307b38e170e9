"""Trying every assortment, block by block. Forests use a subset-sum transform."""

from collections.abc import Callable

import numpy as np

from dfchoice.assortment.earning import Earning
from dfchoice.assortment.problem import SLACK, Problem, Solution
from dfchoice.core.arrays import Bools, Floats, Ints, all_subsets, subsets, sum_by
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock, Status

MOST_PRODUCTS = 32
TIE = 1e-12  # objectives this close, relative to the largest revenue, count as equal

_LOW_BITS = 16


def enumerate_best(problem: Problem, count: int, clock: Clock) -> list[Solution]:
    """The best assortments in order. Ties go to fewer products, and then to earlier ones."""
    if problem.size > MOST_PRODUCTS:
        raise InputError(
            f"method 'enumerate' takes at most {MOST_PRODUCTS} products, and there are "
            f"{problem.size}; use 'mip' or 'tabu'"
        )
    bits = min(problem.size, _LOW_BITS)
    goals = [_block_values(goal, bits) for goal in problem.goals]
    purchases = [_block_values(purchase, bits) for purchase in problem.purchases]
    low_costs, low_sizes = (
        _subset_sums(problem.costs[:bits]),
        np.bitwise_count(np.arange(1 << bits)),
    )
    rules = _BlockRules(problem, bits)
    unit, status = TIE * problem.scale, Status.OPTIMAL
    keys, numbers = np.zeros(0), np.zeros(0, dtype=np.int64)
    for block in range(1 << (problem.size - bits)):
        if block and clock.expired:
            status = Status.TIME_LIMIT
            break
        high = subsets(np.array([block]), problem.size - bits)[0]
        if (allowed := rules.allowed(high)) is None:
            continue
        values = goals[0](block)
        for goal in goals[1:]:
            values = np.minimum(values, goal(block))
        values -= low_costs + problem.costs[bits:] @ high
        least = keys[-1] if len(keys) == count else -np.inf
        found = np.flatnonzero(allowed & (values >= (least - 1) * unit))
        for purchase in purchases:
            if len(found):
                found = found[purchase(block)[found] >= problem.floor - SLACK]
        ranks = np.round(values[found] / unit) - (low_sizes[found] + high.sum()) / 64
        better = ranks > least
        if better.sum() > count:
            better &= ranks >= np.partition(ranks, -count)[-count]
        keys = np.append(keys, ranks[better])
        numbers = np.append(numbers, found[better] + (block << bits))
        order = np.argsort(-keys, kind="stable")[:count]
        keys, numbers = keys[order], numbers[order]
    best = subsets(numbers, problem.size)
    if status == Status.OPTIMAL:
        found_all = zip(best, problem.objective(best).tolist(), strict=True)
        return [Solution(x, value, status) for x, value in found_all] or [
            Solution(None, -np.inf, Status.INFEASIBLE)
        ]
    return [Solution(x, problem.ceiling, status) for x in list(best) or [None]]


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


class _BlockRules:
    """Which assortments of a block obey the linear rules."""

    def __init__(self, problem: Problem, bits: int) -> None:
        self._problem, self._bits = problem, bits
        low = problem.matrix[:, :bits]
        self._least, self._most = np.minimum(low, 0).sum(axis=1), np.maximum(low, 0).sum(axis=1)
        self._halves = [(_subset_sums(row[8:])[:, None], _subset_sums(row[:8])) for row in low]

    def allowed(self, high: Bools) -> Bools | None:
        shift = self._problem.matrix[:, self._bits :] @ high
        lower, upper = self._problem.lower - shift - SLACK, self._problem.upper - shift + SLACK
        if ((self._least > upper) | (self._most < lower)).any():
            return None
        allowed = np.ones(1 << self._bits, dtype=np.bool_)
        for row in np.flatnonzero((self._least < lower) | (self._most > upper)):
            activity = np.add(*self._halves[row]).ravel()
            allowed &= (activity >= lower[row]) & (activity <= upper[row])
        return allowed if allowed.any() else None


def _block_values(earning: Earning, bits: int) -> Callable[[int], Floats]:
    """A function from the high products' pattern to the earnings of all low patterns."""
    size = len(earning.order)
    ratio = earning.ratio
    if size > 10 and ratio and ratio.is_steady and ratio.numerator.literals is not None:
        numerator = _block_values(ratio.numerator, bits)
        excess = _block_values(ratio.excess, bits)
        return lambda block: numerator(block) / (1 + excess(block))
    if size <= 10 or earning.literals is None:
        return lambda block: earning(subsets(np.arange(1 << bits) + (block << bits), size))
    values, term, product, wanted = earning.literals
    present, absent = (
        sum_by(term[side], 2.0 ** product[side], len(values)).astype(np.int64)
        for side in (wanted, ~wanted)
    )
    everything = (1 << bits) - 1
    free = ~(present | absent) & everything
    # A term with few absent products has few monomials; one with many holds for few assortments.
    direct = np.bitwise_count(free) < np.bitwise_count(absent & everything)
    owner, extra = _submasks(np.where(direct, free, absent & everything), bits)
    signs = np.where(direct[owner], 1, 1 - 2.0 * (np.bitwise_count(extra) & 1))
    places = (present[owner] & everything | extra) + (direct[owner].astype(np.int64) << bits)
    amounts, checked, expected = values[owner] * signs, (present | absent) >> bits, present >> bits

    def earnings(block: int) -> Floats:
        live = np.flatnonzero(((checked & block) == expected)[owner])
        monomials, cells = sum_by(places[live], amounts[live], 2 << bits).reshape(2, -1)
        return _sum_over_subsets(monomials, bits) + cells

    return earnings


def _submasks(masks: Ints, bits: int) -> tuple[Ints, Ints]:
    """Every submask of every mask, with the index of its owner."""
    owner, sub = np.arange(len(masks)), np.zeros(len(masks), dtype=np.int64)
    for bit in range(bits):
        has = (masks[owner] >> bit) & 1 == 1
        owner, sub = np.append(owner, owner[has]), np.append(sub, sub[has] | 1 << bit)
    return owner, sub


_CONTAINS = (all_subsets(4)[:, None, :] >= all_subsets(4)).all(axis=2).astype(np.float64)


def _sum_over_subsets(values: Floats, bits: int) -> Floats:
    """The subset-sum transform. The lowest bits go by a product, as short strides are slow."""
    values = (values.reshape(-1, 256, 16) if bits > 11 else values.reshape(-1, 16)) @ _CONTAINS.T
    values = _CONTAINS @ values.reshape(-1, 16, 16)
    for bit in range(8, bits):
        pairs = values.reshape(-1, 2, 1 << bit)
        pairs[:, 1] += pairs[:, 0]
    return values.ravel()
