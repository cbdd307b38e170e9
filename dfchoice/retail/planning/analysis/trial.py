"""The open choice that costs a plan most, and the size of the trial that would settle it.

A trial takes a product out of n of the S stores for w periods. The trial's measure is the change of
those stores' log earnings from the b periods before, less the same change in the other stores. With
a variance v of one period's log total, and q of each step of a store's level, that has the variance

    (v (1 / w + 1 / b) + q (w + b) / 3) (1 / n + 1 / (S - n)).

A lone store has no other stores to show the seasons. The store goes without the product in every
other period, and the variance is 4 v / w.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.retail.demand.constants import NORMAL_90
from dfchoice.retail.demand.totals.state_space import Noise
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.inputs.validation import PlanInputs
from dfchoice.retail.planning.result.fields import Trial
from dfchoice.retail.planning.search.assortments import AssortmentSearch
from dfchoice.retail.planning.search.decision import Decision
from dfchoice.retail.planning.uncertainty.ensemble import GainEstimate, compare, evenly_spaced

_SAMPLED_STORES = 40


class _OpenChoice(NamedTuple):
    """A product that may or may not be worth taking out of some stores."""

    product: int
    replacement: int | None
    is_kept: bool  # by the plan
    estimate: GainEstimate  # of taking the product out
    regret: float  # the expected loss against the right choice, as a part of all earnings


def suggest_trial(
    inputs: PlanInputs,
    search: AssortmentSearch,
    decision: Decision,
    noise: Noise,
    purchases: Floats,
) -> Trial | None:
    """The trial, or None if none is worth making. ``purchases`` is each store's in one period."""
    planned = decision.assortments
    choice = max(_open_choices(search, planned), key=lambda choice: choice.regret, default=None)
    # An open choice that holds back every change is always worth settling.
    is_stuck = decision.passed_over is not None and np.array_equal(planned, search.today)
    if choice is None or (choice.regret < constants.WORTH_KNOWING and not is_stuck):
        return None
    gain, (_, high) = choice.estimate
    # The trial is sized to halve the interval. The halved interval then leaves 0 outside, or else
    # shows that the choice matters little. The trial's precision adds to the log's precision.
    width = high - gain
    wanted = width / 2
    is_concerned = search.today[:, choice.product] & (planned[:, choice.product] == choice.is_kept)
    if choice.replacement is not None:
        is_concerned &= ~planned[:, choice.replacement]
    having = np.flatnonzero(is_concerned)
    most = max(min(len(having), len(planned) // 2), 1)
    per_week = (inputs.log.periods_per_year or 52) / 52
    lengths = [max(round(weeks * per_week), 2) for weeks in constants.TRIAL_WEEKS]
    for periods, count in itertools.product(lengths, range(1, most + 1)):
        stores = evenly_spaced(having, purchases, count)
        error = standard_error(noise, purchases, stores, periods, lengths[-1])
        precision = (width**-2 + (NORMAL_90 * error) ** -2) ** -0.5
        if precision <= wanted:
            break
    if precision > constants.WORTH_TRYING * width and not is_stuck:
        return None
    labels = inputs.log.products
    return Trial(
        product=labels[choice.product],
        replacement=None if choice.replacement is None else labels[choice.replacement],
        stores=tuple(inputs.stores[store] for store in stores.tolist()),
        periods=periods,
        gain=gain,
        interval=choice.estimate.interval,
        precision=precision,
        settles=precision <= wanted,
    )


def standard_error(
    noise: Noise, purchases: Floats, stores: Ints, periods: int, before: int
) -> float:
    """The standard error of the trial's measure.

    The formula stands at the top. Each store has its own variance.
    """
    variances = noise.variances(purchases)
    if len(purchases) == 1:
        return math.sqrt(4 * variances[0] / periods)
    of_changes = variances * (1 / periods + 1 / before) + noise.wander * (periods + before) / 3
    groups = of_changes[stores], np.delete(of_changes, stores)
    return math.sqrt(sum(float(group.mean()) / len(group) for group in groups))


def _open_choices(search: AssortmentSearch, planned: Bools) -> Iterator[_OpenChoice]:
    """For each of today's products, the choices that the intervals leave open."""
    ensemble = search.ensemble
    sample = evenly_spaced(ensemble.stores, ensemble.central.customers, _SAMPLED_STORES)
    earned = ensemble.earnings(ensemble.stores, planned)
    partners = np.full(planned.shape, -1)
    for store in sample.tolist():
        partners[store] = _partners(search, store, planned[store])
    flips = np.eye(planned.shape[1] + 1, planned.shape[1], dtype=np.bool_)

    for product in range(planned.shape[1]):
        is_open = search.today[:, product] & (partners[:, product] >= 0)
        kept = is_open & planned[:, product]
        # A product that had to give way to another product is tried together with that product.
        dropped = is_open & ~planned[:, product] & (partners[:, product] == planned.shape[1])
        for is_kept, stores in ((True, np.flatnonzero(kept)), (False, np.flatnonzero(dropped))):
            if not len(stores):
                continue
            # One trial makes one change, so the trial takes the stores with the most common
            # partner.
            ((partner, _),) = Counter(partners[stores, product].tolist()).most_common(1)
            stores = stores[partners[stores, product] == partner]
            rival = ensemble.earnings(stores, planned[stores] ^ flips[product] ^ flips[partner])
            with_it, without = (earned[:, stores], rival) if is_kept else (rival, earned[:, stores])
            estimate = compare(with_it, without)
            low, high = estimate.interval
            if low < 0 < high:
                # These stores stand for their like in the chain, of which they are a sample.
                weight = np.abs(with_it[0]).sum() / np.abs(earned[0, sample]).sum()
                regret = _expected_loss(estimate, is_kept) * float(weight)
                replacement = partner if partner < planned.shape[1] else None
                yield _OpenChoice(product, replacement, is_kept, estimate, regret)


def _partners(search: AssortmentSearch, store: int, assortment: Bools) -> Ints:
    """What else must flip with each product: N for nothing, or -1 if nothing helps.

    A product that goes leaves room for the best missing product, if that product earns anything.
    """
    size = len(assortment)
    flips = np.eye(size + 1, size, dtype=np.bool_)
    values = search.ensemble.alone().earnings(np.full(size + 1, store), assortment ^ flips)[0]
    problem = search.limits.of([store])
    blocked = np.append(~assortment & ~problem.obeys_rows(assortment ^ flips[:size]), True)
    partners = np.full(size, -1)
    for product in range(size):
        # Only a product that a rule keeps out is a replacement. Others are a choice of their own.
        candidates = blocked if assortment[product] else np.arange(size + 1) == size
        allowed = candidates & problem.obeys_rows(assortment ^ flips[product] ^ flips)
        if allowed.any():
            partners[product] = np.where(allowed, values, -np.inf).argmax()
    return partners


def _expected_loss(estimate: GainEstimate, is_kept: bool) -> float:
    """E max(0, X), for the normal gain X of doing the opposite of the plan."""
    mean = estimate.gain if is_kept else -estimate.gain
    deviation = (estimate.interval[1] - estimate.gain) / NORMAL_90
    return float(
        mean * stats.norm.cdf(mean / deviation) + deviation * stats.norm.pdf(mean / deviation)
    )
