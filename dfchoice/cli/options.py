"""Options that several commands share, and what they turn into."""

import ast
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click

from dfchoice.assortment.rules import MaxSize, Rule
from dfchoice.assortment.rules_file import read_rules
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue
from dfchoice.data import layouts, ledger
from dfchoice.data.cells import clean, split_labels
from dfchoice.data.choices import ChoiceData
from dfchoice.data.inputs import read_revenues
from dfchoice.data.layouts import read_choices
from dfchoice.data.sales import read_sales
from dfchoice.data.sources import open_table

_F = TypeVar("_F", bound=Callable[..., Any])
FILE = click.Path(dir_okay=False)


def _together(*options: Callable[[_F], _F]) -> Callable[[_F], _F]:
    def apply(function: _F) -> _F:
        for option in reversed(options):
            function = option(function)
        return function

    return apply


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value not in (None, (), {})}


def _pairs(texts: Iterable[str]) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in texts]
    for name, mark, _ in pairs:
        if not mark:
            raise InputError(f"expected NAME=VALUE; got {name!r}")
    return [(name.strip(), value.strip()) for name, _, value in pairs]


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def settings(texts: Iterable[str]) -> dict[str, Any]:
    """Estimator options from NAME=VALUE texts."""
    return {name.replace("-", "_"): _literal(value) for name, value in _pairs(texts)}


def method_specs(texts: Iterable[str]) -> dict[str, dict[str, Any]]:
    """From texts such as "mnl,hcg:depth=5:loss=l1", the options of each method."""
    specs = [spec.strip() for text in texts for spec in text.split(",") if spec.strip()]
    return {x: {**settings(x.split(":")[1:]), "method": x.split(":")[0]} for x in specs}


def offered_labels(text: str, catalogue: Catalogue) -> list[str]:
    """Labels joined by commas or, if a label holds a comma, by |."""
    if catalogue.find(clean(text)) is not None:
        return [clean(text)]
    return split_labels(text if "|" in text else text.replace(",", "|"))


methods_option = click.option(
    "--methods",
    "--method",
    "methods",
    multiple=True,
    help="Methods, joined by commas. Options follow colons, as in hcg:depth=5:loss=l1.",
)
seed_option = click.option("--seed", type=int, help="Seed of the random numbers (default 0).")
time_limit_option = click.option("--time-limit", type=float, metavar="SECONDS", help="Stop with the best so far.")
encoding_option = click.option("--encoding", help="Of text files, such as cp1250 (default: detected).")
text_options = _together(
    encoding_option,
    click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark (default: detected)."),
)
_SALES = ("every", "group", "where", "top", "stock", "returns", "per", "no_purchase_share", "min_purchases", "start", "end", "day_first")
data_options = _together(
    text_options,
    click.option("--sheet", help="Sheet of an xlsx file."),
    click.option("--layout", type=click.Choice(["sets", "long", "wide", "sales"]), help="Default: detected."),
    click.option("--column", multiple=True, metavar="ROLE=NAME", help="A column's heading, as in choice=picked."),
    click.option("--no-purchase", metavar="LABEL", help="The choice that means no purchase."),
    click.option("--products", metavar="A,B", help="Wide layout: the availability columns."),
    click.option("--every", help="Sales: day, week, month, quarter, year, or a number of days or periods."),
    click.option("--group", metavar="COLUMN", help="Sales: treat this column, such as brand, as the product."),
    click.option("--where", multiple=True, metavar="COLUMN=VALUE", help="Sales: keep only these lines."),
    click.option("--top", type=int, help="Sales: keep the N best sellers; the rest is no purchase."),
    click.option("--stock", type=FILE, help="Sales: a table of what each store offered."),
    click.option("--returns", type=click.Choice(["net", "ignore"]), help="Sales: what returns do (default net)."),
    click.option("--per", type=click.Choice(["unit", "line"]), help="Sales: what one choice is (default unit)."),
    click.option("--no-purchase-share", type=float, help="Sales: the assumed share who buy nothing."),
    click.option("--min-purchases", type=float, help="Sales: skip store-periods with fewer."),
    click.option("--start", help="Sales: the first date or period."),
    click.option("--end", help="Sales: the last date or period."),
    click.option("--day-first/--month-first", default=None, help="Sales: how to read 01/02/2024."),
)


def reading_options(path: str, flags: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Whether the file is a sales log, and the arguments of its reader."""
    options = given(flags)
    columns, layout = dict(_pairs(options.pop("column", ()))), options.pop("layout", None)
    for_sales = [name for name in _SALES if name in options]
    is_sales = layout == "sales" or (layout is None and bool(for_sales))
    if layout is None and not is_sales and Path(path).is_file():
        roles = {**ledger.ROLES, **layouts.ROLES, "chosen": ()}
        table = open_table(path, roles, columns, options.get("encoding"), options.get("sheet"))
        found = table.find(roles, columns)
        is_sales = "product" in found and not {"choice", "chosen"} & found.keys()
    if wrong := [name for name in ("no_purchase", "products") if name in options] if is_sales else for_sales:
        kind = "a sales log" if is_sales else "a table of choices"
        raise InputError(f"--{wrong[0].replace('_', '-')} does not apply to {kind}")
    if options.get("every", "").isdecimal():
        options["every"] = int(options["every"])
    if pairs := _pairs(options.pop("where", ())):
        options["where"] = {name: [v for n, v in pairs if n == name] for name, _ in pairs}
    if "products" in options:
        options["products"] = offered_labels(options["products"], Catalogue([]))
    return is_sales, columns | options | ({} if is_sales else {"layout": layout})


def read_data(path: str, flags: Mapping[str, Any]) -> ChoiceData:
    """A table of choices, or a sales log."""
    is_sales, options = reading_options(path, flags)
    return read_sales(path, **options) if is_sales else read_choices(path, **options)


assortment_options = _together(
    click.option("--revenues", type=FILE, help="A table of product and revenue."),
    click.option("--max-size", type=int, metavar="K", help="Offer at most K products."),
    click.option("--rules", type=FILE, help="A table of rules."),
    time_limit_option,
)


def read_goal(
    revenues: str | None, max_size: int | None, rules: str | None, flags: Mapping[str, Any]
) -> tuple[dict[str, float] | None, list[Rule]]:
    """The revenues, if a file is given, and the rules."""
    text = {name: flags.get(name) for name in ("encoding", "decimal")}
    constraints = [] if rules is None else read_rules(rules, **text)
    constraints += [] if max_size is None else [MaxSize(max_size)]
    return None if revenues is None else read_revenues(revenues, **text), constraints
