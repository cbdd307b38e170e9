"""The options that say how to read a table of choices or a sales log."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from dfchoice.cli.options import FILE, given, name_values, offered_labels, text_options, together
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue
from dfchoice.data import roles
from dfchoice.data.choices import ChoiceData
from dfchoice.data.layouts import detect
from dfchoice.data.logs import details
from dfchoice.data.options import ChoiceOptions, SalesOptions
from dfchoice.data.sales.reader import read_sales
from dfchoice.tables.headings import Role
from dfchoice.tables.hints import hint
from dfchoice.tables.reading import Reading, open_for
from dfchoice.tables.sources import Source

_OF_SALES = SalesOptions.__annotations__.keys() - ChoiceOptions.__annotations__.keys()
_OF_CHOICES = ChoiceOptions.__annotations__.keys() - SalesOptions.__annotations__.keys()
_ALL_ROLES = details.ROLES | roles.SALES | detect.ROLES | {"chosen": Role()}

data_options = together(
    text_options,
    click.option("--sheet", help="The sheet of an xlsx file, or the file in a zip archive."),
    click.option(
        "--layout", type=click.Choice([*detect.LAYOUTS, "sales"]), help="Default: detected."
    ),
    click.option(
        "--fill-down", multiple=True, metavar="COLUMN", help="A blank repeats the cell above it."
    ),
    click.option(
        "--merge-alike/--keep-alike",
        default=None,
        help="Labels that differ only in case, spacing or leading zeros are one, or are not.",
    ),
    click.option(
        "--code", "codes", multiple=True, metavar="CODE=PRODUCT", help="What a choice's code means."
    ),
    click.option("--no-purchase", metavar="LABEL", help="The choice that means no purchase."),
    click.option("--products", metavar="A,B", help="Wide and slots: the columns of the offers."),
    click.option(
        "--every", help="Sales: day, week, month, quarter, year, or a number of days or periods."
    ),
    click.option(
        "--group", metavar="COLUMN", help="Sales: treat this column, such as brand, as the product."
    ),
    click.option(
        "--where", multiple=True, metavar="COLUMN=VALUE", help="Sales: keep only these lines."
    ),
    click.option(
        "--exclude", multiple=True, metavar="COLUMN=VALUE", help="Sales: drop these lines."
    ),
    click.option("--week-start", metavar="DAY", help="Sales: a week's first day (default monday)."),
    click.option("--negate/--no-negate", default=None, help="Sales: whether sales are negative."),
    click.option(
        "--drop-repeats/--keep-repeats",
        default=None,
        help="Sales: what to do with a line that repeats an earlier one.",
    ),
    click.option(
        "--top", type=int, help="Sales: keep the N best sellers; the rest is no purchase."
    ),
    click.option("--stock", type=FILE, help="Sales: a table of what each store offered."),
    click.option(
        "--returns",
        type=click.Choice(["net", "ignore"]),
        help="Sales: what returns do (default net).",
    ),
    click.option(
        "--per",
        type=click.Choice(["unit", "line"]),
        help="Sales: what one choice is (default unit).",
    ),
    click.option(
        "--no-purchase-share", type=float, help="Sales: the assumed share who buy nothing."
    ),
    click.option("--min-purchases", type=float, help="Sales: skip store-periods with fewer."),
    click.option("--start", help="Sales: the first date or period."),
    click.option("--end", help="Sales: the last date or period."),
    click.option("--day-first/--month-first", default=None, help="Sales: how to read 01/02/2024."),
)
promotions_option = click.option(
    "--promotions",
    metavar="A,B",
    help="Demand: the promotion columns, or '' for none (default: the usual headings).",
)


def open_data(
    paths: Sequence[str], flags: Mapping[str, Any]
) -> tuple[Source, bool, dict[str, Any]]:
    """The table or its paths, whether it is a sales log, and the arguments of its reader."""
    options = given(flags)
    columns = options.pop("column", {})
    named, layout = columns.get("", {}), options.pop("layout", None)
    source: Source = list(paths)
    is_sales = layout == "sales" or (layout is None and not _OF_SALES.isdisjoint(options))
    if layout is None and not is_sales:
        source = open_for(source, _ALL_ROLES, named, {**options, "fill_down": None})
        is_sales = _is_a_log(Reading(source, _ALL_ROLES, named))
    if wrong := sorted(options.keys() & (_OF_CHOICES if is_sales else _OF_SALES)):
        kind = "a sales log" if is_sales else "a table of choices"
        flag = "code" if wrong[0] == "codes" else wrong[0].replace("_", "-")
        raise InputError(f"--{flag} does not apply to {kind}")

    if options.get("every", "").isdecimal():
        options["every"] = int(options["every"])
    for option in options.keys() & {"where", "exclude"}:
        pairs = name_values(options[option])
        options[option] = {name: [v for n, v in pairs if n == name] for name, _ in pairs}
    if "codes" in options:
        options["codes"] = dict(name_values(options["codes"]))
    if "products" in options:
        options["products"] = offered_labels(options["products"], Catalogue([]))
    if "stock" in columns:
        options["stock_columns"] = columns["stock"]
    return source, is_sales, named | options | ({} if is_sales else {"layout": layout})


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
        f"For a table of choices, name it, as in {reading.advice_for(['choice'])}. A sales log "
        f"needs a product and a date, as in {hint(product='NAME', date='NAME')}",
    )


def with_promotions(arguments: Mapping[str, Any], promotions: str | None) -> dict[str, Any]:
    """The arguments of `read_log`. ``promotions`` joins headings by commas."""
    if promotions is None:
        return dict(arguments)
    return {**arguments, "promotions": offered_labels(promotions, Catalogue([]))}


def log_options(flags: Mapping[str, Any], promotions: str | None = None) -> dict[str, Any]:
    """The arguments for a table that must be a sales log."""
    if flags["layout"] not in (None, "sales"):
        raise InputError(f"learning demand needs a sales log, not the layout {flags['layout']!r}")
    return with_promotions(open_data([], {**flags, "layout": "sales"})[2], promotions)


def read_data(paths: Sequence[str], flags: Mapping[str, Any]) -> ChoiceData:
    """A table of choices, or a sales log as choices."""
    source, is_sales, arguments = open_data(paths, flags)
    if not is_sales:
        return detect.read_choices(source, **arguments)
    return read_sales(source, **sales_only(arguments))


def sales_only(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Without the columns that only a log has. `dfchoice check` suggests those for all commands."""
    return {name: value for name, value in arguments.items() if name not in details.ROLES}
