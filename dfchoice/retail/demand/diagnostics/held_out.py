"""How well the first three quarters of a log predict the rest, beside simpler models."""

from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.estimation.convergence import has_failed
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.design import Design
from dfchoice.retail.demand.shares.fit import first_guess, fit_round
from dfchoice.retail.demand.shares.model import Shares
from dfchoice.retail.demand.stages import Recipe, estimate, recent_periods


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
    by_period: Floats  # each period's part of kl

    def beats(self, other: "HeldOut") -> bool:
        return _is_clearly_lower(self.by_period, other.by_period)


def hold_out(early: Panel, late: Panel, recipe: Recipe, clock: Clock) -> HeldOut | None:
    """Fit everything again on the earlier periods.

    None if that fit is hurried or does not settle.
    """
    offered = late.offered
    late = attrs.evolve(late, chances=1.0 * offered, shown=1.0 * offered)

    fitted = estimate(early, recipe, clock.part(0.8))
    store_logit, price_logit = (
        late.divergences(logit.expected(late, drift=0.0))
        for logit in _logits(early, fitted.shares, clock)
    )
    if fitted.is_hurried or has_failed(fitted.status):
        return None
    bought = fitted.predict(late)[..., 1:]
    own = late.divergences(bought)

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
        base_helps=_is_clearly_lower(own, store_logit),
        by_product=ByProduct(
            bought=late.purchases.sum(axis=(0, 1)),
            predicted=np.einsum("s,stn->n", customers, bought),
            misplaced=_misplaced(late, bought),
            flat_misplaced=_misplaced(late, usual * offered),
        ),
        by_period=own,
    )


def _is_clearly_lower(errors: Floats, others: Floats) -> bool:
    """Whether the periods' gains pass twice their standard error, and are worth having."""
    gains = others - errors
    return bool(
        gains.sum()
        > max(
            constants.SURE * gains.std() * len(gains) ** 0.5, constants.WORTH_HAVING * others.sum()
        )
    )


def _logits(panel: Panel, shares: Shares, clock: Clock) -> tuple[Shares, Shares]:
    """The model of the shares without substitution, and a plain price logit."""
    attributes = shares.likeness.attributes
    distances = attributes.distances
    groups = {name: group for name, group in shares.groups.items() if name != "halo"}
    by_store = attrs.evolve(shares, walk_rates=np.ones(len(shares.walk_rates)), groups=groups)
    design = Design(panel, distances, is_plain=True)
    plain = attrs.evolve(first_guess(panel, design, attributes), herding=shares.herding)
    return (
        fit_round(panel, Design(panel, distances), by_store, clock.part(0.5)),
        fit_round(panel, design, plain, clock),
    )


def _misplaced(panel: Panel, pull: Floats) -> float:
    """Half the absolute error, as each misplaced purchase is both missing and in excess."""
    shares = pull / np.maximum(pull.sum(axis=2, keepdims=True), 1e-300)
    errors = np.abs(shares * panel.totals[..., None] - panel.purchases)
    return float(errors.sum() / 2 / panel.totals.sum())


def _total_error(panel: Panel, predicted: Floats) -> float:
    return float(np.abs(predicted - panel.totals).sum() / panel.totals.sum())
