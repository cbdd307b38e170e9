"""The options that say how to read a table of choices or a sales log."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from dfchoice.cli.options import FILE, given, name_values, offered_labels, text_options, together
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue
from dfchoice.data import ledger
from dfchoice.data.choices import ChoiceData
from dfchoice.data.layouts import detect
from dfchoice.data.layouts.detect import read_choices
from dfchoice.data.sales import read_sales
from dfchoice.tables.sources import open_table

_SALES = (
    "every",
    "group",
    "where",
    "top",
    "stock",
    "returns",
    "per",
    "no_purchase_share",
    "min_purchases",
    "start",
    "end",
    "day_first",
)
data_options = together(
    text_options,
    click.option("--sheet", help="Sheet of an xlsx file."),
    click.option(
        "--layout", type=click.Choice(["sets", "long", "wide", "sales"]), help="Default: detected."
    ),
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME",
        help="A column's heading, as in choice=picked.",
    ),
    click.option("--no-purchase", metavar="LABEL", help="The choice that means no purchase."),
    click.option("--products", metavar="A,B", help="Wide layout: the availability columns."),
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


def reading_options(path: str, flags: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Whether the file is a sales log, and the arguments of its reader."""
    options = given(flags)
    columns, layout = dict(name_values(options.pop("column", ()))), options.pop("layout", None)
    for_sales = [name for name in _SALES if name in options]
    is_sales = layout == "sales" or (layout is None and bool(for_sales))
    if layout is None and not is_sales and Path(path).is_file():
        roles = {**ledger.ROLES, **detect.ROLES, "chosen": ()}
        table = open_table(path, roles, columns, options.get("encoding"), options.get("sheet"))
        found = table.find(roles, columns)
        is_sales = "product" in found and not {"choice", "chosen"} & found.keys()
    if (
        wrong := [name for name in ("no_purchase", "products") if name in options]
        if is_sales
        else for_sales
    ):
        kind = "a sales log" if is_sales else "a table of choices"
        raise InputError(f"--{wrong[0].replace('_', '-')} does not apply to {kind}")
    if options.get("every", "").isdecimal():
        options["every"] = int(options["every"])
    if pairs := name_values(options.pop("where", ())):
        options["where"] = {name: [v for n, v in pairs if n == name] for name, _ in pairs}
    if "products" in options:
        options["products"] = offered_labels(options["products"], Catalogue([]))
    return is_sales, columns | options | ({} if is_sales else {"layout": layout})


def log_options(path: str, flags: Mapping[str, Any], promotions: str | None) -> dict[str, Any]:
    """The arguments of `read_log`. ``promotions`` joins headings by commas."""
    if flags["layout"] not in (None, "sales"):
        raise InputError(f"learning demand needs a sales log, not the layout {flags['layout']!r}")
    _, options = reading_options(path, {**flags, "layout": "sales"})
    if promotions is not None:
        options["promotions"] = offered_labels(promotions, Catalogue([]))
    return options


def read_data(path: str, flags: Mapping[str, Any]) -> ChoiceData:
    """A table of choices, or a sales log."""
    is_sales, options = reading_options(path, flags)
    return read_sales(path, **options) if is_sales else read_choices(path, **options)
