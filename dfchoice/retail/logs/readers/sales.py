"""Turning a till log into choices, as in section 6.1 of Chen and Mišić."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from dfchoice.core.errors import InputError, warn
from dfchoice.data.choices import ChoiceData
from dfchoice.io.schema.options import columns_in, takes
from dfchoice.io.tables.sources import Source
from dfchoice.retail.logs.checks.run import checked_ledger, checked_sales
from dfchoice.retail.logs.options import SalesArguments, SalesOptions
from dfchoice.retail.logs.sales.sales import Sales, checked
from dfchoice.retail.logs.sales.source import LogSource

ONE_SHARE = (
    "one no-purchase share for all assortments means that a smaller assortment loses nobody, so "
    "the model will promise too much from dropping products. To learn lost sales from the log, use "
    "read_log (on the command line, fit --demand)"
)


@takes(SalesOptions)
def read_sales(source: Source, **options: Unpack[SalesArguments]) -> ChoiceData:
    """Read a sales log as choices: each store and period is one assortment.

    A store-period offers what it sold, or what the ``stock`` table lists. No-purchases are the
    sales outside the ``top`` products, or come from a ``visits`` column or an assumed
    ``no_purchase_share``.

    This is the paper's way, which ignores prices, stores and lost sales. To decide on a range
    from a real till log, use ``read_log``.

    Parameters
    ----------
    source
        A path, a file object, a pandas, polars or pyarrow frame, or a list of such sources. The
        table needs a ``product`` column, and a ``date`` or ``period``. The table may also have
        ``store``, ``year``, ``quantity`` and ``visits``.
    {options}

    Returns
    -------
    ChoiceData
        Its ``account`` says what was taken from the table.

    Raises
    ------
    InputError
        If a column is missing or a cell cannot be read. The message names the cause.

    Warns
    -----
    DFChoiceWarning
        If something looks wrong, with the argument that would fix it.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import io
    >>> table = io.StringIO("week,item,units\\n1,cola,3\\n1,tea,2\\n2,cola,4")
    >>> dc.read_sales(table)
    ChoiceData(2 products, 2 assortments, 9 choices)
    """
    sales = _add_up(source, options)
    choices = sales.choices(sales.within, sales.within)
    _warn_of_one_share(sales)
    return choices


def split_sales(
    source: Source, at: object, **options: Unpack[SalesArguments]
) -> tuple[ChoiceData, ChoiceData]:
    """Read a sales log as two sets of choices, an earlier one to fit and a later one to test.

    Parameters
    ----------
    source
        A log, as for ``read_sales``.
    at
        A date or period. The later part starts with its period.
    **options
        The options of ``read_sales``. ``top`` picks the products from the earlier part.

    Returns
    -------
    tuple of ChoiceData
        The two parts, over the same products.

    Raises
    ------
    InputError
        As ``read_sales`` does, and if a part would be empty or the periods have no known order.
    """
    sales = _add_up(source, options)
    first_test = sales.key_of(at, "at")
    early = np.array([period < first_test for _, period in sales.places], dtype=np.bool_)
    train = sales.within & early
    test = sales.within & ~early
    if not (train.any() and test.any()):
        raise InputError(f"at={at!r} leaves no sales {'after' if train.any() else 'before'} it")
    parts = sales.choices(train, train), sales.choices(test, train)
    _warn_of_one_share(sales)
    return parts


def _add_up(source: Source, arguments: Mapping[str, Any]) -> Sales:
    log = LogSource(source, checked(arguments), columns_in(arguments, SalesOptions), {}, None)
    ledger = checked_ledger(log, None)
    ledger.read()
    return checked_sales(ledger)


def _warn_of_one_share(sales: Sales) -> None:
    if sales.share is not None:
        warn(ONE_SHARE)
