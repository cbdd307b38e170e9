"""Telling the layout of a table from its header, and reading it."""

from collections.abc import Iterable

from dfchoice.core.checks import one_of
from dfchoice.core.labels import Label, as_labels, spelling
from dfchoice.data.choices import ChoiceData
from dfchoice.data.layouts.long import read_long
from dfchoice.data.layouts.reading import Reading
from dfchoice.data.layouts.sets import read_sets
from dfchoice.data.layouts.wide import read_wide
from dfchoice.tables.cells import heading
from dfchoice.tables.numbers import is_flag
from dfchoice.tables.sources import Source, open_table
from dfchoice.tables.table import Roles, Table

ASSORTMENT = ("assortment", "offer set", "choice set", "offered", "offer", "assortments")
PRODUCT = ("product", "product id", "product name", "item", "item id", "sku", "upc", "article")
ROLES = {
    "assortment": ASSORTMENT,
    "choice": ("choice", "chosen", "purchase", "bought", "selected", "choices"),
    "count": ("count", "counts", "frequency", "freq"),
    "case": (
        "case",
        "case id",
        "chid",
        "obs id",
        "observation",
        "transaction",
        "transaction id",
        "id",
    ),
    "product": (*PRODUCT, "alternative", "alt", "alt id", "option"),
    "available": ("available", "availability", "avail", "av"),
}
# Headings that mean something else in another layout, such as a product's name or its weight.
_LAYOUT_ROLES: dict[str, Roles] = {
    "sets": {"count": ("n", "weight", "share")},
    "long": {"count": ("n",), "available": ("offered", "offer", "in stock")},
    "wide": {},
}
_COUNT_LIKE = (
    "quantity",
    "qty",
    "units",
    "sales",
    "customers",
    "purchases",
    "n",
    "weight",
    "share",
)


def _holds_flags(table: Table, position: int) -> bool:
    """Whether the column says yes or no, and is not headed as a list of products."""
    named = heading(table.header[position]) == "assortment"
    return not named and all(map(is_flag, table.distinct(position)))


def read_choices(
    source: Source,
    *,
    layout: str | None = None,
    products: Iterable[Label] | None = None,
    no_purchase: Label | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **columns: str,
) -> ChoiceData:
    """Read choices from CSV or TSV (gzipped or not), xlsx, Parquet, or a data frame.

    The layout is detected from the header, unless it is given:

    - ``"sets"``: ``assortment`` (labels joined by ``|``), ``choice`` and, optionally, ``count``.
    - ``"long"``: a row per ``case`` and ``product``, with a flag in ``choice`` or ``chosen``.
    - ``"wide"``: ``choice``, and a flag column per product; ``products`` can name those columns.

    Other headings are given by keyword, as in ``choice="picked"``. An empty choice is no purchase,
    and so is the label ``no_purchase``.
    """
    if "chosen" in columns:
        columns["choice"] = columns.pop("chosen")
    table = open_table(source, ROLES, columns, encoding, sheet)
    found = table.find(ROLES, columns)
    table.require(found, "choice")
    if layout is None:
        has_sets = "assortment" in found and not _holds_flags(table, found["assortment"])
        layout = "sets" if has_sets else "long" if {"case", "product"} <= found.keys() else "wide"
    found = table.find(_LAYOUT_ROLES[one_of(layout, "layout", _LAYOUT_ROLES)], {}) | found
    if "count" not in found and layout != "long":
        for position, name in enumerate(table.header):
            if heading(name) in _COUNT_LIKE and not _holds_flags(table, position):
                raise table.error(
                    None, f"if {name!r} counts the choices, set count={name!r}; if not, rename it"
                )
    reading = Reading(table, found, None if no_purchase is None else spelling(no_purchase), decimal)
    names = [] if products is None else [spelling(label) for label in as_labels(products)]
    if layout == "long":
        table.require(found, "case", "product")
        tally, listed = read_long(reading)
        return tally.data(
            table, [*names, *listed], table.holds_integers(found["product"]) and not names
        )
    if layout == "wide":
        return read_wide(reading, names)
    table.require(found, "assortment")
    return read_sets(reading).data(table, names)
