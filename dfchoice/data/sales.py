"""Turning a till log into choices, as in section 6.1 of Chen and Mišić."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfchoice.core.arrays import Bools, sum_by
from dfchoice.core.checks import number, one_of, whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import natural_order
from dfchoice.data.choices import ChoiceData
from dfchoice.data.ledger import Ledger
from dfchoice.data.sources import Source
from dfchoice.data.tally import Tally, check_cells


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
    """
    sales = _Sales(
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
    return sales.choices(sales.within, sales.within)


def split_sales(source: Source, at: object, **options: Any) -> tuple[ChoiceData, ChoiceData]:
    """The temporal split: the periods before that of ``at`` for training, the others for testing.

    It takes the options of ``read_sales``. Both parts have the same products, and ``top`` picks
    them from the training part.
    """
    sales = _Sales(source, **options)
    first_test = sales.ledger.periods.key_of_option(at, "at")
    early = np.array([period < first_test for _, period in sales.ledger.places], dtype=np.bool_)
    train, test = sales.within & early, sales.within & ~early
    if not (train.any() and test.any()):
        raise InputError(f"at={at!r} leaves no sales {'after' if train.any() else 'before'} it")
    return sales.choices(train, train), sales.choices(test, train)


class _Sales:
    """Purchases and offers per place (a store in a period) and item (a product or a group)."""

    def __init__(
        self,
        source: Source,
        *,
        top: int | None = None,
        stock: Source | None = None,
        returns: str = "net",
        per: str = "unit",
        no_purchase_share: float | None = None,
        min_purchases: float = 0,
        start: object = None,
        end: object = None,
        **reading: Any,
    ) -> None:
        self._top = None if top is None else whole(top, "top", 1)
        self._least = number(min_purchases, "min_purchases", 0)
        self._share = no_purchase_share
        if self._share is not None and number(self._share, "no_purchase_share", 0, 1) == 1:
            raise InputError("no_purchase_share must be below 1")
        net = one_of(returns, "returns", ("net", "ignore")) == "net"
        by_line = one_of(per, "per", ("unit", "line")) == "line"
        self.ledger = ledger = Ledger(source, by_line=by_line, stock=stock, **reading)
        if ledger.visits and self._share is not None:
            raise InputError("give a visits column or no_purchase_share, not both")
        self._place, self._item, sold, returned, stocked = ledger.totals()
        self._bought = np.maximum(sold - net * returned, 0)
        self._offered = (sold > 0) | (stocked > 0)
        if stock is not None and (unlisted := np.count_nonzero((sold > 0) & (stocked == 0))):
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

    def _kept(self, ranked_on: Bools) -> Bools:
        """The items that are products. Ties for the top go to the first label."""
        labels = list(self.ledger.items)
        sales = sum_by(self._item, self._bought * ranked_on[self._place], len(labels))
        listed = np.unique(self._item[self._offered & self.within[self._place]]).tolist()
        ranked = sorted(listed, key=lambda item: (-sales[item], natural_order(labels[item])))
        kept = np.zeros(len(labels), dtype=np.bool_)
        kept[[item for item in ranked if labels[item]][: self._top]] = True
        return kept

    def choices(self, places: Bools, ranked_on: Bools) -> ChoiceData:
        ledger, kept, size = self.ledger, self._kept(ranked_on), len(places)
        total = sum_by(self._place, self._bought, size)
        inside = sum_by(self._place, self._bought * kept[self._item], size)
        outside = sum_by(self._place, self._bought * ~kept[self._item], size)
        places = places & (total >= self._least)
        if self._share is not None:
            outside += total * self._share / (1 - self._share)
        elif ledger.visits:
            outside = ledger.walkaways(inside, places)
        check_cells(ledger.table, int(places.sum()), int(kept.sum()))
        labels, tally = np.array(list(ledger.items), dtype=object), Tally()
        entries = np.flatnonzero(self._offered & kept[self._item])
        cuts = np.searchsorted(self._place[entries], np.arange(size + 1))
        for place in np.flatnonzero(places):
            here = entries[cuts[place] : cuts[place + 1]]
            names = labels[self._item[here]]
            offered = frozenset(names)
            tally.add(offered, None, outside[place])
            for name, count in zip(names, self._bought[here].tolist(), strict=True):
                tally.add(offered, name, count)
        return tally.data(ledger.table, labels[kept], ledger.integers)
