"""The exact search of a small category's program, with or without clusters.

Without clusters, tables.py solves the program. With at most K ranges, branch and bound puts the
stores into K groups, one store after another. The stores that are not placed yet count as free, so
each node has a bound. Ten stores have at most 42,525 such partitions.

With many more stores that search cannot end. The bound then comes from prices u[s] on serving each
store, as for the p-median problem. No K ranges earn more than

    the sum of u  +  the K largest over the assortments a of the sum of (value[s, a] - u[s])+.
"""

import contextlib
import math

import numpy as np

from dfchoice.assortment.chain.search import ChainSearch
from dfchoice.assortment.chain.tables import Group, PricedTables, Tables, subset_maxima
from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime

_MOST_NODES = 200_000  # all partial partitions of ten stores are 142,417
_MEDIAN_ROUNDS = 400
_MEDIAN_PATIENCE = 10  # rounds without a lower bound, after which the steps halve


def search_tables(tables: Tables, search: ChainSearch, clock: Clock, is_thorough: bool) -> float:
    """Give the search the best answer, and return a bound. Minus infinity means infeasible.

    Unless ``is_thorough``, nothing is branched on, and the bound is that of the prices.
    """
    exact = _Exact(tables, search, clock, is_thorough)
    with contextlib.suppress(OutOfTime):
        exact.run()
    if exact.bound > exact.least:
        return exact.bound
    return -math.inf if search.answer is None or search.answer.breach else search.answer.value


class _Exact:
    def __init__(
        self, tables: Tables, search: ChainSearch, clock: Clock, is_thorough: bool
    ) -> None:
        self._is_thorough = is_thorough
        self._tables = tables
        self._search = search
        self._clock = clock
        self._count = tables.chain.limits.clusters or len(tables.values)
        self._order = np.argsort(-tables.chain.scales, kind="stable").tolist()
        self._hopeless = tables.chain.hopeless
        self._nodes = 0
        self._relaxations: list[PricedTables] = []
        self._of_free: list[Floats] = []
        self._open: Floats = np.zeros(0)
        self.bound = math.inf

    @property
    def least(self) -> float:
        """What a better answer must earn."""
        answer = self._search.answer
        if answer is None or answer.breach:
            return self._hopeless
        return self._tables.to_beat(answer.value)

    def _solve(self, groups: list[Group], start: PricedTables, clock: Clock) -> PricedTables:
        """Solve for fixed groups. The bound is kept only if each store is its own group."""
        tables = self._tables
        relaxation = tables.best_prices(groups, start, self.least)
        offered, bound = tables.solve(
            groups, relaxation, self.least, clock if self._is_thorough else Clock(0)
        )
        if len(groups) == len(self._order):
            self.bound = bound
        if offered is not None:
            self._search.offer(tables.chain.answer(offered))
        return relaxation

    def run(self) -> None:
        tables = self._tables
        chain = tables.chain
        start = PricedTables(tables, np.zeros(tables.n_prices))
        is_shared = chain.limits.clusters is not None
        free: list[Group] = [(store,) for store in self._order]
        self._relaxations = [self._solve(free, start, self._clock.part(0.3 if is_shared else 1))]
        if not is_shared or self.bound <= self.least:
            return
        # The prices that suit the incumbent's clusters suit other clusters better than those above.
        answer = self._search.answer
        if tables.n_prices and answer is not None:
            groups = [tuple(stores.tolist()) for stores in chain.groups(answer.offered)]
            if len(groups) <= self._count:
                self._relaxations.append(self._solve(groups, self._relaxations[0], self._clock))
        self._open = self._by_medians(self._relaxations[-1])
        self.bound = min(self.bound, float(self._open.max(initial=-np.inf)))
        if self.bound > self.least and self._is_thorough:
            for each in self._relaxations:  # row k: the lists, and the stores from the k-th on
                parts = [each.of_lists, *(each.under_lists(group) for group in free[::-1])]
                self._of_free.append(np.cumsum(parts, axis=0)[::-1])
            self._branch([], 0)
            self.bound = -math.inf

    def _node_bound(self, groups: list[Group], placed: int) -> float:
        bounds = self._open
        for relaxation, of_free in zip(self._relaxations, self._of_free, strict=True):
            bounds = np.minimum(bounds, sum(map(relaxation.under_lists, groups), of_free[placed]))
        return float(bounds.max())

    def _branch(self, groups: list[Group], placed: int) -> None:
        """Groups may end with equal assortments, so only partitions into exactly K are tried."""
        left = self._order[placed:]
        if len(groups) + len(left) == self._count or not left:
            self._solve(
                [*groups, *((store,) for store in left)], self._relaxations[-1], self._clock
            )
            self._clock.check()
            return
        children = [
            [*groups[:k], (*group, left[0]), *groups[k + 1 :]]
            for k, group in enumerate([*groups, ()][: self._count])
        ]
        bounds = [self._node_bound(child, placed + 1) for child in children]
        self._nodes += len(children)
        if self._clock.expired or self._nodes > _MOST_NODES:
            raise OutOfTime
        for k in np.argsort(bounds)[::-1].tolist():
            if bounds[k] > self.least:
                self._branch(children[k], placed + 1)

    def _by_medians(self, relaxation: PricedTables) -> Floats:
        """A bound for each list. Subgradient steps on u follow the list whose bound is highest."""
        tables = self._tables
        bounds = relaxation.bounds([(store,) for store in self._order])
        answer = self._search.answer
        if answer is None or answer.breach or not len(bounds):
            return bounds
        values = relaxation.values
        numbers = np.arange(values.shape[1])
        prices = values[
            np.arange(len(values)), answer.offered @ (1 << numbers[: tables.chain.size])
        ]
        pace = 1.0
        waited = 0
        for _ in range(_MEDIAN_ROUNDS):
            highest = bounds.argmax()
            if (before := bounds[highest]) <= self.least or self._clock.expired:
                break
            gains = np.maximum(values - prices[:, None], 0).sum(axis=0) + relaxation.rewards
            rest = relaxation.of_lists + prices.sum()
            bounds = np.minimum(bounds, rest + self._count * subset_maxima(gains)[tables.lists])
            inside = np.flatnonzero(numbers & ~tables.lists[highest] == 0)
            ranges = inside[np.argsort(-gains[inside])[: self._count]]
            bound = rest[highest] + gains[ranges].sum()
            bounds[highest] = min(bounds[highest], bound)
            waited = 0 if bounds[highest] < before else waited + 1
            if waited == _MEDIAN_PATIENCE:
                pace /= 2
                waited = 0
            slopes = 1 - (values[:, ranges] > prices[:, None]).sum(axis=1)
            if not slopes.any() or pace < 1e-3:
                break
            prices = prices - pace * (bound - answer.value) / (slopes @ slopes) * slopes
        return bounds
