"""Whether a log shows that higher prices sell less."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.model import Shares

NO_PRICES = "the log has no prices"
UNCHANGED = "no price ever changes within a store, so the log cannot show what a price does"
HURRIED = "time ran out before their effect was fitted"


class PriceEvidence(NamedTuple):
    """The mean price slope, its standard error, and any reason why the slope cannot be used."""

    slope: float
    error: float
    warning: str


def weigh_prices(panel: Panel, model: Shares) -> PriceEvidence:
    """Judge the price slope of a panel whose prices change."""
    weights = model.weights(panel)
    expected = (panel.totals * weights)[..., None] * model.expected(panel)
    misses = panel.purchases * weights[..., None] - expected
    slope = float(np.average(model.response.price_effects, weights=expected.sum(axis=(0, 1))))

    prices = _own_variation(panel.log_prices, expected)
    error = alone = _standard_error(prices, expected, misses)
    if len(panel.promotions):
        # Only the part of the prices that the promotions do not explain can show the slope.
        promotions = np.array([_own_variation(values, expected) for values in panel.promotions])
        gram = np.einsum("kstn,lstn,stn->kl", promotions, promotions, expected)
        moments = np.einsum("kstn,stn,stn->k", promotions, prices, expected)
        explained = np.tensordot(np.linalg.lstsq(gram, moments, rcond=1e-10)[0], promotions, 1)
        error = _standard_error(prices - explained, expected, misses)

    warning = ""
    if slope > constants.SURE * error:
        warning = (
            "in the log, higher prices seem to sell more. Prices may follow demand, as in a "
            "clearance, or the price column may hold the value of a whole line"
        )
    elif slope >= -constants.SURE * error and error > 3 * alone:
        warning = "price cuts always come with a promotion, so their effects cannot be told apart"
    elif slope >= -constants.SURE * error:
        warning = (
            "the log does not show that higher prices sell less. Prices may change too little, "
            "or for all products at once"
        )
    return PriceEvidence(slope, error, warning)


def _own_variation(values: Floats, expected: Floats) -> Floats:
    """What is left of a feature once it cannot be mistaken for a taste or a store-period's level.

    Weighted means are taken out over the periods and over the products, in turn.
    """
    for _ in range(8):
        for axis in (1, 2):
            sums = (values * expected).sum(axis=axis, keepdims=True)
            values = values - sums / np.maximum(expected.sum(axis=axis, keepdims=True), 1e-300)
    return values


def _standard_error(feature: Floats, expected: Floats, misses: Floats) -> float:
    """A coefficient's standard error: from its information, or its scatter over periods if larger.

    A campaign runs in many stores at once, so the periods are the independent trials.
    """
    information = float((expected * feature**2).sum())
    if information < 1e-6:
        return np.inf
    by_period = (feature * misses).sum(axis=(0, 2))
    return float(max(information, float((by_period**2).sum())) ** 0.5 / information)
