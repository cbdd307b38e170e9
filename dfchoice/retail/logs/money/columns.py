"""Checks on which columns hold the prices and costs, and on whether the prices include tax."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.io.schema import roles
from dfchoice.io.tables.columns.headings import Fit, mentions, words_in
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import flag, rough_number
from dfchoice.retail.logs.money.deductions import DEDUCTIONS
from dfchoice.retail.logs.sales.candidates import is_of_the_order, is_per_line
from dfchoice.retail.logs.sales.columns import is_turned
from dfchoice.retail.logs.sales.followed import MOST_COLUMNS

_MEANINGS = {
    "price": "the price of one unit",
    "value": "the value of a line",
    "cost": "the cost of one unit",
}
NET = "net|nett|netto|paid|final|after|discounted"
GROSS = "gross|brutto|list|regular|original|before|msrp|rrp"
_WITHOUT_TAX = "excl|ex|exc|excluding|exclusive|net|netto|ht|without|pretax"
_WITH_TAX = "incl|inc|including|inclusive|ttc|inkl|brutto"
_CURRENCY = re.compile(
    "AED|AUD|BGN|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HRK|HUF|IDR|ILS|INR|ISK|JPY|KRW|MXN|MYR|NOK|"
    "NZD|PHP|PLN|RON|RSD|RUB|SAR|SEK|SGD|THB|TRY|UAH|USD|ZAR|[€$£¥]",
    re.IGNORECASE,
)


def price_role(reading: Reading) -> str | None:
    return next((role for role in ("price", "value") if role in reading.found), None)


def rival_amounts(reading: Reading, wanted: Iterable[str] = _MEANINGS) -> None:
    """Another column may be the better one for a role.

    Such a column has other numbers, and is headed like the one in use, or as the net amount. Or it
    is filled where the one in use is often blank, as a regular price is beside the price of offers.
    """
    for role in filter(reading.is_guessed, wanted):
        own = reading.profile(role)
        rivals = reading.other_numbers(role)
        others = [k for k in candidates(reading, role) if k not in rivals]
        if role != "cost" and not mentions(reading.heading(role), f"{NET}|{_WITHOUT_TAX}"):
            net = [k for k in others if mentions(reading.heading(k), f"{NET}|{_WITHOUT_TAX}")]
            rivals += [k for k in net if reading.profile(k).cells != own.cells]
        fuller = [k for k in others if len(own.numbers) < 0.7 * len(reading.profile(k).numbers)]
        reading.warn_of_rivals(role, [*dict.fromkeys(fuller + rivals)])


def candidates(reading: Reading, role: str) -> list[int]:
    """The unused columns for a role, from net amounts to gross ones."""

    def grossness(position: int) -> int:
        name = reading.heading(position)
        is_gross = mentions(name, f"{GROSS}|{_WITH_TAX}|old|previous|prev|former")
        return is_gross - mentions(name, f"{NET}|{_WITHOUT_TAX}")

    places = reading.fitting(reading.roles[role], Fit.CUE)
    return sorted((k for k in places if not is_of_the_order(reading, k)), key=grossness)


def missing_amounts(reading: Reading, wanted: Collection[str] = ("price", "cost")) -> None:
    """No column has the role, although some heading points to it."""
    if "price" not in reading.roles or is_turned(reading):
        return
    if "price" in wanted and reading.is_vacant("price") and reading.is_vacant("value"):
        prices = candidates(reading, "price")
        values = candidates(reading, "value") if "quantity" in reading.found else []
        if places := [*dict.fromkeys([*prices, *values])]:
            per_line = is_per_line(reading, places[0])
            is_value = places[0] not in prices if per_line is None else per_line
            _suggest(reading, "value" if is_value else "price", places)
    if "cost" in wanted and reading.is_vacant("cost"):
        places = [k for k in candidates(reading, "cost") if not is_per_line(reading, k)]
        _suggest(reading, "cost", places)


def _suggest(reading: Reading, role: str, places: list[int]) -> None:
    if places:
        others = f". It may also be {reading.shown(places[1:])}." if places[1:] else ""
        reading.warn(
            f"no {role} column was found. If {reading.shown(places[:1])} is {_MEANINGS[role]}, "
            "give "
            + reading.advise(**{role: reading.heading(places[0])})
            + "; if not, "
            + reading.advise(**{role: None})
            + others
        )


def line_or_unit(reading: Reading) -> None:
    """A "price" that is for the whole line, or an "amount" that is for one unit."""
    role = price_role(reading)
    if role is None or is_per_line(reading, reading.found[role]) != (role == "price"):
        return
    name = reading.heading(role)
    other = "value" if role == "price" else "price"
    reading.warn(
        f"{name!r} is used as {_MEANINGS[role]}, but it "
        f"{'grows' if role == 'price' else 'does not grow'} with the quantity. If it is "
        f"{_MEANINGS[other]}, give " + reading.advise(**{other: name})
    )


def may_include_tax(reading: Reading) -> bool:
    """Whether there are prices, of whose tax neither the caller nor the heading speaks."""
    role = price_role(reading)
    is_settled = not {"tax", "tax_rate"}.isdisjoint(reading.named)
    return not (role is None or is_settled or is_without_tax(reading.heading(role)))


def is_without_tax(heading: str) -> bool:
    return mentions(heading, _WITHOUT_TAX)


def is_with_tax(heading: str) -> bool:
    has_sign = mentions(heading, f"{_WITH_TAX}|{roles.TAX.cues}|grossprice|pricegross")
    return has_sign and not is_without_tax(heading)


def _marks_tax_as_included(reading: Reading, position: int) -> bool:
    """Whether a column such as "Price includes tax" says yes."""
    name = reading.heading(position)
    if not (mentions(name, roles.TAX.cues) and mentions(name, f"{_WITH_TAX}|includes|included")):
        return False
    profile = reading.profile(position)
    return profile.is_flags and any(map(flag, profile.texts))


def tax_columns(reading: Reading) -> list[int]:
    return [k for k in reading.fitting(roles.TAX, Fit.CUE) if has_amounts(reading, k)]


def tax_in_prices(reading: Reading) -> None:
    """A heading or a column of tax suggests that the prices include tax."""
    role = price_role(reading)
    if role is None or not may_include_tax(reading):
        return
    name = reading.heading(role)
    says_so = is_with_tax(name) or any(
        _marks_tax_as_included(reading, k) for k in reading.unused()[:200]
    )
    if places := tax_columns(reading):
        form = form_of(reading, places[0], ("tax", "tax_rate"))
        fix = reading.advise(**{form: reading.heading(places[0])})
        fix = fix + f", as {reading.shown(places[:1])} seems to be {DEDUCTIONS[form]}"
    elif says_so:
        fix = "its rate, as in " + reading.advise(tax_rate="20%")
    else:
        return
    reading.warn(
        f"if {name!r} includes tax, that tax counts as earnings. To take it off, give "
        + fix
        + ". If it includes none, give "
        + reading.advise(tax=None)
    )


def has_amounts(reading: Reading, position: int) -> bool:
    """Whether some cell is a number other than 0. The first rows usually show it."""

    def is_amount(text: str) -> bool:
        return bool(rough_number(text.rstrip("% ")))

    first = reading.profile(position).texts
    return any(map(is_amount, first)) or any(map(is_amount, reading.table.distinct(position)))


def unit_prices(reading: Reading) -> tuple[Floats, Floats]:
    """The price of one unit in each of the first rows, and the quantity."""
    amounts = reading.profile(price_role(reading) or "").by_row
    quantities: Floats = np.ones(len(amounts))
    if "quantity" in reading.found:
        quantities = reading.profile("quantity").by_row
    quantities = np.where(quantities > 0, quantities, np.nan)
    prices = amounts if "price" in reading.found else amounts / quantities
    return np.where(prices > 0, prices, np.nan), quantities


def is_rate(reading: Reading, position: int) -> bool:
    """Whether a column says that it holds rates."""
    name = reading.heading(position)
    has_sign = "%" in name + "".join(reading.profile(position).texts)
    return has_sign or mentions(name, "rate|pct|percent|percentage|satz")


def form_of(reading: Reading, position: int, forms: tuple[str, ...]) -> str:
    """Which role a column of tax or discounts seems to have. The last of the forms is the rate.

    A shop has few rates. So the best reading implies the fewest different rates.
    """
    name = reading.heading(position)
    profile = reading.profile(position)
    if is_rate(reading, position):
        return forms[-1]
    prices, quantities = unit_prices(reading)
    amounts = np.abs(profile.by_row)
    is_used = (amounts > 0) & ~np.isnan(prices)
    if not is_used.any():
        return forms[0]

    def variety(form: str) -> float:
        if form == forms[-1]:
            rates = amounts[is_used] / (100 if amounts[is_used].max() > 1 else 1)
            if mentions(name, "amount|amt|value|total") or not np.allclose(rates, rates.round(3)):
                return np.inf
        else:
            bases = prices if form == "unit_discount" else prices * quantities
            rates = (amounts / bases)[is_used]
        # Rates within about 5% of each other count as one rate, as amounts are rounded.
        return len(np.unique((20 * np.log(rates)).round())) if rates.max() <= 1.001 else np.inf

    return min(forms, key=variety)


def currency_columns(reading: Reading) -> list[int]:
    if not {"price", "value", "cost"} & reading.found.keys():
        return []

    def holds_currencies(position: int) -> bool:
        profile = reading.profile(position)
        name = reading.heading(position)
        if mentions(name, "currency|ccy|wahrung|waehrung|devise|moneda") or "curr" in words_in(
            name
        ):
            return not profile.is_numbers or profile.is_whole
        return bool(profile.texts) and all(map(_CURRENCY.fullmatch, profile.texts))

    return list(filter(holds_currencies, reading.unused()[:200]))[:MOST_COLUMNS]
