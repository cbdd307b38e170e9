"""The prices and costs of a product table. They pass the same checks as those of a log."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted, listing
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import Fault
from dfchoice.io.tables.base.table import Chunk, Column
from dfchoice.io.tables.columns.headings import Fit, Role, mentions
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import Numbers, currency_of
from dfchoice.retail.logs.attributes.rows import Entries, Statement, how_to_choose
from dfchoice.retail.logs.money.columns import (
    candidates,
    currency_columns,
    is_with_tax,
    missing_amounts,
    rival_amounts,
    tax_in_prices,
)
from dfchoice.retail.logs.money.deductions import Deductions

_REGULAR = "regular|regulier|normal|original|base|compare|was|full|undiscounted"
_OFFER = "offer|special|promo|promotional|discounted|deal|angebot|aktion"
# Under such a heading a number describes the product, although the heading speaks of a price.
_NO_AMOUNT = "tier|band|level|class|segment|group|index|rank|kg|litre|liter|oz|lb|100"

_MARGIN = Role(cues="margin|markup|profit|marge", holds=roles.TAX.holds)
_PER_SEVERAL = "pricemultiple|priceunit|priceqty|pricequantity|preiseinheit|peinh"


def _is_offer(name: str) -> bool:
    """Whether a heading may be that of an offer, as "Sale price" is and "Sales price" is not."""
    return mentions(name, _OFFER) or (mentions(name, "sale") and not mentions(name, "sales"))


def money_columns(reading: Reading) -> list[int]:
    """The unused columns that hold further prices, costs, tax or discounts."""
    kinds = reading.roles["price"], reading.roles["cost"], roles.TAX, roles.DISCOUNT, _MARGIN
    places = {k for role in kinds for k in reading.fitting(role, Fit.CUE)}
    return [
        position
        for position in sorted(places)
        if reading.profile(position).texts and not mentions(reading.heading(position), _NO_AMOUNT)
    ]


class TableAmounts:
    """Reads a column of money, and checks it, only once a log needs that column.

    Parameters
    ----------
    reading
        Of the rows that are held.
    labels, spans
        Each row's product, and its first and last day.
    fixed
        The rates that the caller gave in place of columns.
    options
        The options of the log.
    """

    def __init__(
        self,
        reading: Reading,
        labels: Column,
        spans: Ints | None,
        fixed: dict[str, float],
        options: Mapping[str, object],
    ) -> None:
        self._reading = reading
        self._labels = labels
        self._spans = spans
        self._options = options
        decimal = options.get("decimal")
        self._decimal = None if decimal is None else str(decimal)
        self.deductions = Deductions(reading, fixed, self._decimal)
        self.notes: list[str] = []

    @cached_property
    def _chunk(self) -> Chunk:
        (chunk,) = self._reading.chunks()
        return chunk

    @cached_property
    def prices(self) -> Entries:
        """The regular prices, without what the caller takes off."""
        reading = self._reading
        regular = self._regular_column()
        if reading.is_vacant("price") and regular is not None:
            reading.found["price"], regular = regular, None
        prices = self._amounts("price")
        if regular is not None:
            prices = self._regular(prices, regular)
        elif reading.is_guessed("price") and (doubt := self._doubt_about_the_price()):
            own = reading.profile("price").cells
            others = [k for k in self._other_prices() if reading.profile(k).cells != own]
            reading.warn_of_rivals("price", others, f", and {doubt}")
            reading.used.update(others)
        self._check("price")
        tax_in_prices(reading)
        return self._entries(self.deductions.net(self._chunk, prices, np.ones(len(prices)), 1.0))

    @cached_property
    def costs(self) -> Entries:
        costs = self._amounts("cost")
        reading = self._reading
        if "cost" in reading.found and is_with_tax(reading.heading("cost")):
            reading.warn(
                f"{reading.heading('cost')!r} seems to include tax, and no tax is taken off a "
                "cost. If the tax is reclaimed, give the costs without it"
            )
        self._check("cost")
        return self._entries(costs)

    @cached_property
    def net_shares(self) -> Entries:
        """The part of a price that is left without the tax. A blank rate is no tax."""
        ones = np.ones(len(self._labels.codes))
        return self._entries(1 / (1 + self.deductions.column(self._chunk, "tax_rate") * ones))

    def _doubt_about_the_price(self) -> str:
        """Why the column that was taken may not be the shelf price, if there is another price."""
        name = self._reading.heading("price")
        if _is_offer(name):
            return "an offer is no regular price"
        if mentions(name, "unit"):
            return "a unit price may be that of a litre or a kilogram"
        retail = self._reading.fitting(Role(cues=self._reading.roles["price"].cues), Fit.CUE)
        if retail and "cost" not in self._reading.found:
            return "in a supplier's list the price is the shop's cost"
        return ""

    def _regular_column(self) -> int | None:
        reading = self._reading
        if "price" in reading.named:
            return None
        return next(
            (k for k in self._other_prices() if mentions(reading.heading(k), _REGULAR)), None
        )

    def _other_prices(self) -> list[int]:
        money = money_columns(self._reading)
        return [position for position in candidates(self._reading, "price") if position in money]

    def _regular(self, prices: Floats, position: int) -> Floats:
        """The higher of two columns, of which one has the offers and the other the regular prices.

        A shop's export fills one of the two only for the products on offer. A column that is higher
        for most products may instead be a list price that nobody pays.
        """
        reading = self._reading
        regular = self._parsed(position, "price")
        own = reading.heading("price")
        is_cut = regular > prices
        if not _is_offer(own) and 2 * is_cut.sum() > np.count_nonzero(~np.isnan(prices)):
            reading.warn_of_rivals("price", [position], ", and is higher")
            return prices
        reading.used.add(position)
        if count := int(is_cut.sum()):
            self.notes.append(
                f"In {counted(count, 'row')} {own!r} is below {reading.heading(position)!r}, and "
                "counts as an offer. The higher of the two is taken."
            )
        return np.asarray(np.fmax(prices, regular))

    def _amounts(self, role: str) -> Floats:
        if role not in self._reading.found:
            return np.full(len(self._labels.codes), np.nan)
        return self._parsed(self._reading.found[role], role)

    def _parsed(self, position: int, role: str) -> Floats:
        """A column's amounts. A blank and 0 are NaN."""
        reading = self._reading
        numbers = Numbers(reading.table, position, self._decimal, money=True)
        ((rows, (column,)),) = reading.table.read([position])
        texts = (text for text in column.texts if text.casefold() not in BLANKS)
        if len(
            signs := {currency_of(text) for text in texts if not isinstance(text, Fault)} - {""}
        ) > 1 and all(len(sign) <= 3 for sign in signs):
            reading.warn(
                f"{reading.heading(position)!r} is in several currencies, "
                f"{listing(sorted(signs), 5)}, and its amounts are taken as they are. Convert them"
                + self.advice(position)
            )
        advice = "To do without it, give " + reading.advise(**{role: None})
        return Chunk(reading.table, rows, {role: column}).parse(role, _positive(numbers), advice)

    def advice(self, position: int) -> str:
        where = self._options.get("where")
        return how_to_choose(self._reading, position, where if isinstance(where, Mapping) else {})

    def _check(self, role: str) -> None:
        reading = self._reading
        missing_amounts(reading, [role])
        if role not in reading.found:
            return
        # An offer beside the regular price is no rival.
        reading.used.update([k for k in reading.unused() if _is_offer(reading.heading(k))])
        rival_amounts(reading, [role])
        for position in reading.unused():
            name = reading.heading(position)
            if mentions(name, _PER_SEVERAL) and (reading.profile(position).numbers > 1).any():
                reading.warn(
                    f"{reading.shown([position])} seems to say for how many units an amount is, "
                    "and is not used. Give each price and cost for one unit"
                )
        for position in currency_columns(reading):
            values = reading.profile(position).texts
            if len({text.upper() for text in values}) > 1:
                name = reading.heading(position)
                reading.warn(
                    f"{name!r} holds several currencies, {listing(values, 5)}, and the amounts are "
                    "taken as they are. Convert them, or choose among the rows, as with "
                    + hint(where={name: values[0]})
                )

    def _entries(self, amounts: Floats) -> Entries:
        entries: Entries = {}
        for row in np.flatnonzero(~np.isnan(amounts)).tolist():
            span = () if self._spans is None else self._spans[row].tolist()
            own = entries.setdefault(self._labels.text(row), Counter())
            own[Statement(float(amounts[row]), *span)] += 1
        return entries


def _positive(numbers: Numbers) -> Callable[[str], float]:
    def parse(text: str) -> float:
        is_blank = text.casefold() in BLANKS or isinstance(text, Fault)
        return math.nan if is_blank else numbers.nonnegative(text) or math.nan

    return parse
