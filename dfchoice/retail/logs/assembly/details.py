"""The columns of a till log beyond its quantities: prices, costs, promotions and names."""

import copy
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.errors import InputError, message_of
from dfchoice.core.hints import hint
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import Fault, heading
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.headings import Role
from dfchoice.io.tables.columns.profile import BLANKS, count_distinct
from dfchoice.io.tables.reading import Naming, Reading
from dfchoice.io.tables.values.numbers import Numbers, currency_of, flag, is_flag
from dfchoice.retail.logs.money.deductions import DEDUCTIONS, Deductions, fixed_rates
from dfchoice.retail.logs.sales.lines import Lines
from dfchoice.retail.logs.sales.measures import size_of
from dfchoice.retail.logs.sales.totals import split_keys

ROLES = {"price": roles.PRICE, "value": roles.VALUE, "cost": roles.COST, "name": roles.NAME}
ROLES |= dict.fromkeys(DEDUCTIONS, Role())
PROMOTION = "promotion "  # the start of the role of each promotion column

_USUAL_PROMOTIONS = ("promo", "promotion", "on promotion", "feature", "feat", "display", "deal")
_NO_NUMBER = re.compile(r"[^0-9.,e-]")
# A line that sold nothing still shows the shelf price. That price counts only if no other line
# does.
_IDLE_WEIGHT = 1e-9


class Details(NamedTuple):
    """Means over the lines of each place and item, weighted by quantity. Unknown means are NaN."""

    places: Ints
    items: Ints
    prices: Floats | None
    highest_prices: Floats | None
    costs: Floats | None
    promotions: dict[str, Floats]


class DetailReader:
    """Collects `Details` while a ledger reads the log.

    Parameters
    ----------
    promotions
        The headings of the promotion columns, or None to look for the usual headings.
    columns
        The headings that the caller gave, by role.
    decimal
        The decimal mark, or None to detect it.
    """

    def __init__(
        self, promotions: Iterable[str] | None, columns: Mapping[str, Naming], decimal: str | None
    ) -> None:
        self.names: dict[int, str] = {}  # by item
        self.currencies: set[str] = set()
        self.negative_lines = 0
        self.headings: dict[str, str] = {}  # by role
        self.named: dict[str, Naming] = {PROMOTION + x: x for x in _promotion_headings(promotions)}
        self._guesses_promotions = promotions is None
        self._decimal = decimal
        self._parsers: dict[str, Callable[[str], float]] = {}

        self.roles = ROLES | dict.fromkeys(self.named, Role())
        if columns.get("value") and "price" not in columns:
            self.named["price"] = None  # the caller chose line values
        self._fixed_rates = fixed_rates(columns)
        self.named |= dict.fromkeys(self._fixed_rates)
        if promotions is None:
            self.roles |= {PROMOTION + name: Role((name,)) for name in _USUAL_PROMOTIONS}

    def start(self, reading: Reading, may_lack_prices: bool) -> None:
        """Learn which columns were found, and leave out the columns that are not needed.

        ``may_lack_prices`` says that a product table may have the prices for a fixed rate.
        """
        found = reading.found
        if "price" in found:
            found.pop("value", None)
        if "group" in found:
            found.pop("name", None)  # the column would name one of the group's products
        if reading.is_guessed("name") and count_distinct(
            reading.profile("product"), reading.profile("name")
        ) > 2 * count_distinct(reading.profile("product")):
            del found["name"]  # such as the name of an order, or of a customer
        for role in self.roles:
            if role not in found or role in DEDUCTIONS:
                continue
            self.headings[role] = str(self.named.get(role) or reading.heading(role))
            if role != "name":
                numbers = Numbers(reading.table, found[role], self._decimal, money=role in ROLES)
                parser = _money(numbers) if role in ROLES else _promotion(numbers)
                self._parsers[role] = functools.lru_cache(1 << 16, typed=True)(parser)
        self._price_role = next((role for role in ("price", "value") if role in found), None)
        self.n_sums = 2 * len(self._parsers)  # of each measure: its weighted sum, and its weight
        self.n_maxima = int(self._price_role is not None)  # the highest price
        rates = {} if may_lack_prices and self._price_role is None else self._fixed_rates
        self._deductions = Deductions(reading, rates, self._decimal)
        if taken_off := self._deductions.described:
            if self._price_role is None:
                raise reading.table.lacks(
                    f"there is no price to take {taken_off[0]} from",
                    "Name one, as in " + reading.advice_for(["price"]),
                )
            reading.notes.append(f"Taken off the prices: {', '.join(taken_off)}.")
        self._of_single_units = [x for x in ("price", "cost") if _ignores_the_unit(reading, x)]
        for role in self._of_single_units:
            reading.notes.append(f"The {role} is that of a single unit, whatever the line's unit.")

    def emptied(self) -> Self:
        """A reader of the same columns that has taken no line."""
        reader = copy.copy(self)
        reader.names = {}
        reader.currencies = set()
        return reader

    def _parse(self, chunk: Chunk, role: str) -> Floats:
        chunk.check(role, allowed=("#N/A",))
        advice = "To do without the column, give " + hint(**{role: None})
        values = chunk.parse(role, self._parsers[role], advice)
        if role in ROLES and (texts := chunk.columns[role].texts):
            worded = filter(_NO_NUMBER.search, texts) if _NO_NUMBER.search("".join(texts)) else ()
            signs = (currency_of(text) for text in worded if text.casefold() not in BLANKS)
            self.currencies.update(filter(None, signs))
        return values

    def discounts(self, chunk: Chunk, lines: Lines) -> Floats:
        """Values that lower the takings by these lines' amounts, whatever their sign."""
        sums = np.zeros((self.n_sums + self.n_maxima, len(chunk.rows)))
        if self._price_role is None:
            return sums
        amounts = np.nan_to_num(np.abs(self._parse(chunk, self._price_role)))
        units = np.where(lines.amounts == 0, 1, np.abs(lines.amounts))
        prices = amounts if self._price_role == "price" else amounts / units
        net = self._deductions.net(chunk, prices, units, 1.0)
        sums[2 * [*self._parsers].index(self._price_role)] = -np.nan_to_num(net) * units
        return sums

    def measures(self, chunk: Chunk, lines: Lines, sizes: Floats | float) -> list[Floats]:
        """The values for the ledger to combine. A return has no weight: its price is old."""
        if "name" in self.headings:
            self._note_names(chunk, lines.items)
        quantities = lines.amounts
        if not self._parsers:
            return []
        weights = np.where(quantities == 0, _IDLE_WEIGHT, np.maximum(quantities, 0))
        sums = []
        highest = []
        for role in self._parsers:
            values = self._parse(chunk, role)
            own_sizes = 1.0 if role in self._of_single_units else sizes
            if role == self._price_role:
                self.negative_lines += int(np.count_nonzero(quantities[values < 0] >= 0))
            if role == "value":
                values = values / np.where(quantities > _IDLE_WEIGHT, quantities, np.nan)
            elif role in ROLES:
                values = values / own_sizes
            if role == self._price_role:
                values = self._deductions.net(chunk, values, quantities, own_sizes)
            # A zero or a negative amount is no price or cost.
            known = (values > 0 if role in ROLES else ~np.isnan(values)) & (weights > 0)
            values = np.where(known, values, 0)
            sums += [weights * values, weights * known]
            if role == self._price_role:
                highest.append(values)
        return [*sums, *highest]

    def _note_names(self, chunk: Chunk, items: Ints) -> None:
        is_name = chunk.parse("name", lambda text: bool(text) and not isinstance(text, Fault))
        filled = np.flatnonzero(is_name)
        named, first = np.unique(items[filled], return_index=True)
        for item, row in zip(named.tolist(), filled[first].tolist(), strict=True):
            self.names.setdefault(item, chunk.columns["name"].text(row))

    def result(self, keys: Ints, sums: Floats) -> Details:
        """What the combined values come to, for each pair of place and item that has a line."""
        totals = sums[: self.n_sums : 2]
        weights = sums[1::2]
        means = dict(
            zip(self._parsers, totals / np.where(weights > 0, weights, np.nan), strict=True)
        )
        prices = means.get(self._price_role or "")
        if prices is not None:
            prices[prices <= 0] = np.nan  # discounts took the whole price
        return Details(
            *split_keys(keys),
            prices=prices,
            highest_prices=None if prices is None else sums[-1],
            costs=means.get("cost"),
            promotions={
                self.headings[role]: values
                for role, values in means.items()
                if role.startswith(PROMOTION)
            },
        )


def _ignores_the_unit(reading: Reading, role: str) -> bool:
    """Whether the first rows give a product much the same amount for a case as for one unit."""
    if not {role, "unit", "product"} <= reading.found.keys():
        return False
    products = reading.profile("product").codes
    amounts = reading.profile(role).by_row
    is_single = np.array([size_of(cell) == 1 for cell in reading.profile("unit").cells], np.bool_)
    singles = np.full(products.max(initial=0) + 1, np.nan)
    singles[products[is_single]] = amounts[is_single]
    ratios = (amounts / np.where(singles > 0, singles, np.nan)[products])[~is_single]
    ratios = ratios[ratios > 0]
    return len(ratios) > 0 and 0.7 < float(np.median(ratios)) < 1.4


def _promotion_headings(promotions: Iterable[str] | None) -> list[str]:
    if promotions is None:
        return []
    single = isinstance(promotions, str) or not isinstance(promotions, Iterable)
    names = [promotions] if single else list(promotions)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"promotions must be the names of columns; got {name!r}")
    if len({heading(str(name)) for name in names}) < len(names):
        raise InputError(f"promotions names a column twice: {names!r}")
    return [str(name) for name in names]


def _money(numbers: Numbers) -> Callable[[str], float]:
    """A parser of amounts. A blank is NaN."""

    def parse(text: str) -> float:
        if text.casefold() in BLANKS:
            return math.nan
        amount = numbers(text)
        return amount if abs(amount) < 1e100 else math.nan

    return parse


def _promotion(numbers: Numbers) -> Callable[[str], float]:
    """A parser of a promotion's strength: a flag, or any number. A blank is no promotion."""

    def parse(text: str) -> float:
        if text.casefold() in BLANKS:
            return 0.0
        if is_flag(text):
            return float(flag(text))
        try:
            return numbers(text)
        except ValueError as error:
            raise ValueError(
                message_of(error)
                + "; a promotion column holds yes, no or numbers. To do without it, name the "
                "promotion columns to use, or none with " + hint(promotions=[])
            ) from None

    return parse
