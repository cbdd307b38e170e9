"""A bound for a chain of any size: prices, and then each store's own problem at those prices."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from dfchoice.assortment.chain.prices import ChargeSearch, Prices, list_bound
from dfchoice.assortment.chain.program import Answer
from dfchoice.assortment.chain.search import ChainSearch
from dfchoice.assortment.chain.shelves import ShelfLevels
from dfchoice.assortment.chain.store_bounds import StoreBound, StoreBounder, StoreTask
from dfchoice.assortment.problem.problem import proves
from dfchoice.core.run import Clock, OutOfTime

_NEAR = 0.02  # the widest gap that may rest on a ceiling
_GRACE = 0.2  # seconds beyond the limit, for the list's part of a bound
_MOST_PASSES = 4  # over the stores' own problems
_MOST_PRICINGS = 25
_FEW_PRICINGS = 6
_MANY_STORES = 100  # for which only a thorough run bounds each store on several shelves
_PRICING_PATIENCE = 3  # rounds that close hardly any of the gap

# The parts of the gap that count as hardly any, and as worth another pass.
_HARDLY = 0.03
_WORTH_CLOSING = 0.2
_LEAST_GAP = 2e-3  # relative. For prices, a smaller gap counts as this large.


class Decomposition:
    """Lowers a bound, and gives the search the assortments that turn up on the way.

    Parameters
    ----------
    search, answer
        The search, and its best answer, which need not keep the rules.
    bounder, seed
        What runs the stores' own problems, and the seed of the searches at new prices.
    report
        Called with the step's name and the bound, whenever a step begins or the bound falls.

    Attributes
    ----------
    bound
        Infinite while no useful bound is known.
    idle
        The stores for which no useful bound was found.
    is_cut_short
        Whether more time would have given a clearly lower bound.
    """

    def __init__(
        self,
        search: ChainSearch,
        answer: Answer,
        bounder: StoreBounder,
        seed: int,
        report: Callable[[str, float], object],
    ) -> None:
        self._search = search
        self._chain = search.chain.for_bounds()
        self._bounder = bounder
        self._report = report
        self._pricing = ChargeSearch(self._chain, answer, search.floor_prices, seed)
        self._prices = self._pricing.prices
        self._stores: dict[int, StoreBound] = {}
        self.bound = math.inf
        self.idle: list[int] = []
        self.is_cut_short = False

    @property
    def _record(self) -> float:
        """The objective that a bound must come down to."""
        answer = self._search.answer
        return self._chain.hopeless if answer is None or answer.breach else answer.value

    @property
    def _bounds(self) -> list[StoreBound]:
        return [self._stores[store] for store in sorted(self._stores)]

    @property
    def _is_decided(self) -> bool:
        return proves(self.bound, self._record)

    def run(self, clock: Clock, is_thorough: bool) -> None:
        """Unless ``is_thorough``, the prices get fewer rounds, and each store one short attempt."""
        limits = self._chain.limits
        own = clock.part(0.6) if limits.clusters not in (None, 1) else clock
        needs_prices = True
        for number in range(_MOST_PASSES if is_thorough else 1):
            if needs_prices:
                part = own.part(0.5)
                self._find_prices(_MOST_PRICINGS if is_thorough else _FEW_PRICINGS, part)
                was_hurried = part.expired
            guess = self._pricing.estimate(self._prices, own)
            self._bound_stores(
                not needs_prices, own.part(0.5 if number == 0 and is_thorough else 0.97)
            )
            if self._is_decided or not is_thorough:
                break
            best = [self._pricing.best(store, self._prices) for store in self._chain.everyone]
            self._search.go_on_from(np.array([x for x, _ in best]), own.part(0.15))

            # The gap has three parts: the prices' own, the stores' gaps, and what the relaxation
            # leaves. A store's problem that beats the local search shows that the prices are off.
            estimate = self._pricing.estimate(self._prices, own)
            pairs = zip(self._bounds, best, strict=True)
            of_stores = sum(each.bound - value for each, (_, value) in pairs if not each.is_final)
            gap = estimate + of_stores - self._record
            of_prices = (gap - of_stores if was_hurried else estimate - guess) * limits.ties_prices
            needs_prices = of_prices > of_stores
            self.is_cut_short = max(of_prices, of_stores) > _WORTH_CLOSING * gap
            if self._is_decided or own.expired or not self.is_cut_short:
                break
        is_affordable = is_thorough or len(limits.stores) <= _MANY_STORES
        if limits.clusters and self.bound < math.inf and is_affordable:
            self._bound_shelves(clock)

    def _find_prices(self, rounds: int, clock: Clock) -> None:
        """Take the prices whose estimated bound is lowest, once the estimates stop falling."""
        pricing = self._pricing
        limits = self._chain.limits
        everything = np.ones(self._chain.size, dtype=np.bool_)
        tried: list[Prices] = []
        self._report("pricing", self.bound)
        with contextlib.suppress(OutOfTime):
            pricing.explore(pricing.usage > 0.5 if limits.ties_prices else everything, clock)
            lowest = math.inf
            waited = 0
            while limits.ties_prices and len(tried) < rounds and waited < _PRICING_PATIENCE:
                pricing.reprice(clock)
                pricing.explore(everything, clock)
                tried.append(pricing.prices)
                estimate = pricing.estimate(pricing.prices, clock)
                gap = max(estimate - self._record, _LEAST_GAP * abs(estimate))
                waited = waited + 1 if estimate > lowest - _HARDLY * gap else 0
                lowest = min(lowest, estimate)
                if estimate <= 2 * self._chain.hopeless:
                    break
            if tried:
                self._search.try_list(pricing.usage - 0.5, clock)
        patient = clock.with_grace(_GRACE)
        latest = tried[-_PRICING_PATIENCE - 1 :] or [pricing.prices]
        self._prices = min(latest, key=lambda prices: pricing.estimate(prices, patient))
        self._stores = {}

    def _bound_stores(self, is_thorough: bool, clock: Clock) -> None:
        self._report("bounding", self.bound)
        known = self._stores
        tasks = {
            store: StoreTask(
                self._chain.limits.of([store]), self._pricing.best(store, self._prices)[0]
            )
            for store in range(len(self._chain.stores))
            if store not in known or not known[store].is_final
        }
        for store, new in self._bounder.bounds(tasks, self._prices, is_thorough, clock).items():
            old = known.setdefault(store, new)
            known[store] = min(new, old, key=lambda each: each.bound)._replace(
                is_final=new.is_final
            )
            if new.offered is not None:
                self._pricing.add(store, new.offered[None])
        idle = [store for store, each in known.items() if each.is_idle]
        self._lower_to(math.fsum(each.bound for each in known.values()), bool(idle), clock)
        self.idle = idle if self.bound == math.inf else []

    def _lower_to(self, of_stores: float, is_idle: bool, clock: Clock) -> None:
        """A bound that rests on some store's ceiling counts only if it is near the answer."""
        bound = of_stores + list_bound(self._chain, self._prices, clock.with_grace(_GRACE))
        if not is_idle or bound <= self._record + _NEAR * abs(self._record):
            self.bound = min(self.bound, bound)
        self._report("bounding", self.bound)

    def _bound_shelves(self, clock: Clock) -> None:
        levels = ShelfLevels(self._chain.limits, np.array([each.bound for each in self._bounds]))
        while (unknown := levels.unknown()) and not self._is_decided:
            if clock.expired:
                self.is_cut_short = True
                return
            tasks = {}
            for store, level in unknown.items():
                rules = levels.rules(store, level)
                tasks[store] = StoreTask(
                    rules, self._pricing.within(store, rules, self._prices, clock)
                )
            for store, new in self._bounder.bounds(
                tasks, self._prices, False, clock.part(0.3)
            ).items():
                levels.record(store, unknown[store], new.bound)
            self._lower_to(levels.total, False, clock)
