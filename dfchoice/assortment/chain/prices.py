"""Prices that take a chain's program apart, so that each store can be bounded by itself.

Let store s pay c[s, j] >= 0 for offering product j, and be paid m[k] >= 0 for its part of floor k.
The list collects the charges. No allowed answer then earns more than

    the sum over the stores of the most that the store can earn at these prices
    + the most that an allowed list y has of (the sum over s of c[s]  -  fees) . y
    - the sum of m.

If all stores share one assortment, that assortment is the list, and a charge may be negative too.

Any prices give a valid bound (Lagrangian relaxation). Column generation finds good prices: they
minimize that sum over a pool of assortments, and each store's local search at the new prices adds
to the pool. The rows on the list get prices too.

The minimization smooths each maximum to a log-sum-exp, and uses L-BFGS. That takes time in
proportion to the stores, which the equivalent LP does not. It also spreads a fee over all the
stores that can bear some of it, where an LP's extreme prices swing from round to round.

A pool shows only what a store does at nearby prices. So moving a charge by d costs d^2 / (2 e),
where e is what the product earns in the store. That saves about two thirds of the rounds.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np
from scipy import optimize, sparse, special

from dfchoice.assortment.chain.groups import GroupSearch
from dfchoice.assortment.chain.program import DEAREST, EARNINGS, ENOUGH, VOLUMES, Answer, Chain
from dfchoice.assortment.mip.feasibility import add_rules
from dfchoice.assortment.problem.problem import Problem
from dfchoice.assortment.problem.rows import relaxed_rows
from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.run import Clock
from dfchoice.core.scip import Ending, Solver, weighted_sum

# The smoothing, as a part of what an average product earns in the store. A maximum over n equal
# assortments is overstated by log n times as much.
_TEMPERATURE = 0.03
_STEPS = 150  # of L-BFGS in one round
_KEPT = 8  # assortments in a store's pool, for each product


class Prices(NamedTuple):
    """The charges c as stores x N, and the prices m of the floors."""

    charges: Floats
    floors: Floats


def list_bound(chain: Chain, prices: Prices, clock: Clock) -> float:
    """The terms of the bound that belong to no store."""
    gains = prices.charges.sum(axis=0) - chain.fees
    most = float(np.maximum(gains, 0).sum())
    if len(chain.limits.listing.limits) and gains.any():
        unit = 1e-3 * float(np.abs(gains).max())
        with Solver() as solver:
            listed = add_rules(solver.scip, chain.limits.listing)
            terms = zip(listed, gains / unit, strict=True)
            solver.scip.setObjective(weighted_sum(terms), "maximize")
            if solver.solve(clock) != Ending.INFEASIBLE:
                most = min(most, unit * solver.scip.getDualbound())
    return most - ENOUGH * float(prices.floors.sum())


class _Pool(NamedTuple):
    """One store's assortments, with their outcomes."""

    assortments: Bools
    outcomes: Floats

    def priced(self, charges: Floats, floors: Floats) -> Floats:
        earned = self.outcomes[:, EARNINGS] + self.outcomes[:, VOLUMES] @ floors
        return np.asarray(earned - self.assortments @ charges)


class ChargeSearch:
    """Looks for the prices that give the lowest bound.

    Attributes
    ----------
    prices
        The latest prices.
    usage
        For each product, how far the relaxed program lists the product, from 0 to 1.
    """

    def __init__(self, chain: Chain, answer: Answer, floors: Floats, seed: int) -> None:
        self._chain = chain
        self._rng = np.random.default_rng(seed)
        self._pools = [
            _Pool(answer.offered[None, store], answer.outcomes[None, store])
            for store in chain.everyone
        ]
        self._rows = relaxed_rows(chain.limits.listing.matrix, chain.limits.listing.limits)
        self._row_prices: Floats = np.zeros(len(self._rows[1]))
        self.prices = Prices(np.zeros(answer.offered.shape), floors)
        self.usage = 1.0 * answer.listed

    def add(self, store: int, assortments: Bools) -> None:
        """Add allowed assortments to a store's pool, which keeps the best at today's prices."""
        old = self._pools[store]
        both = np.vstack([old.assortments, assortments])
        kept = distinct_rows(both)[0]
        new = both[kept[len(old.assortments) :]]
        if len(new):
            outcomes = np.vstack([old.outcomes, self._chain.outcomes(store, new)])
            pool = _Pool(both[kept], outcomes)
            order = np.argsort(-self._priced(store, pool), kind="stable")
            best = np.union1d(0, order[: _KEPT * self._chain.size])  # row 0 keeps the LP feasible
            self._pools[store] = _Pool(pool.assortments[best], outcomes[best])

    def _priced(self, store: int, pool: _Pool) -> Floats:
        return pool.priced(self.prices.charges[store], self.prices.floors)

    def best(self, store: int, prices: Prices) -> tuple[Bools, float]:
        """The store's best known assortment at these prices, and what that earns."""
        pool = self._pools[store]
        values = pool.priced(prices.charges[store], prices.floors)
        return pool.assortments[values.argmax()], float(values.max())

    def estimate(self, prices: Prices, clock: Clock) -> float:
        """The bound at these prices, if no store has a better assortment than the known ones."""
        of_stores = math.fsum(self.best(store, prices)[1] for store in self._chain.everyone)
        return of_stores + list_bound(self._chain, prices, clock)

    def _search(self, prices: Prices, allowed: Bools, clock: Clock) -> GroupSearch:
        charged = attrs.evolve(self._chain, costs=self._chain.costs + prices.charges)
        return GroupSearch(charged, clock, allowed, prices.floors)

    def within(self, store: int, rules: Problem, prices: Prices, clock: Clock) -> Bools:
        """A good assortment for the store under other rules, as far as the time allows."""
        start = self.best(store, prices)[0]
        if clock.expired:
            return start
        search = self._search(prices, np.ones_like(start), clock)
        return search.descend(np.array([store]), start, rules=rules).assortment

    def explore(self, allowed: Bools, clock: Clock) -> None:
        """Search each store at today's prices, and add the end with its detours to the pool."""
        chain = self._chain
        search = self._search(self.prices, allowed | ~chain.limits.minded_on_list, clock)
        for stores in chain.everyone[:, None]:
            clock.check()
            start = self.best(stores[0], self.prices)[0]
            if allowed.all():
                rules = chain.limits.of(stores)
                start = search.wander(stores, start, rules, np.zeros(chain.size), self._rng)
            if not (end := search.descend(stores, start)).breach:
                self.add(stores[0], end.with_detours)

    def reprice(self, clock: Clock) -> None:
        """Minimize the smoothed bound over the pools."""
        dual = _SmoothBound(self._chain, self._pools, self._rows, self.prices)
        start = np.concatenate([self.prices.charges.ravel(), self.prices.floors, self._row_prices])

        def stop_when_late(_: object) -> None:
            if clock.expired:
                raise StopIteration

        found = optimize.minimize(
            dual,
            start / dual.units,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(dual.least / dual.units, dual.most / dual.units),
            callback=stop_when_late,
            options={"maxiter": _STEPS, "ftol": 1e-12, "gtol": 1e-6},
        )
        charges, floors, self._row_prices = dual.split(found.x)
        self.prices = Prices(charges, floors)
        self.usage = dual.offers(charges, floors).max(axis=0)


class _SmoothBound:
    """The smoothed bound and its gradient, as a function of all prices in their `units`."""

    def __init__(
        self, chain: Chain, pools: list[_Pool], rows: tuple[Floats, Floats], last: Prices
    ) -> None:
        self._chain = chain
        self._rows = rows
        self._last = last
        # A store's amounts include its pay for the floors, which may dwarf its earnings.
        paid = np.array([pool.outcomes[0, VOLUMES] @ last.floors for pool in pools])
        self._sizes = chain.product_scales * (1 + paid / chain.scales)[:, None]
        offered = [max(pool.assortments[0].sum(), 1) for pool in pools]
        self._heats = heats = _TEMPERATURE * self._sizes.sum(axis=1) / offered
        self._list_heat = float(heats.sum() / len(heats) ** 0.5)
        counts = [len(pool.assortments) for pool in pools]
        self._starts = np.cumsum([0, *counts[:-1]])
        self._owners = np.repeat(np.arange(len(pools)), counts)
        outcomes = np.vstack([pool.outcomes for pool in pools])
        self._earnings = outcomes[:, EARNINGS]
        self._volumes = outcomes[:, VOLUMES]
        # An assortment differs from its pool's first in few products, so only those are stored.
        self._firsts = np.array([pool.assortments[0] for pool in pools])
        self._changes = sparse.block_diag(
            [sparse.csr_array(1.0 * pool.assortments - pool.assortments[0]) for pool in pools],
            format="csr",
        )
        # Each price is measured so that the function bends about equally in all directions.
        relative = self._sizes / self._sizes.mean(axis=1, keepdims=True)
        of_charges = np.sqrt(heats[:, None] * heats.mean() * relative).ravel()
        spread = (self._volumes - self._volumes[self._starts][self._owners]) ** 2
        bends = (spread / (heats * counts)[self._owners, None]).sum(axis=0)
        of_floors = np.sqrt(heats.mean() / np.maximum(bends, 1e-12 / heats.mean()))
        of_rows = np.full(len(rows[1]), (self._list_heat * heats.mean()) ** 0.5)
        self.units = np.concatenate([of_charges, of_floors, of_rows])
        self.most = np.full(len(self.units), DEAREST * chain.scales.sum())
        self.least = np.zeros(len(self.units))
        if chain.limits.clusters == 1:
            self.least[: len(of_charges)] = -self.most[0]
        else:
            self.most[: len(of_charges)] *= np.tile(chain.limits.minded_on_list, len(pools))

    def split(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The charges, the floors' prices and the prices of the list's rows."""
        ends = np.cumsum([self._firsts.size, self._volumes.shape[1]])
        charges, floors, of_rows = np.split(point * self.units, ends)
        return charges.reshape(self._firsts.shape), floors, of_rows

    def _stores(self, charges: Floats, floors: Floats) -> tuple[float, Floats]:
        """The stores' terms, and each assortment's weight in its store."""
        values = self._earnings + self._volumes @ floors - self._changes @ charges.ravel()
        best = np.maximum.reduceat(values, self._starts)
        weights = np.exp(np.maximum((values - best[self._owners]) / self._heats[self._owners], -50))
        totals = np.add.reduceat(weights, self._starts)
        value = best.sum() + self._heats @ np.log(totals) - (charges * self._firsts).sum()
        return float(value), weights / totals[self._owners]

    def _offers(self, weights: Floats) -> Floats:
        return np.asarray(self._firsts + (weights @ self._changes).reshape(self._firsts.shape))

    def offers(self, charges: Floats, floors: Floats) -> Floats:
        """Stores x N: the weight of the store's assortments that have the product."""
        return self._offers(self._stores(charges, floors)[1])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        charges, floors, of_rows = self.split(point)
        matrix, limits = self._rows
        of_stores, weights = self._stores(charges, floors)
        gains = (charges.sum(axis=0) - self._chain.fees - of_rows @ matrix) / self._list_heat
        listed = special.expit(gains)
        of_list = self._list_heat * np.logaddexp(0, gains).sum() + of_rows @ limits
        pulls = (charges - self._last.charges) / self._sizes
        of_stores += (pulls * (charges - self._last.charges)).sum() / 2
        slopes = (
            (listed - self._offers(weights) + pulls).ravel(),
            weights @ self._volumes - 1,
            limits - matrix @ listed,
        )
        unit = self._heats.mean()
        return (of_stores + of_list - floors.sum()) / unit, np.concatenate(
            slopes
        ) * self.units / unit
