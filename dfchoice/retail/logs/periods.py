"""The periods that the cells of a date or period column fall into, and their order."""

import copy
import datetime
import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError, message_of
from dfchoice.core.hints import hint
from dfchoice.core.labels import listing, natural_order
from dfchoice.io.tables.base.cells import as_text
from dfchoice.io.tables.base.table import Table
from dfchoice.io.tables.columns.headings import mentions
from dfchoice.io.tables.values.dates import (
    AmbiguousDate,
    Dates,
    date_within,
    looks_like_a_date,
    month_number,
    month_of,
)

Period: TypeAlias = datetime.date | int | str

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_DAYS_IN = {"day": 1, "week": 7}
_PER_YEAR = {"week": 52, "month": 12, "quarter": 4}
_UNIT_WORDS = {
    "week": "week|wk|kw|woche|semana|semaine",
    "month": "month|monat|mes|mois",
    "quarter": "quarter|qtr",
}
_MARKS = {"w": "week", "k": "week", "m": "month", "q": "quarter"}
_WHOLE = re.compile(r"([0-9]{1,15})(?:[.,]0+)?")
_YEAR = r"(?:fy ?)?(?P<year>(?:19|20)[0-9]{2})"
_PART = r"(?P<mark>w|wk|week|kw|m|q|p|)[ .]?(?P<part>[0-4]?[0-9]|5[0-3])"
_YEAR_AND_PART = (
    re.compile(rf"{_YEAR}(?![0-9])[ /._-]*{_PART}"),
    re.compile(rf"{_PART}[ /._,-]+{_YEAR}"),
)
_SHOWS_STEP = 6  # so many numbers are not all even, say, by chance
_MOST_PER_GIVEN = 20  # periods after filling; beyond that the numbers are codes, not a count


class Disorder(NamedTuple):
    """Why the order of the periods is not known."""

    why: str
    is_likely_right: bool  # sorting the keys gives the order in which the file has them


def _is_yearly(number: int) -> bool:
    """Whether the number can be a year with a week or month, as 202401 is."""
    return 190_000 <= number < 210_000 and number % 100 <= 53


class Periods:
    """Turns the cells of a date or period column into keys that sort in time order.

    A cell is first a *moment*: a day, a number or a text. A week, month or quarter with its year is
    a number such as 202401.
    """

    def __init__(
        self,
        table: Table,
        position: int,
        is_date: bool,
        every: str | int | None = None,
        day_first: bool | None = None,
        week_start: str | None = None,
    ) -> None:
        if isinstance(every, str):
            one_of(every, "every", [*_DAYS_IN, *_MONTHS_IN])
        elif every is not None:
            whole(every, "every", 1)
        self._table = table
        self._position = position
        self._day_first = day_first
        self._dates = Dates(table, position, day_first)
        first = [text for text in table.sample[position].texts if text]
        # Numbers such as 20240131 cannot be grouped as numbers, as they jump between months.
        are_days = bool(first) and all(
            len(x) == 8 and x.isdigit() and looks_like_a_date(x) for x in first
        )
        self._is_date = is_date or isinstance(every, str) or (are_days and every not in (None, 1))
        # Beside 2024.01, the 2024.1 of a spreadsheet is the tenth week.
        self._has_lost_zeros = any(re.fullmatch(r"[0-9]{4}\.0[1-9]", text) for text in first)
        if self._is_date and every is None:
            every = "month" if first and all(map(month_of, first)) else "week"
        self.every = every or 1
        self._shift = 0 if week_start is None else self._weekday(week_start)
        self._meanings: dict[Any, int | str] = {}  # each key's period number, or its text
        self._ambiguity = ""
        name = table.header[position]
        self.unit = next((unit for unit, words in _UNIT_WORDS.items() if mentions(name, words)), "")
        self._groups_by_year = not self._is_date and self.every != 1 and self._has_only_years()

    def _weekday(self, name: object) -> int:
        days = [k for k, day in enumerate(WEEKDAYS) if day.startswith(str(name).lower())]
        if len(days) != 1:
            raise InputError(f"week_start must be a weekday, such as 'sunday'; got {name!r}")
        if not self._is_date or self.every in _MONTHS_IN or self._span()[0] % 7:
            raise InputError("week_start applies only where dates are added up by the week")
        return days[0]

    def _has_only_years(self) -> bool:
        numbers = map(self._number_in, self._table.distinct(self._position))
        return all(number is None or _is_yearly(number) for number in numbers)

    def in_table(self, table: Table, position: int) -> "Periods":
        """The same periods, for a column of another table."""
        other = copy.copy(self)
        vars(other).pop("_has_a_date_each", None)
        other._table = table
        other._position = position
        other._dates = Dates(table, position, self._day_first)
        return other

    def moment(self, text: str) -> Any:
        """The day, or the period as it is given."""
        if self._is_date:
            if self.unit == "week" and month_of(text):
                raise ValueError("is a week and no date, so it can be grouped only by a number")
            return self._dates(text)
        if not text:
            raise ValueError("is empty")
        if (number := self._number_in(text)) is not None:
            return number
        if self.every != 1:
            raise ValueError(
                "is not a whole number, so "
                + hint(every=self.every)
                + " cannot group it. Dates are grouped by a length, as with "
                + hint(every="month")
            )
        try:
            day = date_within(text)
            return self._dates(day if day and self._has_a_date_each else text).isoformat()
        except AmbiguousDate as error:
            self._ambiguity = f"the period {text!r} " + message_of(error)
        except ValueError:
            pass
        return text

    @functools.cached_property
    def _has_a_date_each(self) -> bool:
        """Whether the dates within the texts tell all texts apart."""
        texts = set(self._table.distinct(self._position))
        return len({date_within(text) or text for text in texts}) == len(texts)

    def _number_in(self, text: str) -> int | None:
        if found := _WHOLE.fullmatch(text):
            return int(found[1])
        if len(text) > 30:
            return None
        if self._has_lost_zeros and re.fullmatch(r"[0-9]{4}\.[1-5]", text):
            text += "0"
        for pattern in _YEAR_AND_PART:
            if found := pattern.fullmatch(text.lower()):
                self.unit = _MARKS.get(found["mark"][:1], self.unit)
                return 100 * int(found["year"]) + int(found["part"])
        if month := month_number(text):
            self.unit = "month"
            return month
        if first := month_of(text):
            self.unit = "month"
            return 100 * first.year + first.month
        return None

    def key(self, moment: Any) -> Any:
        """The period of a moment. Weeks start on Monday unless told, and numbered periods at 1."""
        meaning = moment if isinstance(moment, str) else self._number(moment)
        key = tuple(natural_order(meaning)[0])
        self._meanings.setdefault(key, meaning)
        return key

    def _span(self) -> tuple[int, bool]:
        """The length of a period, and whether the unit is months, not days or given periods."""
        if isinstance(self.every, str):
            return (_MONTHS_IN | _DAYS_IN)[self.every], self.every in _MONTHS_IN
        return self.every, False

    def _number(self, moment: int | datetime.date) -> int:
        length, in_months = self._span()
        if isinstance(moment, int) and self._groups_by_year:
            year, part = divmod(moment, 100)
            return 100 * year + (min(max(part, 1), 52) - 1) // length + 1  # 53 joins the last
        if isinstance(moment, int):
            return (moment - 1) // length + 1
        if in_months:
            return (12 * moment.year + moment.month - 1) // length
        return (moment.toordinal() - 1 - self._shift) // length

    @property
    def has_parts(self) -> bool:
        """Whether a period adds up several days, or several of the log's own periods."""
        return self._span() != (1, False)

    def time_of(self, moment: int | datetime.date) -> float:
        """The number of a moment's period, plus the part of the period before the moment."""
        number = self._number(moment)
        length, in_months = self._span()
        first: Any = self._first_moment(number)
        steps = moment - first if isinstance(moment, int) else (moment - first).days
        return number + float(min(max(steps / (length * (31 if in_months else 1)), 0), 0.999))

    def _first_moment(self, number: int) -> int | datetime.date:
        """The inverse of `_number`: the day or the given period with which a period starts."""
        length, in_months = self._span()
        if self._groups_by_year:
            year, part = divmod(number, 100)
            return 100 * year + (part - 1) * length + 1
        if not self._is_date:
            return (number - 1) * length + 1
        if in_months:
            year, month = divmod(number * length, 12)
            return datetime.date(max(year, 1), month + 1, 1)
        return datetime.date.fromordinal(max(number * length + 1 + self._shift, 1))

    def label(self, key: Any) -> Period:
        """A period as the user sees it: its first day or number, or its text."""
        meaning = self._meanings[key]
        if isinstance(meaning, int):
            return self._first_moment(meaning)
        return datetime.date.fromisoformat(meaning) if _is_iso_day(meaning) else meaning

    def can_compare(self, key: Any, others: Iterable[Any]) -> bool:
        """Whether a period is written like some of the others: not as 10 among 202409."""
        own = self._meanings[key]
        theirs = [self._meanings[other] for other in others]
        numbers = [meaning for meaning in theirs if isinstance(meaning, int)]
        if isinstance(own, str):
            return len(numbers) < len(theirs)
        lacks_year = not self._is_date and 1 < own <= 53 and all(map(_is_yearly, numbers))
        return bool(numbers) and not lacks_year

    def strays(self, keys: Iterable[Any]) -> list[str]:
        """The few periods that are mere text, where the others are numbers or days."""
        meanings = [self._meanings[key] for key in keys]
        texts = [x for x in meanings if isinstance(x, str) and not _is_iso_day(x)]
        return texts if 2 * len(texts) < len(meanings) else []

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
            if not self._is_date and all(map(_is_yearly, given)):
                numbers, positions = _through_the_years(given, self._parts_of_a_year(given))
            else:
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

    def _parts_of_a_year(self, given: Sequence[int]) -> int:
        if self.unit:
            return -(-_PER_YEAR[self.unit] // self._span()[0])
        return min(max(number % 100 for number in given), 52)

    def disorder(self, keys: Iterable[Any]) -> Disorder | None:
        """What speaks against the order of these keys, which come in the order of the file."""
        keys = list(dict.fromkeys(keys))
        meanings = [self._meanings[key] for key in keys]
        if self._ambiguity:
            return Disorder(self._ambiguity, False)
        if len(keys) < 2 or self._is_date:
            return None
        numbers = [meaning for meaning in meanings if isinstance(meaning, int)]
        if len(numbers) == len(keys):
            return self._new_year(numbers)
        # Texts sort rightly if they differ in one number alone, or if their first number is the
        # year.
        forms = {re.sub("[0-9]+", "0", str(meaning).casefold()) for meaning in meanings}
        has_years = all(re.match(r"\D*[0-9]{4}|fy", str(x).casefold()) for x in meanings)
        if len(forms) == 1 and (has_years or forms.pop().count("0") == 1):
            return None
        why = (
            f"the periods {listing(meanings, 4)} are text without a known order; write them as "
            "numbers or dates"
        )
        return Disorder(why, keys == sorted(keys))

    def _new_year(self, numbers: Sequence[int]) -> Disorder | None:
        last = _PER_YEAR.get(self.unit, 0)
        falls = [(a, b) for a, b in itertools.pairwise(numbers) if b < a]
        if len(falls) == 1 and falls[0] in ((last, 1), (last + 1, 1)) and max(numbers) <= last + 1:
            why = (
                f"the {self.unit}s run to {falls[0][0]} and start again at 1, so their order is "
                "unknown. Add a year column, or name it as in " + hint(period="YEAR+" + self.unit)
            )
            return Disorder(why, False)
        return None

    def key_of_option(self, value: object, name: str) -> Any:
        try:
            moment = self.moment(as_text(value))
        except ValueError as error:
            raise InputError(f"{name}={value!r} " + message_of(error)) from None
        return self.key(moment)


def _is_iso_day(text: str) -> bool:
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _evenly_spaced(numbers: list[int], any_step: bool) -> tuple[list[int], list[int]]:
    """Rising numbers with their gaps filled, and the positions of the given numbers.

    The step is 1, or with ``any_step`` the largest that meets every number.
    """
    first = numbers[0]
    step = max(math.gcd(*(number - first for number in numbers)), 1) if any_step else 1
    filled = range(first, numbers[-1] + 1, step)
    if len(filled) > _MOST_PER_GIVEN * len(numbers):
        return numbers, list(range(len(numbers)))
    return list(filled), [(number - first) // step for number in numbers]


def _through_the_years(numbers: list[int], per_year: int) -> tuple[list[int], list[int]]:
    """`_evenly_spaced` for numbers such as 202452, after which comes 202501."""
    between = range(numbers[0], numbers[-1])
    filled = sorted({*numbers, *(number for number in between if 1 <= number % 100 <= per_year)})
    if len(filled) > _MOST_PER_GIVEN * len(numbers):
        filled = numbers
    position = {number: place for place, number in enumerate(filled)}
    return filled, [position[number] for number in numbers]
