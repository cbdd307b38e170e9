"""The unused columns of a log that may change what its lines mean.

Some doubts are clear from the first rows. For the others a column is watched during the one pass
through the log, as a sorted log shows its second store, or its first void, only later.
"""

import re
import zlib
from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.labels import counted, listing
from dfchoice.data.schema import roles
from dfchoice.tables.dates import looks_like_a_date
from dfchoice.tables.headings import Fit, mentions
from dfchoice.tables.hints import hint
from dfchoice.tables.numbers import flag, is_flag
from dfchoice.tables.profile import Profile, count_distinct
from dfchoice.tables.reading import Reading
from dfchoice.tables.table import Column

_MOST_LOOKED_AT = 200  # unused columns
_MOST_WATCHED = 4  # columns for one kind of doubt
_MOST_VALUES = 50_000  # of a watched column that are told apart

_UNDONE = "void|cancel|canceled|deleted|storno|reversed|refund|return|returned"
_MOVED = "transfer|transferred|waste|wasted|damaged|shrinkage"
_TAKEN_BACK = re.compile(
    r"(?:\w+ )?(?:void|cancel|refund|return|revers|storn|retour|credit ?[nm])\w*(?: \w+)?"
)
_NO_SALE = re.compile(
    r"(?:\w+ )?(?:transfer|waste|wastage|spoilage|shrink|damage|adjust|adjmt|write.?off|restock|"
    r"stock.?take|delet|fail|declin|umlager)\w*\.?(?: \w+)?|goods (?:in|receipt)"
)
_SALE = re.compile(r"sales?|sold|verkauf|vente|venta|verkoop")
_KIND = "type|status|state|kind|reason|event|action|movement|operation"


class Lines(NamedTuple):
    """Some lines, in the ledger's numbers."""

    places: Ints
    stores: Ints
    moments: Ints
    items: Ints
    amounts: Floats

    def take(self, keep: Bools) -> "Lines":
        return Lines._make(column[keep] for column in self)


class Watch(Protocol):
    """Follows one unused column."""

    position: int

    def add(self, column: Column, lines: Lines) -> None: ...

    def report(self, reading: Reading) -> None: ...


class _Splits:
    """Notices if some key, such as a product, comes with two values of a column."""

    def __init__(self) -> None:
        self.is_split = False
        self._firsts: Ints = np.zeros(0, dtype=np.int64)  # a checksum of each key's value, or 0

    def add(self, keys: Ints, column: Column) -> None:
        if self.is_split:
            return
        sums = [zlib.crc32(text.encode(errors="replace")) for text in column.texts]
        values = np.array(sums, dtype=np.int64)[column.codes]
        keys = keys[values > 0]
        values = values[values > 0]  # that of a blank cell is 0
        self._firsts = np.pad(
            self._firsts, (0, max(keys.max(initial=0) + 1 - len(self._firsts), 0))
        )
        is_new = self._firsts[keys] == 0
        self._firsts[keys[is_new]] = values[is_new]
        self.is_split = bool((self._firsts[keys] != values).any())


class _MaybeStore:
    """A column is like a store if it divides the lines of one period.

    Without a heading that says so, it must also be no trait of the product, as a brand is, and
    last beyond one day, as an order does not.
    """

    def __init__(self, position: int, has_cue: bool) -> None:
        self.position = position
        self._has_cue = has_cue
        self._by_place = _Splits()
        self._by_item = _Splits()
        self._first_moments: dict[str, int] = {}
        self._lasts = False
        self._has_one_moment = True

    def add(self, column: Column, lines: Lines) -> None:
        self._by_place.add(lines.places, column)
        self._by_item.add(lines.items, column)
        self._has_one_moment &= not lines.moments.any()
        if not self._lasts and len(self._first_moments) < _MOST_VALUES:
            some = np.zeros(len(column.texts), dtype=np.intp)
            some[column.codes] = lines.moments
            firsts = np.array([*map(self._first_moments.setdefault, column.texts, some.tolist())])
            self._lasts = bool(((firsts[column.codes] != lines.moments) & column.filled()).any())

    def report(self, reading: Reading) -> None:
        is_like_one = self._by_item.is_split and (self._lasts or self._has_one_moment)
        if self._by_place.is_split and (self._has_cue or is_like_one):
            reading.doubt_default("store", [self.position])


class _FinerLabel:
    """A second column of products or stores matters if it tells more of them apart."""

    def __init__(self, position: int, role: str) -> None:
        self.position = position
        self._role = role
        self._splits = _Splits()
        self._values: set[str] = set()

    def add(self, column: Column, lines: Lines) -> None:
        self._splits.add(lines.items if self._role == "product" else lines.stores, column)
        if len(self._values) < _MOST_VALUES:
            self._values.update(column.texts)

    def report(self, reading: Reading) -> None:
        if self._splits.is_split and len(self._values) < _MOST_VALUES:
            count = counted(len(self._values - {""}), self._role)
            reading.doubt_rivals(self._role, [self.position], f", and tells {count} apart")


class _LineKind:
    """A column that marks some lines as voids, refunds, transfers or the like."""

    def __init__(self, position: int, name: str) -> None:
        self.position = position
        self._name = name
        self._sales: Counter[str] = Counter()  # lines with a quantity above 0, by value
        self._returns: Counter[str] = Counter()

    def add(self, column: Column, lines: Lines) -> None:
        if len(self._sales) < _MOST_VALUES:
            for counter, chosen in (
                (self._sales, lines.amounts > 0),
                (self._returns, lines.amounts < 0),
            ):
                counts = np.bincount(column.codes[chosen], minlength=len(column.texts))
                for text, count in zip(column.texts, counts.tolist(), strict=True):
                    counter[text] += count

    def report(self, reading: Reading) -> None:
        values = sorted(text for text in self._sales | self._returns if text)
        has_sales = any(_SALE.fullmatch(text.casefold()) for text in values)
        suspects = [x for x in values if self._is_marked(x) or self._is_no_sale(x, has_sales)]
        if count := sum(self._sales[text] + self._returns[text] for text in suspects):
            mend = f"drop them with {hint(exclude={self._name: suspects})}"
            reading.doubt(
                f"{counted(count, 'line')} with {listing(suspects, 5)} in {self._name!r} "
                f"{'counts' if count == 1 else 'count'} like any other. If they are no sales, "
                + (
                    mend
                    if len(suspects) <= 20
                    else f"keep the others with {hint(where={self._name: ''})}"
                )
            )

    def _is_marked(self, text: str) -> bool:
        """Whether the heading says "void" or the like, and the cell says yes, or when."""
        if not mentions(self._name, f"{_UNDONE}|{_MOVED}") or mentions(self._name, "not"):
            return False
        return self._sales[text] > 0 and (flag(text) if is_flag(text) else looks_like_a_date(text))

    def _is_no_sale(self, text: str, has_sales: bool) -> bool:
        word = text.casefold()[:60].replace("_", " ")
        # A refund with a negative quantity is a return, which is taken off as it should be.
        if _TAKEN_BACK.fullmatch(word) and not word.startswith(("no ", "not ")):
            return self._sales[text] > 0
        is_other = has_sales and mentions(self._name, _KIND) and not _SALE.search(word)
        return bool(_NO_SALE.fullmatch(word) or (is_other and self._sales[text]))


def watches_for(reading: Reading) -> list[Watch]:
    """The unused columns that are worth following."""
    unused = reading.unused()[:_MOST_LOOKED_AT]
    watches: list[Watch] = []
    kinds = [position for position in unused if _marks_lines(reading, position)]
    watches += [
        _LineKind(position, reading.heading(position)) for position in kinds[:_MOST_WATCHED]
    ]
    if reading.is_vacant("store"):
        cued = reading.fitting(roles.STORE, Fit.CUE, unused)
        others = [k for k in unused if k not in (*cued, *kinds) and _may_hold_stores(reading, k)]
        watches += [_MaybeStore(k, k in cued) for k in (*cued, *others)[:_MOST_WATCHED]]
    for role in ("store", "product"):
        if reading.is_guessed(role) and (role == "store" or "group" not in reading.found):
            rivals = reading.fitting(reading.roles[role], Fit.CLOSE, unused)
            watches += [_FinerLabel(position, role) for position in rivals[:_MOST_WATCHED]]
    return watches


def _marks_lines(reading: Reading, position: int) -> bool:
    name = reading.heading(position)
    profile = reading.profile(position)
    if mentions(name, "payment|tender|customer|product|category|store|returnable|policy"):
        return False
    is_mark = profile.is_empty or profile.is_flags or profile.is_dates
    if is_mark and mentions(name, f"{_UNDONE}|{_MOVED}"):
        return True
    if len(profile.texts) > 20 or profile.is_numbers:
        return False
    words = [text.casefold()[:60] for text in profile.texts]
    return mentions(name, _KIND) or any(
        pattern.fullmatch(word) for word in words for pattern in (_SALE, _TAKEN_BACK, _NO_SALE)
    )


def _may_hold_stores(reading: Reading, position: int) -> bool:
    profile = reading.profile(position)
    if roles.names_no_place(reading.heading(position)) or not roles.STORE.holds(profile):
        return False
    if profile.is_flags or len(profile.texts) > max(3, len(profile.cells) / 2):
        return False
    if not profile.is_numbers:
        return not profile.is_dates
    # Numbers are amounts more often than stores. A store's number would tell equal lines apart.
    key = [reading.profile(role) for role in ("date", "period", "product") if role in reading.found]
    is_key = count_distinct(*key) < count_distinct(profile, *key) == len(profile.cells)
    return "quantity" in reading.found and (is_key or len(profile.texts) == 1)


def doubt_first_rows(reading: Reading, item: str, time: str, counts_units: bool) -> None:
    """The doubts about quantities, stores and dates that the first rows are enough for."""
    cued = reading.fitting(roles.QUANTITY, Fit.CUE, reading.unused()[:_MOST_LOOKED_AT])
    if reading.is_vacant("quantity") and counts_units:
        reading.doubt_default("quantity", [*dict.fromkeys([*cued, *_counts(reading, item, time)])])
    elif reading.is_guessed("quantity"):
        reading.doubt_rivals("quantity", reading.other_numbers("quantity"))
        own = reading.profile("quantity")
        if own.follows(reading.profile(item)):  # like the size of a pack
            rivals = [k for k in _counts(reading, item, time) if reading.profile(k).is_whole]
            how = f", and {reading.heading('quantity')!r} never changes for a product"
            reading.doubt_rivals("quantity", rivals if len(own.texts) > 1 else [], how)
    if reading.is_guessed("store"):
        store = reading.profile("store")
        products = reading.profile(item)
        if 1 < len(store.texts) < len(products.texts) and store.follows(products):
            name = reading.heading("store")
            reading.doubt(
                f"{name!r} was taken for the store, but in the first lines no product is in two of "
                f"them. If it is an aisle or the like, give {hint(store=None)}; if not, "
                f"{hint(store=name)}"
            )
    if time == "date" and reading.is_guessed("date"):
        days = [cell[:10] for cell in reading.profile("date").cells]
        rivals = reading.fitting(roles.DATE, Fit.CLOSE)
        reading.doubt_rivals("date", [k for k in rivals if _other_days(days, reading.profile(k))])


def _other_days(days: list[str], other: Profile) -> bool:
    """Whether another column has other days. Only dates that start with the year are compared."""
    own = [cell[:10] for cell in other.cells]
    is_alike = len(days[0]) == len(own[0]) == 10 and days[0][4] == own[0][4] == "-"
    return is_alike and days != own


def _counts(reading: Reading, item: str, time: str) -> list[int]:
    """The unused columns whose values could be quantities, whatever their headings."""
    labels = [reading.profile(role) for role in (item, time, "store") if role in reading.found]

    def could_count(position: int) -> bool:
        profile = reading.profile(position)
        if roles.names_no_amount(reading.heading(position)) or not profile.is_numbers:
            return False
        is_label = any(map(profile.follows, labels)) or np.median(profile.numbers) > 1e5
        is_running = profile.is_serial and len(profile.texts) > 4
        return not (is_label or is_running or profile.is_flags)

    return list(filter(could_count, reading.unused()[:_MOST_LOOKED_AT]))
