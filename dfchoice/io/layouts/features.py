"""Prices and other features in a table of choices that no argument asks for."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.io.layouts.case_columns import shared_prefix
from dfchoice.io.layouts.positions import MANY_CASES, numbers_the_places, sample_of
from dfchoice.io.layouts.table import ChoiceTable
from dfchoice.io.layouts.wide import AVAILABILITY_MARKERS
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.columns.headings import IDENTIFYING, mentions
from dfchoice.io.tables.columns.profile import count_distinct
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.views import FILE

_PRICES = "price|prices|cost|fare|fee|preis|prix|precio|prijs"
_OFFERS = "discount|promo|promotion"
_CUSTOMERS = ("customer", "person", "household", "respondent", "individual", "shopper", "user")
_NO_TRAITS = (
    f"{IDENTIFYING}|row|index|unnamed|case|obs|task|question|version|block|set|resp|subject|date|"
    "timestamp|week|period|store|shop|note|notes|comment|comments|remark|remarks|source|weight|"
    "fold|split|holdout"
)
_MOST_COLUMNS = 500


def warn_of_features(table: ChoiceTable, labels: Collection[str]) -> None:
    """Name the columns that a fit of cases would use, and the arguments that would keep them.

    A column that another warning names may yet get a role, so that column is not named here.
    """
    reading = table.reading
    is_long = "product" in reading.found
    own = {*reading.found.values()}
    if not is_long and (prefix := shared_prefix(labels)):
        labels = [*labels, *(label[len(prefix) :] for label in labels)]
    columns = [
        position
        for position in range(min(len(reading.table.header), _MOST_COLUMNS))
        if position not in own
        and len(reading.profile(position).texts) > 1
        and not any(repr(reading.heading(position)) in warning for warning in reading.warnings)
        and (
            (_in_long(reading, position) if is_long else _in_wide(reading, position, labels))
            or _describes_the_customer(reading, position)
        )
    ]
    if is_long and columns:
        sample = sample_of(table)
        columns = [k for k in columns if not numbers_the_places(reading.profile(k), sample)]
    layout = {"layout": "slots"} if table.slots else {}
    if columns:
        reading.warn(
            f"the fit will not use {listing(map(reading.heading, columns), 20)}, and will see only "
            "which products were offered. To learn what they do, give "
            + hint(**_arguments_for(reading, columns, [] if is_long else labels), **layout)
            + ". To silence this, leave the columns out"
        )


def _arguments_for(reading: Reading, columns: list[int], labels: Collection[str]) -> dict[str, Any]:
    """The price, the features and the customer that would use these columns."""
    names = list(dict.fromkeys(_stem(reading.heading(position), labels) for position in columns))
    arguments: dict[str, Any] = {}
    is_number = {_stem(reading.heading(k), labels): reading.profile(k).is_numbers for k in columns}
    if prices := [name for name in names if mentions(name, _PRICES) and is_number[name]]:
        arguments["price"] = min(prices, key=len)
        names.remove(arguments["price"])
    if names:
        arguments["features"] = names[:20]
    for position in reading.unused()[:200]:
        if heading(reading.heading(position)).removesuffix("id").strip() in _CUSTOMERS:
            return arguments | {"customer": reading.heading(position)}
    return arguments


def _stem(name: str, labels: Collection[str]) -> str:
    """A heading such as time.bus, without its product."""
    for label in map(re.escape, sorted(labels, key=len, reverse=True)[:_MOST_COLUMNS]):
        form = f"(.+?)[_ .:]{label}|{label}[_ .:](.+)"
        if found := re.fullmatch(form, name[:200], re.IGNORECASE):
            return str(found[1] or found[2])
    numbered = r"^[^\W\d]+[0-9]{1,3}[_ .:]|(?<=[^\W\d])[0-9]{1,3}$"  # alt1_price, or price1
    return re.sub(numbered, "", name, count=1).rstrip("_ .:") if labels else name


def _is_price(reading: Reading, position: int) -> bool:
    return mentions(reading.heading(position), f"{_PRICES}|{_OFFERS}")


def _in_long(reading: Reading, position: int) -> bool:
    """A price, or what varies both within a case and for a product.

    A fixed trait of a product is no loss, as each product has a popularity of its own.
    """
    if position in reading.used:
        return False
    column = reading.profile(position)
    varies = all(
        count_distinct(key, column) > count_distinct(key)
        for key in (reading.profile("case"), reading.profile("product"))
    )
    has_levels = len(column.texts) <= len(column.cells) / 2
    is_measure = column.is_numbers and not column.is_serial
    return _is_price(reading, position) or (varies and (has_levels or is_measure))


def _describes_the_customer(reading: Reading, position: int) -> bool:
    """A trait of the whole case, such as an income, and no label, time, place or remark."""
    name = reading.heading(position)
    column = reading.profile(position)
    if not name or name == FILE or position in reading.used or mentions(name, _NO_TRAITS):
        return False
    if heading(name) in _CUSTOMERS or (column.is_dates and not column.is_numbers):
        return False
    n_cases = len(column.cells)
    if "product" in reading.found:
        n_cases = count_distinct(reading.profile("case"))
        if count_distinct(reading.profile("case"), column) > n_cases:
            return False
    is_measure = column.is_numbers and not (np.diff(column.numbers) >= 0).all()
    has_levels = not column.is_numbers and len(column.texts) <= n_cases / 2
    return n_cases >= MANY_CASES and (is_measure or has_levels or column.is_flags)


def _in_wide(reading: Reading, position: int, labels: Collection[str]) -> bool:
    """A price, or a column such as time.bus that is headed by a product and some word."""
    column = reading.profile(position)
    stem = _stem(reading.heading(position), labels).casefold()
    is_availability = stem in AVAILABILITY_MARKERS or stem == reading.heading(position).casefold()
    if position in reading.used and (is_availability if column.is_flags else not column.is_numbers):
        return False  # the column gives the availability, or holds a label
    name = reading.heading(position).casefold()[:200]
    # The parts before and after each mark, and a number at the end.
    cuts = [found.start() for found in re.finditer("[_ .:]", name)]
    parts = {part for cut in cuts for part in (name[:cut], name[cut + 1 :])}
    if position not in reading.used or not column.is_flags:
        parts.update(re.findall(r"(?<=[^\W\d])[0-9]{1,3}$", name))
    is_of_a_product = any(label.casefold() in parts for label in labels)
    return _is_price(reading, position) or is_of_a_product
