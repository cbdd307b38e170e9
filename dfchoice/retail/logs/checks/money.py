"""Checks on the prices and costs of all lines: their currency, their discounts and their size."""

import itertools

import numpy as np

from dfchoice.core.hints import hint
from dfchoice.core.labels import counted, listing
from dfchoice.io.schema import roles
from dfchoice.io.tables.columns.headings import Fit, mentions
from dfchoice.retail.logs.assembly.prices import price_levels
from dfchoice.retail.logs.checks.facts import Facts
from dfchoice.retail.logs.checks.lines import discount_marks
from dfchoice.retail.logs.money.columns import (
    GROSS,
    NET,
    currency_columns,
    form_of,
    has_amounts,
    price_role,
    unit_prices,
)
from dfchoice.retail.logs.money.deductions import DEDUCTIONS
from dfchoice.retail.logs.sales.candidates import is_per_line
from dfchoice.retail.logs.sales.filters import NEGATIVE
from dfchoice.retail.logs.sales.followed import MOST_COLUMNS
from dfchoice.retail.logs.sales.sales import Sales

_CLEAR_LINES = 30  # with a discount, from which the first rows alone decide
_CUT = 0.97  # of a product's usual price: a lower one shows a discount


def discounts_apart(facts: Facts) -> None:
    """A column holds discounts, and the prices do not seem to be net of them."""
    reading = facts.reading
    role = price_role(reading)
    forms = ("discount", "unit_discount", "discount_rate")
    is_settled = {*forms} & {*reading.named}
    if role is None or facts.log.prices is None or is_settled:
        return
    name = reading.heading(role)
    if mentions(name, NET):
        return
    places = reading.fitting(roles.DISCOUNT, Fit.CUE)[:MOST_COLUMNS]
    if not mentions(name, GROSS) and places and _shows_discounts(facts, places):
        return
    if (position := next((k for k in places if has_amounts(reading, k)), None)) is not None:
        form = form_of(reading, position, forms)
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
    prices = unit_prices(reading)[0].round(2)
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
        name = reading.heading(price_role(reading) or "")
        reading.warn(
            f"{name!r} is negative in {counted(count, 'line')} without a negative quantity. "
            "Their units count as sales, and their amounts not at all. If they are discounts on "
            "other lines of the product, give "
            + hint(discount_lines={name: NEGATIVE})
            + "; if they are no sales, "
            + hint(exclude={name: NEGATIVE})
        )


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
