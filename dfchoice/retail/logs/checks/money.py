"""Checks on prices and costs: their columns, their currency, tax and discounts."""

import itertools
import re

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted, listing
from dfchoice.io.schema import roles
from dfchoice.io.tables.columns.headings import Fit, mentions
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import rough_number
from dfchoice.retail.logs.assembly.prices import DEDUCTIONS, price_levels
from dfchoice.retail.logs.checks.facts import MOST_COLUMNS, Facts
from dfchoice.retail.logs.checks.lines import discount_marks
from dfchoice.retail.logs.sales.candidates import is_of_the_order, is_per_line
from dfchoice.retail.logs.sales.filters import NEGATIVE
from dfchoice.retail.logs.sales.sales import Sales
from dfchoice.retail.logs.sales.source import LogSource

_MEANINGS = {
    "price": "the price of one unit",
    "value": "the value of a line",
    "cost": "the cost of one unit",
}
_NET = "net|nett|netto|paid|final|after|discounted"
_GROSS = "gross|brutto|list|regular|original|before|msrp|rrp"
_WITHOUT_TAX = "excl|ex|exc|excluding|exclusive|net|netto|ht|without|pretax"
_WITH_TAX = "incl|inc|including|inclusive|ttc|inkl|brutto"
_CURRENCY = re.compile(
    "AED|AUD|BGN|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HRK|HUF|IDR|ILS|INR|ISK|JPY|KRW|MXN|MYR|NOK|"
    "NZD|PHP|PLN|RON|RSD|RUB|SAR|SEK|SGD|THB|TRY|UAH|USD|ZAR|[€$£¥]",
    re.IGNORECASE,
)
_CLEAR_LINES = 30  # with a discount, from which the first rows alone decide
_CUT = 0.97  # of a product's usual price: a lower one shows a discount


def _price_role(reading: Reading) -> str | None:
    return next((role for role in ("price", "value") if role in reading.found), None)


def rival_amounts(source: LogSource) -> None:
    """Another column is headed like the one in use, or as the net amount, and has other numbers."""
    reading = source.reading
    for role in _MEANINGS:
        if not reading.is_guessed(role):
            continue
        own = reading.profile(role)
        rivals = reading.other_numbers(role)
        if role != "cost" and not mentions(reading.heading(role), _NET):
            net = [k for k in _candidates(reading, role) if mentions(reading.heading(k), _NET)]
            rivals += [k for k in net if k not in rivals and reading.profile(k).cells != own.cells]
        reading.warn_of_rivals(role, rivals)


def _candidates(reading: Reading, role: str) -> list[int]:
    """The unused columns for a role, from net amounts to gross ones."""

    def grossness(position: int) -> int:
        name = reading.heading(position)
        return mentions(name, f"{_GROSS}|{_WITH_TAX}") - mentions(name, f"{_NET}|{_WITHOUT_TAX}")

    places = reading.fitting(reading.roles[role], Fit.CUE)
    return sorted((k for k in places if not is_of_the_order(reading, k)), key=grossness)


def missing_amounts(source: LogSource) -> None:
    reading = source.reading
    if "price" not in reading.roles or source.is_turned:
        return
    if reading.is_vacant("price") and reading.is_vacant("value"):
        prices = _candidates(reading, "price")
        values = _candidates(reading, "value") if "quantity" in reading.found else []
        if places := [*dict.fromkeys([*prices, *values])]:
            per_line = is_per_line(reading, places[0])
            is_value = places[0] not in prices if per_line is None else per_line
            _suggest(reading, "value" if is_value else "price", places)
    if reading.is_vacant("cost"):
        places = [k for k in _candidates(reading, "cost") if not is_per_line(reading, k)]
        _suggest(reading, "cost", places)


def _suggest(reading: Reading, role: str, places: list[int]) -> None:
    if places:
        others = f". It may also be {reading.shown(places[1:])}." if places[1:] else ""
        reading.warn(
            f"no {role} column was found. If {reading.shown(places[:1])} is {_MEANINGS[role]}, "
            "give "
            + hint(**{role: reading.heading(places[0])})
            + "; if not, "
            + hint(**{role: None})
            + others
        )


def line_or_unit(source: LogSource) -> None:
    """A "price" that is for the whole line, or an "amount" that is for one unit."""
    reading = source.reading
    role = _price_role(reading)
    if role is None or is_per_line(reading, reading.found[role]) != (role == "price"):
        return
    name = reading.heading(role)
    other = "value" if role == "price" else "price"
    reading.warn(
        f"{name!r} is used as {_MEANINGS[role]}, but it "
        f"{'grows' if role == 'price' else 'does not grow'} with the quantity. If it is "
        f"{_MEANINGS[other]}, give " + hint(**{other: name})
    )


def tax_in_prices(source: LogSource) -> None:
    reading = source.reading
    role = _price_role(reading)
    if role is None or {"tax", "tax_rate"} & {*reading.named, *source.options}:
        return
    name = reading.heading(role)
    if mentions(name, _WITHOUT_TAX):
        return
    says_so = mentions(name, _WITH_TAX) or mentions(name, roles.TAX.cues)
    places = [k for k in reading.fitting(roles.TAX, Fit.CUE) if _has_amounts(reading, k)]
    if places:
        form = _form_of(reading, places[0], ("tax", "tax_rate"))
        fix = hint(**{form: reading.heading(places[0])})
        fix = fix + f", as {reading.shown(places[:1])} seems to be {DEDUCTIONS[form]}"
    elif says_so:
        fix = "its rate, as in " + hint(tax_rate="20%")
    else:
        return
    reading.warn(
        f"if {name!r} includes tax, that tax counts as earnings. To take it off, give "
        + fix
        + ". If it includes none, give "
        + hint(tax=None)
    )


def _has_amounts(reading: Reading, position: int) -> bool:
    """Whether some cell is a number other than 0. The first rows usually show it."""

    def is_amount(text: str) -> bool:
        return bool(rough_number(text.rstrip("% ")))

    first = reading.profile(position).texts
    return any(map(is_amount, first)) or any(map(is_amount, reading.table.distinct(position)))


def _unit_prices(reading: Reading) -> tuple[Floats, Floats]:
    """The price of one unit in each of the first rows, and the quantity."""
    amounts = reading.profile(_price_role(reading) or "").by_row
    quantities: Floats = np.ones(len(amounts))
    if "quantity" in reading.found:
        quantities = reading.profile("quantity").by_row
    quantities = np.where(quantities > 0, quantities, np.nan)
    prices = amounts if "price" in reading.found else amounts / quantities
    return np.where(prices > 0, prices, np.nan), quantities


def _form_of(reading: Reading, position: int, forms: tuple[str, ...]) -> str:
    """Which role a column of tax or discounts seems to have. The last of the forms is the rate.

    A shop has few rates. So the best reading implies the fewest different rates.
    """
    name = reading.heading(position)
    profile = reading.profile(position)
    if "%" in name + "".join(profile.texts) or mentions(name, "rate|pct|percent|percentage|satz"):
        return forms[-1]
    prices, quantities = _unit_prices(reading)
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


def discounts_apart(facts: Facts) -> None:
    """A column holds discounts, and the prices do not seem to be net of them."""
    reading = facts.reading
    role = _price_role(reading)
    forms = ("discount", "unit_discount", "discount_rate")
    is_settled = {*forms} & {*reading.named, *facts.sales.ledger.source.options}
    if role is None or facts.log.prices is None or is_settled:
        return
    name = reading.heading(role)
    if mentions(name, _NET):
        return
    places = reading.fitting(roles.DISCOUNT, Fit.CUE)[:MOST_COLUMNS]
    if not mentions(name, _GROSS) and places and _shows_discounts(facts, places):
        return
    if (position := next((k for k in places if _has_amounts(reading, k)), None)) is not None:
        form = _form_of(reading, position, forms)
        reading.warn(
            f"{name!r} does not fall where {reading.heading(position)!r} shows a discount, so "
            f"price cuts would be missed. To take it off as {DEDUCTIONS[form]}, give "
            + hint(**{form: reading.heading(position)})
            + ". If the prices are net already, give "
            + hint(discount=None)
        )


def _shows_discounts(facts: Facts, places: list[int]) -> bool:
    """Whether a product has other prices on its lines with a discount than on its lines without.

    If the first rows have too few of both, the test is whether the log's prices often dip.
    """
    reading = facts.reading
    prices = _unit_prices(reading)[0].round(2)
    products = reading.profile("product" if "product" in reading.found else "group").codes
    has_discount = np.logical_or.reduce([np.abs(reading.profile(k).by_row) > 0 for k in places])
    lines = [*zip(products.tolist(), prices.tolist(), strict=True)]
    plain = set(itertools.compress(lines, ~has_discount & (prices > 0)))
    is_compared = has_discount & (prices > 0) & np.isin(products, [x for x, _ in plain])
    n_compared = int(is_compared.sum())
    n_equal = sum(line in plain for line in itertools.compress(lines, is_compared))
    differs = n_equal < 0.85 * n_compared
    if n_compared >= _CLEAR_LINES or differs:
        return differs
    known = facts.log.prices
    assert known is not None
    is_dip = known[:, 1:-1] < _CUT * np.minimum(known[:, :-2], known[:, 2:])
    is_known = ~np.isnan(known[:, 1:-1] + known[:, :-2] + known[:, 2:])
    return bool(is_dip.sum() > 0.01 * is_known.sum())


def negative_amounts(sales: Sales) -> None:
    """Discounts or refunds on lines of their own, whose quantities count as sales."""
    reading = sales.reading
    details = sales.ledger.details
    marks = discount_marks(sales)
    count = details.negative_lines if details else 0
    if marks and (count or mentions(next(iter(marks)), "line|record|entry|row|transaction")):
        ((name, values),) = marks.items()
        reading.warn(
            f"the lines with {listing(values, 4)} in {name!r} count like any other. If they are "
            "discounts on other lines of the product, give " + hint(discount_lines=marks)
        )
    elif count:
        name = reading.heading(_price_role(reading) or "")
        reading.warn(
            f"{name!r} is negative in {counted(count, 'line')} without a negative quantity. "
            "Their units count as sales, and their amounts not at all. If they are discounts on "
            "other lines of the product, give "
            + hint(discount_lines={name: NEGATIVE})
            + "; if they are no sales, "
            + hint(exclude={name: NEGATIVE})
        )


def currency_columns(reading: Reading) -> list[int]:
    if _price_role(reading) is None:
        return []

    def holds_currencies(position: int) -> bool:
        profile = reading.profile(position)
        if mentions(reading.heading(position), "currency|curr|ccy|wahrung|waehrung|devise|moneda"):
            return not profile.is_numbers or profile.is_whole
        return bool(profile.texts) and all(map(_CURRENCY.fullmatch, profile.texts))

    return list(filter(holds_currencies, reading.unused()[:200]))[:MOST_COLUMNS]


def _mixed_currencies(sales: Sales) -> tuple[str, list[str]] | None:
    """A column that holds several currencies, and the currencies."""
    for position in currency_columns(sales.reading):
        values = sales.ledger.followed[position].values
        if len({text.upper() for text in values}) > 1:
            return sales.reading.heading(position), values
    return None


def several_currencies(sales: Sales) -> None:
    reading = sales.reading
    details = sales.ledger.details
    if found := _mixed_currencies(sales):
        name, values = found
        reading.warn(
            f"{name!r} holds several currencies, {listing(values, 5)}, and their amounts are "
            "added up as they are. Take one at a time, as with " + hint(where={name: values[0]})
        )
    elif details is not None and len(details.currencies) > 1:
        reading.warn(
            f"the amounts are in several currencies, {listing(sorted(details.currencies), 5)}, and "
            "are added up as they are. Convert them, or take the stores of one at a time, as with "
            + hint(where={reading.heading("store") if "store" in reading.found else "NAME": "NAME"})
        )


def unlike_price_levels(facts: Facts) -> None:
    """Another currency that no column names."""
    log = facts.log
    # A group's price depends on which of its products sold.
    if log.prices is None or "group" in facts.reading.found or _mixed_currencies(facts.sales):
        return
    levels = price_levels(log.prices)
    if len(unlike := np.flatnonzero(levels != 1)):
        stores = [str(log.stores[position]) for position in unlike.tolist()]
        facts.reading.warn(
            f"prices in the stores {listing(stores, 4)} are {levels[unlike[0]]:.2g} times those of "
            "the others. If they are in another currency, plan them apart: give "
            + hint(exclude={facts.reading.heading("store"): stores})
        )


def costs_above_prices(facts: Facts) -> None:
    reading = facts.reading
    prices = facts.log.prices
    costs = facts.log.costs
    if prices is None or costs is None:
        return
    if (costs > prices).sum() > (costs <= prices).sum():
        why = "most costs are above the price"
    elif is_per_line(reading, reading.found["cost"]):
        why = "the cost grows with the quantity"
    else:
        return
    reading.warn(
        f"{why}. The column {reading.heading('cost')!r} must hold the cost of one unit, not of a "
        "whole line. To do without it, give " + hint(cost=None)
    )
