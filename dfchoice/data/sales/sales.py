"""What a ledger comes to: purchases and offers for each store and period, and their account."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Ints, distinct_rows, group_keys, sum_by
from dfchoice.core.checks import number, one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import listing, natural_order
from dfchoice.data.choices import ChoiceData
from dfchoice.data.sales.ledger import Entries, Ledger
from dfchoice.data.sales.total_rows import find_totals
from dfchoice.data.sales.totals import pair_keys
from dfchoice.data.schema.options import CHOICES, DEFAULTS
from dfchoice.data.tally import check_cells, doubt_labels, ordered_data, typed
from dfchoice.tables.account import Account
from dfchoice.tables.decorations import TOTAL_ROW
from dfchoice.tables.hints import hint
from dfchoice.tables.table import numbering

ONE_STORE = "(one store)"  # the label of the store in a log without a store column


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with their defaults. Bad ones are refused here, before any line is read."""
    options = DEFAULTS | dict(options)
    for name in ("returns", "per"):
        one_of(options[name], name, CHOICES[name])
    options["min_purchases"] = number(options["min_purchases"], "min_purchases", 0)
    if options.get("top") is not None:
        options["top"] = whole(options["top"], "top", 1)
    if options.get("no_purchase_share") is not None:
        options["no_purchase_share"] = number(
            options["no_purchase_share"], "no_purchase_share", 0, 1
        )
    if options.get("no_purchase_share") == 1:
        raise InputError("no_purchase_share must be below 1")
    return options


class Sales:
    """Purchases and offers per place (a store in a period) and item (a product or a group)."""

    def __init__(self, ledger: Ledger, *, infers_shelves: bool) -> None:
        """``infers_shelves``: whether the caller fills in those that a stock table leaves out."""
        self.ledger = ledger
        self.reading = ledger.reading
        self._options = options = ledger.source.options
        self.least: float = options["min_purchases"]
        self.share: float | None = options.get("no_purchase_share")
        if ledger.visits and self.share is not None:
            raise InputError(
                "give a visits column or no_purchase_share, not both; "
                f"{hint(visits=None)} drops the column"
            )
        self.labels: list[str] = list(ledger.items)
        self.places = ledger.places.listed()
        self.within = np.ones(len(self.places), dtype=np.bool_)
        entries = self._without_totals(ledger.entries())
        self.place, self.item, sold, returned, self._lines, stocked = entries
        self._doubt_signs(float(sold.sum()), float(returned.sum()))
        self.bought = np.maximum(sold - returned, 0) if options["returns"] == "net" else sold
        self.offered = (sold > 0) | stocked
        self._returned = float(returned.sum())
        self._stocked = stocked
        if ledger.source.stock is not None:
            self._doubt_stock((sold > 0) & ~stocked, infers_shelves)
        if options.get("start") is not None:
            first = self.key_of(options["start"], "start")
            self.within &= [period >= first for _, period in self.places]
        if options.get("end") is not None:
            last = self.key_of(options["end"], "end")
            self.within &= [period <= last for _, period in self.places]

    def _without_totals(self, entries: Entries) -> Entries:
        """Drop the products and the stores that are shown to be totals of the others."""
        reading = self.reading
        stores = numbering()
        periods = numbering()
        store_of = np.array([stores[store] for store, _ in self.places], dtype=np.intp)
        period_of = np.array([periods[period] for _, period in self.places], dtype=np.intp)
        are_units = "quantity" in reading.found and self._options["per"] == "unit"
        for role, labels in ((self.ledger.source.item, self.labels), ("store", list(stores))):
            if role not in reading.found or not len(entries.place):
                continue

            def groups(role: str = role, entries: Entries = entries) -> Ints:
                if role != "store":
                    return entries.place
                return group_keys(pair_keys(period_of[entries.place], entries.item))[1]

            members = store_of[entries.place] if role == "store" else entries.item
            net = entries.sold - entries.returned
            proven, suspected = find_totals(labels, members, groups, net, are_units)
            if names := [labels[label] for label in suspected]:
                reading.doubt(
                    f"the {role} {listing(names)} looks like a total of the others. If it is, give "
                    f"{hint(exclude={reading.heading(role): names})}"
                )
            if proven:
                is_total = np.isin(members, proven)
                reading.dropped[TOTAL_ROW] += int(entries.lines[is_total].sum())
                names = [labels[label] for label in proven]
                reading.notes.append(f"The {role} {listing(names)} is the total of the others.")
                entries = Entries._make(column[~is_total] for column in entries)
                self.within &= ~np.isin(store_of, proven if role == "store" else [])
        return entries

    def _doubt_signs(self, sold: float, returned: float) -> None:
        if returned <= sold or self._options.get("negate") is not None:
            return
        text = (
            f"returns ({returned:,.10g}) exceed sales ({sold:,.10g}), so the signs may be "
            f"reversed. If sales are negative, give {hint(negate=True)}"
        )
        if not sold:
            raise self.reading.table.error(None, text)
        self.reading.doubt(text)

    def _doubt_stock(self, unlisted: Bools, infers_shelves: bool) -> None:
        if infers_shelves:
            unlisted = unlisted & np.isin(self.place, list(self.ledger.stock_places))
        if count := np.count_nonzero(unlisted):
            self.reading.doubt(
                f"in {count:,} cases a product sold in a store and period for which the stock "
                "table does not list it; it counts as offered there"
            )

    def check_order(self, purpose: str, must_be_right: bool) -> None:
        """Refuse, or else doubt, periods whose order is unknown although it is needed."""
        if disorder := self.ledger.periods.disorder(period for _, period in self.places):
            text = f"{purpose} the order of the periods, but {disorder.why}"
            if must_be_right and not disorder.is_likely_right:
                raise self.reading.table.error(None, text)
            self.reading.doubt(text)

    def key_of(self, moment: object, name: str) -> Any:
        """The period that an option gives, as a key that compares with those of the places."""
        self.check_order(f"{name} needs", must_be_right=True)
        key = self.ledger.periods.key_of_option(moment, name)
        if self.places and not self.ledger.periods.can_compare(key, {x for _, x in self.places}):
            example = self.ledger.periods.label(self.places[0][1])
            raise InputError(
                f"{name}={moment!r} is not written like the log's periods, such as {example}"
            )
        return key

    def kept(self, ranked_on: Bools) -> Bools:
        """The items that are products. Ties for the top go to the first label."""
        labels = self.labels
        sales = sum_by(self.item, self.bought * ranked_on[self.place], len(labels))
        offers = np.bincount(
            self.item[self.offered & self.within[self.place]], minlength=len(labels)
        )
        listed = [item for item in np.flatnonzero(offers).tolist() if labels[item]]
        top = self._options.get("top")
        if top is not None and len(listed) > top:
            least = np.sort(sales[listed])[-top]
            near = [item for item in listed if sales[item] >= least]
            near.sort(key=lambda item: (-sales[item], natural_order(labels[item])))
            listed = near[:top]
        kept = np.zeros(len(labels), dtype=np.bool_)
        kept[listed] = True
        return kept

    def in_order(self, kept: Bools) -> list[int]:
        """These items, in the natural order of their labels."""
        items: list[int] = np.flatnonzero(kept).tolist()
        return sorted(items, key=lambda item: natural_order(self.labels[item]))

    def choices(self, places: Bools, ranked_on: Bools) -> ChoiceData:
        """Each of these places as one assortment, with equal ones merged."""
        ledger = self.ledger
        kept = self.kept(ranked_on)
        size = len(places)
        account = self.account(places, kept)
        total = sum_by(self.place, self.bought, size)
        inside = sum_by(self.place, self.bought * kept[self.item], size)
        outside = sum_by(self.place, self.bought * ~kept[self.item], size)
        places = places & (total >= self.least)
        if self.share is not None:
            outside += total * self.share / (1 - self.share)
        elif ledger.visits:
            outside = ledger.visits.walkaways(inside, places, self.reading.table)

        items = self.in_order(kept)
        check_cells(self.reading.table, int(places.sum()), len(items))
        column = np.zeros(len(kept), dtype=np.intp)
        column[items] = np.arange(len(items))
        entries = np.flatnonzero(self.offered & kept[self.item] & places[self.place])
        rows = (np.cumsum(places) - 1)[self.place[entries]]
        columns = column[self.item[entries]]
        offered = np.zeros((int(places.sum()), len(items)), dtype=np.bool_)
        offered[rows, columns] = True
        first, group = distinct_rows(offered)
        width = len(items) + 1
        counts = sum_by(group[rows] * width + columns + 1, self.bought[entries], len(first) * width)
        counts[::width] = sum_by(group, outside[places], len(first))
        return ordered_data(self.reading, account, offered[first], counts.reshape(-1, width))

    def account(self, places: Bools, kept: Bools) -> Account:
        """The account of these places and items. This also doubts their labels."""
        reading = self.reading
        ledger = self.ledger
        lines = sum_by(self.place, self._lines, len(places))
        totals = sum_by(self.place, self.bought, len(places))
        used = places & (totals >= self.least) & (lines > 0)
        dropped = reading.dropped + Counter(
            {
                "outside the periods asked for": int(lines[~places].sum()),
                "below min_purchases": int(lines[places & ~used].sum()),
            }
        )
        used_places = [self.places[place] for place in np.flatnonzero(used).tolist()]
        stores = sorted({store for store, _ in used_places}, key=natural_order)
        periods = sorted({period for _, period in used_places})
        products = [self.labels[item] for item in self.in_order(kept)]
        doubt_labels(reading, stores, "stores", self._options)
        doubt_labels(reading, products, "products", self._options)
        if strays := ledger.periods.strays(periods):
            mend = hint(exclude={reading.heading(ledger.source.time): strays[:4]})
            reading.doubt(
                f"{listing(strays, 4)} counts as a period, although the others are numbers or "
                f"days. To drop such lines, give {mend}"
            )
        account = reading.account(
            "sales",
            kept=int(lines[used].sum()),
            total=float(totals[used].sum()),
            stores=typed([store or ONE_STORE for store in stores], ledger.integer_stores),
            periods=tuple(map(ledger.periods.label, periods)),
            products=typed(products, ledger.integers),
        )
        others = float(self.bought[used[self.place] & ~kept[self.item]].sum())
        stock = self._stock_account()
        return attrs.evolve(
            account,
            dropped=dict(dropped),
            notes=(*account.notes, *self._notes(others)),
            warnings=(*(stock.warnings if stock else ()), *account.warnings),
            stock=stock,
        )

    def _stock_account(self) -> Account | None:
        if (stock := self.ledger.source.stock) is None:
            return None
        listed = np.bincount(self.item[self._stocked], minlength=len(self.labels)) > 0
        labels = filter(None, (self.labels[item] for item in self.in_order(listed)))
        return stock.account(
            "stock",
            kept=self.ledger.stock_lines,
            total=float(self._stocked.sum()),
            products=typed(list(labels), self.ledger.integers),
        )

    def _notes(self, others: float) -> list[str]:
        notes = []
        if self._returned:
            fate = "taken off the sales" if self._options["returns"] == "net" else "ignored"
            notes.append(f"Returns of {self._returned:,.10g} were {fate}.")
        if others:
            notes.append(
                f"Of the units, {others:,.10g} are of other products, and count as no purchase."
            )
        return notes
