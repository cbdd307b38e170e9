"""The prices of a log that are unlike the others: slips, and stores in another currency."""

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted
from dfchoice.retail.logs.assembly.grid import Grid

# A slipped decimal mark changes a price tenfold. No real offer takes off five sixths of a price.
_MISTYPED = 6.0
# Stores in one currency differ in their price levels by tens of percent, and not by this factor.
_OTHER_CURRENCY = 2.0
_TOO_COMMON = 0.5  # of a product's prices: so many are no slips


def price_levels(prices: Floats) -> Floats:
    """Each store's prices over the chain's, where the ratio is clearly far from 1, and else 1."""
    own = known_median(prices, axis=1)
    ratios = (prices / known_median(own, axis=0)).reshape(len(prices), -1)
    n_known = np.count_nonzero(~np.isnan(ratios), axis=1)
    n_unlike = np.maximum(
        (ratios > _OTHER_CURRENCY).sum(axis=1), (ratios < 1 / _OTHER_CURRENCY).sum(axis=1)
    )
    is_clear = (n_unlike >= np.maximum(0.75 * n_known, 10)) & ((own > 0).sum(axis=1) > 1)
    levels = np.ones(len(prices))
    levels[is_clear] = known_median(ratios[is_clear], axis=1)
    return levels


def known_median(values: Floats, axis: int) -> Floats:
    """The lower median of the values that are not NaN, or NaN if there are none."""
    middle = np.maximum(np.count_nonzero(~np.isnan(values), axis=axis, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)


def set_aside_mistyped(prices: Floats, highest: Floats, grid: Grid) -> list[str]:
    """Blank the prices that are far from their product's median, and say so.

    A store whose prices are all far from the chain's is judged at its own level. A period's highest
    price is tested as well as its mean, in which one slip among many lines would be diluted but
    still wrong.
    """
    levels = price_levels(prices)[:, None]
    count = 0
    example = ""
    mixed = []
    for position, product in enumerate(grid.products):
        own = prices[..., position]
        if np.isnan(own).all():
            continue
        usual = float(np.nanmedian(own / levels)) * levels
        too_high = highest[..., position] > usual * _MISTYPED
        wrong = too_high | (own < usual / _MISTYPED)
        if not wrong.any():
            continue
        store, period = np.argwhere(wrong)[0]
        price = (highest if too_high[store, period] else prices)[store, period, position]
        said = (
            f"{price:.6g} for {product!r} in store {grid.stores[store]!r}, period "
            f"{grid.periods[period]}, where {usual[store, 0]:.6g} is usual"
        )
        if wrong.sum() > max(_TOO_COMMON * np.count_nonzero(~np.isnan(own)), 2):
            mixed.append(said)
            continue
        example = example or said
        count += int(wrong.sum())
        own[wrong] = np.nan
    warnings = []
    if count:
        warnings.append(
            f"In {counted(count, 'case')} the price looks mistyped and is not used: {example}."
        )
    if mixed:
        warnings.append(
            f"Far higher or lower prices are common for {counted(len(mixed), 'product')}, such "
            f"as {mixed[0]}. If cases are sold beside single units, name the column of their "
            "sizes, as in " + hint(unit="NAME") + "."
        )
    return warnings
