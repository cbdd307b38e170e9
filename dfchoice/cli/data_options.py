"""The options that say how to read a table of choices or a sales log."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dfchoice.cli.options import (
    given,
    name_values,
    number_of,
    offered_labels,
    text_options,
    together,
)
from dfchoice.cli.reading_flags import reading_flag
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue
from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData
from dfchoice.io.choices import read_choices
from dfchoice.io.flags import flag_name
from dfchoice.io.layouts import detect
from dfchoice.io.schema import roles
from dfchoice.io.schema.options import CaseOptions, ChoiceOptions
from dfchoice.io.tables.columns.headings import Role
from dfchoice.io.tables.reading import Reading, open_for
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.views import SECTION
from dfchoice.retail.logs.assembly import details
from dfchoice.retail.logs.money.deductions import DEDUCTIONS
from dfchoice.retail.logs.options import SalesOptions
from dfchoice.retail.logs.readers.sales import read_sales
from dfchoice.retail.logs.sales.columns import HEADINGS

_OF_SALES = SalesOptions.__annotations__.keys() - ChoiceOptions.__annotations__.keys()
_OF_CHOICES = ChoiceOptions.__annotations__.keys() - SalesOptions.__annotations__.keys()
_OF_CHOICES |= {"features", "customer"}  # a log has a price and codes too
_ALL_ROLES = details.ROLES | roles.SALES | detect.ROLES | {"chosen": Role()}
# These may name a column of the product table. The price of a wide table names no single column.
_NOT_ALWAYS_COLUMNS = ("price", "cost", "name")

# --column names the stock table's columns, and text_options has the other two.
_ELSEWHERE = ("stock_columns", "encoding", "decimal")
_FLAGGED = {**ChoiceOptions.__annotations__, **SalesOptions.__annotations__}

data_options = together(
    text_options, *(reading_flag(name) for name in _FLAGGED if name not in _ELSEWHERE)
)
# Those of read_log alone.
LOG_FLAGS = ("promotions", "attributes", "attributes_from_names", "new_products")
log_flags = together(*map(reading_flag, LOG_FLAGS))
case_flags = together(*map(reading_flag, CaseOptions.__annotations__))


class Opened(NamedTuple):
    """What the flags ask to be read."""

    source: Source  # the table, or its paths
    is_sales: bool
    arguments: dict[str, Any]  # of its reader


def open_data(paths: Sequence[str], flags: Mapping[str, Any]) -> Opened:
    """Tell a sales log from a table of choices, and turn the flags into arguments."""
    options = given(flags)
    columns = options.pop("column", {})
    named = columns.get("", {})
    layout = options.pop("layout", None)
    source: Source = list(paths)
    names_a_part = {*named} & {*DEDUCTIONS} or {*named.values()} & {HEADINGS, SECTION}
    is_sales = layout == "sales" or (
        layout is None and bool(_OF_SALES & {*options} or names_a_part)
    )
    if layout is None and not is_sales and not {"features", "customer"} & {*options, *named}:
        others = {role: name for role, name in named.items() if role not in _NOT_ALWAYS_COLUMNS}
        source = open_for(source, _ALL_ROLES, named, {**options, "fill_down": None})
        is_sales = _is_a_log(Reading(source, _ALL_ROLES, others))
    if not is_sales:
        options.pop("promotions", None)  # it has always been allowed here, and has no effect
    if wrong := sorted(options.keys() & (_OF_CHOICES if is_sales else {*_OF_SALES, *LOG_FLAGS})):
        kind = "a sales log" if is_sales else "a table of choices"
        raise InputError(f"{flag_name(wrong[0])} does not apply to {kind}")

    if options.get("every", "").isdecimal():
        options["every"] = int(options["every"])
    for option in options.keys() & {"where", "exclude", "discount_lines"}:
        pairs = name_values(options[option])
        options[option] = {name: [v for n, v in pairs if n == name] for name, _ in pairs}
    if "codes" in options:
        options["codes"] = dict(name_values(options["codes"]))
    if "unit_sizes" in options:
        pairs = name_values(options["unit_sizes"])
        options["unit_sizes"] = {unit: number_of(size, "--unit-size") for unit, size in pairs}
    for option in options.keys() & {"products", "features", "categorical"}:
        options[option] = offered_labels(options[option], Catalogue([]))
    for option in options.keys() & {"promotions", "attributes", "new_products"}:
        if option != "attributes" or not os.path.exists(options[option]):
            options[option] = offered_labels(options[option], Catalogue([]))
    for table, option in ("stock", "stock_columns"), ("attributes", "attribute_columns"):
        if table in columns:
            options[option] = columns[table]
    return Opened(source, is_sales, named | options | ({} if is_sales else {"layout": layout}))


def _is_a_log(reading: Reading) -> bool:
    found = reading.found.keys()
    has_time = bool({"date", "period"} & found)
    if {"choice", "chosen"} & found or ({"case", "product", "count"} <= found and not has_time):
        return False
    if "assortment" in found and "product" not in found:
        return False
    if (
        has_time
        or "quantity" in found
        or ("product" in found and reading.likely("choice") == "NAME")
    ):
        return True
    raise reading.table.lacks(
        "the 'choice' column is missing",
        "For a table of choices, name it, as in "
        + reading.advice_for(["choice"])
        + ". A sales log needs a product and a date, as in "
        + hint(product="NAME", date="NAME"),
    )


def log_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for a table that must be a sales log."""
    if flags["layout"] not in (None, "sales"):
        raise InputError(f"learning demand needs a sales log, not the layout {flags['layout']!r}")
    return open_data([], {**flags, "layout": "sales"}).arguments


def read_data(paths: Sequence[str], flags: Mapping[str, Any]) -> ChoiceData | Cases:
    """A table of choices, or a sales log as choices."""
    source, is_sales, arguments = open_data(paths, flags)
    if not is_sales:
        choices: ChoiceData | Cases = read_choices(source, **arguments)
        return choices
    return read_sales(source, **sales_only(arguments))


def asks_for_cases(flags: Mapping[str, Any]) -> bool:
    """Whether the flags name a price, features or a customer."""
    return bool(CaseOptions.__annotations__.keys() & {*given(flags), *flags["column"].get("", {})})


def sales_only(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Without the columns that only a log has. `dfchoice check` suggests those for all commands."""
    return {
        name: value
        for name, value in arguments.items()
        if name not in (*details.ROLES, "categorical")
    }
