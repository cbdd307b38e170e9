"""Filling in a log's prices and costs from its product table."""

import datetime
from collections import Counter
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue, counted, listing
from dfchoice.io.tables.reading import Reading
from dfchoice.retail.logs.assembly.prices import known_median
from dfchoice.retail.logs.attributes.amounts import TableAmounts
from dfchoice.retail.logs.attributes.rows import (
    ANY_LATE_DAY,
    Entries,
    in_force,
    most_common,
    on_disagreement,
)
from dfchoice.retail.logs.attributes.table import ProductTable
from dfchoice.retail.logs.money.columns import is_rate, may_include_tax, tax_columns
from dfchoice.retail.logs.money.deductions import DEDUCTIONS
from dfchoice.retail.logs.sales_log import SalesLog, cautions_of, with_cautions

# Factors beyond the range of the other products' prices or costs. Premium and value lines lie
# within the first, and a case or a slipped decimal mark beyond the second.
_UNLIKE = 1.5
_OTHER_UNIT = 4.0
_FAR_ABOVE = 2.0  # a product may be sold at a loss, but not at half its cost


def days_of(log: SalesLog) -> tuple[list[int], int]:
    """The middle day of each period, and the last day of the log. Without dates all are late."""
    firsts = [x.toordinal() for x in log.periods if isinstance(x, datetime.date)]
    if len(firsts) < len(log.periods):
        return [ANY_LATE_DAY] * len(log.periods), ANY_LATE_DAY
    length = int(np.diff(firsts).min()) if len(firsts) > 1 else 1
    return [first + length // 2 for first in firsts], firsts[-1] + length - 1


def with_amounts(
    log: SalesLog, of_the_log: Reading, table: ProductTable, notes: list[str], warnings: list[str]
) -> SalesLog:
    """The log with the table's amounts for each product of which the log shows none.

    A price is that of each period, as customers saw it. A cost is the one in force when the log
    ends, as costs only serve to plan what comes next.
    """
    amounts = table.amounts
    if amounts is None:
        return log
    middles, last = days_of(log)
    arrays = {"price": _without_the_tax(log, of_the_log, table, amounts, notes), "cost": log.costs}
    taken = []
    for role, own in arrays.items():
        lacks = np.ones(len(log.products), np.bool_) if own is None else np.isnan(own).all((0, 1))
        if not lacks.any():
            continue
        entries = amounts.prices if role == "price" else amounts.costs
        entries = {
            str(x): entries[str(x)]
            for x in Catalogue(log.products).labels(np.asarray(lacks))
            if str(x) in entries
        }
        if not entries:
            continue
        days = middles if role == "price" else [last]
        listed, disagreeing = _by_period(log, entries, days)
        arrays[role] = frozen(
            np.where(lacks, listed, np.full(log.units.shape, np.nan) if own is None else own)
        )
        taken.append(role)
        notes.append(
            f"The product table gives the {role} of {counted(len(entries), 'product')}, from "
            f"{table.reading.heading(role)!r}."
        )
        if role == "price":
            notes += amounts.notes + _on_deductions(amounts)
            warnings += _on_unlike_tax(of_the_log, table)
        if disagreeing:
            position = table.reading.found[role]
            warnings.append(
                f"{table.name}: "
                + on_disagreement(
                    table.reading.heading(role), disagreeing, advice_on(table, position)
                )
            )
        warnings += (f"{table.name}: " + text for text in _on_dates(role, entries, last))
    if amounts.deductions.described and arrays["price"] is None:
        raise table.reading.table.lacks(
            f"neither it nor the log has a price to take {amounts.deductions.described[0]} from",
            "Name one, as in " + table.reading.advice_for(["price"]),
        )
    log = attrs.evolve(log, prices=arrays["price"], costs=arrays["cost"])
    warnings += _on_margins(log, table, taken)
    return _with_new_amounts_checked(log, table, warnings)


def advice_on(table: ProductTable, position: int) -> str:
    """How to tell which of a product's differing rows is meant."""
    if table.unclear_dates:
        return ". The rows have dates, which cannot be read: " + table.unclear_dates
    return "" if table.amounts is None else table.amounts.advice(position)


def _usual(amounts: Floats) -> Floats:
    """Each product's median over all stores and periods."""
    return known_median(amounts.reshape(-1, amounts.shape[-1]), axis=0)


def _by_period(
    log: SalesLog, entries: Entries, days: list[int]
) -> tuple[Floats, dict[str, Counter[Any]]]:
    """Days x products: the amount in force, or NaN. Also the products whose rows disagree."""
    listed = np.full((len(days), len(log.products)), np.nan)
    disagreeing = {}
    for position, label in enumerate(map(str, log.products)):
        if len({entry.value for entry in entries.get(label, ())}) == 1:
            listed[:, position] = next(iter(entries[label])).value
        elif label in entries:
            by_day = in_force(entries[label], days)
            listed[:, position] = list(map(most_common, by_day))
            if len(most := max(by_day, key=len)) > 1:
                disagreeing[label] = Counter({float(f"{x:.6g}"): n for x, n in most.items()})
    return listed, disagreeing


def _without_the_tax(
    log: SalesLog, of_the_log: Reading, table: ProductTable, amounts: TableAmounts, notes: list[str]
) -> Floats | None:
    """The log's own prices, without the tax at the table's rates if the caller asked for that."""
    reading = table.reading
    if log.prices is None:
        return None
    for role in table.moved.keys() & DEDUCTIONS.keys() - {"tax_rate"}:
        raise InputError(
            f"{table.moved[role]!r} is a column of the product table, and {DEDUCTIONS[role]} "
            "cannot be taken from there off the prices of the log. For the prices of the table "
            "alone, give " + reading.advise(**{role: table.moved[role]})
        )
    if "tax_rate" not in table.moved:
        rates = [k for k in tax_columns(reading) if is_rate(reading, k)]
        if rates and may_include_tax(of_the_log) and not tax_columns(of_the_log):
            reading.warn(
                f"{reading.shown(rates[:1])} seems to be the rate of tax. If the log's prices "
                "include that tax, it counts as earnings. To take it off, give "
                + hint(tax_rate=reading.heading(rates[0]))
                + ". If they include none, give "
                + hint(tax=None)
            )
        return log.prices
    shares, _ = _by_period(log, amounts.net_shares, days_of(log)[0])
    if unlisted := Catalogue(log.products).labels(np.asarray(np.isnan(shares).any(axis=0))):
        raise reading.table.error(
            None, f"it has no row, and so no rate of tax, for {listing(unlisted)}"
        )
    notes.append(f"Taken off the log's prices: the rate of tax ({reading.heading('tax_rate')!r}).")
    return frozen(log.prices * shares)


def _on_deductions(amounts: TableAmounts) -> list[str]:
    taken_off = ", ".join(amounts.deductions.described)
    return [f"Taken off the product table's prices: {taken_off}."] * bool(taken_off)


def _on_unlike_tax(of_the_log: Reading, table: ProductTable) -> Iterator[str]:
    """The tax was taken off the log's prices by a column that the table lacks."""
    reading = table.reading
    if {"tax", "tax_rate"} & of_the_log.found.keys() and may_include_tax(reading):
        yield (
            f"{table.name}: tax is taken off the log's prices, but not off "
            f"{reading.heading('price')!r}. If that includes tax, give its rate, as in "
            + reading.advise(tax_rate="20%")
            + "; if not, "
            + reading.advise(tax=None)
        )


def _on_dates(role: str, entries: Entries, last: int) -> Iterator[str]:
    """Amounts that have expired when the log ends, or that change soon after."""
    if last == ANY_LATE_DAY:
        return
    end = datetime.date.fromordinal(last)
    if expired := [label for label, own in entries.items() if max(x.end for x in own) < last]:
        yield (
            f"the {role} of {listing(expired, 4)} has expired by {end}, when the log ends. The "
            "last one is taken"
        )
    changing = [
        label
        for label, own in entries.items()
        if (latest := max(own, key=lambda entry: entry.start)).start > last
        and latest.value not in in_force(own, [last])[0]
    ]
    if changing:
        yield (
            f"the {role} of {listing(changing, 4)} changes after {end}, when the log ends. The "
            f"later {role} is not used. To plan with it, give the plan its "
            + ("costs" if role == "cost" else "margins")
        )


def _on_margins(log: SalesLog, table: ProductTable, taken: list[str]) -> Iterator[str]:
    if not taken or log.prices is None or log.costs is None:
        return
    cost, price = _usual(log.costs), _usual(log.prices)
    if (cost > price).sum() > (cost <= price).sum():
        why = "most costs are above the price"
    elif dear := Catalogue(log.products).labels(cost > _FAR_ABOVE * price):
        why = f"the cost of {listing(dear, 4)} is far above its price"
    else:
        return
    role = taken[-1]
    yield (
        f"{table.name}: {why}. The column {table.reading.heading(role)!r} must hold the {role} of "
        "one unit, in the log's currency, and not of a case. To do without it, give "
        + table.reading.advise(**{role: None})
    )


def _with_new_amounts_checked(log: SalesLog, table: ProductTable, warnings: list[str]) -> SalesLog:
    """Warn of new products whose price or cost is unlike any that sold, and bar the wildest.

    A forecast takes a new product to sell as similar products do, whatever its price. In cents
    among euros, a new product would seem the best product of all.
    """
    n_sold = len(log.products) - len(log.new_products)
    barred = []
    unlike = []
    for role, amounts in ("price", log.prices), ("cost", log.costs):
        if amounts is None or not log.new_products:
            continue
        usual = _usual(amounts)
        low, high = np.fmin.reduce(usual[:n_sold]), np.fmax.reduce(usual[:n_sold])
        for label, amount in zip(log.new_products, usual[n_sold:].tolist(), strict=True):
            if not (factor := max(amount / high, low / amount)) > _UNLIKE:
                continue
            text = (
                f"{table.name}: the {role} of the new product {label!r} is {amount:.6g}, where "
                f"those of the products that sold run from {low:.6g} to {high:.6g}. Its forecast "
                "does not allow for that"
            )
            unlike.append(label)
            if factor > _OTHER_UNIT:
                barred.append(label)
                text += ". It may be in another unit, so a plan lists it only if a rule says so"
            warnings.append(text)
    cautions = cautions_of(log)
    cautions = cautions._replace(not_to_add=(*cautions.not_to_add, *barred), unlike=tuple(unlike))
    return with_cautions(log, cautions, [])
