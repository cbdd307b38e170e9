"""From the best shelves to a decision: today's shelves stay unless a change is clearly better."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.errors import InputError
from dfchoice.planning.brief import Brief
from dfchoice.planning.ensemble import Estimate, compare, margin_of_error, relative
from dfchoice.planning.limits import no_shared_shelves
from dfchoice.planning.ranges import common_shelf, own_shelves, shared_shelves
from dfchoice.planning.records import Alternative
from dfchoice.planning.search import Search

_COMPARED_CLUSTERS = (1, 2, 3, 5)


class Decision(NamedTuple):
    """The shelves, and what was found on the way to them."""

    shelves: Bools
    forced: int  # stores whose shelf today is against the rules
    passed_over: Estimate | None  # the gain of further changes that were too unsure to make
    alternatives: tuple[Alternative, ...]


def decide(brief: Brief, search: Search, tick: Callable[[float], None]) -> Decision:
    """Choose the shelves in the way that was asked for, and in the simpler ways."""
    judge = _Judge(search)
    common = common_shelf(search)
    found = own_shelves(search, common, lambda done: tick(0.7 * done))
    for store, shelf in zip(brief.stores, found, strict=True):
        if shelf is None:
            raise InputError(
                f"no shelf was found on which {brief.limits.floor:.1%} of the customers of store "
                f"{store!r} buy, within the other rules"
            )
    own = np.array(found)

    best: dict[int | None, Bools] = {None: own}
    pool = own if common is None else np.vstack([common, own])
    counts = [count for count in _COMPARED_CLUSTERS if count < len(distinct_rows(own)[0])]
    for count in sorted({*counts, brief.clusters or 1}):
        if (
            count == brief.clusters
            and (cover := brief.limits.cover(min(count, len(own)))) is not None
        ):
            pool = np.vstack([pool, cover])
        if (shared := shared_shelves(search, min(count, len(own)), pool)) is not None:
            best[count] = shared
            pool = np.vstack([pool, shared])
        elif count == brief.clusters:
            raise no_shared_shelves(count)

    kept = {count: judge.clear_part(shelves, count) for count, shelves in best.items()}
    shelves = kept[brief.clusters]
    passed_over = None
    if (shelves != best[brief.clusters]).any():
        further = judge.earnings(best[brief.clusters]) - judge.earnings(shelves)
        passed_over = relative(further.sum(axis=1), judge.totals)
    alternatives = tuple(_alternatives(brief, search, judge, kept))
    return Decision(shelves, int(judge.must_change.sum()), passed_over, alternatives)


class _Judge:
    """Compares shelves with today's, under all members."""

    def __init__(self, search: Search) -> None:
        self._ensemble = search.ensemble
        self._today = search.today
        self.must_change = ~search.allows(search.today)
        self.before = self.earnings(search.today)
        self.totals = self.before.sum(axis=1)

    def earnings(self, shelves: Bools) -> Floats:
        return self._ensemble.earnings(self._ensemble.stores, shelves)

    def clear_part(self, shelves: Bools, clusters: int | None) -> Bools:
        """The shelves, with today's in place of those that are not clearly better."""
        gains = self.earnings(shelves) - self.before
        if clusters is not None:
            # Shared ranges stand or fall together, and only if today's are such ranges too.
            may_stay = not self.must_change.any() and len(distinct_rows(self._today)[0]) <= clusters
            is_clear = compare(self.before, self.before + gains).interval[0] > 0
            return self._today if may_stay and not is_clear else shelves

        # The decision is the chain's, and the errors of single stores partly cancel. So stores
        # join from the surest down, for as long as the interval of their total stays above 0.
        free = np.flatnonzero(~self.must_change & (gains[0] > 0))
        sureness = gains[0, free] / np.maximum(margin_of_error(gains[:, free]), 1e-300)
        free = free[np.argsort(-sureness, kind="stable")]
        totals = gains[:, free].cumsum(axis=1)
        clear = np.flatnonzero(totals[0] > margin_of_error(totals))
        changes = self.must_change.copy()
        changes[free[: clear.max(initial=-1) + 1]] = True
        return np.where(changes[:, None], shelves, self._today)


def _alternatives(
    brief: Brief, search: Search, judge: _Judge, kept: dict[int | None, Bools]
) -> Iterator[Alternative]:
    """The ways to choose, from the most shelves to the fewest, and last the best sellers."""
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

    sellers = _best_sellers(brief, plan.sum(axis=1))
    if (plan != search.today).any() and search.allows(sellers).all():
        yield row("best sellers", sellers, False)


def _best_sellers(brief: Brief, sizes: Floats) -> Bools:
    """Each store's best sellers: first those that it must offer, then those that it has today."""
    log, today = brief.log, brief.today
    periods = np.maximum(log.offered[today.stores].sum(axis=1), 1)
    speed = log.units[today.stores].sum(axis=1) / periods
    tier = 2 * brief.required + today.shelves - brief.barred
    order = np.lexsort((-speed, -tier), axis=1)
    return np.asarray(np.argsort(order, axis=1) < sizes[:, None])
