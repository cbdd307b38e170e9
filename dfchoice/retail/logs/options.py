"""The options of the readers of till logs, declared as io/schema/options.py describes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal

from dfchoice.core.labels import Label
from dfchoice.io.schema.options import About, ReportOptions, choices_of, declared
from dfchoice.io.tables.reading import Naming
from dfchoice.io.tables.sources import Source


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
            "The product table's headings by role: product, name, price, cost, valid_from, "
            "valid_to, or what is taken off its prices, such as tax_rate.",
            "{'cost': 'Net'}",
        ),
    ]
    categorical: Annotated[
        Sequence[str] | None,
        About("The attributes or features whose numbers are codes, and not amounts."),
    ]
    attributes_from_names: Annotated[
        bool | None,
        About("Whether to guess attributes from the names: first word, size and other words."),
    ]
    new_products: Annotated[
        Iterable[Label] | None,
        About("Rows of the product table that never sold, and are to be forecast."),
    ]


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


DEFAULTS = {x.name: x.about.default for x in declared(LogOptions) if x.about.default is not None}
CHOICES = {x.name: choices_of(x) for x in declared(LogOptions) if choices_of(x)}
