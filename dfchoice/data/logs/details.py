"""The columns of a till log beyond its quantities: prices, costs, promotions and names."""

import copy
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.errors import InputError
from dfchoice.core.labels import listing
from dfchoice.data.sales.columns import CELLS
from dfchoice.data.sales.totals import Totals, pair_keys, split_keys
from dfchoice.data.schema import roles
from dfchoice.tables.cells import Fault, heading
from dfchoice.tables.headings import Fit, Role
from dfchoice.tables.hints import hint
from dfchoice.tables.numbers import Numbers, flag, is_flag
from dfchoice.tables.profile import BLANKS, count_distinct
from dfchoice.tables.reading import Naming, Reading
from dfchoice.tables.table import Chunk

ROLES = {"price": roles.PRICE, "value": roles.VALUE, "cost": roles.COST, "name": roles.NAME}

_USUAL_PROMOTIONS = ("promo", "promotion", "on promotion", "feature", "feat", "display", "deal")
_PROMOTION = "promotion "  # the start of the role of each promotion column
_OTHER_PROMOTION = Role(
    cues="promo|promoted|promotion|onpromotion|featured|display|tpr", holds=lambda x: x.is_flags
)
_MEANINGS = {
    "price": "the price of one unit",
    "value": "the value of a line",
    "cost": "the cost of one unit",
}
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
        self, promotions: Iterable[str] | None, columns: Mapping[str, Naming], decimal: str | None
    ) -> None:
        self.names: dict[int, str] = {}  # by item
        self.headings: dict[str, str] = {}  # by role
        self.named: dict[str, Naming] = {_PROMOTION + x: x for x in _promotion_headings(promotions)}
        self._guesses_promotions = promotions is None
        self._decimal = decimal
        self._parsers: dict[str, Callable[[str], float]] = {}
        self._sums = Totals(0)
        self._highest = Totals(combine=np.maximum)

        self.roles = ROLES | dict.fromkeys(self.named, Role())
        if columns.get("value") and "price" not in columns:
            self.named["price"] = None  # the caller chose line values
        if promotions is None:
            self.roles |= {_PROMOTION + name: Role((name,)) for name in _USUAL_PROMOTIONS}

    def start(self, reading: Reading) -> None:
        """Learn which columns were found, and leave out those that are not needed."""
        found = reading.found
        if "price" in found:
            found.pop("value", None)
        if "group" in found:
            found.pop("name", None)  # it would name one of the group's products
        if reading.is_guessed("name") and count_distinct(
            reading.profile("product"), reading.profile("name")
        ) > 2 * count_distinct(reading.profile("product")):
            del found["name"]  # such as that of an order, or of a customer
        for role in self.roles:
            if role not in found:
                continue
            self.headings[role] = str(self.named.get(role) or reading.heading(role))
            if role != "name":
                numbers = Numbers(reading.table, found[role], self._decimal, money=role in ROLES)
                parser = _money(numbers) if role in ROLES else _promotion(numbers)
                self._parsers[role] = functools.lru_cache(1 << 16, typed=True)(parser)
        self._sums = Totals(2 * len(self._parsers))
        self._doubt(reading)

    def _doubt(self, reading: Reading) -> None:
        """Point out unused columns that look like prices, costs or promotions."""
        has_prices = not (reading.is_vacant("price") and reading.is_vacant("value"))
        is_turned = reading.named.get("quantity") == CELLS
        for role, meaning in _MEANINGS.items():
            reading.doubt_rivals(role, reading.other_numbers(role))
            is_lacking = reading.is_vacant(role) and (role == "cost" or not has_prices)
            is_lacking &= role != "value" or ("quantity" in reading.found and not is_turned)
            if is_lacking and (places := reading.fitting(ROLES[role], Fit.CUE)):
                name = reading.heading(places[0])
                reading.doubt(
                    f"no {role} column was found. If {name!r} is {meaning}, give "
                    f"{hint(**{role: name})}; if not, {hint(**{role: None})}"
                )
        used = [name for role, name in self.headings.items() if role.startswith(_PROMOTION)]
        if self._guesses_promotions and (places := reading.fitting(_OTHER_PROMOTION, Fit.CUE)):
            names = [reading.heading(position) for position in places]
            reading.doubt(
                f"{listing(names)} is not used. If it marks promotions, give "
                f"{hint(promotions=used + names)}; if not, {hint(promotions=used)}"
            )

    def emptied(self) -> Self:
        """A reader of the same columns that has taken no line."""
        reader = copy.copy(self)
        reader.names = {}
        reader._sums = Totals(2 * len(self._parsers))
        reader._highest = Totals(combine=np.maximum)
        return reader

    def add(self, chunk: Chunk, places: Ints, items: Ints, quantities: Floats) -> None:
        """Add up each measure and its weight. Returns have no weight: their price is an old one."""
        keys = pair_keys(places, items)
        weights = np.where(quantities == 0, _IDLE_WEIGHT, np.maximum(quantities, 0))
        sums = []
        for role, parser in self._parsers.items():
            chunk.check(role, allowed=("#N/A",))
            values = chunk.parse(
                role, parser, f"To do without the column, give {hint(**{role: None})}"
            )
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
        totals = sums[::2]
        weights = sums[1::2]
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
        if text.casefold() in BLANKS:
            return math.nan
        amount = numbers(text)
        return amount if 0 < amount < 1e100 else math.nan

    return parse


def _promotion(numbers: Numbers) -> Callable[[str], float]:
    """A parser of a promotion's strength: a flag, or any number. A blank is no promotion."""

    def parse(text: str) -> float:
        if text.casefold() in BLANKS:
            return 0.0
        if is_flag(text):
            return float(flag(text))
        try:
            return numbers(text)
        except ValueError as error:
            raise ValueError(
                f"{error}; a promotion column holds yes, no or numbers. To do without it, "
                f"name the promotion columns to use, or none with {hint(promotions=[])}"
            ) from None

    return parse
