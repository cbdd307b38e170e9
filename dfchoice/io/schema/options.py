"""The options of the readers. Each is declared once here, with its type, meaning and default.

The readers' signatures and docstrings, and the flags of the command line, all follow from these
declarations.
"""

import inspect
import textwrap
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar

from dfchoice.core.labels import Label
from dfchoice.io.tables.reading import Naming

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


class CaseOptions(TypedDict, total=False):
    """The options with which read_choices returns Cases."""

    price: Annotated[
        str | Mapping[Any, str] | None,
        About(
            "The column of the prices. Where each product has a column of its own, it is the part "
            "that their headings share.",
            "'cost'`` or ``{'bus': 'Fare', 'car': 'Fuel'}",
        ),
    ]
    features: Annotated[
        Sequence[str] | Mapping[str, str | Mapping[Any, str]] | None,
        About(
            "The columns of numbers, flags or text that describe the options or the customer, each "
            "named as the price is.",
        ),
    ]
    categorical: Annotated[
        Sequence[str] | None,
        About("The features whose numbers are codes, each with an effect of its own."),
    ]
    customer: Annotated[
        Naming, About("The column that tells who chose. A customer's cases must be in order.")
    ]


class ChoiceAndCaseOptions(ChoiceOptions, CaseOptions, total=False):
    """All options of read_choices."""


class ChoiceArguments(ChoiceOptions, total=False):
    """The options of pooled choices, and the columns that can be named."""

    assortment: Naming
    choice: Naming
    chosen: Naming
    count: Naming
    case: Naming
    product: Naming
    available: Naming


class CaseArguments(ChoiceArguments, CaseOptions, total=False):
    """All arguments of read_choices."""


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


class StoreRuleArguments(RuleArguments, total=False):
    """The options, and the columns that can be named."""

    store: Naming


def declared(options: type) -> list[Option]:
    """The options that a class such as those above declares, in order."""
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
