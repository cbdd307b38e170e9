"""Reading a till log into a SalesLog."""

from collections.abc import Iterable, Mapping

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, frozen, sum_by
from dfchoice.core.errors import warn
from dfchoice.core.labels import Label, counted, natural_order
from dfchoice.data.logs.details import DetailReader, Details
from dfchoice.data.logs.sales_log import ONE_STORE, Evidence, SalesLog
from dfchoice.data.sales import Sales
from dfchoice.data.sources import Source
from dfchoice.data.tally import warn_of_twins

MOST_CELLS = 30_000_000  # stores x periods x products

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
    sales = Sales(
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


class _Grid:
    """The axes of the log, and the way from the ledger's places and items to its cells."""

    def __init__(self, sales: Sales, details: Details) -> None:
        ledger = sales.ledger
        places = list(ledger.places)
        # The log's own lines set the axes. A stock table may cover other stores and times too.
        used = [place for place in np.unique(details.places).tolist() if sales.within[place]]
        if not used:
            raise ledger.table.error(None, "no line is left between start and end")
        stores = sorted({places[place][0] for place in used}, key=natural_order)
        self.periods, period_at = ledger.periods.calendar(places[place][1] for place in used)
        store_at = {store: position for position, store in enumerate(stores)}
        self._store = np.array([store_at.get(store, -1) for store, _ in places])
        self._period = np.array([period_at.get(period, -1) for _, period in places])
        self._inside = (self._store >= 0) & (self._period >= 0)

        texts = list(ledger.items)
        kept = np.flatnonzero(sales.kept(sales.within)).tolist()
        self.items = sorted(kept, key=lambda item: natural_order(texts[item]))
        self._product = np.full(len(texts), -1)
        self._product[self.items] = np.arange(len(self.items))
        warn_of_twins(ledger.table, [texts[item] for item in self.items])

        self.stores = _labels((store or ONE_STORE for store in stores), ledger.integer_stores)
        self.products = _labels((texts[item] for item in self.items), ledger.integers)
        self.shape = len(self.stores), len(self.periods), len(self.products)
        if np.prod(self.shape, dtype=np.float64) > MOST_CELLS:
            raise ledger.table.error(
                None,
                f"{self.shape[0]:,} stores x {self.shape[1]:,} periods x {self.shape[2]:,} "
                f"products pass the limit of {MOST_CELLS:,} cells; keep to one category, to the "
                "top products or to longer periods",
            )

    def cells(self, places: Ints, items: Ints, values: Floats | Bools, fill: float) -> Floats:
        """Values by place and item as a stores x periods x products array."""
        kept = self._inside[places] & (self._product[items] >= 0)
        places = places[kept]
        cells = np.full(self.shape, fill, dtype=np.float64)
        cells[self._store[places], self._period[places], self._product[items[kept]]] = values[kept]
        return cells

    def store_periods(self, values: Floats | Bools, fill: float) -> Floats:
        """Values by place as a stores x periods array."""
        cells = np.full(self.shape[:2], fill, dtype=np.float64)
        cells[self._store[self._inside], self._period[self._inside]] = values[self._inside]
        return cells


def _labels(texts: Iterable[str], integers: bool) -> tuple[Label, ...]:
    return tuple(int(text) if integers else text for text in texts)


def _assemble(sales: Sales, reader: DetailReader) -> SalesLog:
    ledger, details = sales.ledger, reader.result()
    grid = _Grid(sales, details)
    notes: list[str] = []

    def detail(values: Floats | Bools) -> Floats:
        return grid.cells(details.places, details.items, values, np.nan)

    units = grid.cells(sales.place, sales.item, sales.bought, 0)
    totals = sum_by(sales.place, sales.bought, len(ledger.places))
    skipped = grid.store_periods(totals < sales.least, sales.least > 0) > 0
    if not units[~skipped].any():
        cause = "reaches min_purchases" if units.any() else "has a sale, after returns"
        raise ledger.table.error(None, f"no store and period {cause}")
    if skipped.any():
        notes.append(f"Left out, as below min_purchases: {counted(skipped.sum(), 'store-period')}.")
    if (others := float(totals[sales.within].sum() - units.sum())) > 1e-9 * units.sum():
        notes.append(
            f"{others:,.10g} units of other products are left out. A customer who turns to one "
            "of those counts as lost."
        )

    prices = None
    if details.prices is not None and details.highest_prices is not None:
        prices = detail(details.prices)
        if mistyped := _set_aside_mistyped(prices, detail(details.highest_prices), grid):
            warn(f"{ledger.table.name}: {mistyped}")
            notes.append(mistyped)
        if np.isnan(prices).all():
            prices = None
            notes.append("The price column holds no price above zero, so it is not used.")
            warn(f"{ledger.table.name}: {notes[-1]}")
        elif unpriced := int((np.isnan(prices) & (units > 0)).sum()):
            notes.append(
                f"In {counted(unpriced, 'case')} a product sold without a usable price. The fit "
                "takes the likeliest one."
            )
    costs = None if details.costs is None else detail(details.costs)
    if costs is not None and np.isnan(costs).all():
        costs = None
    if (
        costs is not None
        and prices is not None
        and (costs > prices).sum() > (costs <= prices).sum()
    ):
        warn(
            f"{ledger.table.name}: most costs are above the price. The column "
            f"{reader.headings['cost']!r} must hold the cost of one unit, not of a whole line"
        )

    covered = np.isin(np.arange(len(ledger.places)), list(ledger.stock_places))
    evidence = Evidence(
        listed=detail(np.ones(len(details.places))) == 1,
        stocked=grid.cells(sales.place, sales.item, sales.offered, 0) > 0,
        covered=grid.store_periods(covered, 0) > 0,
        skipped=skipped,
        time_heading=ledger.time_heading,
    )
    visits = grid.store_periods(ledger.visits_by_place(), np.nan) if ledger.visits else None
    named = zip(grid.products, grid.items, strict=True)
    return SalesLog(
        stores=grid.stores,
        periods=grid.periods,
        products=grid.products,
        units=frozen(units),
        prices=None if prices is None else frozen(prices),
        costs=None if costs is None else frozen(costs),
        promotions={name: frozen(detail(values)) for name, values in details.promotions.items()},
        names={label: reader.names[item] for label, item in named if item in reader.names},
        visits=None if visits is None else frozen(visits),
        no_purchase_share=sales.share,
        notes=tuple(notes),
        evidence=evidence,
    )


def _set_aside_mistyped(prices: Floats, highest: Floats, grid: _Grid) -> str | None:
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
