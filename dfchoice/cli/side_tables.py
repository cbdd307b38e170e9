"""Reading the small tables of a command, such as its costs, whose columns --column names."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from dfchoice.core.errors import DFChoiceWarning, InputError, message_of, warn
from dfchoice.io.flags import as_flags

_T = TypeVar("_T")
_TABLES = (
    *("assortments", "attributes", "costs", "current", "margins", "price-points", "prices"),
    *("revenues", "rules", "sizes", "stock", "store-rules", "chain-rules", "customers", "history"),
    "cases",
)


def _by_table(
    context: click.Context, _: click.Parameter, texts: tuple[str, ...]
) -> dict[str, dict[str, str]]:
    """The headings of --column, by table and role. The command's main table is called ""."""
    own = {str(parameter.name).replace("_", "-") for parameter in context.command.params}
    tables = [name for name in _TABLES if name in own]
    columns: dict[str, dict[str, str]] = {}
    for text in texts:
        key, mark, heading = text.partition("=")
        table, _dot, role = key.strip().rpartition(".")
        if not mark:
            raise InputError(f"--column expects ROLE=NAME; got {text!r}")
        if table not in tables and (table or "layout" not in own):
            raise InputError(
                f"--column {text} names no table of this command; write TABLE.ROLE=NAME, where "
                f"TABLE is one of {', '.join(tables)}"
            )
        columns.setdefault(table, {})[role] = heading.strip()
    return columns


column_option = click.option(
    "--column",
    multiple=True,
    callback=_by_table,
    metavar="ROLE=NAME",
    help="A column's heading, as in product=StockCode, or costs.cost=Net for another table. "
    "A+B joins two columns, and no NAME means that there is none.",
)


def read_side_table(
    table: str, flags: Mapping[str, Any], reader: Callable[..., _T], *arguments: Any
) -> _T:
    """Call a reader with the flags that concern this table. Its hints then name the table too."""
    options = {name: flags.get(name) for name in ("encoding", "decimal")}
    options |= (flags.get("column") or {}).get(table, {})
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DFChoiceWarning)
            result = reader(*arguments, **options)
    except InputError as error:
        raise InputError(as_flags(message_of(error), table)) from None
    for each in caught:
        warn(as_flags(message_of(each.message), table))
    return result
