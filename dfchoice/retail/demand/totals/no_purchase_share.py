"""From relative totals to the share of customers who buy.

Sales cannot reveal how many people never buy, so the base model's no-purchase share is free to
choose. In the demand model that share is also the category expansion of a price cut. So the share
is set to the expansion that was measured, and the base model learns the walk rate from the
assortments. In a plain logit the share is the walk rate too. The walk rate matters more to an
assortment, and so a logit takes the walk rate.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize, special

from dfchoice.core.arrays import Bools, Floats
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.model import Shares
from dfchoice.retail.demand.totals.purchase_rate import PurchaseRate

Rates: TypeAlias = Callable[[Bools], Floats]  # from assortments to the share of customers who buy

_HIGHEST_RATE = 0.99
_ENOUGH_ASSORTMENTS = 10_000  # to know their mean rate; of more, an evenly spaced sample is taken


class Stated(NamedTuple):
    """A no-purchase share that the user gave, and the store-periods that the share is about."""

    share: float
    where: Bools
    is_binding: bool  # visits are not binding: one visitor may buy several units


def stated_share(panel: Panel, shares: Shares, on_fullest: float | None) -> Stated | None:
    """What the visits say, or else ``no_purchase_share``."""
    counted = panel.is_open & (panel.visits > 0)
    if counted.any():
        buying = float(panel.totals[counted].sum() / panel.visits[counted].sum())
        return Stated(max(1 - buying, 0.0), counted, is_binding=False)
    if on_fullest is None:
        return None
    return Stated(on_fullest, fullest(panel, shares), is_binding=True)


def fullest(panel: Panel, shares: Shares) -> Bools:
    """Stores x periods: the tenth of the assortments that offer most."""
    attraction = panel.offered @ np.exp(shares.intercepts)
    least = np.quantile(attraction[panel.is_open], 0.9, method="higher")
    return np.asarray(panel.is_open & (attraction >= least * (1 - 1e-9)))


def purchase_rates(
    panel: Panel, shares: Shares, rate: PurchaseRate, stated: Stated | None, for_logit: bool
) -> tuple[Rates, bool]:
    """The purchase rate of any assortment, and whether the log contradicts the stated share."""
    share = rate.expansion
    error = rate.expansion_error
    if for_logit or rate.expansion_evidence > rate.walk_evidence + constants.WALK_RATE_DEVIATION:
        share = rate.walk_rate
        error = rate.walk_error
    seen = panel.offered[panel.totals > 0]
    relative = functools.partial(rate.relative, shares)
    of_seen = None if for_logit else relative(_sample(seen))

    def calibrated(share: float, assortments: Bools) -> Rates:
        if of_seen is None:
            return _logit_rates(shares, share, assortments)
        of_assortments = of_seen if assortments is seen else relative(_sample(assortments))
        return _scaled_rates(relative, share, of_assortments, of_seen)

    rates = calibrated(min(max(share, constants.LEAST_SHARE), constants.MOST_SHARE), seen)
    if stated is None:
        return rates, False
    # A stated share that agrees with the log is used. A higher share is reached afterwards, by
    # adding people who never buy. No such people can be taken away, so a lower share is either
    # obeyed or dropped.
    assortments = panel.offered[stated.where]
    suggested = 1 - float(rates(assortments).mean())
    if stated.share > min(suggested + 2 * error, constants.MOST_SHARE):
        return rates, False
    is_too_low = stated.share < min(suggested, share) - 3 * error
    if is_too_low and not stated.is_binding:
        return rates, True
    return calibrated(stated.share, assortments), is_too_low


def _sample(assortments: Bools) -> Bools:
    return assortments[:: 1 + len(assortments) // _ENOUGH_ASSORTMENTS]


def _scaled_rates(relative: Rates, share: float, of_assortments: Floats, of_seen: Floats) -> Rates:
    """The relative totals, scaled so that some assortments have this mean no-purchase share.

    The scale is lower if more than the best 2% of the assortments seen would run into the ceiling.
    """
    for_mean = (1 - share) / of_assortments.mean()
    for_room = (_HIGHEST_RATE - 0.01) / np.quantile(of_seen, 0.98)
    scale = min(for_mean, for_room)
    return lambda offered: np.minimum(scale * relative(offered), _HIGHEST_RATE)


def _logit_rates(shares: Shares, share: float, assortments: Bools) -> Rates:
    """A logit's own purchase rates. Any other rates would only distort its products' weights."""

    def rates(offered: Bools, outside: float) -> Floats:
        attraction = np.maximum(offered @ np.exp(shares.intercepts), 1e-300)
        return np.asarray(special.expit(np.log(attraction) - outside))

    wanted = min(1 - share, _HIGHEST_RATE)
    outside = optimize.brentq(
        lambda utility: rates(assortments, utility).mean() - wanted, -800, 800
    )
    return lambda offered: rates(offered, outside)
