"""What a ledger comes to: purchases and offers for each store and period, and their read report."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Ints, distinct_rows, group_keys, sum_by
from dfchoice.core.checks import number, one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import amount_text, listing, natural_order
from dfchoice.data.account import Account
from dfchoice.data.choices import ChoiceData
from dfchoice.io.tables.base.decorations import TOTAL_ROW
from dfchoice.io.tally import check_cells, ordered_data, typed, warn_of_labels
from dfchoice.retail.logs.options import CHOICES, DEFAULTS
from dfchoice.retail.logs.sales.ledger import Entries, Ledger
from dfchoice.retail.logs.sales.total_rows import find_totals
from dfchoice.retail.logs.sales.totals import pair_keys

ONE_STORE = "(one store)"  # the label of the store in a log without a store column


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with their defaults. Bad options are refused here, before any line is read."""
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


class TotalCandidates(NamedTuple):
    """The stores, or the items, among which some may be totals of the others."""

    labels: list[str]
    of_places: Ints | None  # each place's store
    suspected: list[int]


class Sales:
    """Purchases and offers per place (a store in a period) and item (a product or a group)."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.reading = ledger.reading
        self._options = options = ledger.source.options
        self.least: float = options["min_purchases"]
        self.share: float | None = options.get("no_purchase_share")
        if ledger.visits and self.share is not None:
            raise InputError(
                "give a visits column or no_purchase_share, not both; "
                + hint(visits=None)
                + " drops the column"
            )
        self.labels: list[str] = list(ledger.items)
        self.places = ledger.places.listed()
        self.within = np.ones(len(self.places), dtype=np.bool_)
        self.store_of, self.period_of = ledger.places.numbers()
        self.are_units = "quantity" in self.reading.found and options["per"] == "unit"
        self.members: dict[str, TotalCandidates] = {}  # by role
        entries = self._without_totals(ledger.entries())
        self.place, self.item, self.sold, self.returned, self.lines, self.stocked = entries
        self.bought = self.sold
        if options["returns"] == "net":
            self.bought = np.maximum(self.sold - self.returned, 0)
        self.offered = (self.sold > 0) | self.stocked
        if options.get("start") is not None:
            first = self.key_of(options["start"], "start")
            self.within &= [period >= first for _, period in self.places]
        if options.get("end") is not None:
            last = self.key_of(options["end"], "end")
            self.within &= [period <= last for _, period in self.places]

    def _without_totals(self, entries: Entries) -> Entries:
        """Drop the products and the stores that are shown to be totals of the others."""
        reading = self.reading
        store_of = self.store_of
        stores = self.ledger.places.store_labels
        for role, labels in ((self.ledger.source.item, self.labels), ("store", stores)):
            if role not in reading.found or not len(entries.place):
                continue

            def groups(role: str = role, entries: Entries = entries) -> Ints:
                if role != "store":
                    return entries.place
                return group_keys(pair_keys(self.period_of[entries.place], entries.item))[1]

            members = store_of[entries.place] if role == "store" else entries.item
            net = entries.sold - entries.returned
            proven, suspected = find_totals(labels, members, groups, net, self.are_units)
            self.members[role] = TotalCandidates(
                labels, store_of if role == "store" else None, suspected
            )
            if proven:
                is_total = np.isin(members, proven)
                reading.dropped[TOTAL_ROW] += int(entries.lines[is_total].sum())
                names = [labels[label] for label in proven]
                reading.notes.append(f"The {role} {listing(names)} is the total of the others.")
                entries = Entries._make(column[~is_total] for column in entries)
                self.within &= ~np.isin(store_of, proven if role == "store" else [])
        return entries

    def check_order(self, purpose: str, must_be_right: bool) -> None:
        """Refuse, or else warn of, periods whose order is unknown although it is needed."""
        if disorder := self.ledger.periods.disorder(period for _, period in self.places):
            text = f"{purpose} the order of the periods, but " + disorder.why
            if must_be_right and not disorder.is_likely_right:
                raise self.reading.table.error(None, text)
            self.reading.warn(text)

    def key_of(self, moment: object, name: str) -> Any:
        """The period that an option gives, as a key that compares with the places' keys."""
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

    @cached_property
    def products(self) -> Bools:
        """The items that are products, by their sales in all the periods asked for."""
        return self.kept(self.within)

    def in_order(self, kept: Bools) -> list[int]:
        """These items, in the natural order of their labels."""
        items: list[int] = np.flatnonzero(kept).tolist()
        return sorted(items, key=lambda item: natural_order(self.labels[item]))

    def choices(self, places: Bools, ranked_on: Bools) -> ChoiceData:
        """Each of these places as one assortment, with equal assortments merged."""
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
            outside = ledger.visits.no_purchases(inside, places, self.reading.table)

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
        """The read report of these places and items. The labels are checked too."""
        reading = self.reading
        ledger = self.ledger
        lines = sum_by(self.place, self.lines, len(places))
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
        warn_of_labels(reading, stores, "stores", self._options)
        warn_of_labels(reading, products, "products", self._options)
        if strays := ledger.periods.strays(periods):
            fix = hint(exclude={reading.heading(ledger.source.time): strays[:4]})
            reading.warn(
                f"{listing(strays, 4)} counts as a period, although the others are numbers or "
                "days. To drop such lines, give " + fix
            )
        account = reading.account(
            "sales",
            kept=int(lines[used].sum()),
            total=float(self.bought[used[self.place] & kept[self.item]].sum()),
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
        listed = np.bincount(self.item[self.stocked], minlength=len(self.labels)) > 0
        labels = filter(None, (self.labels[item] for item in self.in_order(listed)))
        return stock.account(
            "stock",
            kept=self.ledger.stock_lines,
            total=float(self.stocked.sum()),
            products=typed(list(labels), self.ledger.integers),
        )

    def _notes(self, others: float) -> list[str]:
        notes = []
        if returned := float(self.returned.sum()):
            taken = float(self.sold.sum() - self.bought.sum())
            fate = "taken off the sales" if self._options["returns"] == "net" else "ignored"
            notes.append(f"Returns of {amount_text(returned)} were {fate}.")
            if self._options["returns"] == "net" and not np.isclose(taken, returned):
                notes[-1] = (
                    f"Of returns of {amount_text(returned)}, {amount_text(taken)} were {fate}. The "
                    "others exceed what their product sold in that store and period."
                )
        if others:
            notes.append(
                f"Of the units, {amount_text(others)} are of other products, and count as no "
                "purchase."
            )
        return notes
