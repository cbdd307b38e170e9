"""From the best assortments to a decision: the most expected gain, with a guard against harm.

The plan starts from the assortments that change least, and climbs a ladder of ever bolder
assortments:

1. The *sure part*, which is best at the low end of the interval.
2. What is best half way to that end.
3. What is expected to earn most.

A step is taken if it raises the expected gain and does not lower the *guarded gain*,

    (1 - caution) x expected gain + caution x the low end of its 90% interval.

So an unsure step that is refused leaves the surer steps standing. If the best assortments gain
even at the low end, there is no harm to guard against, and the ladder has only the best
assortments.

New products are left out at first. A second ladder then adds new products, and undoes no change of
the first. A new product may take the place of such a change only if the low end does not fall.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.labels import Catalogue
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.inputs.validation import PlanInputs
from dfchoice.retail.planning.result.fields import Alternative
from dfchoice.retail.planning.search.assortments import AssortmentSearch
from dfchoice.retail.planning.search.baselines import best_sellers, top_earners
from dfchoice.retail.planning.uncertainty.ensemble import (
    Ensemble,
    GainEstimate,
    compare,
    evenly_spaced,
    low_end,
    margin_of_error,
    relative,
    sizes_of,
)

_SAMPLED_STORES = 24


class Decision(NamedTuple):
    """The assortments, and what was found on the way to them."""

    assortments: Bools
    best: Bools  # the assortments that are expected to earn most, however unsure the gain
    forced: int  # stores whose assortment today is against the rules
    passed_over: GainEstimate | None  # the gain of going on to the best assortments, if they differ
    alternatives: tuple[Alternative, ...]


def decide(inputs: PlanInputs, search: AssortmentSearch, tick: Callable[[float], None]) -> Decision:
    """Choose the assortments in the way that was asked for, and in the simpler ways.

    Each way starts from the assortments that change least. Those assortments are today's, where the
    rules allow them. The ways that only serve a comparison go straight on to their best
    assortments.
    """
    best = search.ways(None, lambda done: tick(0.5 * done))
    least = search.reluctant().ways(list(best), lambda done: tick(0.5 + 0.3 * done))
    judge = _Judge(search)
    kept = {}
    for count, boldest in best.items():
        start = least.get(count, boldest)
        if count == inputs.clusters:
            kept[count] = _as_asked(inputs, search, judge, start, boldest)
        else:
            kept[count] = judge.step(
                start, start, boldest, count is not None or inputs.limits.couples_stores
            )
    tick(1)

    assortments = kept[inputs.clusters]
    boldest = best[inputs.clusters]
    further = judge.earnings(boldest) - judge.earnings(assortments)
    passed_over = None
    if further[0].sum() > 0:
        passed_over = relative(further.sum(axis=1), judge.totals)
    forced = search.count_forced()
    alternatives = tuple(_alternatives(inputs, search, judge, kept))
    return Decision(
        assortments, boldest if passed_over else assortments, forced, passed_over, alternatives
    )


def _as_asked(
    inputs: PlanInputs, search: AssortmentSearch, judge: "_Judge", least: Bools, best: Bools
) -> Bools:
    """The plan's own assortments, by the ladders that the module describes."""
    is_shared = inputs.clusters is not None or inputs.limits.couples_stores

    def best_of(other: AssortmentSearch) -> Bools:
        return other.ways([inputs.clusters])[inputs.clusters]

    def climb(own_search: AssortmentSearch, start: Bools, top: Bools) -> Bools:
        steps = [top]
        gains = judge.gains(start, top).sum(axis=1)
        if low_end(gains) < 0:
            charges = _charges_for_risk(search.ensemble, top, gains)
            surer = [own_search.charging(part * charges) for part in (1, constants.CAUTION)]
            steps = [*map(best_of, surer), top]
        for step in steps:
            start = judge.step(least, start, step, is_shared)
        return start

    is_new = Catalogue(inputs.log.products).mask(inputs.log.new_products)
    if not (best & ~least)[:, is_new].any():
        return climb(search, least, best)
    without = search.avoiding(is_new)
    reached = climb(without, least, best_of(without))
    on_top = search.keeping(reached)
    reached = climb(on_top, reached, best_of(on_top))
    return judge.step(least, reached, best, is_shared, caution=1.0)


def _charges_for_risk(ensemble: Ensemble, assortments: Bools, gains: Floats) -> Floats:
    """Stores x N: by how much offering each product widens the margin of error of these gains.

    With d_r replicate r's distance from the central model, the margin is t sqrt(mean of d_r^2).
    The margin's slope by d_r is t^2 d_r / (replicates x margin). Offering a product adds to d_r
    what the replicate thinks the product is worth, less the worth under the central model. Errors
    that are a store's own cancel in the chain, so that worth is measured in a sample of the stores,
    and per unit sold.
    """
    size = assortments.shape[1]
    flips = np.eye(size + 1, size, dtype=np.bool_)
    sample = evenly_spaced(ensemble.stores, ensemble.central.customers, _SAMPLED_STORES)
    worth = np.zeros((len(gains), size))
    for store in sample.tolist():
        earned = ensemble.earnings(np.full(size + 1, store), assortments[store] ^ flips)
        worth += (earned[:, :-1] - earned[:, -1:]) * np.where(assortments[store], -1, 1)
    distances = gains[1:] - gains[0]
    slopes = (
        constants.STUDENT_90**2 * distances / (len(distances) * margin_of_error(gains) + 1e-300)
    )
    units = ensemble.central.units(ensemble.stores, np.ones_like(assortments)) + 1e-300
    return np.asarray(slopes @ (worth[1:] - worth[0]) * units / units[sample].sum(axis=0))


class _Judge:
    """Compares assortments under all models."""

    def __init__(self, search: AssortmentSearch) -> None:
        self._ensemble = search.ensemble
        self.before = self.earnings(search.today)
        self.totals = self.before.sum(axis=1)

    def earnings(self, assortments: Bools) -> Floats:
        return self._ensemble.chain_earnings(assortments)

    def gains(self, old: Bools, new: Bools) -> Floats:
        """Models x (stores + 1): what the change brings, as a part of today's earnings."""
        return (self.earnings(new) - self.earnings(old)) / sizes_of(self.totals)[:, None]

    def step(
        self,
        least: Bools,
        start: Bools,
        target: Bools,
        is_shared: bool,
        caution: float = constants.CAUTION,
    ) -> Bools:
        """The assortments after as much of the way from start to target as the guard lets through.

        The guarded gains are counted from the assortments that change ``least``.
        """
        reached = self.gains(least, start).sum(axis=1, keepdims=True)
        gains = self.gains(start, target)
        if is_shared:  # ranges stand or fall together, and so do stores that the chain's rules tie
            order = np.arange(len(target) + 1)
            may_end = order == len(target)
        else:
            # The decision is the chain's, and the errors of single stores partly cancel. So stores
            # join from the surest down, and as many as the guard allows.
            order = np.flatnonzero(gains[0] > 0)
            sureness = gains[0, order] / np.maximum(margin_of_error(gains[:, order]), 1e-300)
            order = order[np.argsort(-sureness, kind="stable")]
            may_end = np.ones(len(order), dtype=np.bool_)
        totals = reached + gains[:, order].cumsum(axis=1)
        may_end &= totals[0] > reached[0]
        may_end &= _guarded(totals, caution) >= _guarded(reached, caution)
        joining = order[: np.flatnonzero(may_end).max(initial=-1) + 1]
        assortments = start.copy()
        stores = joining[joining < len(target)]
        assortments[stores] = target[stores]
        return assortments


def _guarded(gains: Floats, caution: float = constants.CAUTION) -> Floats:
    """The guarded gain, from the models' gains along the first axis."""
    return np.asarray((1 - caution) * gains[0] + caution * low_end(gains))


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
            if search.allows(assortments):
                yield row(kind, assortments, False)
