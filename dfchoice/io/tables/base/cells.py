"""The text of a cell: how labels and assortments are written, and read back."""

import datetime
import decimal
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from dfchoice.core.errors import InputError
from dfchoice.core.labels import join_labels

_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\ufeff"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_LABEL = re.compile(r"(?:\\[\\|]|[^|])+")


class Fault(str):
    """A cell of a workbook that holds no data. ``why`` continues a sentence about the cell."""

    why: str

    def __new__(cls, text: str, why: str) -> "Fault":
        fault = super().__new__(cls, text)
        fault.why = why
        return fault


class TypedNumber(str):
    """The text of a cell that was stored as a number. Its point is always a decimal point."""

    __slots__ = ()


def clean(text: str) -> str:
    """Trim a cell, and compose its accents."""
    text = text.strip(_PADDING)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def cell_text(value: object) -> str:
    """Any cell, as the readers see it."""
    if isinstance(value, Fault):
        return value
    text = as_text(value)
    if "." in text and isinstance(value, float | np.floating | decimal.Decimal):
        return TypedNumber(text)
    return unguard(clean(text))


def heading(text: str) -> str:
    """A column name, reduced to what must match: Store ID, store_id and store-id are one."""
    return re.sub(r"[\s_\-]+", " ", clean(text).casefold()).strip()


def as_text(value: object) -> str:
    """A typed cell of a frame or a sheet, as a text file would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):  # some programs store text in Parquet without saying so
        return value.decode()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return join_labels(map(as_text, value))
    if isinstance(value, float | np.floating):
        return (
            "" if np.isnan(value) else f"{value:.0f}" if value.is_integer() else repr(float(value))
        )
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ")
    return str(value)


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    """The inverse of guard."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text, 1) else text


def split_labels(cell: str) -> list[str]:
    """The inverse of join_labels. A backslash before any other character is just a backslash."""
    if "\\" not in cell:
        parts = cell.split("|")
    else:
        parts = [re.sub(r"\\([\\|])", r"\1", part) for part in _LABEL.findall(cell)]
    return [label for label in map(clean, parts) if label]


def check_writable(labels: Iterable[object]) -> None:
    """Refuse labels that would not read back as they are."""
    for label in map(str, labels):
        if label != label.strip(_PADDING) or "\r" in label or "\0" in label:
            raise InputError(
                f"the label {label!r} would not read back from a table, where cells are trimmed "
                "and line ends unified; rename the product"
            )
