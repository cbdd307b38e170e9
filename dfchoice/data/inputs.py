"""The small tables that go with a model: revenues, prices, costs, shelves and sizes."""

from collections.abc import Iterator, Mapping

import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue
from dfchoice.data import ledger
from dfchoice.data.layouts.detect import ASSORTMENT, PRODUCT
from dfchoice.data.layouts.sets import read_assortment
from dfchoice.data.logs.details import COST, PRICE
from dfchoice.tables.numbers import Numbers
from dfchoice.tables.sources import Source, open_table
from dfchoice.tables.table import Chunk

_HEADINGS = {
    "revenue": ("revenue", "revenues", "margin", "profit", "price"),
    "price": (*PRICE, "price point"),
    "cost": (*COST, "costs"),
}


def read_revenues(
    source: Source,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **columns: str,
) -> dict[str, float]:
    """Read a table of ``product`` and ``revenue``. Revenues may carry a currency sign.

    Other headings are given by keyword, as in ``revenue="margin"``.
    """
    return read_amounts(source, "revenue", encoding, decimal, sheet, columns)


def read_amounts(
    source: Source,
    role: str,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> dict[str, float]:
    """Read one revenue, price or cost for each product, as ``role`` says."""
    amounts: dict[str, float] = {}
    for chunk, index, label, amount in _rows(source, role, encoding, decimal, sheet, columns or {}):
        if amounts.setdefault(label, amount) != amount:
            raise chunk.error(index, f"product {label!r} has a second, different {role}")
    return amounts


def read_price_points(
    source: Source, encoding: str | None = None, decimal: str | None = None
) -> dict[str, list[float]]:
    """Read a table with a row for each product and each price that it may take."""
    points: dict[str, list[float]] = {}
    for _, _, label, price in _rows(source, "price", encoding, decimal, None, {}):
        points.setdefault(label, []).append(price)
    return points


def _rows(
    source: Source,
    role: str,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    columns: Mapping[str, str],
) -> Iterator[tuple[Chunk, int, str, float]]:
    """Each row's chunk and index there, for errors, and its product and amount."""
    roles = {"product": PRODUCT, role: _HEADINGS[role]}
    table = open_table(source, roles, columns, encoding, sheet)
    found = table.find(roles, columns)
    table.require(found, "product", role)
    numbers = Numbers(table, found[role], decimal, money=True)
    for chunk in table.chunks(found):
        amounts = chunk.parse(role, numbers).tolist()
        for index, label in enumerate(chunk.columns["product"].cells()):
            if not label:
                raise chunk.error(index, f"the {role} {amounts[index]:g} has no product")
            yield chunk, index, label, amounts[index]


def read_assortments(source: Source, catalogue: Catalogue, encoding: str | None = None) -> Bools:
    """Read the ``assortment`` column of a table: one assortment a row, labels joined by ``|``."""
    roles = {"assortment": ASSORTMENT}
    table = open_table(source, roles, {}, encoding)
    found = table.find(roles, {})
    table.require(found, "assortment")

    def mask(text: str) -> Bools:
        try:
            return catalogue.mask(sorted(read_assortment(text)))
        except InputError as error:
            raise ValueError(f"has an {error}") from None

    masks = [np.zeros((0, len(catalogue)), dtype=np.bool_)]
    # Reading every column tells an empty assortment in a filled row from an empty row.
    for chunk in table.unchecked_chunks({str(k): k for k in range(len(table.header))} | found):
        chunk.check("assortment")
        masks.append(chunk.parse("assortment", mask))
    return np.vstack(masks)


def read_shelves(
    source: Source, encoding: str | None = None, decimal: str | None = None
) -> dict[str, list[str]] | list[str]:
    """Read a table with a row for each store and each product that it offers.

    A column of flags or stock levels may say which rows count. Without a store column, the result
    is one shelf for all stores.
    """
    roles = {
        "store": ledger.ROLES["store"],
        "product": PRODUCT,
        "offered": ledger.STOCK_LEVEL,
        "time": (*ledger.ROLES["date"], *ledger.ROLES["period"]),
    }
    table = open_table(source, roles, {}, encoding)
    found = table.find(roles, {})
    table.require(found, "product")
    if "time" in found and len(set(table.distinct(found["time"])) - {""}) > 1:
        raise table.error(None, "today's shelves are for one time, and this table has several")
    levels = Numbers(table, found.get("offered", 0), decimal)
    shelves: dict[str, list[str]] = {}
    for chunk in table.chunks(found):
        products = chunk.parse("product", ledger.filled).tolist()
        stores, offered = [""] * len(products), [True] * len(products)
        if "store" in found:
            stores = chunk.parse("store", ledger.filled).tolist()
        if "offered" in found:
            offered = chunk.parse("offered", levels.is_in_stock).tolist()
        for store, product, is_offered in zip(stores, products, offered, strict=True):
            shelves.setdefault(store, []).extend([product] * is_offered)
    if not shelves:
        raise table.error(None, "no row names a product")
    return shelves if "store" in found else shelves[""]


def read_sizes(
    source: Source, encoding: str | None = None, decimal: str | None = None
) -> dict[str, int]:
    """Read a table of stores and the most products that each may offer."""
    roles = {"store": ledger.ROLES["store"], "size": ("max size", "size", "limit", "at most")}
    table = open_table(source, roles, {}, encoding)
    found = table.find(roles, {})
    table.require(found, "store", "size")
    numbers = Numbers(table, found["size"], decimal)
    sizes: dict[str, int] = {}
    for chunk in table.chunks(found):
        limits = chunk.parse("size", numbers.nonnegative).tolist()
        for index, store in enumerate(chunk.parse("store", ledger.filled).tolist()):
            if not limits[index].is_integer():
                raise chunk.error(index, f"the size {limits[index]:g} is not a whole number")
            if sizes.setdefault(store, int(limits[index])) != limits[index]:
                raise chunk.error(index, f"store {store!r} has a second, different size")
    if not sizes:
        raise table.error(None, "no row names a store")
    return sizes
