"""From the best shelves to a decision: today's shelves stay unless a change is clearly better."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.errors import InputError
from dfchoice.planning.inputs.store_rules import no_shared_shelves
from dfchoice.planning.inputs.validation import PlanInputs
from dfchoice.planning.result.fields import Alternative
from dfchoice.planning.search.assortments import AssortmentSearch
from dfchoice.planning.search.baselines import best_sellers, top_earners
from dfchoice.planning.search.clusters import common_shelf, own_shelves, shared_shelves
from dfchoice.planning.uncertainty.ensemble import (
    GainEstimate,
    compare,
    margin_of_error,
    relative,
    sizes_of,
)

_COMPARED_CLUSTERS = (1, 2, 3, 5)


class Decision(NamedTuple):
    """The shelves, and what was found on the way to them."""

    shelves: Bools
    forced: int  # stores whose shelf today is against the rules
    passed_over: GainEstimate | None  # the gain of further changes that were too unsure to make
    alternatives: tuple[Alternative, ...]


def decide(brief: PlanInputs, search: AssortmentSearch, tick: Callable[[float], None]) -> Decision:
    """Choose the shelves in the way that was asked for, and in the simpler ways.

    Each way has two candidates: the shelves that earn most, and those that change least. The
    second are today's, where the rules allow them.
    """
    judge = _Judge(search)
    best = _ways(brief, search, None, lambda done: tick(0.6 * done))
    least = _ways(brief, search.reluctant(), list(best), lambda done: tick(0.6 + 0.4 * done))
    kept = {
        count: judge.clear_part(shelves, least.get(count, shelves), is_shared=count is not None)
        for count, shelves in best.items()
    }
    shelves = kept[brief.clusters]
    passed_over = None
    if (shelves != best[brief.clusters]).any():
        further = judge.earnings(best[brief.clusters]) - judge.earnings(shelves)
        passed_over = relative(further.sum(axis=1), judge.totals)
    alternatives = tuple(_alternatives(brief, search, judge, kept))
    return Decision(shelves, int((~search.allows(search.today)).sum()), passed_over, alternatives)


def _ways(
    brief: PlanInputs,
    search: AssortmentSearch,
    counts: list[int | None] | None,
    tick: Callable[[float], None],
) -> dict[int | None, Bools]:
    """The search's shelves by the number of ranges, with None for a shelf per store.

    By default the numbers are the one asked for, and those worth a comparison.
    """
    common = common_shelf(search)
    found = own_shelves(search, common, tick)
    for store, shelf in zip(brief.stores, found, strict=True):
        if shelf is None:
            raise InputError(
                f"no shelf was found on which {brief.limits.floor:.1%} of the customers of store "
                f"{store!r} buy, within the other rules"
            )
    own = np.array(found)
    if counts is None:
        n_shelves = len(distinct_rows(own)[0])
        counts = [brief.clusters, *(k for k in _COMPARED_CLUSTERS if k < n_shelves)]

    ways: dict[int | None, Bools] = {None: own}
    pool = own if common is None else np.vstack([common, own])
    for count in sorted({k for k in counts if k is not None}):
        used = min(count, len(own))
        if count == brief.clusters and (cover := brief.limits.cover(used)) is not None:
            pool = np.vstack([pool, cover])
        if (shared := shared_shelves(search, used, pool)) is not None:
            ways[count] = shared
            pool = np.vstack([pool, shared])
        elif count == brief.clusters:
            raise no_shared_shelves(count)
    return ways


class _Judge:
    """Compares shelves under all members."""

    def __init__(self, search: AssortmentSearch) -> None:
        self._ensemble = search.ensemble
        self.before = self.earnings(search.today)
        self.totals = self.before.sum(axis=1)

    def earnings(self, shelves: Bools) -> Floats:
        return self._ensemble.earnings(self._ensemble.stores, shelves)

    def clear_part(self, best: Bools, least: Bools, is_shared: bool) -> Bools:
        """The best shelves, as far as they are clearly better than those that change least."""
        gains = (self.earnings(best) - self.earnings(least)) / sizes_of(self.totals)[:, None]
        if is_shared:  # ranges stand or fall together
            total = gains.sum(axis=1)
            return best if total[0] > margin_of_error(total) else least

        # The decision is the chain's, and the errors of single stores partly cancel. So stores
        # join from the surest down, for as long as the interval of their total stays above 0.
        gaining = np.flatnonzero(gains[0] > 0)
        sureness = gains[0, gaining] / np.maximum(margin_of_error(gains[:, gaining]), 1e-300)
        gaining = gaining[np.argsort(-sureness, kind="stable")]
        totals = gains[:, gaining].cumsum(axis=1)
        clear = np.flatnonzero(totals[0] > margin_of_error(totals))
        joining = gaining[: clear.max(initial=-1) + 1]
        shelves = least.copy()
        shelves[joining] = best[joining]
        return shelves


def _alternatives(
    brief: PlanInputs, search: AssortmentSearch, judge: _Judge, kept: dict[int | None, Bools]
) -> Iterator[Alternative]:
    """The ways to choose, from the most shelves to the fewest, and last the simple rules."""
    plan = kept[brief.clusters]
    planned = judge.earnings(plan)

    def row(kind: str, shelves: Bools, is_plan: bool) -> Alternative:
        earned = judge.earnings(shelves)
        cost = relative((planned - earned).sum(axis=1), judge.totals)
        n_shelves = len(distinct_rows(shelves)[0])
        return Alternative(kind, n_shelves, is_plan, *compare(judge.before, earned), *cost)

    listed: list[Bools] = []  # more ranges may be allowed than are used
    for count in sorted(kept, key=lambda count: -(count or np.inf)):
        is_plan = count == brief.clusters
        if is_plan or not any(np.array_equal(kept[count], other) for other in listed):
            listed.append(kept[count])
            yield row("stores" if count is None else "clusters", kept[count], is_plan)

    if (plan != search.today).any():
        for kind, rule in ("top earners", top_earners), ("best sellers", best_sellers):
            shelves = rule(brief, plan.sum(axis=1))
            if search.allows(shelves).all():
                yield row(kind, shelves, False)
