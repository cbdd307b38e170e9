"""The checks on a till log, in three stages.

A check is a function of what is known at its stage. A check that finds its trait calls
``reading.warn`` with the cause and with the arguments that fix the fault. Each check has a row in
docs/data.md.
"""

from collections.abc import Callable

from dfchoice.io.tables.reading import Reading
from dfchoice.retail.logs.assembly.assemble import assemble
from dfchoice.retail.logs.checks import columns, labels, lines, money, volumes
from dfchoice.retail.logs.checks.facts import Facts
from dfchoice.retail.logs.money.columns import (
    currency_columns,
    line_or_unit,
    missing_amounts,
    rival_amounts,
    tax_in_prices,
)
from dfchoice.retail.logs.sales.ledger import Ledger, LineReader
from dfchoice.retail.logs.sales.sales import Sales
from dfchoice.retail.logs.sales.source import LogSource
from dfchoice.retail.logs.sales_log import SalesLog, with_cautions

_OF_FIRST_ROWS: list[Callable[[LogSource], None]] = [
    columns.missing_quantity,
    columns.wrong_quantity,
    columns.aisle_for_store,
    columns.rival_dates,
    columns.unused_visits,
    lambda source: rival_amounts(source.reading),
    lambda source: missing_amounts(source.reading),
    lambda source: line_or_unit(source.reading),
    lambda source: tax_in_prices(source.reading),
    columns.unused_promotions,
]
_OF_ALL_LINES: list[Callable[[Sales], None]] = [
    lines.other_kinds,
    columns.missing_store,
    columns.finer_labels,
    lines.mixed_units,
    money.several_currencies,
    money.negative_amounts,
    lines.copies,
    lines.missing_products,
    labels.totals_of_others,
    lines.reversed_signs,
    lines.sold_without_stock,
    labels.no_merchandise,
]
_OF_THE_LOG: list[Callable[[Facts], None]] = [
    money.costs_above_prices,
    money.unlike_price_levels,
    money.discounts_apart,
    volumes.shares_for_units,
    volumes.short_outer_periods,
    volumes.huge_orders,
    volumes.unlike_stores,
    labels.relaunches,
]
# Each picks unused columns that a check of all lines needs to have followed.
_FOLLOWED: list[Callable[[Reading], list[int]]] = [
    lines.kind_columns,
    columns.store_columns,
    columns.rival_label_columns,
    lines.unit_columns,
    currency_columns,
]


def checked_ledger(source: LogSource, details: LineReader | None) -> Ledger:
    """Check the first rows, and make a ledger that follows what the later checks need."""
    for check in _OF_FIRST_ROWS:
        check(source)
    followed = {position for pick in _FOLLOWED for position in pick(source.reading)}
    return Ledger(source, details, followed)


def checked_sales(ledger: Ledger) -> Sales:
    """The checked sales of a ledger that has read its lines."""
    sales = Sales(ledger)
    for check in _OF_ALL_LINES:
        check(sales)
    return sales


def checked_log(sales: Sales) -> SalesLog:
    """The log, with the warnings in its read report, and what they mean for a fit and a plan."""
    log = assemble(sales)
    known = len(sales.reading.warnings)
    facts = Facts(log, sales)
    for check in _OF_THE_LOG:
        check(facts)
    return with_cautions(log, facts.cautions, sales.reading.warnings[known:])
