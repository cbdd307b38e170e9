"""A product's several rows: which are in force on a day, and what to say if those disagree."""

import contextlib
import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfchoice.core.arrays import Bools, Ints
from dfchoice.core.errors import InputError, message_of
from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.io.tables.base.cells import Fault
from dfchoice.io.tables.base.table import Chunk, Column
from dfchoice.io.tables.columns.headings import mentions
from dfchoice.io.tables.columns.profile import BLANKS, count_distinct
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.dates import Dates, looks_like_a_date
from dfchoice.io.tables.values.numbers import flag, rough_number

# Days are ordinals. A row without dates is in force from the first day to the last.
FIRST_DAY = 0
LAST_DAY = datetime.date.max.toordinal()
ANY_LATE_DAY = datetime.date(2900, 1, 1).toordinal()  # before the dates that stand for "no end"

_VALID = "valid|validity|effective|gultig|gueltig|geldig"
_STARTS = "from|start|starts|begin|since|effective|ab|von|vanaf|debut|desde"
_ENDS = "to|until|till|thru|through|end|ends|expiry|expires|expiration|bis|tot|fin|hasta"


class Statement(NamedTuple):
    """What a row says about a product in one column, and when that holds."""

    value: Any
    start: int = FIRST_DAY
    end: int = LAST_DAY


# For each product's label, how many rows give each entry, in the order of the rows.
Entries: TypeAlias = dict[str, Counter[Statement]]


def is_filled(text: str) -> bool:
    """Whether a cell of a product table has a value. "None" may be one, as for a sweetener."""
    return (text.casefold() not in BLANKS or text.casefold() == "none") and not isinstance(
        text, Fault
    )


def add_entries(
    entries: Entries, labels: Column, column: Column, spans: Ints | None = None
) -> None:
    """Count a column's filled cells. ``spans`` has each row's first and last day."""
    rows = np.flatnonzero(column.where(is_filled))
    if not len(rows):
        return
    keys = labels.codes[rows].astype(np.int64) * len(column.texts) + column.codes[rows]
    if spans is not None:
        distinct, codes = np.unique(spans[rows] @ [LAST_DAY + 1, 1], return_inverse=True)
        keys = keys * len(distinct) + codes
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    for k in np.argsort(first).tolist():  # in the order of the rows, which decides ties
        row = int(rows[first[k]])
        entry = Statement(column.text(row), *(() if spans is None else spans[row].tolist()))
        entries.setdefault(labels.text(row), Counter())[entry] += int(counts[k])


def in_force(own: Counter[Statement], days: Sequence[int]) -> list[Counter[Any]]:
    """For each day, the values of a product's rows that hold on that day, with their counts.

    Of the rows that cover the day, the latest to begin holds, as an offer goes before the regular
    price. If no row covers the day, the last to expire holds, or else the first to begin.
    """
    if len({entry[1:] for entry in own}) <= 1:
        return [Counter({entry.value: count for entry, count in own.items()})] * len(days)
    entries = list(own)
    starts, ends = np.array([entry[1:] for entry in entries], dtype=np.int64).T
    day = np.array(days)[:, None]
    span = LAST_DAY + 1
    covering = span * (2 * span + starts) - ends
    ranks = np.where(starts > day, -starts, np.where(ends < day, span * ends + starts, covering))
    holds: Bools = ranks == ranks.max(axis=1, keepdims=True)
    found: list[Counter[Any]] = [Counter() for _ in days]
    for row, k in np.argwhere(holds).tolist():
        found[row][entries[k].value] += own[entries[k]]
    return found


def most_common(values: Counter[Any]) -> Any:
    """The value of most rows, or else of the first row, or an empty text without any."""
    return values.most_common(1)[0][0] if values else ""


def spans_of(reading: Reading, day_first: bool | None) -> tuple[Ints | None, str]:
    """Each row's first and last day, if the table has such dates, or else why those are unclear."""
    _find_dates(reading)
    roles = [role for role in ("valid_from", "valid_to") if role in reading.found]
    if not roles:
        return None, ""
    (chunk,) = reading.chunks(*roles)

    def spans_if(day_first: bool | None) -> Ints:
        spans = np.tile([FIRST_DAY, LAST_DAY], (len(chunk.rows), 1))
        for side, role in enumerate(("valid_from", "valid_to")):
            if role in roles:
                spans[:, side] = _days(reading, chunk, role, day_first)
        return spans

    try:
        return spans_if(day_first), ""
    except InputError as error:
        # Rows begin on the first of a month, and so only their ends show the order of a date.
        fitting = []
        for order in (True, False) if day_first is None else ():
            with contextlib.suppress(InputError):
                fitting.append(spans_if(order))
        if len(fitting) == 1:
            return fitting[0], ""
        if any(reading.named.get(role) for role in roles):
            raise
        return None, message_of(error)


def _days(reading: Reading, chunk: Chunk, role: str, day_first: bool | None) -> Ints:
    dates = Dates(reading.table, reading.found[role], day_first)

    def parse(text: str) -> int:
        if _is_open(text):
            return FIRST_DAY if role == "valid_from" else LAST_DAY
        return dates(text).toordinal()

    return chunk.parse(role, parse)


def _is_open(text: str) -> bool:
    """Whether a cell says that there is no limit: a blank, a word, 0000-00-00 or the year 9999."""
    return not any(digit in text for digit in "123456789") or "9999" in text or text == "2958465"


def _find_dates(reading: Reading) -> None:
    """Dates bound a row if their heading says so, or if they tell one product's rows apart."""
    labels = reading.profile("product")
    dated = []
    for position in reading.unused():
        name = reading.heading(position)
        profile = reading.profile(position)
        texts = [text for text in profile.texts[:50] if not _is_open(text)]
        if texts and all(map(looks_like_a_date, texts)):
            is_dated = not profile.is_numbers or mentions(name, f"date|{_VALID}|{_STARTS}|{_ENDS}")
            varies = count_distinct(labels, profile) > count_distinct(labels)
            dated += [position] * (is_dated and (varies or mentions(name, _VALID)))
    ends = [k for k in dated if mentions(reading.heading(k), _ENDS)]
    starts = [k for k in dated if k not in ends]
    starts.sort(key=lambda position: not mentions(reading.heading(position), _STARTS))
    for role, places in ("valid_from", starts), ("valid_to", ends):
        if places and reading.is_vacant(role):
            reading.found[role] = places[0]


def on_disagreement(name: str, values: dict[str, Counter[Any]], advice: str) -> str:
    """The warning about the products whose rows in force have several values in a column."""
    label, own = next(iter(values.items()))
    more = f", as do those of {len(values) - 1:,} more" if len(values) > 1 else ""
    return (
        f"the rows of {label!r} differ in {name!r} ({listing(own, 3)}){more}. The most common "
        "value is taken, or else the first" + advice
    )


def how_to_choose(reading: Reading, position: int, where: Mapping[str, Any]) -> str:
    """Advice on the column with the fewest values that tells a product's differing rows apart."""
    labels = reading.profile("product")
    own = reading.profile(position)
    others = [
        k
        for k in range(min(len(reading.table.header), 200))
        if k not in reading.found.values() and k != position and reading.heading(k)
        if count_distinct(labels, reading.profile(k), own)
        == count_distinct(labels, reading.profile(k))
        and 0 < len(reading.profile(k).texts) < len(labels.texts)
    ]
    if not others:
        return ""
    other = min(others, key=lambda k: len(reading.profile(k).texts))
    profile = reading.profile(other)
    uses = Counter(profile.cells)

    def rank(text: str) -> tuple[float, int]:
        """The current row, or the latest year, or else the most rows."""
        return (flag(text) if profile.is_flags else rough_number(text) or 0), uses[text]

    value = max(profile.texts, key=rank)
    return f". To choose among the rows by {reading.shown([other])}, give one value, as in " + hint(
        where={**where, reading.heading(other): value}
    )
