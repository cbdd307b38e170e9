"""Reading a till log into a SalesLog."""

from collections.abc import Iterator, Mapping
from typing import Any, Unpack, cast

import numpy as np

from dfchoice.core.arrays import Bools, Floats, frozen, sum_by
from dfchoice.core.errors import InputError
from dfchoice.core.labels import counted, listing, natural_order
from dfchoice.data.logs.details import DetailReader
from dfchoice.data.logs.grid import Grid
from dfchoice.data.logs.pace import pace_of
from dfchoice.data.logs.sales_log import Evidence, SalesLog
from dfchoice.data.options import LogArguments, LogOptions, columns_in, takes
from dfchoice.data.sales.ledger import Ledger
from dfchoice.data.sales.sales import Sales, checked
from dfchoice.data.sales.source import LogSource
from dfchoice.tables.hints import hint
from dfchoice.tables.reading import Reading
from dfchoice.tables.sources import Source
from dfchoice.tables.spelling import twins

# A slipped decimal mark changes a price tenfold. No real offer takes off five sixths of it.
_MISTYPED = 6.0


@takes(LogOptions)
def read_log(source: Source, **options: Unpack[LogArguments]) -> SalesLog:
    """Read a till log with its stores, periods and prices, for ``fit`` to learn demand from.

    Parameters
    ----------
    source
        A path, a file object, a pandas, polars or pyarrow frame, or a list of those. It needs a
        ``product`` column, and a ``date`` or ``period``. It may also have ``store``, ``year``,
        ``quantity``, ``price`` (of a unit) or ``value`` (of a line), ``cost`` (of a unit),
        ``name``, ``visits`` and promotion columns.
    {options}

    Returns
    -------
    SalesLog
        Its ``account`` says what was taken from the table. Print it to see what was inferred.

    Raises
    ------
    InputError
        If a column is missing or a cell cannot be read. The message names the row and the value.

    Warns
    -----
    DFChoiceWarning
        If something looks wrong, with the argument that would mend it.

    Notes
    -----
    Wherever the stock table has no row for a store and period, the shelf is inferred from sales.
    Neither ``no_purchase_share`` nor ``visits`` is needed: they only set the scale on which
    probabilities are reported. The share is that of the fullest shelves.
    """
    return assemble(add_up(source, options))


def add_up(source: Source, arguments: Mapping[str, Any]) -> Sales:
    """Go through the lines. This works for a log of any size."""
    ledger = _open(source, arguments, None)
    ledger.read()
    return Sales(ledger)


def read_logs(source: Source, by: str, /, **options: Any) -> dict[str, SalesLog | InputError]:
    """Read a log once, into a SalesLog for each value of the column ``by``.

    The options are those of `read_log`. A category that cannot be read gets its error instead.
    """
    whole = _open(source, options, by)
    ledgers = whole.read_apart()
    for text in twins(ledgers, "categories", can_merge=False):
        whole.reading.doubt(text)
    logs: dict[str, SalesLog | InputError] = {}
    for category in sorted(ledgers, key=natural_order):
        ledger = ledgers.pop(category)
        try:
            if isinstance(ledger, InputError):
                raise ledger
            logs[category] = assemble(Sales(ledger))
        except InputError as error:
            logs[category] = error
    return logs


def _open(source: Source, arguments: Mapping[str, Any], by: str | None) -> Ledger:
    named = columns_in(arguments, LogOptions)
    details = DetailReader(arguments.get("promotions"), named, arguments.get("decimal"))
    log = LogSource(source, checked(arguments), named | details.named, details.roles, by)
    details.start(log.reading)
    log.doubt_columns()
    return Ledger(log, details)


def assemble(sales: Sales) -> SalesLog:
    """Lay what `add_up` found out as stores x periods x products."""
    ledger, reading = sales.ledger, sales.reading
    reader = cast(DetailReader, ledger.details)
    details = reader.result()
    sales.check_order("shelves and the check on later periods need", must_be_right=False)
    totals = sum_by(sales.place, sales.bought, len(ledger.places))
    grid = Grid(sales, details.places, (totals > 0) & (totals >= sales.least))
    of_lines = grid.spreader(details.places, details.items)
    of_entries = grid.spreader(sales.place, sales.item)

    def detail(values: Floats | Bools | None) -> Floats | None:
        return None if values is None else of_lines(values, np.nan)

    units = of_entries(sales.bought, 0)
    all_units = grid.store_periods(totals, 0)
    skipped = all_units < sales.least
    notes = list(_left_out(grid, units, all_units, skipped))
    if "value" in reader.headings:
        notes.append(f"A price is the column {reader.headings['value']!r} over the quantity.")
    prices = detail(details.prices)
    highest = detail(details.highest_prices)
    if prices is not None and highest is not None:
        notes += _clean_prices(prices, highest, units, grid, reading)
    prices, costs = _if_any(prices), _if_any(detail(details.costs))
    if (
        prices is not None
        and costs is not None
        and (costs > prices).sum() > (costs <= prices).sum()
    ):
        reading.doubt(
            f"most costs are above the price. The column {reader.headings['cost']!r} must hold the "
            f"cost of one unit, not of a whole line. To do without it, give {hint(cost=None)}"
        )

    covered = np.isin(np.arange(len(ledger.places)), list(ledger.stock_places))
    evidence = Evidence(
        listed=of_lines(np.ones(len(details.places)), 0) > 0,
        stocked=of_entries(sales.offered, 0) > 0,
        covered=grid.store_periods(covered, 0) > 0,
        skipped=skipped,
        time_heading=ledger.source.time,
    )
    promotions = {
        name: frozen(of_lines(values, np.nan)) for name, values in details.promotions.items()
    }
    named = zip(grid.products, grid.items, strict=True)
    selling = [grid.periods[k] for k in np.flatnonzero(all_units.any(axis=0))]
    pace = pace_of(selling, ledger.periods.unit or reading.heading(ledger.source.time))
    return SalesLog(
        stores=grid.stores,
        periods=grid.periods,
        period_name=pace.name,
        periods_per_year=pace.per_year,
        products=grid.products,
        units=frozen(units),
        prices=prices,
        costs=costs,
        promotions=promotions,
        names={label: reader.names[item] for label, item in named if item in reader.names},
        visits=_if_any(grid.store_periods(ledger.visits.by_place(), np.nan)),
        no_purchase_share=sales.share,
        notes=tuple(notes),
        account=sales.account(sales.within, sales.kept(sales.within)),
        evidence=evidence,
    )


def _if_any(values: Floats | None) -> Floats | None:
    """The array, read-only, or None if it holds nothing that is known."""
    return None if values is None or np.isnan(values).all() else frozen(values)


def _left_out(grid: Grid, units: Floats, all_units: Floats, skipped: Bools) -> Iterator[str]:
    """Notes on the stores, periods and products that are not used."""
    if grid.idle_stores:
        yield f"Left out, for want of sales: the stores {listing(grid.idle_stores)}."
    if skipped.any():
        yield f"Left out, as below min_purchases: {counted(skipped.sum(), 'store-period')}."
    if (others := float(all_units.sum() - units.sum())) > 1e-9 * units.sum():
        yield (
            f"{others:,.10g} units of other products are left out. A customer who turns to one "
            "of those counts as lost."
        )


def _clean_prices(
    prices: Floats, highest: Floats, units: Floats, grid: Grid, reading: Reading
) -> list[str]:
    """Blank the mistyped prices, and return notes on all that are missing."""
    doubts = []
    if mistyped := _set_aside_mistyped(prices, highest, grid):
        doubts.append(mistyped)
    if np.isnan(prices).all():
        doubts.append("The price column holds no price above zero, so it is not used.")
    for doubt in doubts:
        reading.doubt(doubt)
    unpriced = int((np.isnan(prices) & (units > 0)).sum())
    if not unpriced or np.isnan(prices).all():
        return doubts
    return [
        *doubts,
        f"In {counted(unpriced, 'case')} a product sold without a usable price. The fit takes the "
        "likeliest one.",
    ]


def _set_aside_mistyped(prices: Floats, highest: Floats, grid: Grid) -> str | None:
    """Blank the prices that are far from their product's median, and say so.

    A period's highest price is tested as well as its mean, in which one slip among many lines
    would be diluted but still wrong.
    """
    count, example = 0, ""
    for position, product in enumerate(grid.products):
        own = prices[..., position]
        if np.isnan(own).all():
            continue
        usual = float(np.nanmedian(own))
        too_high = highest[..., position] > usual * _MISTYPED
        wrong = too_high | (own < usual / _MISTYPED)
        if wrong.any() and not count:
            store, period = np.argwhere(wrong)[0]
            price = (highest if too_high[store, period] else prices)[store, period, position]
            example = (
                f"{price:.6g} for {product!r} in store {grid.stores[store]!r}, period "
                f"{grid.periods[period]}, where {usual:.6g} is usual"
            )
        count += int(wrong.sum())
        own[wrong] = np.nan
    if not count:
        return None
    return f"In {counted(count, 'case')} the price looks mistyped and is not used: {example}."
