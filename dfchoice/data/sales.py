"""Turning a till log into choices, as in section 6.1 of Chen and Mišić."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, sum_by
from dfchoice.core.checks import number, one_of, whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import natural_order
from dfchoice.data.choices import ChoiceData
from dfchoice.data.ledger import Ledger, LineReader
from dfchoice.data.tally import Tally, check_cells
from dfchoice.tables.sources import Source

ONE_SHARE = (
    "one no-purchase share for all shelves means that a smaller shelf loses nobody, so the model "
    "will promise too much from dropping products. To learn lost sales from the log, use read_log "
    "(on the command line, fit --demand)"
)


def read_sales(
    source: Source,
    *,
    every: str | int | None = None,
    group: str | None = None,
    where: Mapping[str, object] | None = None,
    top: int | None = None,
    stock: Source | None = None,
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
) -> ChoiceData:
    """Read a sales log (store, date or period, product, quantity) as choices.

    Each store and period offers what it sold, or what the ``stock`` table lists. ``every`` is the
    period: ``"day"``, ``"week"`` (the default), ``"month"``, ``"quarter"``, ``"year"``, or a number
    of days or of the log's own periods. ``group`` names a column, such as the brand, that stands
    in for the product. No-purchases are the sales outside the ``top`` products, or come from a
    ``visits`` column or an assumed ``no_purchase_share``. ``returns="net"`` takes returns off the
    same period's sales, down to zero; ``"ignore"`` skips them. Other headings are given by
    keyword, as in ``store="shop"``. docs/data.md describes every option.

    This is the paper's way, which ignores prices, stores and lost sales. To decide on a range
    from a real till log, use ``read_log``.
    """
    sales = read_lines(
        source,
        every=every,
        group=group,
        where=where,
        top=top,
        stock=stock,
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
    choices = sales.choices(sales.within, sales.within)
    _warn_of_one_share(sales)
    return choices


def split_sales(source: Source, at: object, **options: Any) -> tuple[ChoiceData, ChoiceData]:
    """The temporal split: the periods before that of ``at`` for training, the others for testing.

    It takes the options of ``read_sales``. Both parts have the same products, and ``top`` picks
    them from the training part.
    """
    sales = read_lines(source, **options)
    first_test = sales.ledger.periods.key_of_option(at, "at")
    early = np.array([period < first_test for _, period in sales.ledger.places], dtype=np.bool_)
    train, test = sales.within & early, sales.within & ~early
    if not (train.any() and test.any()):
        raise InputError(f"at={at!r} leaves no sales {'after' if train.any() else 'before'} it")
    parts = sales.choices(train, train), sales.choices(test, train)
    _warn_of_one_share(sales)
    return parts


def _warn_of_one_share(sales: "Sales") -> None:
    if sales.share is not None:
        warn(ONE_SHARE)


class Selection(NamedTuple):
    """The options that apply once a ledger is read."""

    top: int | None
    min_purchases: float
    no_purchase_share: float | None
    nets_returns: bool
    start: object
    end: object


def open_ledger(
    source: Source,
    details: LineReader | None,
    by: str | None,
    /,
    *,
    top: int | None = None,
    returns: str = "net",
    per: str = "unit",
    no_purchase_share: float | None = None,
    min_purchases: float = 0,
    start: object = None,
    end: object = None,
    **reading: Any,
) -> tuple[Ledger, Selection]:
    """Check the options, and find the log's columns. No line is read yet."""
    top = None if top is None else whole(top, "top", 1)
    min_purchases = number(min_purchases, "min_purchases", 0)
    if no_purchase_share is not None:
        no_purchase_share = number(no_purchase_share, "no_purchase_share", 0, 1)
    if no_purchase_share == 1:
        raise InputError("no_purchase_share must be below 1")
    nets_returns = one_of(returns, "returns", ("net", "ignore")) == "net"
    by_line = one_of(per, "per", ("unit", "line")) == "line"
    ledger = Ledger(source, details, by, by_line=by_line, **reading)
    return ledger, Selection(top, min_purchases, no_purchase_share, nets_returns, start, end)


def read_lines(source: Source, details: LineReader | None = None, /, **options: Any) -> "Sales":
    """Add up a whole log."""
    ledger, selection = open_ledger(source, details, None, **options)
    ledger.read()
    return Sales(ledger, selection)


class Sales:
    """Purchases and offers per place (a store in a period) and item (a product or a group)."""

    def __init__(self, ledger: Ledger, selection: Selection) -> None:
        self.ledger = ledger
        self._top, self.least, self.share, net, start, end = selection
        if ledger.visits and self.share is not None:
            raise InputError("give a visits column or no_purchase_share, not both")
        self.place, self.item, sold, returned, stocked = ledger.totals()
        self.bought = np.maximum(sold - net * returned, 0)
        self.offered = (sold > 0) | (stocked > 0)
        unlisted_sales = (sold > 0) & (stocked == 0)
        if ledger.details is not None:
            # read_log infers the shelves of which the table says nothing.
            unlisted_sales &= np.isin(self.place, list(ledger.stock_places))
        if ledger.stock is not None and (unlisted := np.count_nonzero(unlisted_sales)):
            warn(
                f"in {unlisted:,} cases a product sold in a store and period for which the stock "
                "table does not list it; it counts as offered there"
            )
        self.within = np.ones(len(ledger.places), dtype=np.bool_)
        if start is not None:
            first = ledger.periods.key_of_option(start, "start")
            self.within &= [period >= first for _, period in ledger.places]
        if end is not None:
            last = ledger.periods.key_of_option(end, "end")
            self.within &= [period <= last for _, period in ledger.places]

    def kept(self, ranked_on: Bools) -> Bools:
        """The items that are products. Ties for the top go to the first label."""
        labels = list(self.ledger.items)
        sales = sum_by(self.item, self.bought * ranked_on[self.place], len(labels))
        listed = np.unique(self.item[self.offered & self.within[self.place]]).tolist()
        ranked = sorted(listed, key=lambda item: (-sales[item], natural_order(labels[item])))
        kept = np.zeros(len(labels), dtype=np.bool_)
        kept[[item for item in ranked if labels[item]][: self._top]] = True
        return kept

    def choices(self, places: Bools, ranked_on: Bools) -> ChoiceData:
        ledger, kept, size = self.ledger, self.kept(ranked_on), len(places)
        total = sum_by(self.place, self.bought, size)
        inside = sum_by(self.place, self.bought * kept[self.item], size)
        outside = sum_by(self.place, self.bought * ~kept[self.item], size)
        places = places & (total >= self.least)
        if self.share is not None:
            outside += total * self.share / (1 - self.share)
        elif ledger.visits:
            outside = ledger.walkaways(inside, places)
        check_cells(ledger.table, int(places.sum()), int(kept.sum()))
        labels, tally = np.array(list(ledger.items), dtype=object), Tally()
        entries = np.flatnonzero(self.offered & kept[self.item])
        cuts = np.searchsorted(self.place[entries], np.arange(size + 1))
        for place in np.flatnonzero(places):
            here = entries[cuts[place] : cuts[place + 1]]
            names = labels[self.item[here]]
            offered = frozenset(names)
            tally.add(offered, None, outside[place])
            for name, count in zip(names, self.bought[here].tolist(), strict=True):
                tally.add(offered, name, count)
        return tally.data(ledger.table, labels[kept], ledger.integers)
