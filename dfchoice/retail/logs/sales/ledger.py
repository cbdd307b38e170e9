"""Adding up a sales log in chunks, so that memory follows the store-periods and not the lines."""

import copy
import functools
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.io.tables.base.cells import cell_text
from dfchoice.io.tables.base.table import Chunk, numbering
from dfchoice.retail.logs.periods import Periods
from dfchoice.retail.logs.sales.followed import FollowedColumn
from dfchoice.retail.logs.sales.lines import NO_LINES, Lines, Spans, largest_of
from dfchoice.retail.logs.sales.measures import size_parser
from dfchoice.retail.logs.sales.repeats import CopiedLines, LineSample
from dfchoice.retail.logs.sales.source import LogSource
from dfchoice.retail.logs.sales.stock import offers
from dfchoice.retail.logs.sales.totals import Place, Places, Totals, pair_keys, split_keys
from dfchoice.retail.logs.sales.visits import Visits

_NO_CATEGORY = "(no category)"
_OWN_SUMS = 3  # sold, returned, and the number of lines
_LABELS = ("store", "date", "period", "product", "group", "quantity", "visits", "unit")


class LineReader(Protocol):
    """Reads further columns of a log, in the same pass as the ledger.

    Attributes
    ----------
    n_sums, n_maxima
        How many values of each line the ledger adds up by place and item, and of how many more it
        keeps the largest.
    names
        The names of the items that have a name.
    currencies
        The signs and codes that stand with the amounts.
    negative_lines
        The number of lines with a negative price, but no negative quantity.
    """

    n_sums: int
    n_maxima: int
    names: dict[int, str]
    currencies: set[str]
    negative_lines: int

    def measures(self, chunk: Chunk, lines: Lines, sizes: Floats | float) -> list[Floats]:
        """The values of some lines. Amounts are in single units, of which a unit has ``sizes``."""

    def discounts(self, chunk: Chunk, lines: Lines) -> Floats:
        """The values of some lines that are discounts on others."""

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
    """What each place (a store in a period) sold, took back and stocked of each item.

    For the checks it also keeps the ``followed`` columns, a ``sample`` of the lines, the
    ``largest`` lines and the stores' ``spans``.
    """

    def __init__(
        self, source: LogSource, details: LineReader | None, followed: Collection[int]
    ) -> None:
        self._followed = followed
        self.copied = functools.cache(lambda: CopiedLines(source))  # shared by all categories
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
        self._size = size_parser(source.options.get("unit_sizes") or {})
        self._advice = {role: source.advice_on(role) for role in (source.time, "quantity")}
        self._clear()

    def _clear(self) -> None:
        self.places = Places(self.periods)
        self.items = numbering()
        self.visits = Visits(self.source.numbers("visits"), self.places, self.source.time)
        self.stock_places: set[int] = set()  # the places of which the stock table says anything
        self.stock_lines = 0
        n_sums, n_maxima = (self.details.n_sums, self.details.n_maxima) if self.details else (0, 0)
        self._amounts = Totals(_OWN_SUMS + n_sums, n_maxima)
        self._stocked = Totals()
        self._groups: dict[str, str] = {}
        self.first_nameless_row: int | None = None
        self.followed = {position: FollowedColumn() for position in self._followed}
        self.largest = NO_LINES
        self.spans = Spans()
        options = self.source.options
        may_have_copies = options.get("drop_repeats") is None and self.source.item == "product"
        self.sample = LineSample() if may_have_copies else None

    def _watched(self) -> dict[str, int]:
        return {f"unused {position}": position for position in self._followed}

    def read(self) -> None:
        """Add up the log, and then the stock table."""
        for chunk in self.source.chunks(self._watched()):
            self._add_lines(chunk)
        if not len(self.places) and self.first_nameless_row is not None:
            name = self.reading.heading("product")
            raise self.reading.table.error(
                None,
                f"{name!r} is empty in every line. Name the column of products, as in "
                + self.reading.advice_for(["product"]),
            )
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
            ledger.reading.warnings[:0] = self.reading.warnings
        self._read_stock(ledgers, filtered=True)
        return parts

    def _emptied(self, category: str) -> "Ledger":
        part = copy.copy(self)
        part.details = None if self.details is None else self.details.emptied()
        part.reading = reading = copy.copy(self.reading)
        reading.table = copy.copy(reading.table)
        reading.table.name += f", category {category!r}"
        reading.warnings = []
        reading.notes = [*reading.notes]
        reading.dropped = Counter()
        part._clear()
        return part

    def _parse(self, chunk: Chunk, quantity: Callable[[str], float]) -> Lines:
        source = self.source
        time = self.source.time
        # Cells are parsed in the order in which they come, as that order may be the order of time.
        chunk.columns[time] = chunk.columns[time].in_order()
        moment_of = source.label_parser(time, self.periods.moment)
        moments = chunk.parse(time, lambda x: self.places.moment(moment_of(x)), self._advice[time])
        if "store" in chunk.columns:
            stores = chunk.parse("store", source.label_parser("store", self.places.store))
        else:
            stores = np.full(len(moments), self.places.store(""))
        amounts = np.ones(len(moments))
        if "quantity" in self.reading.found:
            amounts = chunk.parse("quantity", quantity, self._advice["quantity"])
        items = chunk.parse(source.item, self.items.__getitem__)
        return Lines(self.places.of(stores, moments), stores, moments, items, amounts, chunk.rows)

    def _parse_quantity(self, text: str) -> float:
        if not text:
            name = self.reading.heading("quantity")
            raise ValueError(
                "is empty. If such lines sold nothing, give " + hint(exclude={name: ""})
            )
        if abs(amount := self._units(text)) > 1e100:
            raise ValueError("is too large")
        return -amount if self.source.options.get("negate") else amount

    def _sales_among(self, chunk: Chunk) -> Chunk:
        """The lines that name a product, and are no copies or discounts."""
        reading = self.reading
        if (named := self.source.has_product(chunk)) is not None:
            if self.first_nameless_row is None and not named.all():
                self.first_nameless_row = int(chunk.rows[~named][0])
            chunk = reading.keep(chunk, named, "without a product")
        if self.source.options.get("drop_repeats") and len(chunk.rows):
            chunk = reading.keep(chunk, ~self.copied().among(chunk), "repeated")
        for each in self.source.discounts:
            is_discount = each.matches(chunk)
            if self.details is not None and is_discount.any():
                own = chunk.take(is_discount)
                lines = self._parse(own, lambda text: self._quantity(text or "0"))
                self._amounts.add(
                    pair_keys(lines.places, lines.items),
                    *np.zeros((_OWN_SUMS, len(own.rows))),
                    *self.details.discounts(own, lines),
                )
            chunk = reading.keep(chunk, ~is_discount, "discounts on other lines")
        return chunk

    def _note(self, chunk: Chunk, lines: Lines) -> None:
        """Keep what the checks need."""
        for position, column in self.followed.items():
            column.add(chunk.columns[f"unused {position}"], lines)
        if self.sample is not None:
            self.sample.add(lines)
        if self.details is not None:
            self.largest = largest_of(self.largest, lines)
            if self.periods.has_parts:
                self.spans.add(lines, self.places.times())

    def _add_lines(self, chunk: Chunk) -> None:
        chunk.check(*(role for role in chunk.columns if role in _LABELS))
        chunk = self._sales_among(chunk)
        if not len(chunk.rows):
            return
        lines = self._parse(chunk, self._quantity)
        sizes: Floats | float = 1.0
        if "unit" in chunk.columns:
            sizes = chunk.parse("unit", self._size)
            lines = lines._replace(amounts=lines.amounts * sizes)
        self._note(chunk, lines)
        measures = self.details.measures(chunk, lines, sizes) if self.details else []
        places, _, moments, items, amounts, _ = lines
        if self.source.options.get("per") == "line":
            amounts = np.sign(amounts)
        sold = np.maximum(amounts, 0)
        self._amounts.add(
            pair_keys(places, items), sold, sold - amounts, np.ones(len(sold)), *measures
        )
        if self.source.stock and "group" in chunk.columns and "product" in chunk.columns:
            cells = chunk.columns["product"].cells(), chunk.columns["group"].cells()
            self._groups.update(zip(*cells, strict=True))
        if "visits" in self.reading.found:
            self.visits.add(chunk, places, moments)

    def _read_stock(self, ledgers: Sequence["Ledger"], filtered: bool) -> None:
        """Give the stock table to these ledgers.

        If filtered, each ledger keeps to the items it sold.
        """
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
        blank = cell_text(self.source.options.get("blank_store"))
        stores = moments = None
        if "store" in chunk.columns:
            stores = chunk.parse("store", lambda text: self.places.store(filled(text or blank)))
        elif "store" not in self.reading.found:
            stores = np.full(len(items), self.places.store(""))
        if time in chunk.columns:
            moments = chunk.parse(time, lambda text: self.places.moment(periods.moment(text)))
        rows, places = self.places.spread(len(items), stores, moments, sold_in)
        self.stock_lines += len(items)
        self.stock_places.update(np.unique(places).tolist())
        self._stocked.add(pair_keys(places, items[rows]), 1.0 * is_offered[rows])

    def measures(self) -> tuple[Ints, Floats]:
        """The keys of the pairs that have a line, and the line reader's values for them."""
        keys, sums = self._amounts.merged()
        return keys, sums[_OWN_SUMS:]

    def entries(self) -> Entries:
        """All that was added up."""
        keys, sums = self._amounts.merged()
        sums = sums[:_OWN_SUMS]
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
