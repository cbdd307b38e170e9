"""How well the first three quarters of a log predict the rest, beside simpler models."""

from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.demand.appeal import PLAIN_SPREADS
from dfchoice.demand.appeal_fit import fit_appeal
from dfchoice.demand.estimate import BaseFitter, Recipe, estimate, recent_periods
from dfchoice.demand.panel import Panel

_WORTH = 0.01  # the least part of the error that a base must save to have added something


class ByProduct(NamedTuple):
    """The later periods' purchases, in terms that need no statistics."""

    bought: Floats  # N
    predicted: Floats  # N
    # The part of each store-period's purchases that the predicted shares put on another product.
    misplaced: float
    flat_misplaced: float  # the same for the shares of each store's recent purchases


class HeldOut(NamedTuple):
    """Errors on the later periods.

    The first three are KL divergences per purchase, between each store-period's purchases and the
    predicted shares. The next two are absolute errors of the totals, as a share of all purchases.
    """

    kl: float
    store_logit_kl: float  # the demand model with a plain logit for its base
    price_logit_kl: float  # prices and promotions alone, alike in all stores
    total_error: float
    flat_total_error: float  # each store's recent mean
    periods: int
    base_helps: bool  # whether kl is clearly below store_logit_kl
    by_product: ByProduct


def hold_out(
    early: Panel, late: Panel, recipe: Recipe, fit_base: BaseFitter, clock: Clock
) -> HeldOut | None:
    """Fit everything again on the earlier periods. None if time runs out too early."""
    offered = late.offered
    late = attrs.evolve(late, chances=1.0 * offered)

    weights = recipe.tuning.weights(early)
    spreads = recipe.tuning.spreads
    rivals = []
    for rival_spreads in (spreads | {"halo": 0.0}, PLAIN_SPREADS):
        logit = fit_appeal(early, weights, rival_spreads, clock.part(0.1))
        rivals.append(late.divergences(logit.shares(late.chances, logit.conditions(late))))
    store_logit, price_logit = rivals

    fitted = estimate(early, recipe, fit_base, clock)
    if fitted.is_hurried:
        return None
    bought = fitted.predict(late)[..., 1:]
    own = late.divergences(bought)
    gains = store_logit - own
    needed = max(2 * float(gains.std()) * len(gains) ** 0.5, _WORTH * float(store_logit.sum()))

    customers = fitted.customers(early, fitted.predict(early))
    recent = recent_periods(early.is_open)
    means = (early.totals * recent).sum(axis=1) / np.maximum(recent.sum(axis=1), 1)
    usual = (early.purchases * recent[..., None]).sum(axis=1, keepdims=True) + 0.5
    return HeldOut(
        kl=float(own.sum()),
        store_logit_kl=float(store_logit.sum()),
        price_logit_kl=float(price_logit.sum()),
        total_error=_total_error(late, customers[:, None] * bought.sum(axis=2)),
        flat_total_error=_total_error(late, means[:, None] * offered.any(axis=2)),
        periods=int(late.totals.any(axis=0).sum()),
        base_helps=bool(gains.sum() > needed),
        by_product=ByProduct(
            bought=late.purchases.sum(axis=(0, 1)),
            predicted=np.einsum("s,stn->n", customers, bought),
            misplaced=_misplaced(late, bought),
            flat_misplaced=_misplaced(late, usual * offered),
        ),
    )


def _misplaced(panel: Panel, pull: Floats) -> float:
    """Half the absolute error, as each misplaced purchase is both missing and in excess."""
    shares = pull / np.maximum(pull.sum(axis=2, keepdims=True), 1e-300)
    errors = np.abs(shares * panel.totals[..., None] - panel.purchases)
    return float(errors.sum() / 2 / panel.totals.sum())


def _total_error(panel: Panel, predicted: Floats) -> float:
    return float(np.abs(predicted - panel.totals).sum() / panel.totals.sum())
