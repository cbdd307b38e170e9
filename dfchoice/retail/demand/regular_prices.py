"""Regular prices and costs: the recent medians, outside offers.

Logs do not flag every offer, and some products are on offer in most weeks. Their plain median
would be an offer's price, and a plan would take such products for products of little margin. So a
price also counts as an offer if the price is clearly below the store's upper quartile.
"""

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.retail.demand import constants
from dfchoice.retail.logs.sales_log import SalesLog


def usual_values(log: SalesLog, values: Floats | None) -> Floats:
    """Each product's regular price or cost, or NaN."""
    usual = np.full(len(log.products), np.nan)
    if values is None:
        return usual
    is_plain = _outside_offers(log)
    for product in range(len(log.products)):
        known = ~np.isnan(values[..., product])
        plain = known & is_plain[..., product]
        used = plain if plain.any() else known
        if used.any():
            used[:, : np.flatnonzero(used.any(axis=0))[-constants.RECENT :][0]] = False
            # Of two middle prices take the higher, which was really charged, and is not an offer.
            median = np.quantile(values[..., product][used], 0.5, method="higher")
            usual[product] = float(f"{median:.10g}")  # a mean of equal prices has rounding noise
    return usual


def store_values(log: SalesLog, values: Floats | None) -> Floats:
    """Stores x products: each store's own regular price or cost, or NaN if the log shows none.

    A few sales may all have been on offer. So a store with few sales gets the chain's value,
    at the level that its other products show.
    """
    usual = usual_values(log, values)
    if values is None:
        return np.tile(usual, (len(log.stores), 1))
    plain = np.where(_outside_offers(log), values, np.nan)[:, -constants.RECENT :]
    is_shown = np.count_nonzero(~np.isnan(plain), axis=1) >= constants.SHOWS_A_PRICE
    own = known_quantile(plain, axis=1)[:, 0]
    levels = np.exp(known_quantile(np.log(np.where(is_shown, own / usual, np.nan)), axis=1))
    return np.where(is_shown, own, levels * usual)


def _outside_offers(log: SalesLog) -> Bools:
    """Stores x periods x products: where there was neither a promotion nor a passing price cut."""
    is_plain = np.ones(log.units.shape, dtype=np.bool_)
    for promotion in log.promotions.values():
        is_plain &= promotion == 0
    if log.prices is None:
        return is_plain
    prices = np.where(is_plain, log.prices, np.nan)[:, -constants.RECENT :]
    highest_lately = np.fmax.reduce(prices[:, -constants.LASTING :], axis=1, keepdims=True)
    regular = np.fmin(known_quantile(prices, axis=1, level=0.75), highest_lately)
    return np.asarray(is_plain & ~(log.prices < constants.OFFER * regular))


def known_quantile(values: Floats, axis: int, level: float = 0.5) -> Floats:
    """A quantile of the known values along an axis, which is kept, or 0 if no value is known."""
    ordered = np.sort(values, axis=axis)  # NaN sorts last
    place = level * np.count_nonzero(~np.isnan(values), axis=axis, keepdims=True)
    return np.asarray(np.nan_to_num(np.take_along_axis(ordered, place.astype(np.intp), axis)))
