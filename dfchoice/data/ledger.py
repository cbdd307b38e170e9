"""Adding up a sales log in chunks, so that memory follows the store-periods and not the lines."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.core.errors import InputError
from dfchoice.data.layouts.detect import PRODUCT
from dfchoice.data.totals import Totals
from dfchoice.tables.cells import as_text, clean, heading
from dfchoice.tables.dates import Dates, Periods
from dfchoice.tables.numbers import Numbers
from dfchoice.tables.sources import Source, open_table
from dfchoice.tables.table import Chunk, Roles, Table, numbering

ROLES = {
    "store": ("store", "store id", "shop", "shop id", "outlet", "branch", "location"),
    "period": ("period", "week", "week no", "week number", "month", "quarter"),
    "date": ("date", "day", "timestamp", "datetime", "transaction timestamp", "transaction date"),
    "product": PRODUCT,
    "quantity": ("quantity", "qty", "units", "units sold", "sold"),
    "visits": ("visits", "visitors", "footfall", "traffic"),
}
STOCK_LEVEL = ("in stock", "stock", "on hand", "available", "offered", *ROLES["quantity"])
_SOLD, _RETURNED, _STOCKED = range(3)
_NO_CATEGORY = "(no category)"


class LineReader(Protocol):
    """Reads further columns of a log, in the same pass as the ledger."""

    @property
    def roles(self) -> Roles:
        """The roles of its columns, with their usual headings."""

    @property
    def named(self) -> Mapping[str, str]:
        """The headings that the caller gave for some of those roles."""

    def start(self, table: Table, found: dict[str, int]) -> None:
        """Learn which columns were found. It may take out those that it does not need."""

    def add(self, chunk: Chunk, places: Ints, items: Ints, quantities: Floats) -> None:
        """Take some lines, with the ledger's numbers for their places and items."""

    def emptied(self) -> Self:
        """A reader of the same columns that has taken no line."""


class Ledger:
    """What each place (a store in a period) sold, took back and stocked of each item.

    A new ledger has found its columns. `read` or `read_apart` then goes through the lines.
    """

    def __init__(
        self,
        source: Source,
        details: LineReader | None,
        by: str | None,
        /,
        *,
        by_line: bool,
        stock: Source | None = None,
        every: str | int | None = None,
        group: str | None = None,
        where: Mapping[str, object] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        day_first: bool | None = None,
        sheet: str | None = None,
        **named: str,
    ) -> None:
        self._clear()
        self._every, self._decimal, self._day_first = every, decimal, day_first
        self.details = details
        self.stock = stock
        self._by_line = by_line
        self._encoding = encoding
        filters = {f"where {name}": _texts(value) for name, value in (where or {}).items()}
        special = {role: role.removeprefix("where ") for role in filters}
        special |= {} if group is None else {"group": group}
        special |= {} if by is None else {"category": by}
        roles = ROLES | dict.fromkeys(special, ())
        if details is not None:
            roles |= {role: tuple(headings) for role, headings in details.roles.items()}
            special |= details.named
        self.table = open_table(source, roles, named | special, encoding, sheet)
        found = self.table.find(roles, named | special)
        item = "product" if group is None else "group"
        self.table.require(found, item)
        self.time_heading = self._pick_time(found, named)
        found.pop("period" if self.time_heading == "date" else "date", None)
        if group is not None and stock is None:
            found.pop("product", None)
        self.integers = self.table.holds_integers(found[item])
        self.integer_stores = "store" in found and self.table.holds_integers(found["store"])
        self.periods = self._periods(self.table, found)
        if details is not None:
            details.start(self.table, found)
        self.time_column = self.table.header[found[self.time_heading]]
        self._found = found
        self._item = item
        self._filters = filters
        self._named = named | special
        self._units = Numbers(self.table, found.get("quantity", 0), decimal)
        self._visitors = Numbers(self.table, found.get("visits", 0), decimal)

    def _clear(self) -> None:
        self.places, self.items = numbering(), numbering()
        self.visits: dict[tuple[int, Any], tuple[float, int]] = {}  # with the row that said so
        self.stock_places: set[int] = set()  # those of which the stock table says anything
        self._amounts = Totals()
        self._groups: dict[str, str] = {}

    def read(self) -> None:
        """Add up the log, and then the stock table."""
        for chunk in self._chunks():
            self._add_lines(chunk)
        self._read_stock([self], filtered=bool(self._filters))

    def read_apart(self) -> "dict[str, Ledger | InputError]":
        """A ledger for each value of the column ``by``, from one pass through the log.

        A line that cannot be read spoils only its own category, which gets the error instead.
        """
        parts: dict[str, Ledger | InputError] = {}
        for chunk in self._chunks():
            categories = chunk.columns["category"]
            for text in dict.fromkeys(categories.texts):
                category = text or _NO_CATEGORY
                if category not in parts:
                    parts[category] = self._emptied(category)
                if isinstance(part := parts[category], Ledger):
                    try:
                        part._add_lines(chunk.take(chunk.parse("category", text.__eq__)))
                    except InputError as error:
                        parts[category] = error
        ledgers = [part for part in parts.values() if isinstance(part, Ledger)]
        self._read_stock(ledgers, filtered=True)
        return parts

    def _emptied(self, category: str) -> "Ledger":
        part = copy.copy(self)
        part._clear()
        part.details = None if self.details is None else self.details.emptied()
        part.table = copy.copy(self.table)
        part.table.name = f"{self.table.name}, category {category!r}"
        return part

    def _chunks(self) -> Iterator[Chunk]:
        """The lines that pass the filters. There must be some."""
        is_empty = True
        for chunk in _filtered(self.table.unchecked_chunks(self._found), self._filters):
            is_empty = False
            yield chunk
        if is_empty:
            cause = "matches where" if self._filters else "has a sale"
            raise self.table.error(None, f"no line {cause}")

    def _pick_time(self, found: Mapping[str, int], named: Mapping[str, str]) -> str:
        if "date" not in found and "period" not in found:
            raise self.table.lacks("a 'date' or a 'period' column is missing")
        by_date = "date" in named or ("period" not in named and isinstance(self._every, str))
        # Week numbers repeat each year, so dates go first unless periods are to be grouped.
        by_date |= "period" not in named and self._every is None
        return "date" if "period" not in found or (by_date and "date" in found) else "period"

    def _periods(self, table: Table, found: Mapping[str, int]) -> Periods:
        dates = Dates(table, found[self.time_heading], self._day_first)
        return Periods(dates, self.time_heading == "date", self._every)

    def _locate(self, chunk: Chunk, periods: Periods) -> tuple[Ints, Ints, list[Any]]:
        """Each row's place, and its moment as an index into a list."""
        moments, stores, keys = numbering(), numbering(), numbering()
        when = chunk.parse(self.time_heading, lambda text: moments[periods.moment(text)])
        period = np.array([keys[periods.key(moment)] for moment in moments])[when]
        store = np.zeros_like(when) + (
            chunk.parse("store", lambda text: stores[filled(text)])
            if "store" in chunk.columns
            else stores[""]
        )
        pairs, index = np.unique(store * len(keys) + period, return_inverse=True)
        names, spans = list(stores), list(keys)
        places = [
            self.places[names[pair // len(keys)], spans[pair % len(keys)]]
            for pair in pairs.tolist()
        ]
        return np.array(places)[index], when, list(moments)

    def _add_lines(self, chunk: Chunk) -> None:
        item = self._item
        chunk.check(*(role for role in chunk.columns if role in (*ROLES, "group")))
        places, when, moments = self._locate(chunk, self.periods)
        # A product without a group is still a sale, though of no product of ours.
        items = chunk.parse(item, lambda t: self.items[t if item == "group" else filled(t)])
        amounts = np.ones(len(items))
        if "quantity" in self._found:
            amounts = chunk.parse("quantity", self._units)
        if self.details is not None:
            self.details.add(chunk, places, items, amounts)
        amounts = np.sign(amounts) if self._by_line else amounts
        self._add(places, items, np.where(amounts < 0, _RETURNED, _SOLD), np.abs(amounts))
        if item == "group" and "product" in self._found:
            cells = chunk.columns["product"].cells(), chunk.columns["group"].cells()
            self._groups.update(zip(*cells, strict=True))
        if "visits" in self._found:
            self._add_visits(chunk, places, when, moments)

    def _add_visits(self, chunk: Chunk, places: Ints, when: Ints, moments: list[Any]) -> None:
        counts = chunk.parse("visits", lambda t: self._visitors.nonnegative(t) if t else np.nan)
        rows = np.flatnonzero(~np.isnan(counts))
        first, _ = distinct_rows(np.column_stack([places, when, counts])[rows])
        for row in rows[first].tolist():
            said = float(counts[row]), int(chunk.rows[row])
            before = self.visits.setdefault((int(places[row]), moments[when[row]]), said)
            if before[0] != said[0]:
                raise chunk.error(
                    row,
                    f"visits {said[0]:g} differ from the {before[0]:g} in row {before[1]} "
                    f"for the same store and {self.time_heading}",
                )

    def _read_stock(self, ledgers: Sequence["Ledger"], filtered: bool) -> None:
        """Give the stock table to these ledgers. If filtered, each keeps to the items it sold."""
        if self.stock is None:
            return
        roles = {**ROLES, "quantity": STOCK_LEVEL, "group": ()}
        roles |= {
            role: (heading(name), *roles[role])
            for role, name in self._named.items()
            if role in roles
        }
        table = open_table(self.stock, roles, {}, self._encoding)
        found = table.find(roles, {})
        item = "group" if "group" in found else "product"
        needed = [self.time_heading, item, *(["store"] * ("store" in self._found))]
        table.require(found, *needed)
        found = {role: found[role] for role in (*needed, "quantity") if role in found}
        periods = self._periods(table, found)
        levels = Numbers(table, found.get("quantity", 0), self._decimal)
        for chunk in table.chunks(found):
            stocked = np.ones(len(chunk.rows))
            if "quantity" in found:
                stocked *= chunk.parse("quantity", levels.is_in_stock)
            for ledger in ledgers:
                ledger._add_stock(chunk, periods, stocked, filtered)

    def _add_stock(self, chunk: Chunk, periods: Periods, stocked: Floats, filtered: bool) -> None:
        item = "group" if "group" in chunk.columns else "product"
        regroup = item == "product" and self._item == "group"
        self.integers &= not regroup or "product" in self._found

        def number(text: str) -> int:
            label = self._groups.get(text, "") if regroup else filled(text)
            self.integers &= not label or label.lstrip("-").isdecimal()
            return self.items[label if label in self.items or not filtered else ""]

        places = self._locate(chunk, periods)[0]
        self.stock_places.update(np.unique(places).tolist())
        self._add(places, chunk.parse(item, number), np.full(len(stocked), _STOCKED), stocked)

    def _add(self, places: Ints, items: Ints, kinds: Ints, amounts: Floats) -> None:
        self._amounts.add(pair_keys(places, items) << 2 | kinds, amounts)

    def totals(self) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Place, item, and the amounts sold, returned and stocked, sorted by place."""
        keys, (sums,) = self._amounts.merged()
        pairs, index = np.unique(keys >> 2, return_inverse=True)
        amounts = np.zeros((3, len(pairs)))
        amounts[keys & 3, index] = sums
        return (*split_keys(pairs), amounts[_SOLD], amounts[_RETURNED], amounts[_STOCKED])

    def visits_by_place(self) -> Floats:
        """Each place's visits, added over its days. They are NaN where the log gives none."""
        visits = np.full(len(self.places), np.nan)
        for (place, _), (count, _) in self.visits.items():
            visits[place] = count if np.isnan(visits[place]) else visits[place] + count
        return visits

    def walkaways(self, purchases: Floats, used: Bools) -> Floats:
        """Per place, the visits that did not end in one of these purchases."""
        visits = np.nan_to_num(self.visits_by_place())
        rows: dict[int, int] = {}
        for (place, _), (_, row) in self.visits.items():
            rows.setdefault(place, row)
        for place in np.flatnonzero(used & (visits < purchases)).tolist():
            raise self.table.error(
                rows.get(place),
                f"store {list(self.places)[place][0]!r} has {visits[place]:g} visits but "
                f"{purchases[place]:g} purchases in one period; if visitors buy several units, "
                "set per='line'",
            )
        return np.maximum(visits - purchases, 0)


def pair_keys(places: Ints, items: Ints) -> Ints:
    """One integer for each pair of place and item, which sorts by place first."""
    return places.astype(np.int64) << 32 | items


def split_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The places and items behind `pair_keys`."""
    return keys >> 32, keys & 0xFFFFFFFF


def filled(text: str) -> str:
    """A parser of labels, which refuses an empty cell."""
    if not text:
        raise ValueError("is empty")
    return text


def _texts(value: object) -> set[str]:
    values = value if isinstance(value, list | tuple | set | frozenset) else [value]
    return {clean(as_text(each)) for each in values}


def _filtered(chunks: Iterator[Chunk], filters: Mapping[str, set[str]]) -> Iterator[Chunk]:
    for chunk in chunks:
        for role, allowed in filters.items():
            if len(chunk.rows):
                chunk = chunk.take(chunk.parse(role, allowed.__contains__))
        if len(chunk.rows):
            yield chunk
