"""Tabu search over flips. Where a rule blocks the way, two flips in a row make a swap.

Each step flips the product that gives the best assortment, even if that is worse than the last.
The product is then *tabu* for a few steps, so that the search cannot simply walk back. A flip that
sets a new record is always allowed.

The constants were set by trial. They affect how soon a good assortment is found, and never a proof.
"""

import math
from typing import Protocol

import numpy as np

from dfchoice.assortment.problem.earning import Earning
from dfchoice.assortment.problem.problem import TIE, Problem
from dfchoice.assortment.problem.terms import Literals
from dfchoice.core.arrays import Bools, Floats, Ints, ranges, stable_order, sum_by
from dfchoice.core.run import Clock
from dfchoice.models.structure import classes_of, members_of, trees_of

# Flips without a record, after which a search ends.
SHORT_SEARCH = 300
LONG_SEARCH = 20_000
_PER_CONDITION = 3e-7  # seconds
_ANYWAY = 0.2  # seconds that setting up may always take


class _Walker:
    """An assortment, and what each single flip would make of it."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.offered = np.zeros(problem.size, dtype=np.bool_)
        self._problem = problem
        self._goals = [neighbours_of(each, clock.left) for each in problem.goals]
        self._purchases = [neighbours_of(each, clock.left) for each in problem.purchases]

    def flip(self, product: int) -> None:
        self.offered[product] ^= True
        for each in (*self._goals, *self._purchases):
            each.flip(product)

    def move_to(self, target: Bools) -> None:
        for product in np.flatnonzero(self.offered != target).tolist():
            self.flip(product)

    def values(self) -> Floats:
        """The objective after each flip."""
        costs = self._problem.costs
        earned = np.minimum.reduce([goal.values() for goal in self._goals])
        return np.asarray(earned - costs @ self.offered - costs * (1 - 2.0 * self.offered))

    def excess(self) -> Floats:
        """By how much the rules are broken after each flip."""
        columns = self._problem.matrix.T
        signs = 1 - 2.0 * self.offered
        excess = self._problem.excess(self.offered @ columns + signs[:, None] * columns)
        for purchase in self._purchases:
            excess += np.maximum(self._problem.floor - purchase.values(), 0)
        return excess


def tabu_search(
    problem: Problem, start: Bools, patience: int, seed: int, clock: Clock
) -> Bools | None:
    """The best feasible assortment met before `patience` flips in a row bring no better one."""
    best = start.copy() if problem.feasible(start[None, :])[0] else None
    if clock.expired or problem.is_unbeatable(problem.value(best)):
        return best
    rng = np.random.default_rng(seed)
    size = problem.size
    restart_after = 50 + 2 * min(size, 200)
    longest_tabu = min(size // 4, 10 + size // 50) + 1  # of an addition. A drop's is twice as long.
    walker = _Walker(problem, clock)
    if not start.any() and members_of(problem.goals[0].model):
        from dfchoice.assortment.search.complements import complements_in  # few programs need it

        start = complements_in(problem.goals[0])
    walker.move_to(start)
    offered = walker.offered

    record = problem.value(best)
    last_gain = 0
    step = 0
    free_from = np.zeros(size, dtype=np.intp)  # the step at which each product is tabu no more
    is_inside = False
    while (step := step + 1) - last_gain <= patience and not clock.expired:
        if (step - last_gain) % restart_after == 0:
            # Start again near the best. A small assortment is shaken less, so that it stays small.
            shaken = rng.random(size) < rng.uniform(0.02, 0.3) * min(1, 4 * offered.mean() + 0.05)
            walker.move_to((offered if best is None else best) ^ shaken)
        values = walker.values()
        excess = walker.excess()

        records = (excess == 0) & (values > _beyond(record))
        allowed = (free_from <= step) | records
        if not allowed.any():
            allowed[rng.integers(size)] = True
        if records.any():
            allowed = records
        elif not (is_inside and step % 2 == 0):  # every other flip may step outside the rules
            allowed &= excess <= excess[allowed].min() * (1 + 1e-9)
        product = int(np.where(allowed, values, -np.inf).argmax())

        walker.flip(product)
        is_inside = excess[product] == 0
        free_from[product] = step + 2 + rng.integers(longest_tabu * (1 if offered[product] else 2))
        # The running sums gather rounding, so the models themselves confirm a record.
        if records[product] and problem.feasible(offered[None, :])[0]:
            value = problem.value(offered)
            if value > _beyond(record):
                best = offered.copy()
                record = value
                last_gain = step
                if problem.is_unbeatable(record):
                    break
    return best


def _beyond(record: float) -> float:
    return record + TIE * abs(record) if np.isfinite(record) else record


class Neighbours(Protocol):
    """Follows an assortment that starts empty."""

    def flip(self, product: int) -> None: ...

    def values(self) -> Floats:
        """The earning after flipping each product."""


def neighbours_of(earning: Earning, seconds: float = math.inf) -> Neighbours:
    """The quickest way to follow this earning that can be set up in so many seconds."""
    # A leaf has one condition for each split above it, and each condition takes time to index.
    trees = trees_of(earning.base)
    if trees and trees[0].levels[trees[0].nodes <= 0].sum() * _PER_CONDITION > seconds + _ANYWAY:
        return _PredictedNeighbours(earning)
    if (ratio := earning.ratio) and ratio.is_steady:
        numerator = neighbours_of(ratio.numerator)
        if not isinstance(numerator, _PredictedNeighbours):
            return _RatioNeighbours(numerator, neighbours_of(ratio.excess))
    if earning.literals is not None:
        return _ForestNeighbours(earning.literals, len(earning.order))
    if classes := classes_of(earning.model):
        utilities, weights = classes
        if utilities.max() < 15:  # beyond that, subtracting an attraction loses the rest
            back = np.argsort(earning.order)
            return _LogitNeighbours(np.exp(utilities[:, back]), weights, earning.revenues[back])
    return _PredictedNeighbours(earning)


class _PredictedNeighbours:
    """Any model: predict every neighbour."""

    def __init__(self, earning: Earning) -> None:
        self._earning = earning
        self._flipped = np.eye(len(earning.order), dtype=np.bool_)

    def flip(self, product: int) -> None:
        self._flipped[:, product] ^= True

    def values(self) -> Floats:
        return self._earning(self._flipped)


class _RatioNeighbours:
    """A demand model: follow its numerator and its denominator under the base model."""

    def __init__(self, numerator: Neighbours, excess: Neighbours) -> None:
        self._numerator = numerator
        self._excess = excess

    def flip(self, product: int) -> None:
        self._numerator.flip(product)
        self._excess.flip(product)

    def values(self) -> Floats:
        return self._numerator.values() / (1 + self._excess.values())


class _LogitNeighbours:
    """A flip adds or removes one term of each class's numerator and denominator."""

    def __init__(self, attraction: Floats, weights: Floats, revenues: Floats) -> None:
        self._parts = np.stack([attraction * revenues, attraction])
        self._weights = weights
        self._offered = np.zeros(len(revenues))

    def flip(self, product: int) -> None:
        self._offered[product] = 1 - self._offered[product]

    def values(self) -> Floats:
        now = (self._parts @ self._offered)[..., None]  # 2 x classes x 1
        above, below = now + self._parts * (1 - 2 * self._offered)
        return np.asarray(self._weights @ (above / (1 + below)))


class _ForestNeighbours:
    """A forest. A flip changes only the gains of the terms that mention the product.

    A term that holds is lost by a flip of any of its products. A term with one unmet condition is
    won by a flip of that product, which is then the sum of its unmet products.
    """

    def __init__(self, literals: Literals, size: int) -> None:
        values, term, product, wanted = literals
        self._values = values
        self._offered = np.zeros(size, dtype=np.bool_)
        self._unmet = np.bincount(term[wanted], minlength=len(values))
        self._culprit = sum_by(term[wanted], 1.0 * product[wanted], len(values)).astype(np.intp)
        # The products of each term, one term after another.
        self._products = product[np.argsort(term, kind="stable")]
        self._lengths = np.bincount(term, minlength=len(values))
        self._starts = np.cumsum(self._lengths) - self._lengths
        # The terms of each product, and what offering it does to their unmet conditions.
        order = stable_order(product)
        cuts = np.cumsum(np.bincount(product, minlength=size))[:-1]
        self._terms = np.split(term[order], cuts)
        self._steps = np.split(1 - 2 * wanted[order].astype(np.intp), cuts)
        self._total = 0.0
        self._gains = np.zeros(size)
        self._count(np.arange(len(values)), 1)

    def _count(self, terms: Ints, sign: int) -> None:
        """Add these terms to the total and the gains, or with a sign of -1 take them out."""
        unmet = self._unmet[terms]
        size = len(self._gains)
        held = terms[unmet == 0]
        near = terms[unmet == 1]
        values = sign * self._values[held]
        lengths = self._lengths[held]
        self._total += values.sum()
        mentioned = self._products[ranges(self._starts[held], lengths)]
        self._gains -= sum_by(mentioned, values.repeat(lengths), size)
        self._gains += sum_by(self._culprit[near], sign * self._values[near], size)

    def flip(self, product: int) -> None:
        terms = self._terms[product]
        steps = -self._steps[product] if self._offered[product] else self._steps[product]
        self._count(terms, -1)
        self._unmet[terms] += steps
        self._culprit[terms] += steps * product
        self._count(terms, 1)
        self._offered[product] ^= True

    def values(self) -> Floats:
        return self._total + self._gains
