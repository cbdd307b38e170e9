"""The columns of a till log beyond its quantities: prices, costs, promotions and names."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.errors import InputError
from dfchoice.data.ledger import pair_keys, split_keys
from dfchoice.data.totals import Totals
from dfchoice.tables.cells import Fault, heading
from dfchoice.tables.numbers import Numbers, flag, is_flag
from dfchoice.tables.table import Chunk, Roles, Table

PRICE = ("price", "unit price", "selling price", "shelf price", "retail price")
COST = ("cost", "unit cost", "cost price")
ROLES = {
    "price": PRICE,
    "value": (
        "value",
        "sales value",
        "line value",
        "line total",
        "sales amount",
        "revenue",
        "turnover",
        "spend",
        "amount",
    ),
    "cost": COST,
    "name": ("product name", "item name", "description", "product description", "name"),
}

_USUAL_PROMOTIONS = ("promo", "promotion", "on promotion", "feature", "feat", "display", "deal")
_PROMOTION = "promotion "  # the start of the role of each promotion column
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
# A line that sold nothing still shows the shelf price. It counts only if no other line does.
_IDLE_WEIGHT = 1e-9


class Details(NamedTuple):
    """Means over the lines of each place and item, weighted by quantity. Unknown ones are NaN."""

    places: Ints
    items: Ints
    prices: Floats | None
    highest_prices: Floats | None
    costs: Floats | None
    promotions: dict[str, Floats]


class DetailReader:
    """Collects `Details` while a ledger reads the log.

    Parameters
    ----------
    promotions
        The headings of the promotion columns, or None to look for the usual ones.
    columns
        The headings that the caller gave, by role.
    decimal
        The decimal mark, or None to detect it.
    """

    def __init__(
        self, promotions: Iterable[str] | None, columns: Mapping[str, str], decimal: str | None
    ) -> None:
        self.names: dict[int, str] = {}  # by item
        self.headings: dict[str, str] = {}  # by role
        self.named = {_PROMOTION + name: name for name in _promotion_headings(promotions)}
        self._decimal = decimal
        self._parsers: dict[str, Callable[[str], float]] = {}
        self._sums = Totals()
        self._highest = Totals(combine=np.maximum)

        roles = {role: tuple(headings) for role, headings in ROLES.items()}
        if "value" in columns and "price" not in columns:
            roles["price"] = ()  # the caller chose line values
        if promotions is None:
            roles |= {_PROMOTION + name: (name,) for name in _USUAL_PROMOTIONS}
        self.roles: Roles = roles | dict.fromkeys(self.named, ())

    def start(self, table: Table, found: dict[str, int]) -> None:
        """Learn which columns were found, and leave out those that are not needed."""
        if "price" in found:
            found.pop("value", None)
        if "group" in found:
            found.pop("name", None)  # it would name one of the group's products
        for role in self.roles:
            if role not in found:
                continue
            self.headings[role] = self.named.get(role, table.header[found[role]])
            if role != "name":
                numbers = Numbers(table, found[role], self._decimal, money=role in ROLES)
                self._parsers[role] = _money(numbers) if role in ROLES else _promotion(numbers)
        self._sums = Totals(1 + 2 * len(self._parsers))

    def emptied(self) -> Self:
        """A reader of the same columns that has taken no line."""
        reader = copy.copy(self)
        reader.names = {}
        reader._sums = Totals(1 + 2 * len(self._parsers))
        reader._highest = Totals(combine=np.maximum)
        return reader

    def add(self, chunk: Chunk, places: Ints, items: Ints, quantities: Floats) -> None:
        """Add up each measure and its weight. Returns have no weight: their price is an old one."""
        keys = pair_keys(places, items)
        weights = np.where(quantities == 0, _IDLE_WEIGHT, np.maximum(quantities, 0))
        sums = [weights]  # so that a pair has a key even in a log without any measure
        for role, parser in self._parsers.items():
            chunk.check(role, allowed=("#N/A",))
            values = chunk.parse(role, parser)
            if role == "value":
                values = values / np.where(quantities > _IDLE_WEIGHT, quantities, np.nan)
            known = ~np.isnan(values) & (weights > 0)
            values = np.where(known, values, 0)
            sums += [weights * values, weights * known]
            if role in ("price", "value"):
                self._highest.add(keys, values)
        self._sums.add(keys, *sums)

        if "name" in self.headings:
            column = chunk.columns["name"]
            is_name = chunk.parse("name", lambda text: bool(text) and not isinstance(text, Fault))
            filled = np.flatnonzero(is_name)
            named, first = np.unique(items[filled], return_index=True)
            for item, row in zip(named.tolist(), filled[first].tolist(), strict=True):
                self.names.setdefault(item, column.text(row))

    def result(self) -> Details:
        """What was read, for each pair of place and item that has a line."""
        keys, sums = self._sums.merged()
        totals = sums[1::2]
        weights = sums[2::2]
        means = dict(
            zip(self._parsers, totals / np.where(weights > 0, weights, np.nan), strict=True)
        )
        prices = means.get("price", means.get("value"))
        return Details(
            *split_keys(keys),
            prices=prices,
            highest_prices=None if prices is None else self._highest.merged()[1][0],
            costs=means.get("cost"),
            promotions={
                self.headings[role]: values
                for role, values in means.items()
                if role.startswith(_PROMOTION)
            },
        )


def _promotion_headings(promotions: Iterable[str] | None) -> list[str]:
    if promotions is None:
        return []
    single = isinstance(promotions, str) or not isinstance(promotions, Iterable)
    names = [promotions] if single else list(promotions)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"promotions must be the names of columns; got {name!r}")
    if len({heading(str(name)) for name in names}) < len(names):
        raise InputError(f"promotions names a column twice: {names!r}")
    return [str(name) for name in names]


def _money(numbers: Numbers) -> Callable[[str], float]:
    """A parser of amounts. Blanks, zeros and negative amounts are no price or cost: NaN."""

    def parse(text: str) -> float:
        if text.casefold() in _BLANKS:
            return math.nan
        amount = numbers(text)
        return amount if 0 < amount < 1e100 else math.nan

    return parse


def _promotion(numbers: Numbers) -> Callable[[str], float]:
    """A parser of a promotion's strength: a flag, or any number. A blank is no promotion."""

    def parse(text: str) -> float:
        if text.casefold() in _BLANKS:
            return 0.0
        if is_flag(text):
            return float(flag(text))
        try:
            return numbers(text)
        except ValueError as error:
            raise ValueError(
                f"{error}; a promotion column holds yes, no or numbers. To do without it, "
                "name the promotion columns that are to be used, or none"
            ) from None

    return parse
