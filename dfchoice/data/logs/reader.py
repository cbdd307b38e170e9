"""Reading a till log into a SalesLog."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast

import numpy as np

from dfchoice.core.arrays import Bools, Floats, frozen, sum_by
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import counted, listing, natural_order
from dfchoice.data.logs.details import DetailReader
from dfchoice.data.logs.grid import Grid
from dfchoice.data.logs.pace import pace_of
from dfchoice.data.logs.sales_log import Evidence, SalesLog
from dfchoice.data.sales import Sales, open_ledger, read_lines
from dfchoice.data.tally import warn_of_twins
from dfchoice.tables.sources import Source

# A slipped decimal mark changes a price tenfold. No real offer takes off five sixths of it.
_MISTYPED = 6.0


def read_log(
    source: Source,
    *,
    stock: Source | None = None,
    promotions: Iterable[str] | None = None,
    every: str | int | None = None,
    group: str | None = None,
    where: Mapping[str, object] | None = None,
    top: int | None = None,
    returns: str = "net",
    per: str = "unit",
    no_purchase_share: float | None = None,
    min_purchases: float = 0,
    start: object = None,
    end: object = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    **columns: str,
) -> SalesLog:
    """Read a till log with its stores, periods and prices, for ``fit`` to learn demand from.

    The log needs a ``product`` column, and a ``date`` or ``period`` column. It may also have
    ``store``, ``quantity``, ``price`` (of a unit) or ``value`` (of a line), ``cost`` (of a unit),
    ``name``, ``visits`` and promotion columns.

    Parameters
    ----------
    source
        A path, a file object, or a pandas, polars or pyarrow frame.
    stock
        A table of store, date or period, product and optionally a stock level. It says what was
        offered. Wherever it has no row for a store and period, the shelf is inferred from sales.
    promotions
        The headings of columns that hold flags or amounts of promotion. By default they are
        those headed promo, promotion, on promotion, feature, feat, display or deal.
    every
        The period: ``"day"``, ``"week"`` (the default), ``"month"``, ``"quarter"``, ``"year"``,
        or a number of days or of the log's own periods.
    group
        A column, such as the brand, that stands in for the product.
    where
        Keep only the lines with these values, as in ``{"category": "soup"}``.
    top
        Keep only this many best sellers. A customer who turns to another product counts as lost.
    returns
        ``"net"`` takes returns off the same period's sales, down to zero. ``"ignore"`` skips them.
    per
        Whether to count each ``"unit"`` or each ``"line"``.
    no_purchase_share
        The share of customers who buy nothing when the shelf is at its fullest. It is not needed:
        like a ``visits`` column, it sets the scale on which probabilities are reported.
    min_purchases
        Leave out the store-periods that sold less.
    start, end
        The first and the last date or period to keep.
    encoding, decimal, day_first, sheet
        How to read text, numbers, dates and workbooks, where that cannot be detected.
    **columns
        Other headings, by role, as in ``store="shop"`` or ``value="takings"``.

    Returns
    -------
    SalesLog
        Print it to see what was found and inferred.

    Raises
    ------
    InputError
        If a column is missing or a cell cannot be read. The message names the row and the value.

    Warns
    -----
    DFChoiceWarning
        If prices look mistyped, or costs look like those of whole lines.
    """
    reader = DetailReader(promotions, columns, decimal)
    sales = read_lines(
        source,
        reader,
        stock=stock,
        every=every,
        group=group,
        where=where,
        top=top,
        returns=returns,
        per=per,
        no_purchase_share=no_purchase_share,
        min_purchases=min_purchases,
        start=start,
        end=end,
        encoding=encoding,
        decimal=decimal,
        day_first=day_first,
        sheet=sheet,
        **columns,
    )
    return _assemble(sales, reader)


def read_logs(
    source: Source, by: str, /, promotions: Iterable[str] | None = None, **options: Any
) -> dict[str, SalesLog | InputError]:
    """Read a log once, into a SalesLog for each value of the column ``by``.

    The options are those of `read_log`. A category that cannot be read gets its error instead.
    """
    reader = DetailReader(promotions, options, options.get("decimal"))
    whole, selection = open_ledger(source, reader, by, **options)
    ledgers = whole.read_apart()
    warn_of_twins(whole.table, list(ledgers), "categories")
    logs: dict[str, SalesLog | InputError] = {}
    for category in sorted(ledgers, key=natural_order):
        ledger = ledgers.pop(category)
        try:
            if isinstance(ledger, InputError):
                raise ledger
            logs[category] = _assemble(Sales(ledger, selection), cast(DetailReader, ledger.details))
        except InputError as error:
            logs[category] = error
    return logs


def _assemble(sales: Sales, reader: DetailReader) -> SalesLog:
    ledger, details = sales.ledger, reader.result()
    totals = sum_by(sales.place, sales.bought, len(ledger.places))
    grid = Grid(sales, details.places, (totals > 0) & (totals >= sales.least))

    def detail(values: Floats | Bools | None) -> Floats | None:
        return None if values is None else grid.cells(details.places, details.items, values, np.nan)

    units = grid.cells(sales.place, sales.item, sales.bought, 0)
    all_units = grid.store_periods(totals, 0)
    skipped = all_units < sales.least
    notes = list(_left_out(grid, units, all_units, skipped))
    if "value" in reader.headings:
        notes.append(f"A price is the column {reader.headings['value']!r} over the quantity.")
    prices = detail(details.prices)
    highest = detail(details.highest_prices)
    if prices is not None and highest is not None:
        notes += _clean_prices(prices, highest, units, grid, ledger.table.name)
    prices, costs = _if_any(prices), _if_any(detail(details.costs))
    if (
        prices is not None
        and costs is not None
        and (costs > prices).sum() > (costs <= prices).sum()
    ):
        warn(
            f"{ledger.table.name}: most costs are above the price. The column "
            f"{reader.headings['cost']!r} must hold the cost of one unit, not of a whole line"
        )

    covered = np.isin(np.arange(len(ledger.places)), list(ledger.stock_places))
    evidence = Evidence(
        listed=grid.cells(details.places, details.items, np.ones(len(details.places)), 0) > 0,
        stocked=grid.cells(sales.place, sales.item, sales.offered, 0) > 0,
        covered=grid.store_periods(covered, 0) > 0,
        skipped=skipped,
        time_heading=ledger.time_heading,
    )
    promotions = {
        name: frozen(grid.cells(details.places, details.items, values, np.nan))
        for name, values in details.promotions.items()
    }
    named = zip(grid.products, grid.items, strict=True)
    selling = [grid.periods[k] for k in np.flatnonzero(all_units.any(axis=0))]
    pace = pace_of(selling, ledger.time_column)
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
        visits=_if_any(grid.store_periods(ledger.visits_by_place(), np.nan)),
        no_purchase_share=sales.share,
        notes=tuple(notes),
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
    prices: Floats, highest: Floats, units: Floats, grid: Grid, name: str
) -> list[str]:
    """Blank the mistyped prices, and return notes on all that are missing."""
    doubts = []
    if mistyped := _set_aside_mistyped(prices, highest, grid):
        doubts.append(mistyped)
    if np.isnan(prices).all():
        doubts.append("The price column holds no price above zero, so it is not used.")
    for doubt in doubts:
        warn(f"{name}: {doubt}")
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
