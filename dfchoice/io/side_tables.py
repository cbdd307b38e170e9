"""The small tables that go with a model: revenues, prices, costs and assortments."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Unpack

import attrs
import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue
from dfchoice.io.layouts.sets import distinct_labels, splitter_for
from dfchoice.io.schema import roles
from dfchoice.io.schema.options import RevenueArguments, TextOptions, columns_in, takes
from dfchoice.io.tables.base.decorations import is_plain_total
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.headings import Roles
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.reading import Reading, open_for
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.values import spelling
from dfchoice.io.tables.values.numbers import Numbers

_AMOUNTS = {
    "revenue": roles.REVENUE,
    "price": attrs.evolve(roles.PRICE, usual=(*roles.PRICE.usual, "price point")),
    "cost": attrs.evolve(roles.COST, usual=(*roles.COST.usual, "costs")),
}


def open_small(source: Source, wanted: Roles, arguments: Mapping[str, Any]) -> Reading:
    """Open a table, given a reader's text options and the headings that the caller named."""
    named = columns_in(arguments, TextOptions)
    return Reading(open_for(source, wanted, named, arguments), wanted, named)


@takes(TextOptions)
def read_revenues(source: Source, **options: Unpack[RevenueArguments]) -> dict[str, float]:
    """Read a table of what one sale of each product earns.

    Parameters
    ----------
    source
        A path, a file object or a data frame, with the columns ``product`` and ``revenue``.
        Revenues may carry a currency sign. A product with a blank revenue is left out.
    {options}

    Returns
    -------
    dict
        The revenue of each product, by its label.

    Raises
    ------
    InputError
        If a column is missing, a cell is no number, or a product has two revenues.

    Warns
    -----
    DFChoiceWarning
        If two columns could be the revenue or the product.
    """
    return read_amounts(source, "revenue", **options)


class _AmountRow(NamedTuple):
    store: str  # empty if the table has no stores
    product: str
    amount: float
    chunk: Chunk  # with the position in the chunk, for an error
    position: int


def read_amounts(source: Source, role: str, /, **arguments: Any) -> dict[str, float]:
    """Read one revenue, price or cost for each product, as ``role`` says."""
    amounts: dict[str, float] = {}
    for row in _rows(source, role, arguments):
        if amounts.setdefault(row.product, row.amount) != row.amount:
            message = f"product {row.product!r} has a second, different {role}"
            raise row.chunk.error(row.position, message)
    totals = [label for label in amounts if is_plain_total(label)]
    rest = sum(amount for label, amount in amounts.items() if label not in totals)
    if len(totals) == 1 and len(amounts) > 2 and np.isclose(amounts[totals[0]], rest):
        del amounts[totals[0]]
    return amounts


def read_chain_revenues(source: Source, **arguments: Any) -> dict[Any, float]:
    """Read revenues by product or, if the table has a store column, by store and product."""
    amounts: dict[Any, float] = {}
    for row in _rows(source, "revenue", arguments, by_store=True):
        key = (row.store, row.product) if row.store else row.product
        if amounts.setdefault(key, row.amount) != row.amount:
            message = f"product {row.product!r} has a second, different revenue"
            raise row.chunk.error(row.position, message)
    return amounts


def read_customers(source: Source, **arguments: Any) -> dict[str, float]:
    """Read a table of stores and their customers in one period."""
    role = attrs.evolve(roles.VISITS, usual=("customers", *roles.VISITS.usual))
    reading = open_small(source, {"store": roles.STORE, "customers": role}, arguments)
    reading.require("store", "customers")
    numbers = Numbers(reading.table, reading.found["customers"], arguments.get("decimal"))
    customers: dict[str, float] = {}
    for chunk in reading.chunks():
        chunk.check()
        counts = chunk.parse("customers", numbers.nonnegative).tolist()
        for index, store in enumerate(chunk.columns["store"].cells()):
            if not store:
                raise chunk.error(index, f"the {counts[index]:g} customers have no store")
            if customers.setdefault(str(store), counts[index]) != counts[index]:
                raise chunk.error(index, f"store {store!r} has a second number of customers")
    return customers


def read_price_points(source: Source, **arguments: Any) -> dict[str, list[float]]:
    """Read a table with a row for each product and each price that it may take."""
    points: dict[str, list[float]] = {}
    for row in _rows(source, "price", arguments):
        points.setdefault(row.product, []).append(row.amount)
    return points


def _rows(
    source: Source, role: str, arguments: Mapping[str, Any], by_store: bool = False
) -> Iterator[_AmountRow]:
    wanted = {"product": roles.PRODUCT, role: _AMOUNTS[role]}
    if by_store:
        wanted["store"] = attrs.evolve(roles.STORE, default="the revenues hold in every store")
    reading = open_small(source, wanted, arguments)
    reading.require("product", role)
    reading.warn_of_rivals(role, reading.other_numbers(role))
    reading.warn_of_rivals("product", reading.finer_labels("product"))
    numbers = Numbers(reading.table, reading.found[role], arguments.get("decimal"), money=True)
    labels: set[str] = set()
    for chunk in reading.chunks():
        chunk = chunk.take(chunk.columns[role].where(lambda text: text.casefold() not in BLANKS))
        chunk.check()
        amounts = chunk.parse(role, numbers).tolist()
        for index, label in enumerate(chunk.columns["product"].cells()):
            if not label:
                raise chunk.error(index, f"the {role} {amounts[index]:g} has no product")
            labels.add(label)
            store = chunk.columns["store"].text(index) if "store" in chunk.columns else ""
            if "store" in chunk.columns and not store:
                raise chunk.error(index, f"the {role} {amounts[index]:g} has no store")
            yield _AmountRow(store, str(label), amounts[index], chunk, index)
    for text in spelling.damaged(sorted(labels), "products"):
        reading.warn(text)


def read_assortments(source: Source, catalogue: Catalogue, **arguments: Any) -> Bools:
    """Read the ``assortment`` column of a table: one list of labels in each row."""
    reading = open_small(source, {"assortment": roles.ASSORTMENT}, arguments)
    reading.require("assortment")
    cells = set(reading.table.distinct(reading.found["assortment"]))
    split, _ = splitter_for(cells, set(map(str, catalogue.products)))

    def mask(text: str) -> Bools:
        try:
            return catalogue.mask(sorted(distinct_labels(split(text))))
        except InputError as error:
            raise ValueError(f"has an {error}") from None

    masks = [np.zeros((0, len(catalogue)), dtype=np.bool_)]
    # Reading every column tells an empty assortment in a filled row from an empty row.
    for chunk in reading.chunks(extra={str(k): k for k in range(len(reading.table.header))}):
        chunk.check("assortment")
        masks.append(chunk.parse("assortment", mask))
    return np.vstack(masks)
