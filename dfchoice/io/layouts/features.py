"""Prices and other features in a table of choices, which no model of assortments can use."""

import re
from collections.abc import Collection

from dfchoice.core.labels import listing
from dfchoice.io.tables.columns.headings import mentions
from dfchoice.io.tables.columns.profile import count_distinct
from dfchoice.io.tables.reading import Reading

_PRICES = "price|prices|cost|fare|fee|discount|promo|promotion|preis|prix|precio|prijs"
_MOST_COLUMNS = 500


def warn_of_features(reading: Reading, labels: Collection[str]) -> None:
    """Name the columns that a logit with covariates would use, and that are left out here.

    A column that another warning names may yet get a role, so that column is not named here.
    """
    is_long = "product" in reading.found
    own = {*reading.found.values()}
    columns = [
        position
        for position in range(min(len(reading.table.header), _MOST_COLUMNS))
        if position not in own
        and len(reading.profile(position).texts) > 1
        and not any(repr(reading.heading(position)) in warning for warning in reading.warnings)
        and (_in_long(reading, position) if is_long else _in_wide(reading, position, labels))
    ]
    if columns:
        reading.warn(
            f"the fit will not use {listing(map(reading.heading, columns), 20)}. Its models see "
            "only which products were offered. If prices or features drove these choices, it will "
            "predict worse than a logit with covariates, such as xlogit's. read_log learns from "
            "the prices and promotions of a till log. To silence this, leave the columns out"
        )


def _is_price(reading: Reading, position: int) -> bool:
    return mentions(reading.heading(position), _PRICES)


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


def _in_wide(reading: Reading, position: int, labels: Collection[str]) -> bool:
    """A price, or a column such as time.bus that is headed by a product and some word."""
    column = reading.profile(position)
    if position in reading.used and (column.is_flags or not column.is_numbers):
        return False  # the column gives the availability, or holds a label
    name = reading.heading(position).casefold()[:200]
    # The parts before and after each mark, and a number at the end.
    cuts = [found.start() for found in re.finditer("[_ .:]", name)]
    parts = {part for cut in cuts for part in (name[:cut], name[cut + 1 :])}
    if position not in reading.used:
        parts.update(re.findall(r"(?<=[^\W\d])[0-9]{1,3}$", name))
    is_of_a_product = any(label.casefold() in parts for label in labels)
    return _is_price(reading, position) or is_of_a_product
