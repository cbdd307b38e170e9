"""Trying every assortment, block by block. Forests use a subset-sum transform.

An assortment is a number whose bit p offers product p. A *block* holds all patterns of the low
bits, for one pattern of the high ones.

A forest's revenue is a sum of terms, value x [all of A offered] x [none of B offered]. Multiplying
out the factors 1 - x turns a term into monomials:

    the sum over the subsets C of B of  (-1)^|C| x value x [all of A and C offered].

An assortment earns the sum of the monomials that it contains. With n low bits, the subset-sum
transform gives that for a whole block in n 2^n additions, however many trees there are.

The transform adds and subtracts terms that do not belong to an assortment, so its rounding follows
the largest of them. Where that could decide between assortments, the model itself revalues those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfchoice.assortment.problem.earning import Earning
from dfchoice.assortment.problem.problem import TIE, Problem, Solution
from dfchoice.core.arrays import Bools, Floats, Ints, all_subsets, subsets, sum_by
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock, OutOfTime, Status

MOST_PRODUCTS = 32

_LOW_BITS = 16  # a block then fits the processor's cache
_PREDICTED_BITS = 12  # without the transform each assortment takes a prediction
_TRANSFORM_FROM = 11  # products. With fewer, predicting is as quick.
_ROUNDING = 1e-15  # of the transform, as a part of the sum of its terms' sizes
_TIE_BITS = 36  # of a value's mantissa that count, which is about TIE
_BATCH = 1024  # predictions between two looks at the clock
_GRACE = 0.3  # seconds for the first block, without which there is no answer


class _Blocks(NamedTuple):
    """The earnings of a block of assortments by its number, and a limit on their error."""

    values: Callable[[int], Floats]
    noise: float


def enumerate_best(problem: Problem, count: int, clock: Clock) -> list[Solution]:
    """The best assortments in order. Ties go to fewer products, and then to earlier ones."""
    if problem.size > MOST_PRODUCTS:
        raise InputError(
            f"method 'enumerate' takes at most {MOST_PRODUCTS} products, and there are "
            f"{problem.size}; use 'mip' or 'tabu'"
        )
    is_fast = all(map(_has_transform, (*problem.goals, *problem.purchases)))
    bits = min(problem.size, _LOW_BITS if is_fast else _PREDICTED_BITS)
    numbers: Ints = np.zeros(0, dtype=np.int64)
    values: Floats = np.zeros(0)
    status = Status.OPTIMAL
    try:
        search = _BlockSearch(problem, bits, count, clock.with_grace(_GRACE))
        for block in range(1 << (problem.size - bits)):
            if block:
                clock.check()
            to_beat = values[-1] if len(values) == count else -np.inf
            found, earned = search.contenders(block, to_beat)
            if len(found):
                numbers, values = _best(np.append(numbers, found), np.append(values, earned), count)
    except OutOfTime:
        status = Status.TIME_LIMIT
    best = subsets(numbers, problem.size)
    if status == Status.OPTIMAL:
        # Each bound is its own assortment's value, which the result takes from the model.
        return [
            Solution(x, value, status) for x, value in zip(best, values.tolist(), strict=True)
        ] or [Solution(None, -np.inf, Status.INFEASIBLE)]
    ceiling = problem.ceiling
    return [Solution(x, ceiling, status) for x in list(best) or [None]]


def _best(numbers: Ints, values: Floats, count: int) -> tuple[Ints, Floats]:
    """The count best. Values are rounded first, so that the rule for ties can apply."""
    mantissas, exponents = np.frexp(values)
    rounded = np.ldexp(np.round(np.ldexp(mantissas, _TIE_BITS)), exponents - _TIE_BITS)
    order = np.lexsort((numbers, np.bitwise_count(numbers), -rounded))[:count]
    return numbers[order], values[order]


class _BlockSearch:
    """Finds the allowed assortments of a block that may be among the best."""

    def __init__(self, problem: Problem, bits: int, count: int, clock: Clock) -> None:
        self._problem = problem
        self._bits = bits
        self._count = count
        self._clock = clock
        self._goals = [_block_values(goal, bits, clock) for goal in problem.goals]
        self._purchases = [_block_values(each, bits, clock) for each in problem.purchases]
        self._noise = max(goal.noise for goal in self._goals)
        self._low_costs = _subset_sums(problem.costs[:bits])
        self._rules = _BlockRules(problem, bits)

    def contenders(self, block: int, least: float) -> tuple[Ints, Floats]:
        """The numbers and objectives of those that could reach the value ``least``."""
        problem = self._problem
        start = block << self._bits
        high = subsets(np.array([block]), problem.size - self._bits)[0]
        if (allowed := self._rules.allowed(high)) is None:
            return np.zeros(0, dtype=np.int64), np.zeros(0)
        values = self._goals[0].values(block)
        for goal in self._goals[1:]:
            values = np.minimum(values, goal.values(block))
        values -= self._low_costs + problem.costs[self._bits :] @ high
        found = np.flatnonzero(allowed & (values >= self._below(least)))

        for purchase, own in zip(self._purchases, problem.purchases, strict=True):
            if len(found):
                bought = purchase.values(block)[found]
                unsure = np.abs(bought - problem.floor) < purchase.noise
                bought[unsure] = _predicted(own, start + found[unsure], problem.size, self._clock)
                found = found[bought >= problem.floor]
        if len(found) > self._count:
            least = max(least, np.partition(values[found], -self._count)[-self._count])
            found = found[values[found] >= self._below(least)]
        values = values[found]
        # The costs' own rounding matters where they cancel the revenue.
        unsure = np.abs(values) * TIE < self._noise + _ROUNDING * np.abs(problem.costs).sum()
        values[unsure] = _predicted(
            problem.objective, start + found[unsure], problem.size, self._clock
        )
        return start + found, values

    def _below(self, value: float) -> float:
        """What an assortment that ties with this value shows at least."""
        return value - 2 * (self._noise + TIE * abs(value))


def _predicted(
    function: Callable[[Bools], Floats], numbers: Ints, size: int, clock: Clock
) -> Floats:
    values = np.empty(len(numbers))
    for start in range(0, len(numbers), _BATCH):
        if start:
            clock.check()
        values[start : start + _BATCH] = function(subsets(numbers[start : start + _BATCH], size))
    return values


def _subset_sums(values: Floats) -> Floats:
    """The sum of the values over each subset, in the order of its number."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


class _BlockRules:
    """Which assortments of a block obey the linear rules."""

    def __init__(self, problem: Problem, bits: int) -> None:
        self._problem = problem
        self._bits = bits
        low = problem.matrix[:, :bits]
        self._least = np.minimum(low, 0).sum(axis=1)
        self._most = np.maximum(low, 0).sum(axis=1)
        # A row's activity is the sum of those of the two bytes of the low bits.
        self._halves = [(_subset_sums(row[8:])[:, None], _subset_sums(row[:8])) for row in low]

    def allowed(self, high: Bools) -> Bools | None:
        limits = self._problem.limits - self._problem.matrix[:, self._bits :] @ high
        if (self._least > limits).any():
            return None
        allowed = np.ones(1 << self._bits, dtype=np.bool_)
        for row in np.flatnonzero(self._most > limits):
            allowed &= np.add(*self._halves[row]).ravel() <= limits[row]
        return allowed if allowed.any() else None


def _has_transform(earning: Earning) -> bool:
    if len(earning.order) < _TRANSFORM_FROM:
        return False
    if ratio := earning.ratio:
        return ratio.is_steady and ratio.numerator.literals is not None
    return earning.literals is not None


def _block_values(earning: Earning, bits: int, clock: Clock) -> _Blocks:
    """A block holds all patterns of the low ``bits`` products, for one pattern of the others."""
    size = len(earning.order)
    low = np.arange(1 << bits)
    if not _has_transform(earning):
        return _Blocks(lambda block: _predicted(earning, low + (block << bits), size, clock), 0.0)
    if ratio := earning.ratio:
        numerator = _block_values(ratio.numerator, bits, clock)
        excess = _block_values(ratio.excess, bits, clock)
        # N / D is at most the largest revenue in size.
        noise = numerator.noise + np.abs(earning.revenues).max() * excess.noise
        return _Blocks(
            lambda block: numerator.values(block) / (1 + excess.values(block)),
            noise / ratio.denominators[0],
        )
    assert earning.literals is not None
    values, term, product, wanted = earning.literals
    present, absent = (  # A and B of each term, as bit masks
        sum_by(term[side], 2.0 ** product[side], len(values)).astype(np.int64)
        for side in (wanted, ~wanted)
    )
    everything = (1 << bits) - 1
    free = ~(present | absent) & everything
    # A term with few absent products has few monomials; one with many holds for few assortments,
    # and is added to those directly, in the second half of one table.
    direct = np.bitwise_count(free) < np.bitwise_count(absent & everything)
    owner, extra = _submasks(np.where(direct, free, absent & everything), bits)
    signs = np.where(direct[owner], 1, 1 - 2.0 * (np.bitwise_count(extra) & 1))
    places = (present[owner] & everything | extra) + (direct[owner].astype(np.int64) << bits)
    amounts = values[owner] * signs
    checked = (present | absent) >> bits
    expected = present >> bits

    def earnings(block: int) -> Floats:
        # The terms whose conditions on the high bits hold.
        live = np.flatnonzero(((checked & block) == expected)[owner])
        monomials, cells = sum_by(places[live], amounts[live], 2 << bits).reshape(2, -1)
        return _sum_over_subsets(monomials, bits) + cells

    return _Blocks(earnings, _ROUNDING * float(np.abs(amounts).sum()))


def _submasks(masks: Ints, bits: int) -> tuple[Ints, Ints]:
    """Every submask of every mask, with the index of its owner."""
    owner = np.arange(len(masks))
    sub = np.zeros(len(masks), dtype=np.int64)
    for bit in range(bits):
        has = (masks[owner] >> bit) & 1 == 1
        owner = np.append(owner, owner[has])
        sub = np.append(sub, sub[has] | 1 << bit)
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
