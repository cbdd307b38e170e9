"""From the best assortments to a decision: today's stay unless a change is clearly better."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.errors import InputError
from dfchoice.planning.inputs.store_rules import too_few_clusters
from dfchoice.planning.inputs.validation import PlanInputs
from dfchoice.planning.result.fields import Alternative
from dfchoice.planning.search.assortments import AssortmentSearch
from dfchoice.planning.search.baselines import best_sellers, top_earners
from dfchoice.planning.search.clusters import common_assortment, own_assortments, shared_assortments
from dfchoice.planning.uncertainty.ensemble import (
    GainEstimate,
    compare,
    margin_of_error,
    relative,
    sizes_of,
)

_COMPARED_CLUSTERS = (1, 2, 3, 5)


class Decision(NamedTuple):
    """The assortments, and what was found on the way to them."""

    assortments: Bools
    forced: int  # stores whose assortment today is against the rules
    passed_over: GainEstimate | None  # the gain of further changes that were too unsure to make
    alternatives: tuple[Alternative, ...]


def decide(inputs: PlanInputs, search: AssortmentSearch, tick: Callable[[float], None]) -> Decision:
    """Choose the assortments in the way that was asked for, and in the simpler ways.

    Each way has two candidates: the assortments that earn most, and those that change least. The
    second are today's, where the rules allow them.
    """
    judge = _Judge(search)
    best = _ways(inputs, search, None, lambda done: tick(0.6 * done))
    least = _ways(inputs, search.reluctant(), list(best), lambda done: tick(0.6 + 0.4 * done))
    kept = {
        count: judge.clear_part(
            assortments, least.get(count, assortments), is_shared=count is not None
        )
        for count, assortments in best.items()
    }
    assortments = kept[inputs.clusters]
    passed_over = None
    if (assortments != best[inputs.clusters]).any():
        further = judge.earnings(best[inputs.clusters]) - judge.earnings(assortments)
        passed_over = relative(further.sum(axis=1), judge.totals)
    alternatives = tuple(_alternatives(inputs, search, judge, kept))
    return Decision(
        assortments, int((~search.allows(search.today)).sum()), passed_over, alternatives
    )


def _ways(
    inputs: PlanInputs,
    search: AssortmentSearch,
    counts: list[int | None] | None,
    tick: Callable[[float], None],
) -> dict[int | None, Bools]:
    """The search's assortments by the number of ranges, with None for an assortment per store.

    By default the numbers are the one asked for, and those worth a comparison.
    """
    common = common_assortment(search)
    found = own_assortments(search, common, tick)
    for store, assortment in zip(inputs.stores, found, strict=True):
        if assortment is None:
            raise InputError(
                f"no assortment was found on which {inputs.limits.floor:.1%} of the customers of "
                f"store {store!r} buy, within the other rules"
            )
    own = np.array(found)
    if counts is None:
        n_assortments = len(distinct_rows(own)[0])
        counts = [inputs.clusters, *(k for k in _COMPARED_CLUSTERS if k < n_assortments)]

    ways: dict[int | None, Bools] = {None: own}
    pool = own if common is None else np.vstack([common, own])
    for count in sorted({k for k in counts if k is not None}):
        used = min(count, len(own))
        if count == inputs.clusters and (cover := inputs.limits.cover(used)) is not None:
            pool = np.vstack([pool, cover])
        if (shared := shared_assortments(search, used, pool)) is not None:
            ways[count] = shared
            pool = np.vstack([pool, shared])
        elif count == inputs.clusters:
            raise too_few_clusters(count)
    return ways


class _Judge:
    """Compares assortments under all models."""

    def __init__(self, search: AssortmentSearch) -> None:
        self._ensemble = search.ensemble
        self.before = self.earnings(search.today)
        self.totals = self.before.sum(axis=1)

    def earnings(self, assortments: Bools) -> Floats:
        return self._ensemble.earnings(self._ensemble.stores, assortments)

    def clear_part(self, best: Bools, least: Bools, is_shared: bool) -> Bools:
        """The best assortments, as far as they are clearly better than those that change least."""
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
        assortments = least.copy()
        assortments[joining] = best[joining]
        return assortments


def _alternatives(
    inputs: PlanInputs, search: AssortmentSearch, judge: _Judge, kept: dict[int | None, Bools]
) -> Iterator[Alternative]:
    """The ways to choose, from the most assortments to the fewest, and last the simple rules."""
    plan = kept[inputs.clusters]
    planned = judge.earnings(plan)

    def row(kind: str, assortments: Bools, is_plan: bool) -> Alternative:
        earned = judge.earnings(assortments)
        cost = relative((planned - earned).sum(axis=1), judge.totals)
        n_assortments = len(distinct_rows(assortments)[0])
        return Alternative(kind, n_assortments, is_plan, *compare(judge.before, earned), *cost)

    listed: list[Bools] = []  # more ranges may be allowed than are used
    for count in sorted(kept, key=lambda count: -(count or np.inf)):
        is_plan = count == inputs.clusters
        if is_plan or not any(np.array_equal(kept[count], other) for other in listed):
            listed.append(kept[count])
            yield row("stores" if count is None else "clusters", kept[count], is_plan)

    if (plan != search.today).any():
        for kind, rule in ("top earners", top_earners), ("best sellers", best_sellers):
            assortments = rule(inputs, plan.sum(axis=1))
            if search.allows(assortments).all():
                yield row(kind, assortments, False)
