"""A small category's program in tables: what every store earns on every assortment.

An assortment is a number whose bit p offers product p. The best that a group of stores can earn
under a list is the maximum over the list's subsets, and one transform gives that for all lists. So
the list is chosen exactly. Two kinds of *side row* remain, and get prices:

- the floors on volume;
- that a product which is wanted on the list is in some store.

At any prices the best priced answer gives a bound. The bound also shows which assortments could be
part of a better answer than the incumbent. Those are few, and SCIP picks among them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import linprog

from dfchoice.assortment.chain.columns import Candidates, pick_columns
from dfchoice.assortment.chain.groups import MOST_ENUMERATED, every_assortment
from dfchoice.assortment.chain.program import DEAREST, EARNINGS, ENOUGH, SURPLUS, VOLUMES, Chain
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.run import Clock

Group: TypeAlias = tuple[int, ...]  # the positions of stores that share an assortment

_MOST_CELLS = 1 << 23  # of the tables, and of what one relaxation remembers. That is 64 MB.
_FIRST_COLUMNS = 100  # for SCIP. Each further attempt has four times as many.
_TIE = 1e-9  # relative: an answer must be better by so much to count as better
_PRICING_ROUNDS = 8  # for each side row


def fits_in_tables(chain: Chain) -> bool:
    cells = len(chain.stores) * (1 + len(chain.volumes)) << min(chain.size, 32)
    return chain.size <= MOST_ENUMERATED and cells <= _MOST_CELLS


def subset_maxima(values: Floats) -> Floats:
    """For each assortment, the largest value among its subsets, along the last axis."""
    values = values.copy()
    for bit in range(values.shape[-1].bit_length() - 1):
        pairs = values.reshape(-1, 2, 1 << bit)
        if bit < 3:  # NumPy is slow on short rows, so these go column by column
            pairs = pairs.transpose(2, 1, 0)
            for low, high in pairs:
                np.maximum(high, low, out=high)
        else:
            np.maximum(pairs[:, 1], pairs[:, 0], out=pairs[:, 1])
    return values


class Found(NamedTuple):
    """The best assortments that beat the incumbent, or None, and a bound on all that do."""

    offered: Bools | None
    bound: float


class Tables:
    """The outcomes of all assortments, and the lists that the rules allow.

    Attributes
    ----------
    values, volumes
        Stores x assortments, with minus infinity where a rule forbids it, and that x floors.
    lists
        The lists' numbers. A product that no rule or fee minds is on all of them.
    """

    def __init__(self, chain: Chain, clock: Clock) -> None:
        self.chain = chain
        self.assortments = every_assortment(chain.size)
        shape = len(chain.stores), len(self.assortments)
        self.values = np.empty(shape)
        self.volumes = np.empty((*shape, len(chain.volumes)))
        for store in range(shape[0]):
            clock.check()
            outcomes = chain.outcomes(store, self.assortments)
            is_allowed = chain.limits.allow(self.assortments, [store])[0]
            is_allowed &= outcomes[:, SURPLUS] >= 0
            self.values[store] = np.where(is_allowed, outcomes[:, EARNINGS], -np.inf)
            self.volumes[store] = outcomes[:, VOLUMES]
        limits = chain.limits
        is_listable = self.assortments[:, ~limits.minded_on_list].all(axis=1)
        self.lists: Ints = np.flatnonzero(is_listable & limits.listing.obeys_rows(self.assortments))
        self.wanted = 1.0 * self.assortments[:, limits.wanted_on_list]
        self._scale = float(chain.scales.sum() + np.abs(chain.fees).sum())

    @property
    def n_prices(self) -> int:
        return int(self.volumes.shape[2] + self.wanted.shape[1])

    def to_beat(self, value: float) -> float:
        """What an answer must earn to be better than this objective, beyond rounding."""
        return value + _TIE * abs(value) + 1e-13 * self._scale

    def best_prices(
        self, groups: Sequence[Group], start: "PricedTables", least: float
    ) -> "PricedTables":
        """The relaxation with the lowest bound for these groups, by Kelley's cutting planes.

        Each priced answer gives a plane below the bound. The search ends at a bound of ``least``.
        """
        best = now = start
        lowest = math.inf
        planes = []
        most = np.full(self.n_prices, self._scale / 10)
        for _ in range(1 + _PRICING_ROUNDS * self.n_prices):
            bounds = now.bounds(groups)
            if (bound := float(bounds.max(initial=-np.inf))) < lowest:
                best = now
                lowest = bound
            if lowest <= least or not self.n_prices:
                break
            listed = self.lists[bounds.argmax()]
            numbers = [now.best_within(group, listed) for group in groups]
            parts = [
                self.volumes[list(g), k].sum(axis=0) for g, k in zip(groups, numbers, strict=True)
            ]
            slacks = np.append(
                np.sum(parts, axis=0) - ENOUGH,
                self.wanted[numbers].sum(axis=0) - self.wanted[listed],
            )
            planes.append([*slacks, -1, (slacks @ now.prices - bound) / self._scale])
            most = np.minimum(np.maximum(most, 4 * now.prices), DEAREST * self._scale)
            table = np.array(planes)
            limits = [*((0, each / self._scale) for each in most), (None, None)]
            model = linprog([0] * self.n_prices + [1], table[:, :-1], table[:, -1], bounds=limits)
            if not model.success or lowest - model.fun * self._scale <= 1e-6 * self._scale:
                break
            now = PricedTables(self, np.maximum(model.x[:-1], 0) * self._scale)
        return best

    def solve(
        self, groups: Sequence[Group], relaxation: "PricedTables", least: float, clock: Clock
    ) -> Found:
        """The best answer above ``least`` in which each group shares an assortment."""
        bounds = relaxation.bounds(groups)
        if (bound := float(bounds.max(initial=-np.inf))) <= least:
            return Found(None, least)
        listed = self.lists[bounds.argmax()]
        relaxed = np.array([relaxation.best_within(group, listed) for group in groups])
        if not self.n_prices:
            return Found(self._by_store(groups, relaxed), bound)

        # The bound of the answers in which one group has one assortment.
        ceilings = np.array([self._ceilings(group, relaxation, bounds) for group in groups])
        ceilings[np.arange(len(groups)), relaxed] = np.inf
        places = np.flatnonzero(ceilings > least)
        places = places[np.argsort(-ceilings.ravel()[places], kind="stable")]
        best = None
        count = _FIRST_COLUMNS + len(groups)
        while bound > least and not clock.expired:
            owners, numbers = np.divmod(places[:count], len(self.assortments))
            columns = self._columns(groups, owners, numbers)
            rows, among_these = pick_columns(columns, self.chain.limits.listing, clock)
            if rows is not None:
                fees = self.chain.fees @ columns.assortments[rows].any(axis=0)
                if (value := float(columns.values[rows].sum() - fees)) > least:
                    best = self._by_store(groups, numbers[rows][np.argsort(owners[rows])])
                    least = self.to_beat(value)
                among_these = among_these if clock.expired else min(among_these, value)
            of_others = ceilings.ravel()[places[count : count + 1]].max(initial=-np.inf)
            bound = min(bound, max(among_these, of_others))
            count = min(4 * count, int((ceilings > least).sum()))
        return Found(best, max(bound, least))

    def _ceilings(self, group: Group, relaxation: "PricedTables", bounds: Floats) -> Floats:
        """For each assortment, its priced value plus the best of the rest under a list with it."""
        is_open = np.isfinite(bounds)
        rest = np.full(len(self.assortments), -np.inf)
        rest[self.lists[is_open]] = bounds[is_open] - relaxation.under_lists(group)[is_open]
        # Reversing the order complements each set, and so turns subsets into supersets.
        return np.asarray(relaxation.priced(group) + subset_maxima(rest[::-1])[::-1])

    def _columns(self, groups: Sequence[Group], owners: Ints, numbers: Ints) -> Candidates:
        values = np.zeros(len(owners))
        volumes = np.zeros((len(owners), self.volumes.shape[2]))
        for owner, group in enumerate(groups):
            cells = np.ix_(group, numbers[owners == owner])
            values[owners == owner] = self.values[cells].sum(axis=0)
            volumes[owners == owner] = self.volumes[cells].sum(axis=0)
        return Candidates(owners, self.assortments[numbers], values, volumes)

    def _by_store(self, groups: Sequence[Group], numbers: Ints) -> Bools:
        offered = np.zeros((len(self.values), self.chain.size), dtype=np.bool_)
        for group, number in zip(groups, numbers, strict=True):
            offered[list(group)] = self.assortments[number]
        return offered


class PricedTables:
    """The tables at some prices of the side rows: first the floors', then the wanted products'."""

    def __init__(self, tables: Tables, prices: Floats) -> None:
        self._tables = tables
        self.prices = prices
        floors, of_wanted = np.split(prices, [tables.volumes.shape[2]])
        self.values = tables.values + tables.volumes @ floors if floors.any() else tables.values
        self.rewards = tables.wanted @ of_wanted  # of a group, for each assortment
        paid = tables.assortments[tables.lists] @ tables.chain.fees + self.rewards[tables.lists]
        self.of_lists = -paid - ENOUGH * floors.sum()
        self._known: dict[Group, Floats] = {}

    def priced(self, group: Group) -> Floats:
        """What the group earns on each assortment, with its pay."""
        return np.asarray(sum((self.values[store] for store in group), self.rewards))

    def under_lists(self, group: Group) -> Floats:
        """The most that the group earns under each list."""
        lists = self._tables.lists
        if group not in self._known:
            if len(self._known) * len(lists) > 2 * _MOST_CELLS:
                self._known.clear()
            self._known[group] = subset_maxima(self.priced(group))[lists]
        return self._known[group]

    def bounds(self, groups: Sequence[Group]) -> Floats:
        """For each list, a bound on the answers in which these groups share their assortments."""
        return np.asarray(sum(map(self.under_lists, groups), self.of_lists))

    def best_within(self, group: Group, listed: int) -> int:
        """The number of the group's best assortment under one list."""
        numbers = np.arange(self.values.shape[1])
        return int(np.where(numbers & ~listed, -np.inf, self.priced(group)).argmax())
