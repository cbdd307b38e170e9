"""Tabu search over flips. Where a rule blocks the way, two flips in a row make a swap.

Each step flips the product that gives the best assortment, even if that is worse than the last.
The product is then *tabu* for a few steps, so that the search cannot simply walk back. A flip that
sets a new record is always allowed.

The constants were set by trial. They affect how soon a good assortment is found, and never a proof.
"""

import numpy as np

from dfchoice.assortment.problem.problem import TIE, Problem
from dfchoice.assortment.search.neighbours import neighbours_of
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock

# Flips without a record, after which a search ends.
SHORT_SEARCH = 300
LONG_SEARCH = 20_000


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
