"""Adding up a sales log in chunks, so that memory follows the store-periods and not the lines."""

import copy
import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.errors import InputError
from dfchoice.core.labels import counted
from dfchoice.data.sales.places import Place, Places
from dfchoice.data.sales.repeats import RepeatWatch, SeenLines, mixed
from dfchoice.data.sales.source import LogSource
from dfchoice.data.sales.stock import offers
from dfchoice.data.sales.suspects import Lines, watches_for
from dfchoice.data.sales.totals import Totals, pair_keys, split_keys
from dfchoice.data.sales.visits import Visits
from dfchoice.tables.hints import hint
from dfchoice.tables.periods import Periods
from dfchoice.tables.table import Chunk, numbering

_NO_CATEGORY = "(no category)"
_LABELS = ("store", "date", "period", "product", "group", "quantity", "visits")


class LineReader(Protocol):
    """Reads further columns of a log, in the same pass as the ledger."""

    def add(self, chunk: Chunk, places: Ints, items: Ints, quantities: Floats) -> None:
        """Take some lines, with the ledger's numbers for their places and items."""

    def emptied(self) -> Self:
        """A reader of the same columns that has taken no line."""


class Entries(NamedTuple):
    """One entry for each pair of place and item that the log or the stock table has, by place."""

    place: Ints
    item: Ints
    sold: Floats
    returned: Floats
    lines: Floats
    stocked: Bools


class Ledger:
    """What each place (a store in a period) sold, took back and stocked of each item."""

    def __init__(self, source: LogSource, details: LineReader | None) -> None:
        self.source = source
        self.reading = source.reading
        self.periods = source.periods
        self.details = details
        table = self.reading.table
        found = self.reading.found
        self.integers = table.holds_integers(found[source.item])
        self.integer_stores = "store" in found and table.holds_integers(found["store"])
        self._units = source.numbers("quantity")
        self._quantity = functools.lru_cache(1 << 16, typed=True)(self._parse_quantity)
        self._advice = {role: source.advice_on(role) for role in (source.time, "quantity")}
        self._clear()

    def _clear(self) -> None:
        self.places = Places(self.periods)
        self.items = numbering()
        self.visits = Visits(self.source.numbers("visits"), self.places, self.source.time)
        self.stock_places: set[int] = set()  # those of which the stock table says anything
        self.stock_lines = 0
        self._products = numbering()  # which differ from the items if those are groups
        self._amounts = Totals(3)  # sold, returned, and the number of lines
        self._stocked = Totals()
        self._groups: dict[str, str] = {}
        self._nameless: list[int] = []  # the first row without a product
        self._watches = watches_for(self.reading)
        self._seen = SeenLines()
        self._repeats = RepeatWatch()
        options = self.source.options
        is_open_question = options.get("drop_repeats") is None and self.source.item == "product"
        self._repeats.is_active = is_open_question and "quantity" in self.reading.found

    def _watched(self) -> dict[str, int]:
        return {f"unused {each.position}": each.position for each in self._watches}

    def read(self) -> None:
        """Add up the log, and then the stock table."""
        for chunk in self.source.chunks(self._watched()):
            self._add_lines(chunk)
        self._report()
        self._read_stock([self], filtered=bool(self.source.options.get("where")))

    def read_apart(self) -> "dict[str, Ledger | InputError]":
        """A ledger for each category, from one pass through the log.

        A line that cannot be read spoils only its own category, which gets the error instead.
        """
        parts: dict[str, Ledger | InputError] = {}
        for chunk in self.source.chunks(self._watched()):
            categories = chunk.columns["category"]
            for text in dict.fromkeys(categories.texts):
                category = text or _NO_CATEGORY
                if category not in parts:
                    parts[category] = self._emptied(category)
                if isinstance(part := parts[category], Ledger):
                    try:
                        part._add_lines(chunk.take(categories.where(text.__eq__)))
                    except InputError as error:
                        parts[category] = error
        ledgers = [part for part in parts.values() if isinstance(part, Ledger)]
        for ledger in ledgers:
            ledger.reading.doubts[:0] = self.reading.doubts
            ledger._report()
        self._read_stock(ledgers, filtered=True)
        return parts

    def _emptied(self, category: str) -> "Ledger":
        part = copy.copy(self)
        part.details = None if self.details is None else self.details.emptied()
        part.reading = reading = copy.copy(self.reading)
        reading.table = copy.copy(reading.table)
        reading.table.name += f", category {category!r}"
        reading.doubts = []
        reading.notes = [*reading.notes]
        reading.dropped = Counter()
        part._clear()
        return part

    def _parse(self, chunk: Chunk) -> Lines:
        source = self.source
        time = self.source.time
        # Cells are parsed in the order in which they come, as that may be the order of time.
        chunk.columns[time] = chunk.columns[time].in_order()
        moment_of = source.label_parser(time, self.periods.moment)
        moments = chunk.parse(time, lambda x: self.places.moment(moment_of(x)), self._advice[time])
        if "store" in chunk.columns:
            stores = chunk.parse("store", source.label_parser("store", self.places.store))
        else:
            stores = np.full(len(moments), self.places.store(""))
        amounts = np.ones(len(moments))
        if "quantity" in self.reading.found:
            amounts = chunk.parse("quantity", self._quantity, self._advice["quantity"])
        items = chunk.parse(source.item, self.items.__getitem__)
        return Lines(self.places.of(stores, moments), stores, moments, items, amounts)

    def _parse_quantity(self, text: str) -> float:
        if not text:
            name = self.reading.heading("quantity")
            raise ValueError(
                f"is empty. If such lines sold nothing, give {hint(exclude={name: ''})}"
            )
        if abs(amount := self._units(text)) > 1e100:
            raise ValueError("is too large")
        return -amount if self.source.options.get("negate") else amount

    def _add_lines(self, chunk: Chunk) -> None:
        chunk.check(*(role for role in chunk.columns if role in _LABELS))
        if (named := self.source.has_product(chunk)) is not None:
            self._nameless = self._nameless or chunk.rows[~named][:1].tolist()
            chunk = self.reading.keep(chunk, named, "without a product")
            if not len(chunk.rows):
                return
        lines = self._parse(chunk)
        if self.source.options.get("drop_repeats"):
            role = "product" if "product" in chunk.columns else "group"
            keys = mixed(lines.stores, lines.moments, chunk.parse(role, self._products.__getitem__))
            is_new = self._seen.are_new(keys, lines.amounts)
            chunk = self.reading.keep(chunk, is_new, "repeated")
            lines = lines.take(is_new)
            if not len(chunk.rows):
                return
        places, _, moments, items, amounts = lines
        if self._repeats.is_active:
            self._repeats.add(mixed(pair_keys(places, items), moments), amounts, chunk.rows, places)
        for watch in self._watches:
            watch.add(chunk.columns[f"unused {watch.position}"], lines)
        if self.details is not None:
            self.details.add(chunk, places, items, amounts)
        if self.source.options.get("per") == "line":
            amounts = np.sign(amounts)
        sold = np.maximum(amounts, 0)
        self._amounts.add(pair_keys(places, items), sold, sold - amounts, np.ones(len(sold)))
        if self.source.stock and "group" in chunk.columns and "product" in chunk.columns:
            cells = chunk.columns["product"].cells(), chunk.columns["group"].cells()
            self._groups.update(zip(*cells, strict=True))
        if "visits" in self.reading.found:
            self.visits.add(chunk, places, moments)

    def _report(self) -> None:
        """The doubts that take the whole log."""
        reading = self.reading
        for watch in self._watches:
            watch.report(reading)
        self._repeats.report(reading, self.source.time, self.places.describe)
        if self._nameless:
            name = reading.heading("product")
            count = reading.dropped["without a product"]
            reading.doubt(
                f"the product is empty in {counted(count, 'line')}, first in "
                f"{reading.table.row_name(self._nameless[0])}. Such lines are skipped, as with "
                f"{hint(exclude={name: ''})}. If a blank repeats the product above it, give "
                f"{self.source.fill_hint(name)}"
            )

    def _read_stock(self, ledgers: Sequence["Ledger"], filtered: bool) -> None:
        """Give the stock table to these ledgers. If filtered, each keeps to the items it sold."""
        stock = self.source.stock
        time = self.source.time
        if stock is None:
            return
        periods = self.periods.in_table(stock.table, stock.found.get(time, 0))
        sold_in = [ledger.places.listed() for ledger in ledgers]
        for chunk, is_offered in offers(stock, "level", self.source.options.get("decimal")):
            for ledger, places in zip(ledgers, sold_in, strict=True):
                ledger._add_stock(chunk, is_offered, periods, places, filtered)

    def _add_stock(
        self,
        chunk: Chunk,
        is_offered: Bools,
        periods: Periods,
        sold_in: Sequence[Place],
        filtered: bool,
    ) -> None:
        item = "group" if "group" in chunk.columns else "product"
        time = self.source.time
        regroup = item == "product" and self.source.item == "group"
        self.integers &= not regroup or "product" in self.reading.found

        def number(text: str) -> int:
            label = self._groups.get(text, "") if regroup else filled(text)
            self.integers &= not label or label.lstrip("-").isdecimal()
            is_foreign = label not in self.items and (filtered or label in self.source.excluded)
            return self.items["" if is_foreign else label]

        items = chunk.parse(item, number)
        stores = moments = None
        if "store" in chunk.columns:
            stores = chunk.parse("store", lambda text: self.places.store(filled(text)))
        elif "store" not in self.reading.found:
            stores = np.full(len(items), self.places.store(""))
        if time in chunk.columns:
            moments = chunk.parse(time, lambda text: self.places.moment(periods.moment(text)))
        rows, places = self.places.spread(len(items), stores, moments, sold_in)
        self.stock_lines += len(items)
        self.stock_places.update(np.unique(places).tolist())
        self._stocked.add(pair_keys(places, items[rows]), 1.0 * is_offered[rows])

    def entries(self) -> Entries:
        """All that was added up."""
        keys, sums = self._amounts.merged()
        stock_keys, (stocked,) = self._stocked.merged()
        is_stocked = np.zeros(len(keys), dtype=np.bool_)
        if len(stock_keys):
            both = np.union1d(keys, stock_keys)
            spread = np.zeros((len(sums), len(both)))
            spread[:, np.searchsorted(both, keys)] = sums
            keys = both
            sums = spread
            is_stocked = np.isin(both, stock_keys[stocked > 0])
        return Entries(*split_keys(keys), sums[0], sums[1], sums[2], is_stocked)


def filled(text: str) -> str:
    """A parser of labels, which refuses an empty cell."""
    if not text:
        raise ValueError("is empty")
    return text
