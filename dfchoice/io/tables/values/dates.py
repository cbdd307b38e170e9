"""Dates as people write them."""

import datetime
import functools
import re
import unicodedata

from dfchoice.core.hints import hint
from dfchoice.io.tables.base.table import Table

# English, German, French, Spanish, Italian and Dutch. A month may be cut to three letters or more.
_MONTHS = (
    "january januar janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_LONGEST = 80  # characters; searching a longer text for a time is slow
_TIME = re.compile(
    r"(?:t|,? +|(?<=[a-z][0-9]{4}):)[0-9]{1,2}:[0-9]{2}.*|(?<=^(?:19|20)[0-9]{6})[t ]?[0-9]{4,6}z?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_NUMERIC = re.compile(
    r"(?<![0-9])([0-9]{1,2})([/.-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])"
)
_YEAR_FIRST = re.compile(
    r"([0-9]{4})[/. 年-] ?([0-9]{1,2}|[a-z]{3,10})[/. 月-] ?([0-9]{1,2})[日.]?"
)
_COMPACT = re.compile(r"((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})")
_DAY_NAMED = re.compile(r"([0-9]{1,2})\W*([a-z]{3,10})\W*([0-9]{4}|[0-9]{2})")
_NAMED_DAY = re.compile(r"([a-z]{3,10})\W*([0-9]{1,2})\W+([0-9]{4}|[0-9]{2})")
_ISO_WEEK = re.compile(r"([0-9]{4})\W?w([0-9]{1,2})(?:-([1-7]))?")
_YEAR_MONTH = re.compile(r"([0-9]{4})[/. m年-]([0-9]{1,2}|[a-z]{3,10})月?")
_MONTH_YEAR = re.compile(r"([0-9]{1,2})[/. -]([0-9]{4})|([a-z]{3,10})\W*([0-9]{4}|[0-9]{2})")
_SERIAL = re.compile(r"[2-6][0-9]{4}(?:[.,][0-9]+)?")
_UNIX = re.compile(r"(1[0-9]{9})(?:[0-9]{3}|\.[0-9]+)?")
_DAYS = (_YEAR_FIRST, _NUMERIC, _DAY_NAMED, _NAMED_DAY)


class AmbiguousDate(ValueError):
    """The column does not show whether the day or the month comes first."""


def _plain(text: str) -> str:
    """In lower case, and without accents, a weekday, a time or the "th" of a day."""
    text = unicodedata.normalize("NFKD", text.lower())
    text = "".join(char for char in text if not unicodedata.combining(char))
    return re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", _WEEKDAY.sub("", _TIME.sub("", text)))


def month_number(text: str) -> int | None:
    """The month that a name stands for, from 1."""
    name = _plain(text[:12]).rstrip(".")
    months = [k for k, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 and len(name) >= 3 and " " not in name else None


def _month(text: str) -> int:
    number = int(text) if text.isdigit() else month_number(text)
    if number is None:
        raise ValueError("is not a date; write it as 2024-01-31")
    return number


def _date(year: str, month: int, day: int) -> datetime.date:
    century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
    try:
        return datetime.date(century + int(year), month, day)
    except ValueError:
        raise ValueError("is not a date in the calendar") from None


def month_of(text: str) -> datetime.date | None:
    """The first day of a month that is written with its year, as in 2024-01 or Jan 24."""
    text = _plain(text[:_LONGEST])
    try:
        if found := _YEAR_MONTH.fullmatch(text):
            return _date(found[1], _month(found[2]), 1)
        if found := _MONTH_YEAR.fullmatch(text):
            return _date(found[2] or found[4], _month(found[1] or found[3]), 1)
    except ValueError:
        pass
    return None


def date_within(text: str) -> str | None:
    """The part of a text that is written as a day, as in "1 w/e 01/06/24"."""
    text = _plain(text[:_LONGEST])
    for pattern in _DAYS:
        for found in pattern.finditer(text):
            if all(month_number(word) for word in re.findall("[a-z]+", found[0])):
                return found[0]
    return None


def looks_like_a_date(text: str) -> bool:
    """Whether the text is written as a day or a month. A spreadsheet's serial number is too."""
    plain = _plain(text[:_LONGEST])
    others = _COMPACT, _ISO_WEEK, _SERIAL, _UNIX
    return date_within(text) == plain or bool(
        month_of(text) or any(x.fullmatch(plain) for x in others)
    )


class Dates:
    """Parses one column. The column's other values decide what 01/02/2024 means."""

    def __init__(self, table: Table, position: int, day_first: bool | None) -> None:
        self._table = table
        self._position = position
        self._day_first = day_first
        self._parse = functools.lru_cache(maxsize=1 << 14)(self._parse_day)

    def __call__(self, text: str) -> datetime.date:
        if len(text) > _LONGEST:
            raise ValueError("is too long to be a date")
        if text[10:11] in (" ", "T") and text[13:14] == ":" and text[:10].count(" ") == 0:
            text = text[:10]  # the usual timestamp, of which a log has very many
        return self._parse(text)

    def _parse_day(self, original: str) -> datetime.date:
        text = _plain(original)
        if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return _date(found[1], _month(found[2]), int(found[3]))
        if found := _NUMERIC.fullmatch(text):
            day = int(found[1])
            month = int(found[3])
            if day != month and not self._is_day_first(found[2]):
                day, month = month, day
            return _date(found[4], month, day)
        if found := _DAY_NAMED.fullmatch(text):
            return _date(found[3], _month(found[2]), int(found[1]))
        if found := _NAMED_DAY.fullmatch(text):
            return _date(found[3], _month(found[1]), int(found[2]))
        if found := _ISO_WEEK.fullmatch(text):
            try:
                return datetime.date.fromisocalendar(*(int(part or 1) for part in found.groups()))
            except ValueError:
                raise ValueError("is not a week in the calendar") from None
        if _SERIAL.fullmatch(text):
            return self._table.day_zero + datetime.timedelta(int(text[:5]))
        if found := _UNIX.fullmatch(text):
            return datetime.datetime.fromtimestamp(int(found[1]), datetime.UTC).date()
        if first := month_of(text):
            return first
        raise ValueError("is not a date; write it as 2024-01-31" if text else "is empty")

    def _is_day_first(self, mark: str) -> bool:
        if self._day_first is not None or mark == ".":
            return self._day_first is not False
        if len(self._shown) != 1:
            raise AmbiguousDate(
                "is ambiguous: the column does not show whether the day or the month comes "
                "first; give " + hint(day_first=True) + " or " + hint(day_first=False)
            )
        return True in self._shown

    @functools.cached_property
    def _shown(self) -> set[bool]:
        """For the dates that can be read in only one way, whether their day comes first."""
        texts = self._table.distinct(self._position)
        dates = filter(None, (_NUMERIC.search(text[:_LONGEST]) for text in texts))
        return {int(date[1]) > 12 for date in dates if max(int(date[1]), int(date[3])) > 12}
