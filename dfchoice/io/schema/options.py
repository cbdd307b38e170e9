"""The options of the readers. Each is declared once here, with its type, meaning and default.

The readers' signatures and docstrings, and the flags of the command line, all follow from this.
"""

import inspect
import textwrap
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar

from dfchoice.core.labels import Label
from dfchoice.io.tables.reading import Naming
from dfchoice.io.tables.sources import Source

_F = TypeVar("_F", bound=Callable[..., Any])


class About(NamedTuple):
    """What an option means."""

    text: str
    example: str = ""  # of a value in Python
    default: object = None


class Option(NamedTuple):
    """One declaration below."""

    name: str
    type: Any
    about: About


class TextOptions(TypedDict, total=False):
    """What every reader takes."""

    encoding: Annotated[
        str | None, About("A text file's encoding, if it is not detected.", "'cp1250'")
    ]
    decimal: Annotated[
        Literal[".", ","] | None, About("The decimal mark, where the numbers do not show it.")
    ]
    sheet: Annotated[
        str | None,
        About("The sheet of a workbook, or the file in a zip archive. By default it is detected."),
    ]


class ReportOptions(TextOptions, total=False):
    """What the readers of choices and of sales take."""

    fill_down: Annotated[
        str | Sequence[str] | None,
        About("The columns in which a blank cell repeats the one above it.", "['Store', 'Week']"),
    ]
    merge_alike: Annotated[
        bool | None,
        About(
            "Whether labels are one if they differ only in case, spacing or leading zeros. By "
            "default they stay apart, with a warning."
        ),
    ]
    codes: Annotated[
        Mapping[Any, Label] | None,
        About(
            "The product that a code stands for: in the choice column, or in a log where it was "
            "relaunched under another.",
            "{1: 'train', 2: 'bus'}",
        ),
    ]


class ChoiceOptions(ReportOptions, total=False):
    """What read_choices takes, apart from the names of columns."""

    layout: Annotated[
        Literal["sets", "long", "wide", "slots", "counts"] | None,
        About("How the table is laid out. By default it is detected."),
    ]
    products: Annotated[
        Iterable[Label] | None,
        About(
            "In the layouts wide and slots, the headings of the products' columns. In the others, "
            "products to add to those found."
        ),
    ]
    no_purchase: Annotated[
        Label | None, About("The label that means no purchase. An empty choice always does.")
    ]


class SalesOptions(ReportOptions, total=False):
    """What read_sales, split_sales and read_log take, apart from the names of columns."""

    every: Annotated[
        Literal["day", "week", "month", "quarter", "year"] | int | None,
        About(
            "The period: day, week (the default), month, quarter, year, or a number of days or of "
            "the log's own periods."
        ),
    ]
    week_start: Annotated[
        str | None, About("The first day of a week. By default it is Monday.", "'sunday'")
    ]
    group: Annotated[
        str | None, About("A column, such as the brand, that stands in for the product.")
    ]
    where: Annotated[
        Mapping[str, object] | None,
        About("Keep only the lines with these values.", "{'category': ['soup', 'stock']}"),
    ]
    exclude: Annotated[
        Mapping[str, object] | None,
        About("Drop the lines with any of these values.", "{'type': 'Transfer'}"),
    ]
    discount_lines: Annotated[
        Mapping[str, object] | None,
        About(
            "The lines with these values are discounts on other lines of the product. They sell "
            "no units. As in where and exclude, the value <0 stands for any negative number.",
            "{'type': 'Discount'}",
        ),
    ]
    unit_sizes: Annotated[
        Mapping[str, float] | None,
        About("How many single units each value of the unit column holds.", "{'Case': 12}"),
    ]
    blank_store: Annotated[
        str | None, About("A name for the store of the lines that have none.", "'Web shop'")
    ]
    top: Annotated[
        int | None,
        About("Keep only this many best sellers. A purchase of another product counts as none."),
    ]
    stock: Annotated[
        Source | None,
        About(
            "A table of what was offered: product, and optionally store, date or period, and a "
            "stock level."
        ),
    ]
    stock_columns: Annotated[
        Mapping[str, Naming] | None,
        About(
            "The stock table's headings by role: store, date, period, year, product, level or "
            "missing.",
            "{'level': 'SOH'}",
        ),
    ]
    returns: Annotated[
        Literal["net", "ignore"],
        About(
            "Take returns off the same period's sales, down to zero (net), or skip them (ignore).",
            default="net",
        ),
    ]
    negate: Annotated[
        bool | None,
        About("Whether sales are negative quantities. By default that is only warned of."),
    ]
    drop_repeats: Annotated[
        bool | None,
        About(
            "Whether to drop the receipts or days that were exported twice. If the log shows "
            "neither and has no receipts, any line goes that repeats the store, time, product and "
            "quantity of an earlier one. By default copies are kept, with a warning."
        ),
    ]
    per: Annotated[Literal["unit", "line"], About("What counts as one purchase.", default="unit")]
    no_purchase_share: Annotated[float | None, About("The share of customers who buy nothing.")]
    min_purchases: Annotated[float, About("Leave out the store-periods that sold less.", default=0)]
    start: Annotated[object, About("The first date or period to keep.")]
    end: Annotated[object, About("The last date or period to keep.")]
    day_first: Annotated[
        bool | None,
        About("Whether 01/02/2024 is in February, where no date in the column shows it."),
    ]


class LogOptions(SalesOptions, total=False):
    """What read_log takes, apart from the names of columns."""

    promotions: Annotated[
        Iterable[str] | None,
        About(
            "The columns that hold flags or amounts of promotion. By default they are those "
            "headed promo, promotion, on promotion, feature, feat, display or deal. If "
            "empty, there are none."
        ),
    ]
    attributes: Annotated[
        Source | None,
        About(
            "A product table: a row for each product, with columns such as brand and size, and "
            "optionally its name, price and cost. Or the headings of such columns in the log."
        ),
    ]
    attribute_columns: Annotated[
        Mapping[str, Naming] | None,
        About(
            "The product table's headings by role: product, name, price or cost.",
            "{'cost': 'Net'}",
        ),
    ]
    attributes_from_names: Annotated[
        bool | None,
        About("Whether to guess attributes from the names: first word, size and other words."),
    ]
    new_products: Annotated[
        Iterable[Label] | None,
        About("Rows of the product table that never sold, and are to be forecast."),
    ]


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
    unit: Naming
    receipt: Naming


class LogArguments(SalesArguments, LogOptions, total=False):
    """The options, and the columns that can be named."""

    price: Naming
    value: Naming
    cost: Naming
    name: Naming
    discount: Naming
    unit_discount: Naming
    discount_rate: Naming
    tax: Naming
    tax_rate: Naming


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


def declared(options: type) -> list[Option]:
    """The options of one of the classes above, in order."""
    hints = typing.get_type_hints(options, include_extras=True)
    return [Option(name, *typing.get_args(hint)) for name, hint in hints.items()]


def choices_of(option: Option) -> tuple[str, ...]:
    """The texts that an option may be, if it can be nothing else."""
    is_literal = typing.get_origin(option.type) is Literal
    kinds = [option.type] if is_literal else list(typing.get_args(option.type))
    kinds = [kind for kind in kinds if kind is not type(None)]
    if len(kinds) == 1 and typing.get_origin(kinds[0]) is Literal:
        return typing.get_args(kinds[0])
    return ()


DEFAULTS = {x.name: x.about.default for x in declared(LogOptions) if x.about.default is not None}
CHOICES = {x.name: choices_of(x) for x in declared(LogOptions) if choices_of(x)}

_COLUMNS = """\
**columns
    A column's heading by its role, as in ``product='StockCode'``. A list of headings joins
    several columns into one label, and None says that there is no such column."""


def _entry(option: Option) -> str:
    """The option as a parameter in a docstring."""
    choices = ", ".join(map(repr, choices_of(option)))
    text = option.about.text
    if option.about.example:
        text += f" For example, ``{option.about.example}``."
    head = f"{option.name} : {{{choices}}}" if choices else option.name
    return f"{head}\n{textwrap.indent(textwrap.fill(text, 90), '    ')}"


def takes(options: type) -> Callable[[_F], _F]:
    """Show these options in a reader's signature, and in place of {options} in its docstring."""
    keywords = [
        inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.about.default)
        for option in declared(options)
    ]
    columns = inspect.Parameter("columns", inspect.Parameter.VAR_KEYWORD)
    entries = "\n".join([*map(_entry, declared(options)), _COLUMNS])

    def declare(reader: _F) -> _F:
        signature = inspect.signature(reader)
        *leading, _ = signature.parameters.values()
        vars(reader)["__signature__"] = signature.replace(parameters=[*leading, *keywords, columns])
        reader.__doc__ = inspect.cleandoc(reader.__doc__ or "").replace("{options}", entries)
        return reader

    return declare


def columns_in(arguments: Mapping[str, Any], options: type) -> dict[str, Naming]:
    """The arguments that are none of these options, and so must name columns."""
    return {name: value for name, value in arguments.items() if name not in options.__annotations__}
