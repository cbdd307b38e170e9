"""Reading a table of choices."""

from typing import Any, Unpack, overload

from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData
from dfchoice.io.cases import read_cases
from dfchoice.io.layouts.detect import ROLES, layout_of, prepare_layout
from dfchoice.io.layouts.features import warn_of_features
from dfchoice.io.layouts.table import ChoiceTable
from dfchoice.io.schema.options import (
    CaseArguments,
    CaseOptions,
    ChoiceAndCaseOptions,
    ChoiceArguments,
    columns_in,
    takes,
)
from dfchoice.io.tables.reading import Reading, open_for
from dfchoice.io.tables.sources import Source
from dfchoice.io.tally import Tally, ordered_data


@overload
def read_choices(source: Source, **options: Unpack[ChoiceArguments]) -> ChoiceData: ...
@overload
def read_choices(source: Source, **options: Unpack[CaseArguments]) -> Cases: ...
@takes(ChoiceAndCaseOptions)
def read_choices(source: Source, **options: Any) -> ChoiceData | Cases:
    """Read a table of what customers were offered, and what they chose.

    The layouts, with the roles of their columns, are:

    - ``"sets"``: ``assortment`` (a list of labels), ``choice`` and, optionally, ``count``.
    - ``"long"``: a row per ``case`` and ``product``, with a flag in ``choice`` or ``chosen``.
    - ``"counts"``: a row per ``case`` and ``product``, with that product's ``count``.
    - ``"wide"``: ``choice``, and a column of flags for each product.
    - ``"slots"``: ``choice``, and several columns that each hold one label.

    With ``price``, ``features`` or ``customer``, the table is read as single cases. Then
    ``choice=None`` reads cases whose choices are not known, to predict them.

    Parameters
    ----------
    source
        A path, a file object, a pandas, polars or pyarrow frame, or a list of such sources.
    {options}

    Returns
    -------
    ChoiceData or Cases
        The choices added up by assortment, or else the cases. Its ``account`` says what was taken
        from the table.

    Raises
    ------
    InputError
        If a column is missing or a cell cannot be read. The message names the cause.

    Warns
    -----
    DFChoiceWarning
        If something looks wrong, with the argument that would fix it, and if the table has
        prices or features that no argument asks for.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import io
    >>> table = io.StringIO("assortment,choice,count\\ncola|tea,cola,3\\ncola|tea,,1")
    >>> dc.read_choices(table).counts.tolist()
    [[1.0, 3.0, 0.0]]
    >>> table = io.StringIO("choice,price.cola,price.tea,age\\ncola,1.2,0.9,31\\ntea,1.5,0.9,58")
    >>> dc.read_choices(table, price="price", features=["age"])
    Cases(2 products, 2 cases, with prices, 'age')
    """
    named = columns_in(options, ChoiceAndCaseOptions)
    if "chosen" in named:
        named["choice"] = named.pop("chosen")
    if any(options.get(name) is not None for name in CaseOptions.__annotations__):
        return read_cases(source, named, options)
    reading = Reading(open_for(source, ROLES, named, options), ROLES, named)
    table = ChoiceTable(reading, options)
    layout, read = prepare_layout(table, layout_of(table), options.get("layout") is not None)
    tally = found if isinstance(found := read(), Tally) else found.tally()
    names = tally.names()
    products = table.products(names)
    warn_of_features(table, names)
    offered, counts = tally.arrays(reading.table)
    account = reading.account(
        layout, kept=table.kept, total=float(sum(map(sum, counts.tolist()))), products=products
    )
    return ordered_data(reading, account, offered, counts)
