"""The best assortment for one store, or for a group of stores that must share an assortment."""

from collections.abc import Iterable
from functools import cache

import attrs
import numpy as np

from dfchoice.assortment.chain.program import EARNINGS, SURPLUS, VOLUMES, Chain
from dfchoice.assortment.chain.stores import pooled
from dfchoice.assortment.mip.feasibility import obey_rules
from dfchoice.assortment.problem.problem import Problem
from dfchoice.assortment.search.descent import Evaluate, Surroundings, descend
from dfchoice.assortment.search.tabu import SHORT_SEARCH, tabu_search
from dfchoice.core.arrays import Bools, Floats, Ints, all_subsets, frozen
from dfchoice.core.run import Clock

MOST_ENUMERATED = 16  # products, which make 65,536 assortments for each store
_SHAKEN = 0.3  # the largest part of the products that a shake flips


@cache
def every_assortment(size: int) -> Bools:
    """One array for all callers, so that stores with one base share its prediction."""
    return frozen(all_subsets(size))


@attrs.frozen(eq=False)
class GroupSearch:
    """Finds assortments by the stores' own earnings and rules.

    Attributes
    ----------
    allowed
        The products that may be offered.
    volume_prices
        What reaching each floor on volume is worth. The stores are paid for their parts.
    is_exhaustive
        Whether `best` tries every assortment.
    """

    chain: Chain
    clock: Clock
    allowed: Bools
    volume_prices: Floats
    is_exhaustive: bool = False

    def priced(self, outcomes: Floats) -> Floats:
        """The earnings with the pay for the volumes, from outcomes along the last axis."""
        return np.asarray(outcomes[..., EARNINGS] + outcomes[..., VOLUMES] @ self.volume_prices)

    def objective(self, stores: Ints, needs: Floats | None = None) -> Evaluate:
        """The group's total, and the least surplus over a floor.

        The floors are the stores' own on purchases. With ``needs``, the group must also reach these
        parts of the chain's floors, and is not paid for them.
        """
        chain = self.chain
        costs = chain.costs[stores].sum(axis=0)
        members = [(chain.stores[store], chain.purchase_floors[store]) for store in stores.tolist()]
        if len(stores) > 1 and chain.is_poolable and needs is None:
            members = [(pooled([member for member, _ in members]), 0.0)]

        def evaluate(assortments: Bools) -> tuple[Floats, Floats]:
            total = np.zeros((len(assortments), 2 + len(self.volume_prices)))
            surplus = np.full(len(assortments), np.inf)
            for member, floor in members:
                total += (sales := chain.sales(member, assortments))
                if floor:
                    surplus = np.minimum(surplus, sales[:, SURPLUS] - floor)
            if needs is None:
                return self.priced(total) - assortments @ costs, surplus
            surplus = np.minimum(surplus, (total[:, VOLUMES] - needs).min(axis=1))
            return total[:, EARNINGS] - assortments @ costs, surplus

        return evaluate

    def remembering(self, evaluate: Evaluate) -> Evaluate:
        """For several calls of `best_under`. An exhaustive search then values all just once."""
        if not self.is_exhaustive:
            return evaluate
        known = evaluate(every_assortment(self.chain.size))
        return lambda _: known

    def values(self, assortments: Bools) -> Floats:
        """Stores x assortments: the objective, or minus infinity where a rule forbids it."""
        chain = self.chain
        outcomes = np.array([chain.outcomes(store, assortments) for store in chain.everyone])
        is_allowed = chain.limits.allow(assortments) & (outcomes[..., SURPLUS] >= 0)
        return np.where(is_allowed, self.priced(outcomes), -np.inf)

    def descend(
        self,
        stores: Ints,
        start: Bools,
        required: Bools | None = None,
        evaluate: Evaluate | None = None,
        rules: Problem | None = None,
    ) -> Surroundings:
        """A local search from the start, by default on the group's own objective and rules."""
        required = np.zeros_like(start) if required is None else required
        return descend(
            evaluate or self.objective(stores),
            rules or self.chain.limits.of(stores),
            (start & self.allowed) | required,
            self.allowed & ~required,
            self.clock,
        )

    def reach(
        self, stores: Ints, starts: Iterable[Bools], required: Bools | None = None
    ) -> Surroundings:
        """The best end of a local search from each start. That end may break the group's rules."""
        starts = list({start.tobytes(): start for start in starts}.values())
        if self.is_exhaustive and (best := self.best(stores, starts)) is not None:
            starts = [best]
        ends = (self.descend(stores, start, required) for start in starts)
        return min(ends, key=lambda end: (end.breach, -end.value))

    def wander(
        self,
        stores: Ints,
        start: Bools,
        rules: Problem,
        charges: Floats,
        rng: np.random.Generator,
        needs: Floats | None = None,
    ) -> Bools:
        """Another local optimum or the start, whichever is better after these further charges.

        Descent alone ends up to 5% short on a random forest, so such a store gets tabu search.
        """
        own = self.chain.stores[stores[0]]
        if len(stores) == 1 and own.is_rugged and needs is None:
            problem = self.chain.problem(stores[0], rules, charges, self.volume_prices)
            seed = int(rng.integers(1 << 32))
            found = tabu_search(problem, start[own.positions], SHORT_SEARCH, seed, self.clock)
            return start if found is None else own.placed(found)
        evaluate = _charged(self.objective(stores, needs), charges)
        is_hit = rng.random(len(start)) < rng.uniform(0, _SHAKEN) + 1 / len(start)
        end = self.descend(stores, start ^ is_hit, None, evaluate, rules)
        (value,), (surplus,) = evaluate(start[None])
        is_better = surplus < 0 or not rules.obeys_rows(start) or end.value > value
        return end.assortment if is_better and not end.breach else start

    def common(self, starts: Iterable[Bools]) -> Bools | None:
        """The best assortment found that all stores and the list may have, after the fees.

        It reaches the floors on volume, if the search finds a way.
        """
        chain = self.chain
        rules = chain.limits.of(chain.everyone, with_list=True)
        if (start := obey_rules(rules, self.clock).offered) is None:
            return None
        starts = [start, *starts]
        if len(chain.volumes):
            evaluate = _charged(
                self.objective(chain.everyone, np.ones(len(chain.volumes))), chain.fees
            )
            search = attrs.evolve(self, clock=self.clock.part(0.7))
            if (found := search.best_under(chain.everyone, evaluate, rules, starts)) is not None:
                return found
        evaluate = _charged(self.objective(chain.everyone), chain.fees)
        return self.best_under(chain.everyone, evaluate, rules, starts)

    def best(self, stores: Ints, starts: Iterable[Bools]) -> Bools | None:
        """The best assortment found that all the stores may have, or None."""
        return self.best_under(stores, self.objective(stores), self.chain.limits.of(stores), starts)

    def best_under(
        self, stores: Ints, evaluate: Evaluate, rules: Problem, starts: Iterable[Bools]
    ) -> Bools | None:
        """The same on any objective and rules. A local search begins at each of the starts."""
        if self.is_exhaustive:
            assortments = every_assortment(self.chain.size)
            values, surplus = evaluate(assortments)
            is_allowed = rules.obeys_rows(assortments) & (surplus >= 0)
            is_allowed &= ~assortments[:, ~self.allowed].any(axis=1)
            best = np.where(is_allowed, values, -np.inf).argmax()
            return assortments[best] if is_allowed.any() else None

        def reached(starts: Iterable[Bools]) -> list[Surroundings]:
            distinct = {start.tobytes(): start for start in starts}.values()
            ends = (self.descend(stores, start, None, evaluate, rules) for start in distinct)
            return [end for end in ends if end.breach == 0]

        found = reached(starts)
        if not found and (start := obey_rules(rules, self.clock).offered) is not None:
            found = reached([start])
        return max(found, key=lambda end: end.value).assortment if found else None


def _charged(earned: Evaluate, charges: Floats) -> Evaluate:
    def evaluate(assortments: Bools) -> tuple[Floats, Floats]:
        values, surplus = earned(assortments)
        return values - assortments @ charges, surplus

    return evaluate


def free_search(chain: Chain, clock: Clock, is_exhaustive: bool = False) -> GroupSearch:
    """The search that knows nothing of the list and the floors on volume."""
    everything = np.ones(chain.size, dtype=np.bool_)
    return GroupSearch(chain, clock, everything, np.zeros(len(chain.volumes)), is_exhaustive)
