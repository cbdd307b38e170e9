"""From the price that a line shows to what the shop keeps: without discounts, tax and slips."""

import functools
import math
import re
from collections.abc import Callable

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import Numbers, rough_number
from dfchoice.retail.logs.assembly.grid import Grid

# The roles, in the order in which they are taken off. Only the caller gives these roles a column.
DEDUCTIONS = {
    "discount_rate": "a discount as a rate",
    "unit_discount": "a discount on each unit",
    "discount": "a discount on the whole line",
    "tax": "the tax on the whole line",
    "tax_rate": "the rate of tax",
}
RATES = ("discount_rate", "tax_rate")
# A slipped decimal mark changes a price tenfold. No real offer takes off five sixths of a price.
_MISTYPED = 6.0
# Stores in one currency differ in their price levels by tens of percent, and not by this factor.
_OTHER_CURRENCY = 2.0
_TOO_COMMON = 0.5  # of a product's prices: so many are no slips


def fixed_rate(naming: object) -> float | None:
    """The rate of all lines, if a text such as "20%" stands in place of a heading."""
    found = isinstance(naming, str) and re.fullmatch(r"([0-9]{1,2}(?:[.,][0-9]+)?) ?%", naming)
    return float(found[1].replace(",", ".")) / 100 if found else None


class Deductions:
    """Reads the columns of discounts and tax that the caller named."""

    def __init__(self, reading: Reading, fixed: dict[str, float], decimal: str | None) -> None:
        self._fixed = fixed
        self._parsers = {
            role: functools.lru_cache(1 << 16, typed=True)(_parser(reading, role, decimal))
            for role in DEDUCTIONS
            if role in reading.found
        }
        sources = {role: repr(reading.heading(role)) for role in self._parsers}
        sources |= {role: f"{100 * rate:g}%" for role, rate in fixed.items()}
        self.described = [f"{DEDUCTIONS[role]} ({source})" for role, source in sources.items()]

    def net(
        self, chunk: Chunk, prices: Floats, quantities: Floats, sizes: Floats | float
    ) -> Floats:
        """What is left of the price of one single unit. Where nothing is, the result is NaN."""
        if not self.described:
            return prices

        def column(role: str) -> Floats | float:
            if role not in self._parsers:
                return self._fixed.get(role, 0.0)
            chunk.check(role, allowed=("#N/A",))
            return chunk.parse(role, self._parsers[role])

        prices = prices * (1 - column("discount_rate")) - column("unit_discount") / sizes
        prices -= (column("discount") + column("tax")) / np.where(
            quantities > 0, quantities, np.inf
        )
        prices /= 1 + column("tax_rate")
        return np.where(prices > 1e-9, prices, np.nan)


def _parser(reading: Reading, role: str, decimal: str | None) -> Callable[[str], float]:
    """Blanks are 0, and signs play no part: some tills write a discount as a negative amount."""
    position = reading.found[role]
    numbers = Numbers(reading.table, position, decimal, money=role not in RATES)

    @functools.cache
    def is_in_percent() -> bool:
        return any(abs(rough_number(text) or 0) > 1 for text in reading.table.distinct(position))

    def parse(text: str) -> float:
        if text.casefold() in BLANKS:
            return 0.0
        if role not in RATES:
            return math.fabs(numbers(text))
        rate = math.fabs(numbers(text.rstrip("% ")))
        if text.endswith("%") or is_in_percent():
            rate /= 100
        if rate > 1:
            raise ValueError("is above 100%")
        return rate

    return parse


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
