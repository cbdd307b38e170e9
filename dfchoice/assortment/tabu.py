"""Tabu search over flips. Where a rule blocks the way, two flips in a row make a swap."""

import numpy as np

from dfchoice.assortment.neighbours import neighbours_of
from dfchoice.assortment.problem import TIE, Problem
from dfchoice.core.arrays import Bools
from dfchoice.core.run import Clock

SHORT_SEARCH = 300
LONG_SEARCH = 20_000


def tabu_search(
    problem: Problem, start: Bools, patience: int, seed: int, clock: Clock
) -> Bools | None:
    """The best feasible assortment met before `patience` flips in a row bring no better one."""
    best = start.copy() if problem.feasible(start[None, :])[0] else None
    if clock.expired:
        return best
    rng, size = np.random.default_rng(seed), problem.size
    followed = [neighbours_of(each, clock.left) for each in (*problem.goals, *problem.purchases)]
    goals, purchases = followed[: len(problem.goals)], followed[len(problem.goals) :]
    offered, columns = np.zeros(size, dtype=np.bool_), problem.matrix.T

    def move_to(target: Bools) -> None:
        for product in np.flatnonzero(offered != target).tolist():
            offered[product] ^= True
            for each in followed:
                each.flip(product)

    record, last_gain, step = problem.value(best), 0, 0
    free_from, inside = np.zeros(size, dtype=np.intp), False
    move_to(start)
    while (step := step + 1) - last_gain <= patience and not clock.expired:
        if (step - last_gain) % (50 + 2 * min(size, 200)) == 0:  # restart near the best
            shaken = rng.random(size) < rng.uniform(0.02, 0.3) * min(1, 4 * offered.mean() + 0.05)
            move_to((offered if best is None else best) ^ shaken)
        signs = 1 - 2.0 * offered
        values = np.minimum.reduce([goal.values() for goal in goals])
        values = values - problem.costs @ offered - problem.costs * signs
        excess = problem.excess(offered @ columns + signs[:, None] * columns)
        for purchase in purchases:
            excess += np.maximum(problem.floor - purchase.values(), 0)
        records = (excess == 0) & (values > _beyond(record))
        allowed = (free_from <= step) | records
        if not allowed.any():
            allowed[rng.integers(size)] = True
        if records.any():
            allowed = records
        elif not (inside and step % 2 == 0):  # every other flip may step outside the rules
            allowed &= excess <= excess[allowed].min() * (1 + 1e-9)
        product = int(np.where(allowed, values, -np.inf).argmax())
        move_to(offered ^ (np.arange(size) == product))
        inside = excess[product] == 0
        spread = min(size // 4, 10 + size // 50) + 1
        free_from[product] = step + 2 + rng.integers(spread if offered[product] else 2 * spread)
        # The running sums gather rounding, so the models themselves confirm a record.
        if records[product] and problem.feasible(offered[None, :])[0]:
            value = problem.value(offered)
            if value > _beyond(record):
                best, record, last_gain = offered.copy(), value, step
    return best


def _beyond(record: float) -> float:
    return record + TIE * abs(record) if np.isfinite(record) else record
