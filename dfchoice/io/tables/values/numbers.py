"""Numbers and yes-or-no flags as people write them. A parser's ValueError continues a sentence."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

from dfchoice.core.checks import one_of
from dfchoice.core.hints import hint
from dfchoice.io.tables.base.cells import TypedNumber
from dfchoice.io.tables.base.table import Table

_LONGEST = 400  # characters; matching longer runs of digits is slow
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_CLEAR = re.compile(r"-?[0-9]{1,15}\.(?:[0-9]{1,2}|[0-9]{4,20})")  # its point groups no thousands
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:(?:_[0-9]{3})+|(?:_[0-9]{2})+_[0-9]{3})")
_CURRENCY = re.compile(
    r"[A-Z]{0,2}¤|\b[A-Z]{3}\b|(?<=[0-9])[A-Z]{3}$|^[A-Z]{3}(?=[0-9])|kr\.?|zł|Kč|Fr\.?"
)
_ZERO_OR_ONE = re.compile(r"[01](?:[.,]0+)?(?:[eE][+-]?0+)?")
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "x"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", ""), False)


def is_flag(text: str) -> bool:
    return text.casefold() in _FLAGS or _ZERO_OR_ONE.fullmatch(text) is not None


def flag(text: str) -> bool:
    if not is_flag(text):
        raise ValueError("is not one of 1, 0, yes, no, true, false")
    return _FLAGS.get(text.casefold(), text[:1] == "1")


def _bare(text: str, money: bool) -> str:
    """The text without currency, with a leading sign, and with _ for spaces between digits."""
    if len(text) > _LONGEST:
        return ""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if money:
        text = "".join("¤" if unicodedata.category(char) == "Sc" else char for char in text)
        text = _CURRENCY.sub("", text, count=1).strip()
    if negative := re.fullmatch(r"\((.*)\)|([^-]*[0-9])-", text):
        text = "-" + (negative[1] or negative[2] or "")
    return re.sub(r"(?<=[0-9])[ '’](?=[0-9])", "_", text.replace("_", "?")).replace(" ", "")


def currency_of(text: str) -> str:
    """The sign or code that stands with an amount, or an empty text."""
    return re.sub(r"[\d\s.,'’()+\-−–]|(?<=\d)[eE](?=[+-]?\d)", "", text[:_LONGEST])


def _read(text: str, decimal: str) -> float | None:
    """The number, if it is well formed with this decimal mark."""
    whole, mark, fraction = text.replace("," if decimal == "." else ".", "_").partition(decimal)
    if "_" in whole and _GROUPED.fullmatch(whole):
        whole = whole.replace("_", "")
    plain = whole + "." * len(mark) + fraction
    return float(plain) if _PLAIN.fullmatch(plain) else None


def rough_number(text: str) -> float | None:
    """The number under either decimal mark, for judging what a column holds."""
    bare = _bare(text, money=not text[:1].isalpha())
    value = _read(bare, ".")
    value = _read(bare, ",") if value is None else value
    return value if value is not None and math.isfinite(value) else None


class Numbers:
    """Parses one column. The column's other values decide what 1.234 and 1,234 mean."""

    def __init__(
        self, table: Table, position: int, decimal: str | None, *, money: bool = False
    ) -> None:
        self._table = table
        self._position = position
        self._money = money
        self._decimal = None if decimal is None else one_of(decimal, "decimal", (".", ","))

    def __call__(self, text: str) -> float:
        if len(text) < 16 and text.isascii() and text.isdigit():
            return float(text)
        if isinstance(text, TypedNumber) or (self._decimal != "," and _CLEAR.fullmatch(text)):
            return float(text)
        bare = _bare(text, self._money)
        if self._decimal:
            value = _read(bare, self._decimal)
        elif _AMBIGUOUS.fullmatch(bare):
            value = _read(bare, decimal_mark(bare, self._marks, self._table.delimiter))
        elif (value := _read(bare, ".")) is None:
            value = _read(bare, ",")
        if value is None or not math.isfinite(value):
            raise ValueError("is not a number" if text else "is empty; it must be a number")
        return value

    def nonnegative(self, text: str) -> float:
        if (value := self(text)) < 0:
            raise ValueError("is negative")
        return value

    def is_in_stock(self, text: str) -> bool:
        """Read a flag, or a stock level."""
        return flag(text) if is_flag(text) else self(text) > 0

    @cached_property
    def _marks(self) -> set[str]:
        return marks_in(self._table.distinct(self._position), self._money)


def marks_in(texts: Iterable[str], money: bool = False) -> set[str]:
    """The decimal marks that a column's unambiguous values show."""
    marks: set[str] = set()
    for text in texts:
        if isinstance(text, TypedNumber):
            continue
        for part in text.split("|"):
            if len(fitting := readings_of(part, money)) == 1:
                marks.update(fitting)
    return marks


def decimal_mark(text: str, marks: set[str], delimiter: str | None) -> str:
    """The mark of a number such as 1.234, by its column's other values or else the delimiter."""
    if len(marks) == 1:
        return next(iter(marks))
    if not marks:
        if delimiter == "," or ("." in text and delimiter != ";"):
            return "."
        if delimiter == ";" and "," in text:
            return ","
    raise ValueError(
        "is ambiguous: its mark may stand for decimals or thousands; give the decimal mark, "
        "as " + hint(decimal=".") + " or " + hint(decimal=",")
    )


def readings_of(text: str, money: bool = False) -> dict[str, float]:
    """The value of a number under each decimal mark with which the number is well formed."""
    if isinstance(text, TypedNumber):
        return {".": float(text)}
    bare = _bare(text, money)
    values = {mark: _read(bare, mark) for mark in ".,"}
    return {mark: x for mark, x in values.items() if x is not None and math.isfinite(x)}
