"""How large one purchase is. Arrays are stores x periods x products."""

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.retail.logs.shelves.assortments import SHAPE, attractions

_COUNTED = 10  # whole quantities are pieces, not grams, if one purchase seems smaller than this
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
# For the pieces in one purchase. On the sweep's logs these constants give the truth to about a
# fifth.
_SLOWEST = 0.2  # the part of the sales that is looked at
_ENOUGH_SALES = 200  # to know a share to a few points
_STILL_OFFERED = 0.9  # the chance that a product is offered in the period after a sale
_LEAST_PIECES = 1.2  # fewer cannot be told from 1
_MOST_PIECES = 4.0  # if even the slowest sellers sell more in a period, a zero is a gap anyway


def purchase_size(units: Floats) -> float:
    """The quantity that counts as one purchase: a piece or a few, or else a typical small sale.

    The chance of a period without a sale depends on the number of buyers, and not on whether
    their cheese is weighed in grams or in kilograms.
    """
    sold = units[units > 0]
    is_whole = bool((sold == np.round(sold)).all())
    # The smallest sales are single purchases, unless every product sells fast.
    smallest = float(np.quantile(sold, 0.05))
    if is_whole and smallest < _COUNTED:
        return _pieces_per_purchase(units)
    # Then the scatter is the better guide: purchases of size q add up to a variance of q x the
    # mean. The excess shows best in the slower half, and a median ignores promotions.
    scaled = units / smallest
    pull = (units > 0) * attractions(scaled, 1.0 * (units > 0), np.ones_like(units[:, :1]))
    shares = pull / np.maximum(pull.sum(axis=2, keepdims=True), 1e-300)
    expected = (units.sum(axis=2, keepdims=True) * shares)[units > 0]
    slow = expected <= np.median(expected)
    scatter = float(np.median(((sold - expected) ** 2 / expected)[slow])) / _MEDIAN_SQUARE
    if is_whole and scatter < _COUNTED:
        return 1.0
    return min(max(scatter, smallest / 100), smallest)


def _pieces_per_purchase(units: Floats) -> float:
    """How many pieces a buyer takes at once, as far as the slowest sellers show it.

    A product that sold in one period is nearly always offered in the next. So the share p of those
    next periods with a sale gives the mean number of buyers, b, through p = 1 - P(0 | b). With m
    the mean of those sales, a buyer takes m p / b pieces. If such clumps were counted as separate
    buyers, every period between two purchases would look like a gap in the assortment.
    """
    is_trading = units.sum(axis=2, keepdims=True) > 0
    follows_a_sale = (units[:, :-1] > 0) & is_trading[:, 1:]
    if follows_a_sale.sum() < _ENOUGH_SALES:
        return 1.0
    # Speed is judged by the store and by the product. A cell's own sales would select for luck.
    store_sizes = units.sum(axis=(1, 2)) / np.maximum(is_trading.sum(axis=(1, 2)), 1)
    exposures = (store_sizes * is_trading.sum(axis=(1, 2))) @ units.any(axis=1)
    speeds = np.outer(store_sizes, units.sum(axis=(0, 1)) / np.maximum(exposures, 1))
    speeds = np.broadcast_to(speeds[:, None], follows_a_sale.shape)[follows_a_sale]
    slowest = np.quantile(speeds, max(_SLOWEST, _ENOUGH_SALES / len(speeds)))
    following = units[:, 1:][follows_a_sale][speeds <= slowest]
    selling = float((following > 0).mean()) / _STILL_OFFERED
    if not 0 < selling < 1 or following[following > 0].mean() > _MOST_PIECES:
        return 1.0
    buyers = SHAPE * ((1 - selling) ** (-1 / SHAPE) - 1)
    pieces = float(following[following > 0].mean() * selling / buyers)
    return pieces if pieces > _LEAST_PIECES else 1.0
