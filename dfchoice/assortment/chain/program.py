"""A chain's program: its stores, its rules, and what any assortments are worth.

With x[s] the assortment of store s, and y the list of the products that any store offers:

    maximize  the sum of (customers[s] x revenue[s](x[s]) - costs[s] . x[s]) - fees . y,

within each store's rules, the rows on y, the floors on volume, and the number of different x[s].
"""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.assortment.chain.limits import ChainLimits
from dfchoice.assortment.chain.stores import Predictor, Store, can_pool
from dfchoice.assortment.problem.earning import earning_of
from dfchoice.assortment.problem.problem import Problem
from dfchoice.assortment.problem.rows import decided_by
from dfchoice.assortment.rules import MinUnits
from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.models.base import catalogue_of

# The columns of a store's outcome: its earnings after its own costs, by how much the store passes
# its purchase floor, and then its part of each floor on volume.
EARNINGS = 0
SURPLUS = 1
VOLUMES = slice(2, None)

ENOUGH = 1 - 1e-9  # of a floor, as sums of probabilities are rounded
DEAREST = 1e4  # times the chain's earnings: the highest price that a rule gets


class Answer(NamedTuple):
    """An assortment for each store, with the objective and by how much the rules are broken."""

    offered: Bools
    outcomes: Floats
    value: float
    breach: float

    @property
    def listed(self) -> Bools:
        return np.asarray(self.offered.any(axis=0))

    def beats(self, other: "Answer | None") -> bool:
        """Whether this answer is nearer to the rules or, if both keep them, earns more."""
        if other is None:
            return True
        if self.breach or other.breach:
            return self.breach < other.breach * (1 - 1e-9)
        return self.value > other.value + 1e-10 * abs(other.value)


@attrs.frozen(eq=False, slots=False)
class Chain:
    """The program. ``costs`` is stores x N, and per period."""

    stores: tuple[Store, ...]
    limits: ChainLimits
    costs: Floats
    predictor: Predictor = attrs.Factory(Predictor)

    @property
    def size(self) -> int:
        return len(self.limits.catalogue)

    @property
    def everyone(self) -> Ints:
        return np.arange(len(self.stores))

    @property
    def fees(self) -> Floats:
        return self.limits.listing.costs

    @cached_property
    def customers(self) -> Floats:
        return np.array([store.customers for store in self.stores])

    @cached_property
    def purchase_floors(self) -> Floats:
        return self.limits.purchase_floors

    @cached_property
    def is_poolable(self) -> bool:
        """Whether a group of stores can be searched as one large store."""
        return not self.purchase_floors.any() and can_pool(self.stores)

    @cached_property
    def volumes(self) -> Floats:
        """Floors x N: the part of each floor that one unit of a product reaches."""
        needs = [
            floor.units if isinstance(floor, MinUnits) else floor.probability * self.customers.sum()
            for floor in self.limits.floors
        ]
        return np.asarray(self.limits.volumes / np.array(needs)[:, None])

    @cached_property
    def product_scales(self) -> Floats:
        """Stores x N: an amount of the size of a product's earnings, which is never 0."""
        everything = np.ones((1, self.size), dtype=np.bool_)
        amounts = np.abs(self.costs) / self.size
        for own, store in zip(amounts, self.stores, strict=True):
            shares = self.predictor.per_customer(store, everything, np.eye(self.size))[0]
            own += store.customers * shares * np.abs(store.margins)
        amounts = 0.8 * amounts + 0.2 * amounts.mean(axis=1, keepdims=True)
        return np.asarray(np.maximum(amounts, 1e-6 * (amounts.max() or 1.0)))

    @cached_property
    def scales(self) -> Floats:
        """For each store, an amount of the size of its earnings, against which prices are taken."""
        return np.asarray(self.product_scales.sum(axis=1))

    @property
    def hopeless(self) -> float:
        """Less than any answer earns. A bound as low as this shows that no answer exists."""
        losses = sum(store.customers * max(-store.margins.min(), 0) for store in self.stores)
        paid = np.maximum(self.costs, 0).sum() + np.maximum(self.fees, 0).sum()
        return -float(losses + paid + self.scales.sum())

    def without_clusters(self) -> "Chain":
        return attrs.evolve(self, limits=self.limits.with_clusters(None))

    def for_bounds(self) -> "Chain":
        """The same program. If all stores share one assortment, each has the rows of all."""
        return (
            attrs.evolve(self, limits=self.limits.merged()) if self.limits.clusters == 1 else self
        )

    def sales(self, store: Store, assortments: Bools) -> Floats:
        """Assortments x outcomes, before the store's costs and its purchase floor."""
        amounts = np.vstack([store.margins, np.ones(self.size), self.volumes]).T * store.customers
        amounts[:, SURPLUS] = 1
        return self.predictor.per_customer(store, assortments, amounts)

    def outcomes(self, store: int, assortments: Bools) -> Floats:
        """Assortments x outcomes, in one store."""
        outcomes = self.sales(self.stores[store], assortments)
        outcomes[:, EARNINGS] -= assortments @ self.costs[store]
        outcomes[:, SURPLUS] -= self.purchase_floors[store]
        return outcomes

    def answer(self, offered: Bools, earlier: Answer | None = None) -> Answer:
        """Value an assortment for each store. An earlier answer saves the stores that are equal."""
        outcomes = np.empty((len(offered), 2 + len(self.volumes)))
        changed = self.everyone
        if earlier is not None:
            outcomes[:] = earlier.outcomes
            changed = np.flatnonzero((offered != earlier.offered).any(axis=1))
        for store in changed.tolist():
            outcomes[store] = self.outcomes(store, offered[None, store])[0]
        value = math.fsum([*outcomes[:, EARNINGS], *-self.fees[offered.any(axis=0)]])
        missing = np.append(-outcomes[:, SURPLUS], ENOUGH - outcomes[:, VOLUMES].sum(axis=0))
        breach = self.limits.excess(offered) + float(np.maximum(missing, 0).sum())
        return Answer(offered, outcomes, value + 0.0, breach)

    def breaks_chain_rules(self, answer: Answer) -> bool:
        """Whether the answer breaks a rule on the list, or misses a floor on volume."""
        is_short = (answer.outcomes[:, VOLUMES].sum(axis=0) < ENOUGH).any()
        return bool(is_short or not self.limits.listing.obeys_rows(answer.listed))

    def problem(self, store: int, rules: Problem, charges: Floats, prices: Floats) -> Problem:
        """One store's problem as ``optimize`` takes it: per customer, by the model's positions.

        The store pays ``charges`` for its products, and is paid ``prices`` for the floors.
        """
        own = self.stores[store]
        matrix = rules.matrix[:, own.positions]
        revenues = (own.margins + prices @ self.volumes)[own.positions]
        revenues = np.where(decided_by(matrix, rules.limits)[1], 0, revenues)
        order = np.arange(len(revenues))
        return Problem(
            catalogue_of(own.model),
            (own.model,),
            (earning_of(own.model, order, revenues),),
            (self.costs[store] + charges)[own.positions] / own.customers,
            matrix,
            rules.limits,
            (),
            (earning_of(own.model, order, np.ones(len(order))),) if rules.floor else (),
            rules.floor,
        )

    def groups(self, offered: Bools) -> list[Ints]:
        """The stores that must change together: each cluster, or else each store by itself."""
        if self.limits.clusters is None:
            return list(self.everyone[:, None])
        first, cluster = distinct_rows(offered)
        return [np.flatnonzero(cluster == number) for number in range(len(first))]


def chain_of(stores: tuple[Store, ...], limits: ChainLimits) -> Chain:
    """The program in which the stores' costs are those of their rules."""
    return Chain(stores, limits, limits.costs * [[store.customers] for store in stores])
