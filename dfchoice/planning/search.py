"""The best shelf for one store, or for a group of stores that must share one.

With the base model's shares F, a store's weights w and its margins r, a shelf earns

    customers x (sum of F_j w_j r_j) / (F_0 + sum of F_j w_j).

F is the same in all stores, so one prediction values a shelf everywhere. A group's total is a sum
of such ratios, which the optimizers of `assortment` do not cover. Up to 16 products every shelf
is tried. With more, a local search takes over.
"""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, all_subsets, blocks, distinct_rows
from dfchoice.planning.climb import climb
from dfchoice.planning.ensemble import Ensemble
from dfchoice.planning.limits import Limits, any_shelf

MOST_ENUMERATED = 16
# A change is work for the store. It must earn this part of what an average product earns there.
HURDLE = 0.01
_PROHIBITIVE = 1e4  # a hurdle that no change clears


class _Valued(NamedTuple):
    """Every shelf, for one group of stores."""

    stores: bytes
    values: Floats
    buying: Floats


class Search:
    """Finds shelves under the central model.

    Parameters
    ----------
    ensemble, limits
        The models and the rules.
    today
        Stores x N.
    shoppers
        For each store, the share of its customers who consider the category.
    """

    def __init__(self, ensemble: Ensemble, limits: Limits, today: Bools, shoppers: Floats) -> None:
        self.ensemble = ensemble
        self.limits = limits
        self.today = today
        self.is_exhaustive = today.shape[1] <= MOST_ENUMERATED
        self._shoppers = shoppers
        self._weights = ensemble.central.weights(ensemble.stores)
        self._pulls = self._weights * ensemble.margins * ensemble.central.customers[:, None]
        earned = ensemble.alone().earnings(ensemble.stores, today)[0]
        # A store that earns nothing today still minds a change.
        earned = np.maximum(np.abs(earned), 1e-3 * np.abs(earned).mean())
        # Adding a product costs the hurdle, and keeping one saves it.
        self._changes = (earned / today.sum(axis=1))[:, None] * np.where(today, -1, 1)
        self._costs = ensemble.fixed_costs + HURDLE * self._changes
        self._last: _Valued | None = None

    def reluctant(self) -> "Search":
        """A search for the fewest changes that the rules allow, and for the best of those."""
        twin = copy.copy(self)
        twin._costs = self.ensemble.fixed_costs + _PROHIBITIVE * self._changes
        twin._last = None
        return twin

    def _by_store(self, stores: Ints, shelves: Bools, shares: Floats) -> tuple[Floats, Floats]:
        """Stores x shelves: the objective, and the purchase probability."""
        buying = self._weights[stores] @ shares[:, 1:].T
        totals = shares[:, 0] + buying
        values = self._pulls[stores] @ shares[:, 1:].T / totals - self._costs[stores] @ shelves.T
        return values, self._shoppers[stores, None] * buying / totals

    def _together(self, stores: Ints, shelves: Bools, shares: Floats) -> tuple[Floats, Floats]:
        """For each shelf: the stores' total objective, and their lowest purchase probability."""
        total = np.zeros(len(shelves))
        lowest = np.ones(len(shelves))
        for part in blocks(len(stores), len(shelves)):
            values, buying = self._by_store(stores[part], shelves, shares)
            total += values.sum(axis=0)
            lowest = np.minimum(lowest, buying.min(axis=0))
        return total, lowest

    def values(self, shelves: Bools) -> Floats:
        """Stores x shelves: the objective, or minus infinity where a rule forbids the shelf."""
        shares = self.ensemble.central.base.predict_array(shelves)
        values, buying = self._by_store(self.ensemble.stores, shelves, shares)
        allowed = self.limits.allow(shelves) & (buying >= self.limits.floor)
        return np.where(allowed, values, -np.inf)

    def allows(self, shelves: Bools) -> Bools:
        """For each store, whether its rules allow the shelf in its row."""
        first, group = distinct_rows(shelves)
        return np.isfinite(self.values(shelves[first])[self.ensemble.stores, group])

    def best(
        self, stores: Ints, starts: Iterable[Bools] = (), size: int | None = None
    ) -> Bools | None:
        """The best shelf that all the stores may have, or None if none is found.

        A local search begins at each of ``starts``. A ``size`` stands in for all rules on size.
        """
        problem = self.limits.of(stores.tolist(), size)
        if self.is_exhaustive:
            shelves, shares = self._everything
            # The size curve asks for one group many times in a row.
            if self._last is None or self._last.stores != stores.tobytes():
                self._last = _Valued(stores.tobytes(), *self._together(stores, shelves, shares))
            _, values, buying = self._last
            allowed = problem.obeys_rows(shelves) & (buying >= problem.floor)
            return shelves[np.where(allowed, values, -np.inf).argmax()] if allowed.any() else None

        def evaluate(shelves: Bools) -> tuple[Floats, Floats]:
            shares = self.ensemble.central.base.predict_array(shelves)
            return self._together(stores, shelves, shares)

        distinct = {start.tobytes(): start for start in starts}.values()
        found = [
            shelf for start in distinct if (shelf := climb(evaluate, problem, start)) is not None
        ]
        if not found and (start := any_shelf(problem)) is not None:
            return climb(evaluate, problem, start)
        return found[int(evaluate(np.array(found))[0].argmax())] if found else None

    @cached_property
    def _everything(self) -> tuple[Bools, Floats]:
        shelves = all_subsets(self.today.shape[1])
        return shelves, self.ensemble.central.base.predict_array(shelves)
