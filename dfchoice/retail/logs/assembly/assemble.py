"""Laying the totals of a till log out as a SalesLog."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from dfchoice.core.arrays import Bools, Floats, frozen, sum_by
from dfchoice.core.labels import amount_text, counted, listing
from dfchoice.io.tables.reading import Reading
from dfchoice.retail.logs.assembly.details import DetailReader
from dfchoice.retail.logs.assembly.grid import Grid
from dfchoice.retail.logs.assembly.incomplete import incomplete_periods
from dfchoice.retail.logs.assembly.pace import pace_of
from dfchoice.retail.logs.assembly.prices import set_aside_mistyped
from dfchoice.retail.logs.sales.sales import Sales
from dfchoice.retail.logs.sales_log import Evidence, SalesLog


def assemble(sales: Sales) -> SalesLog:
    """Lay what `add_up` found out as stores x periods x products."""
    ledger = sales.ledger
    reading = sales.reading
    reader = cast(DetailReader, ledger.details)
    details = reader.result(*ledger.measures())
    sales.check_order("assortments and the check on later periods need", must_be_right=False)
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
    is_incomplete, remarks = incomplete_periods(sales, grid, all_units)
    reading.notes += remarks
    if "value" in reader.headings:
        notes.append(f"A price is the column {reader.headings['value']!r} over the quantity.")
    prices = detail(details.prices)
    highest = detail(details.highest_prices)
    if prices is not None and highest is not None:
        notes += _clean_prices(prices, highest, units, grid, reading)
    prices = _if_any(prices)
    costs = _if_any(detail(details.costs))

    covered = np.isin(np.arange(len(ledger.places)), list(ledger.stock_places))
    evidence = Evidence(
        listed=of_lines(np.ones(len(details.places)), 0) > 0,
        stocked=of_entries(sales.offered, 0) > 0,
        covered=grid.store_periods(covered, 0) > 0,
        skipped=skipped | is_incomplete,
        all_units=all_units,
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
        account=sales.account(sales.within, sales.products),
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
            f"{amount_text(others)} units of other products are left out. A customer who turns to "
            "one of those counts as lost."
        )


def _clean_prices(
    prices: Floats, highest: Floats, units: Floats, grid: Grid, reading: Reading
) -> list[str]:
    """Blank the mistyped prices, and return notes on all that are missing."""
    warnings = set_aside_mistyped(prices, highest, grid)
    if np.isnan(prices).all():
        warnings.append("The price column holds no price above zero, so it is not used.")
    for warning in warnings:
        reading.warn(warning)
    unpriced = int((np.isnan(prices) & (units > 0)).sum())
    if not unpriced or np.isnan(prices).all():
        return warnings
    return [
        *warnings,
        f"In {counted(unpriced, 'case')} a product sold without a usable price. The fit takes the "
        "likeliest one.",
    ]
