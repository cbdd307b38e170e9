"""The options of the readers, each declared and described once."""

import inspect
import textwrap
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar

from dfchoice.core.labels import Label
from dfchoice.tables.reading import Naming
from dfchoice.tables.sources import Source

_F = TypeVar("_F", bound=Callable[..., Any])


class TextOptions(TypedDict, total=False):
    """What every reader takes."""

    encoding: str | None
    decimal: Literal[".", ","] | None
    sheet: str | None


class ReportOptions(TextOptions, total=False):
    """What the readers of choices and of sales take."""

    fill_down: str | Sequence[str] | None
    merge_alike: bool | None


class ChoiceOptions(ReportOptions, total=False):
    """What read_choices takes, apart from the names of columns."""

    layout: Literal["sets", "long", "wide", "slots", "counts"] | None
    products: Iterable[Label] | None
    no_purchase: Label | None
    codes: Mapping[Any, Label] | None


class SalesOptions(ReportOptions, total=False):
    """What read_sales, split_sales and read_log take, apart from the names of columns."""

    every: Literal["day", "week", "month", "quarter", "year"] | int | None
    week_start: str | None
    group: str | None
    where: Mapping[str, object] | None
    exclude: Mapping[str, object] | None
    top: int | None
    stock: Source | None
    stock_columns: Mapping[str, Naming] | None
    returns: Literal["net", "ignore"]
    negate: bool | None
    drop_repeats: bool | None
    per: Literal["unit", "line"]
    no_purchase_share: float | None
    min_purchases: float
    start: object
    end: object
    day_first: bool | None


class LogOptions(SalesOptions, total=False):
    """What read_log takes, apart from the names of columns."""

    promotions: Iterable[str] | None


class ChoiceArguments(ChoiceOptions, total=False):
    """The options, and the columns that can be named."""

    assortment: Naming
    choice: Naming
    chosen: Naming
    count: Naming
    case: Naming
    product: Naming
    available: Naming


class SalesArguments(SalesOptions, total=False):
    """The options, and the columns that can be named."""

    store: Naming
    date: Naming
    period: Naming
    year: Naming
    product: Naming
    quantity: Naming
    visits: Naming


class LogArguments(SalesArguments, LogOptions, total=False):
    """The options, and the columns that can be named."""

    price: Naming
    value: Naming
    cost: Naming
    name: Naming


class RevenueArguments(TextOptions, total=False):
    """The options, and the columns that can be named."""

    product: Naming
    revenue: Naming


class RuleArguments(TextOptions, total=False):
    """The options, and the columns that can be named."""

    rule: Naming
    products: Naming
    value: Naming
    weights: Naming


DEFAULTS: dict[str, Any] = {"returns": "net", "per": "unit", "min_purchases": 0}  # others: None

_DESCRIPTIONS = {
    "encoding": "That of a text file, such as ``'cp1250'``, where it cannot be detected.",
    "decimal": "The decimal mark, ``'.'`` or ``','``, where the numbers do not show it.",
    "sheet": "The sheet of a workbook, or the file in a zip archive. By default it is detected.",
    "fill_down": "The headings of columns in which a blank cell repeats the one above it.",
    "merge_alike": "True takes labels for one if they differ only in case, spacing or leading "
    "zeros. False keeps them apart. By default they stay apart, with a warning.",
    "layout": "``'sets'``, ``'long'``, ``'wide'``, ``'slots'`` or ``'counts'``. By default it is "
    "detected.",
    "products": "The products. In the layouts wide and slots, these are the headings of their "
    "columns. In the others they are added to those found.",
    "no_purchase": "The label that means no purchase. An empty choice always does.",
    "codes": "The product that each code in the choice column stands for, as in "
    "``{1: 'train', 2: 'bus'}``.",
    "every": "The period: ``'day'``, ``'week'`` (the default), ``'month'``, ``'quarter'``, "
    "``'year'``, or a number of days or of the log's own periods.",
    "week_start": "The first day of a week, such as ``'sunday'``. By default it is Monday.",
    "group": "A column, such as the brand, that stands in for the product.",
    "where": "Keep only the lines with these values, as in ``{'category': ['soup', 'stock']}``.",
    "exclude": "Drop the lines with any of these values, as in ``{'type': 'Transfer'}``.",
    "top": "Keep only this many best sellers. A purchase of another product counts as none.",
    "stock": "A table of what was offered: product, and optionally store, date or period, and a "
    "stock level.",
    "stock_columns": "Headings of the stock table by role, which is ``store``, ``date``, "
    "``period``, ``year``, ``product``, ``level`` or ``missing``.",
    "returns": "``'net'`` takes returns off the same period's sales, down to zero. ``'ignore'`` "
    "skips them.",
    "negate": "True if sales are negative quantities. By default that is only warned of.",
    "drop_repeats": "True drops a line that repeats the store, time, product and quantity of an "
    "earlier one. False keeps it. By default it is kept, with a warning if it looks like a copy.",
    "per": "Whether to count each ``'unit'`` or each ``'line'``.",
    "no_purchase_share": "The share of customers who buy nothing.",
    "min_purchases": "Leave out the store-periods that sold less.",
    "start": "The first date or period to keep.",
    "end": "The last date or period to keep.",
    "day_first": "Whether 01/02/2024 is in February, where no date in the column shows it.",
    "promotions": "The headings of columns that hold flags or amounts of promotion. By default "
    "they are those headed promo, promotion, on promotion, feature, feat, display or deal.",
}
_COLUMNS = (
    "A column's heading by its role, as in ``product='StockCode'``. A list of headings joins "
    "several columns into one label, and None says that there is no such column."
)


def takes(options: type) -> Callable[[_F], _F]:
    """Show these options in a reader's signature, and in place of {options} in its docstring."""
    hints = typing.get_type_hints(options)
    parameter = inspect.Parameter

    def declare(reader: _F) -> _F:
        signature = inspect.signature(reader)
        *leading, _ = signature.parameters.values()
        named = [parameter(x, parameter.KEYWORD_ONLY, default=DEFAULTS.get(x)) for x in hints]
        parameters = [*leading, *named, parameter("columns", parameter.VAR_KEYWORD)]
        vars(reader)["__signature__"] = signature.replace(parameters=parameters)
        texts = {name: _DESCRIPTIONS[name] for name in hints} | {"**columns": _COLUMNS}
        entries = (
            f"{name}\n{textwrap.indent(textwrap.fill(x, 90), '    ')}" for name, x in texts.items()
        )
        reader.__doc__ = inspect.cleandoc(reader.__doc__ or "").replace(
            "{options}", "\n".join(entries)
        )
        return reader

    return declare


def columns_in(arguments: Mapping[str, Any], options: type) -> dict[str, Naming]:
    """The arguments that are none of these options, and so must name columns."""
    return {name: value for name, value in arguments.items() if name not in options.__annotations__}
