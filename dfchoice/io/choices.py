"""Reading a table of choices."""

from typing import Unpack

from dfchoice.core.checks import one_of
from dfchoice.core.hints import hint
from dfchoice.data.choices import ChoiceData
from dfchoice.io.layouts.detect import (
    LAYOUTS,
    OUTSIDE_WORDS,
    ROLES,
    detect_layout,
    prepare_layout,
)
from dfchoice.io.layouts.features import warn_of_features
from dfchoice.io.layouts.table import ChoiceTable
from dfchoice.io.schema.options import ChoiceArguments, ChoiceOptions, columns_in, takes
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.reading import Reading, open_for
from dfchoice.io.tables.sources import Source
from dfchoice.io.tally import ordered_data, typed, warn_of_labels


@takes(ChoiceOptions)
def read_choices(source: Source, **options: Unpack[ChoiceArguments]) -> ChoiceData:
    """Read a table of what customers were offered, and what they chose.

    The layouts, with the roles of their columns, are:

    - ``"sets"``: ``assortment`` (a list of labels), ``choice`` and, optionally, ``count``.
    - ``"long"``: a row per ``case`` and ``product``, with a flag in ``choice`` or ``chosen``.
    - ``"counts"``: a row per ``case`` and ``product``, with that product's ``count``.
    - ``"wide"``: ``choice``, and a column of flags for each product.
    - ``"slots"``: ``choice``, and several columns that each hold one label.

    Parameters
    ----------
    source
        A path, a file object, a pandas, polars or pyarrow frame, or a list of such sources.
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
        If something looks wrong, with the argument that would fix it, and if the table has
        prices or features, which are not used.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import io
    >>> table = io.StringIO("assortment,choice,count\\ncola|tea,cola,3\\ncola|tea,,1")
    >>> dc.read_choices(table).counts.tolist()
    [[1.0, 3.0, 0.0]]
    """
    named = columns_in(options, ChoiceOptions)
    if "chosen" in named:
        named["choice"] = named.pop("chosen")
    reading = Reading(open_for(source, ROLES, named, options), ROLES, named)
    table = ChoiceTable(reading, options)
    given = options.get("layout")
    layout = detect_layout(table) if given is None else one_of(given, "layout", LAYOUTS)
    layout, read = prepare_layout(table, layout, is_given=given is not None)
    tally = read()

    names = tally.names()
    warn_of_labels(reading, names, "products", options)
    for label in names if table.no_purchase is None else ():
        if heading(label) in OUTSIDE_WORDS:
            reading.warn(
                f"{label!r} counts as a product. If it means that nothing was bought, give "
                + hint(no_purchase=label)
                + "; if not, "
                + hint(no_purchase="")
            )
    warn_of_features(reading, names)
    offered, counts = tally.arrays(reading.table)
    integers = "product" in reading.found and reading.table.holds_integers(reading.found["product"])
    products = typed(names, integers and not table.names)
    account = reading.account(
        layout, kept=table.kept, total=float(sum(map(sum, counts.tolist()))), products=products
    )
    return ordered_data(reading, account, offered, counts)
