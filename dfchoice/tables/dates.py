"""Dates as people write them, and the periods that they fall into."""

import datetime
import functools
import math
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import natural_order
from dfchoice.tables.cells import as_text
from dfchoice.tables.table import Table

Period: TypeAlias = datetime.date | int | str

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = re.compile(r"(?:T|,? +)[0-9]{1,2}:[0-9]{2}.*")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_NUMERIC = re.compile(r"([0-9]{1,2})([/.-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})")
_YEAR_FIRST = re.compile(r"([0-9]{4})(?:[/.-]([0-9]{1,2})[/.-]([0-9]{1,2})|([0-9]{2})([0-9]{2}))")
_NAMED = re.compile(
    r"(?:([0-9]{1,2})\W*([a-z]{3,9})|([a-z]{3,9})\W*([0-9]{1,2}))\W+([0-9]{4}|[0-9]{2})"
)
_LONGEST = 80  # characters; searching a longer text for a time is slow
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_DAYS_IN = {"day": 1, "week": 7}
_SHOWS_STEP = 6  # so many numbers are not all even, say, by chance
_MOST_PER_GIVEN = 20  # periods after filling; beyond that the numbers are codes, not a count


class Dates:
    """Parses one column. The column's other values decide what 01/02/2024 means."""

    def __init__(self, table: Table, position: int, day_first: bool | None) -> None:
        self._table, self._position, self._day_first = table, position, day_first
        self._parse = functools.lru_cache(maxsize=1 << 14)(self._parse_day)

    def __call__(self, text: str) -> datetime.date:
        if len(text) > _LONGEST:
            raise ValueError("is too long to be a date")
        return self._parse(_TIME.sub("", text) if ":" in text else text)

    def _parse_day(self, text: str) -> datetime.date:
        text = re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.lower()))
        if found := _YEAR_FIRST.fullmatch(text):
            year, month, day = (int(part) for part in found.groups() if part)
        elif found := _NUMERIC.fullmatch(text):
            day, month, year = int(found[1]), int(found[3]), int(found[4])
            if day != month and not self._is_day_first(found[2]):
                day, month = month, day
        elif (found := _NAMED.fullmatch(text)) and (name := (found[2] or found[3])[:3]) in _MONTHS:
            day, month, year = int(found[1] or found[4]), _MONTHS.index(name) + 1, int(found[5])
        elif re.fullmatch(r"[2-6][0-9]{4}(?:[.,][0-9]+)?", text):
            return self._table.day_zero + datetime.timedelta(int(text[:5]))
        else:
            raise ValueError("is not a date; write it as 2024-01-31")
        try:
            return datetime.date(year + (2000 if year < 70 else 1900) * (year < 100), month, day)
        except ValueError:
            raise ValueError("is not a date in the calendar") from None

    def _is_day_first(self, mark: str) -> bool:
        if self._day_first is None and mark != ".":
            texts = self._table.distinct(self._position)
            dates = filter(None, (_NUMERIC.match(_WEEKDAY.sub("", t.lower())) for t in texts))
            shown = {int(d[1]) > 12 for d in dates if max(int(d[1]), int(d[3])) > 12}
            if len(shown) != 1:
                raise ValueError(
                    "is ambiguous: the column does not show whether the day or the month comes "
                    "first; set day_first, or write dates as 2024-01-31"
                )
            self._day_first = shown.pop()
        return self._day_first is not False


class Periods:
    """Turns the cells of a date or period column into keys that sort in time order."""

    def __init__(self, dates: Dates, is_date: bool, every: str | int | None) -> None:
        if isinstance(every, str):
            one_of(every, "every", [*_DAYS_IN, *_MONTHS_IN])
        elif every is not None:
            whole(every, "every", 1)
        self._dates, self._is_date, self._every = dates, is_date or isinstance(every, str), every
        self._meanings: dict[Any, int | str] = {}  # each key's period number, or its text

    def moment(self, text: str) -> Any:
        """The day, or the period as it is given."""
        if self._is_date:
            return self._dates(text)
        if not text:
            raise ValueError("is empty")
        if re.fullmatch(r"[0-9]{1,15}(?:[.,]0+)?", text):
            return int(re.split("[.,]", text)[0])
        if self._every:
            raise ValueError(f"is not a whole number, so every={self._every} cannot group it")
        try:
            return self._dates(text).isoformat()
        except ValueError:
            return text

    def key(self, moment: Any) -> Any:
        """The period of a moment. Weeks start on Monday, and numbered periods at 1."""
        meaning = moment if isinstance(moment, str) else self._number(moment)
        key = tuple(natural_order(meaning)[0])
        self._meanings.setdefault(key, meaning)
        return key

    def _span(self) -> tuple[int, bool]:
        """The length of a period, and whether that is in months, not days or given periods."""
        every = self._every or ("week" if self._is_date else 1)
        if isinstance(every, str):
            return (_MONTHS_IN | _DAYS_IN)[every], every in _MONTHS_IN
        return every, False

    def _number(self, moment: int | datetime.date) -> int:
        length, in_months = self._span()
        if isinstance(moment, int):
            return (moment - 1) // length + 1
        if in_months:
            return (12 * moment.year + moment.month - 1) // length
        return (moment.toordinal() - 1) // length

    def _first_moment(self, number: int) -> int | datetime.date:
        """The inverse of `_number`: the day or the given period with which a period starts."""
        length, in_months = self._span()
        if not self._is_date:
            return (number - 1) * length + 1
        if in_months:
            year, month = divmod(number * length, 12)
            return datetime.date(year, month + 1, 1)
        return datetime.date.fromordinal(number * length + 1)

    def calendar(self, keys: Iterable[Any]) -> tuple[tuple[Period, ...], dict[Any, int]]:
        """All periods from the first key to the last, and each key's position among them.

        Periods that no key names are filled in where their spacing is known: for dates and for
        numbers, but not for other text.
        """
        ordered = sorted(set(keys))
        meanings = [self._meanings[key] for key in ordered]
        periods: tuple[Period, ...]
        if all(isinstance(meaning, int) for meaning in meanings):
            given = [int(meaning) for meaning in meanings]
            numbers, positions = _evenly_spaced(given, any_step=len(given) >= _SHOWS_STEP)
            periods = tuple(map(self._first_moment, numbers))
        elif all(_is_iso_day(str(meaning)) for meaning in meanings):
            days = [datetime.date.fromisoformat(str(meaning)).toordinal() for meaning in meanings]
            numbers, positions = _evenly_spaced(days, any_step=True)
            periods = tuple(map(datetime.date.fromordinal, numbers))
        else:
            periods = tuple(meanings)
            positions = list(range(len(periods)))
        return periods, dict(zip(ordered, positions, strict=True))

    def key_of_option(self, value: object, name: str) -> Any:
        try:
            return self.key(self.moment(as_text(value)))
        except ValueError as error:
            raise InputError(f"{name}={value!r} {error}") from None


def _is_iso_day(text: str) -> bool:
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _evenly_spaced(numbers: list[int], any_step: bool) -> tuple[list[int], list[int]]:
    """Rising numbers with their gaps filled, and the positions of the given ones among them.

    The step is 1, or with ``any_step`` the largest that meets every number.
    """
    first = numbers[0]
    step = max(math.gcd(*(number - first for number in numbers)), 1) if any_step else 1
    filled = range(first, numbers[-1] + 1, step)
    if len(filled) > _MOST_PER_GIVEN * len(numbers):
        return numbers, list(range(len(numbers)))
    return list(filled), [(number - first) // step for number in numbers]
