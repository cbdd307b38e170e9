"""From the price that a line shows to what the shop keeps: without discounts and tax."""

import functools
import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import Numbers, rough_number

# The roles, in the order in which they are taken off. Only the caller gives these roles a column.
DEDUCTIONS = {
    "discount_rate": "a discount as a rate",
    "unit_discount": "a discount on each unit",
    "discount": "a discount on the whole line",
    "tax": "the tax on the whole line",
    "tax_rate": "the rate of tax",
}
RATES = ("discount_rate", "tax_rate")


def fixed_rate(naming: object) -> float | None:
    """The rate of all lines, if a text such as "20%" stands in place of a heading."""
    found = isinstance(naming, str) and re.fullmatch(r"([0-9]{1,2}(?:[.,][0-9]+)?) ?%", naming)
    return float(found[1].replace(",", ".")) / 100 if found else None


def fixed_rates(named: Mapping[str, object]) -> dict[str, float]:
    """The roles for which the caller gave one rate, with the rates."""
    return {role: rate for role in RATES if (rate := fixed_rate(named.get(role))) is not None}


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

    def column(self, chunk: Chunk, role: str) -> Floats | float:
        """Each row's amount or rate, which is 0 if the caller gave none."""
        if role not in self._parsers:
            return self._fixed.get(role, 0.0)
        chunk.check(role, allowed=("#N/A",))
        return chunk.parse(role, self._parsers[role])

    def net(
        self, chunk: Chunk, prices: Floats, quantities: Floats, sizes: Floats | float
    ) -> Floats:
        """What is left of the price of one single unit. Where nothing is, the result is NaN."""
        if not self.described:
            return prices
        column = functools.partial(self.column, chunk)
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
