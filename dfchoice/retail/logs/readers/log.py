"""Reading a till log into a SalesLog."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack, cast

from dfchoice.core.errors import InputError
from dfchoice.core.labels import natural_order
from dfchoice.io.schema.options import columns_in, takes
from dfchoice.io.tables.reading import Naming
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.values.spelling import twins
from dfchoice.retail.logs.assembly.describe import described
from dfchoice.retail.logs.assembly.details import DetailReader
from dfchoice.retail.logs.attributes.options import TableOptions, divide, has_product_table
from dfchoice.retail.logs.attributes.table import read_product_table
from dfchoice.retail.logs.checks.run import checked_ledger, checked_log, checked_sales
from dfchoice.retail.logs.options import LogArguments, LogOptions
from dfchoice.retail.logs.sales.ledger import Ledger
from dfchoice.retail.logs.sales.sales import Sales, checked
from dfchoice.retail.logs.sales.source import LogSource, open_log
from dfchoice.retail.logs.sales_log import SalesLog


@takes(LogOptions)
def read_log(source: Source, **options: Unpack[LogArguments]) -> SalesLog:
    """Read a till log with its stores, periods and prices, for ``fit`` to learn demand from.

    Parameters
    ----------
    source
        A path, a file object, a pandas, polars or pyarrow frame, or a list of such sources. The
        table needs a ``product`` column, and a ``date`` or ``period``. The table may also have
        ``store``, ``year``, ``quantity``, ``price`` (of a unit) or ``value`` (of a line), ``cost``
        (of a unit), ``name``, ``visits`` and promotion columns. Only the caller names a ``unit`` of
        measure, and what is taken off the prices: ``discount`` or ``tax`` (of a line),
        ``unit_discount``, ``discount_rate`` or ``tax_rate``. A rate may also be a single rate for
        all lines, as in ``"20%"``.
    {options}

    Returns
    -------
    SalesLog
        Its ``account`` says what was taken from the table. Print the log to see what was inferred.

    Raises
    ------
    InputError
        If a column is missing or a cell cannot be read. The message names the row and the value.

    Warns
    -----
    DFChoiceWarning
        If something looks wrong, with the argument that would fix it.

    Notes
    -----
    Wherever the stock table has no row for a store and period, the assortment is inferred from
    sales. Neither ``no_purchase_share`` nor ``visits`` is needed: those options only set the scale
    on which probabilities are reported. The no-purchase share refers to the fullest assortments.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import io
    >>> table = io.StringIO("week,item,units\\n1,cola,3\\n1,tea,2\\n2,cola,4")
    >>> log = dc.read_log(table)
    >>> log.units.tolist()
    [[[3.0, 2.0], [4.0, 0.0]]]
    >>> log.account.columns["quantity"]
    'units'
    """
    sales, table = add_up(source, options)
    return with_attributes(checked_log(sales), sales.ledger, table)


def with_attributes(log: SalesLog, ledger: Ledger, given: TableOptions) -> SalesLog:
    """The log, with the attributes that its options ask for."""
    table = read_product_table(ledger.source, given, _names_in([ledger]), None)
    from_names = bool(ledger.source.options.get("attributes_from_names"))
    return described(log, ledger.reading, table, from_names)


def _names_in(ledgers: Iterable[Ledger]) -> dict[str, str]:
    """The labels that these ledgers hold, each with its name or an empty text."""
    return {
        label: cast(DetailReader, ledger.details).names.get(item, "")
        for ledger in ledgers
        for label, item in ledger.items.items()
        if label
    }


def add_up(source: Source, arguments: Mapping[str, Any]) -> tuple[Sales, TableOptions]:
    """Go through the lines. The pass works for a log of any size."""
    ledger, given = _open(source, arguments, None)
    ledger.read()
    return checked_sales(ledger), given


def read_logs(source: Source, by: str, /, **options: Any) -> dict[str, SalesLog | InputError]:
    """Read a log once, into a SalesLog for each value of the column ``by``.

    The options are as for `read_log`. A category that cannot be read gets its error instead.
    """
    whole, given = _open(source, options, by)
    ledgers = whole.read_apart()
    for text in twins(ledgers, "categories", can_merge=False):
        whole.reading.warn(text)
    sold = _names_in(ledger for ledger in ledgers.values() if isinstance(ledger, Ledger))
    table = read_product_table(whole.source, given, sold, by) if sold else None
    if table is not None:
        table.check_categories(ledgers)
    from_names = bool(options.get("attributes_from_names"))
    logs: dict[str, SalesLog | InputError] = {}
    for category in sorted(ledgers, key=natural_order):
        ledger = ledgers.pop(category)
        try:
            if isinstance(ledger, InputError):
                raise ledger
            log = checked_log(checked_sales(ledger))
            logs[category] = described(log, whole.reading, table, from_names, category)
        except InputError as error:
            logs[category] = error
    return logs


def _open(
    source: Source, arguments: Mapping[str, Any], by: str | None
) -> tuple[Ledger, TableOptions]:
    """The log's ledger, and the options that are for the product table alone."""
    given = TableOptions(arguments.get("attributes"), {})
    named, details = _roles_in(arguments)
    if has_table := has_product_table(arguments):
        source = open_log(source, {**arguments, "fill_down": None}, named, details.roles, by)
        arguments, given = divide(arguments, source)
        named, details = _roles_in(arguments)
    log = LogSource(source, checked(arguments), named, details.roles, by)
    details.start(log.reading, may_lack_prices=has_table)
    return checked_ledger(log, details), given


def _roles_in(arguments: Mapping[str, Any]) -> tuple[dict[str, Naming], DetailReader]:
    named = columns_in(arguments, LogOptions)
    details = DetailReader(arguments.get("promotions"), named, arguments.get("decimal"))
    return named | details.named, details
