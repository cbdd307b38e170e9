"""A plan's program for the search in assortment/chain/. Each change must clear a hurdle."""

import copy
import functools
import math
from collections.abc import Callable, Iterable, Iterator

import attrs
import numpy as np

from dfchoice.assortment.chain.groups import MOST_ENUMERATED, free_search
from dfchoice.assortment.chain.limits import ChainLimits
from dfchoice.assortment.chain.program import SURPLUS, Chain, chain_of
from dfchoice.assortment.chain.result import gap_between
from dfchoice.assortment.chain.search import ChainSearch
from dfchoice.assortment.chain.solve import ChainRun
from dfchoice.assortment.chain.stores import store_of
from dfchoice.assortment.problem.problem import with_rows
from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock
from dfchoice.models.demand import DemandModel
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.inputs.store_rules import SIZE_RULES, unmet_floors
from dfchoice.retail.planning.inputs.validation import PlanInputs
from dfchoice.retail.planning.uncertainty.ensemble import Ensemble

_PROHIBITIVE = 1e4  # a hurdle that no change clears
_COMPARED_CLUSTERS = (1, 2, 3, 5)
_PATIENCE = 2  # of the search for the way that was asked for, where the stores are tied together


class AssortmentSearch:
    """Finds assortments under the central model.

    Attributes
    ----------
    chain
        The program without any hurdle.
    today
        Stores x N.
    """

    def __init__(self, inputs: PlanInputs, ensemble: Ensemble, model: DemandModel) -> None:
        self._inputs = inputs
        self.ensemble = ensemble
        self.limits = inputs.limits
        self.today = today = inputs.today.assortments
        positions = np.arange(today.shape[1])
        stores = (
            store_of(label, own, positions, own.customers, margins)
            for label, own, margins in zip(
                inputs.stores, map(model.at, inputs.stores), ensemble.margins, strict=True
            )
        )
        self.chain = chain_of(tuple(stores), inputs.limits)
        self.is_exhaustive = today.shape[1] <= MOST_ENUMERATED
        earned = ensemble.alone().earnings(ensemble.stores, today)[0]
        # A store that earns nothing today still minds a change.
        earned = np.maximum(np.abs(earned), 1e-3 * np.abs(earned).mean())
        # Adding a product costs the hurdle, and keeping a product saves the hurdle.
        self._changes = (earned / today.sum(axis=1))[:, None] * np.where(today, -1, 1)
        self._costs = self.chain.costs + constants.HURDLE * self._changes

    def reluctant(self) -> "AssortmentSearch":
        """A search for the fewest changes that the rules allow, and for the best such changes."""
        return self._with_costs(self.chain.costs + _PROHIBITIVE * self._changes)

    def avoiding(self, products: Bools) -> "AssortmentSearch":
        """A search that adds these products only where a rule demands them."""
        return self._with_costs(self._costs + _PROHIBITIVE * products * self._changes.clip(0))

    def keeping(self, assortments: Bools) -> "AssortmentSearch":
        """A search that undoes none of the changes from today to these assortments."""
        is_changed = assortments != self.today
        return self._with_costs(self._costs - _PROHIBITIVE * is_changed * self._changes)

    def charging(self, charges: Floats) -> "AssortmentSearch":
        """A search in which offering a product costs so much more (stores x N)."""
        return self._with_costs(self._costs + charges)

    def _with_costs(self, costs: Floats) -> "AssortmentSearch":
        twin = copy.copy(self)
        twin._costs = costs
        return twin

    def _program(self, clusters: int | None) -> Chain:
        return attrs.evolve(
            self.chain, limits=self.limits.with_clusters(clusters), costs=self._costs
        )

    def allows(self, assortments: Bools) -> bool:
        """Whether these assortments keep all rules, apart from the number of ranges."""
        return not self._program(None).answer(assortments).breach

    def count_forced(self) -> int:
        """The stores whose assortment today breaks a rule. A rule of the chain concerns all."""
        chain = self._program(None)
        answer = chain.answer(self.today)
        obeys = [self.limits.of([store]).obeys_rows(x) for store, x in enumerate(self.today)]
        breaking = int((~np.array(obeys) | (answer.outcomes[:, SURPLUS] < 0)).sum())
        return len(obeys) if chain.breaks_chain_rules(answer) else breaking

    def ways(
        self, counts: Iterable[int | None] | None, tick: Callable[[float], None] = lambda _: None
    ) -> dict[int | None, Bools]:
        """The best assortments found by the number of ranges, with None for one in each store.

        By default the numbers are the number asked for, and the numbers worth a comparison. Only
        the number asked for is sure to be among the results.
        """
        free = self._searched(None, None)
        assert free.answer is not None
        if counts is None:
            n_ranges = len(distinct_rows(free.answer.offered)[0])
            counts = [self._inputs.clusters, *(k for k in _COMPARED_CLUSTERS if k < n_ranges)]
        searches: dict[int | None, ChainSearch] = {None: free}
        shared = sorted({count for count in counts if count is not None})
        for done, count in enumerate(shared, 1):
            tick(done / (len(shared) + 1))
            searches[count] = self._searched(count, free)
        return {
            count: answer.offered
            for count, search in searches.items()
            if (answer := search.answer) is not None and not answer.breach
        }

    def _searched(self, clusters: int | None, free: ChainSearch | None) -> ChainSearch:
        chain = self._program(clusters)
        is_asked = clusters == self._inputs.clusters
        if free is not None and chain.limits.clusters is None:  # as many ranges as stores
            search = free
        else:
            search = ChainSearch(chain, self._inputs.seed, is_exhaustive=self.is_exhaustive)
            search.begin(Clock(), [self.today], free)
        if is_asked:
            if search.answer is None or search.answer.breach:
                search.go_on_from(self._inputs.allowed, Clock())
            assert search.answer is not None
            if chain.limits.couples_stores or search.answer.breach:
                search.improve(Clock(), _PATIENCE)
            if search.answer.breach:
                raise InputError(unmet_floors(chain, search.answer))
        return search

    def by_size(self, stores: Ints, planned: Bools, sizes: list[int]) -> Iterator[Bools | None]:
        """For falling sizes, the group's best assortment on the plan's list, or None.

        Each size stands in for all the stores' rules on size.
        """
        allowed = planned.any(axis=0) | ~self.limits.minded_on_list
        search = free_search(self._program(None), Clock(), self.is_exhaustive)
        search = attrs.evolve(search, allowed=allowed)
        rules = self._without_sizes.of(stores)
        evaluate = search.remembering(search.objective(stores))
        own = larger = planned[stores[0]]
        for size in sizes:
            within = with_rows(rules, np.ones((1, len(own))), np.array([size]))
            starts = [larger, own] if own.sum() <= size else [larger]
            found = search.best_under(stores, evaluate, within, starts)
            larger = larger if found is None else found
            yield found

    @functools.cached_property
    def _without_sizes(self) -> ChainLimits:
        placed = self.limits.placed
        return self.limits.changed([x for x in placed if not isinstance(x.rule, SIZE_RULES)], None)

    def gap(self, planned: Bools, best: Bools) -> float | None:
        """How much more than the plan any allowed assortments could earn, if a bound is known."""
        run = ChainRun(self.chain, Clock(), self._inputs.seed)
        run.search.offer(self.chain.answer(best))
        run.prove(Clock(), is_thorough=False)
        if not math.isfinite(run.bound):
            return None
        gap = gap_between(self.chain.answer(planned).value, run.bound)
        return gap if math.isfinite(gap) else None
