"""The small tables about stores: what each store offers today, and how much it may offer."""

from typing import Any

import attrs

from dfchoice.io.schema import roles
from dfchoice.io.side_tables import open_small
from dfchoice.io.tables.columns.headings import Fit, Role
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.values.numbers import Numbers
from dfchoice.retail.logs.sales.ledger import filled
from dfchoice.retail.logs.sales.stock import offers, warn_of_levels


def read_current(source: Source, **arguments: Any) -> dict[str, list[str]] | list[str]:
    """Read a table with a row for each store and each product that it offers.

    A column of flags or stock levels may say which rows count. Without a store column, the result
    is one assortment for all stores.
    """
    wanted = {
        "store": attrs.evolve(roles.STORE, default="the assortment holds for every store"),
        "product": roles.PRODUCT,
        "missing": roles.MISSING,
        "level": roles.LEVEL,
        "time": Role((*roles.DATE.usual, *roles.PERIOD.usual)),
    }
    reading = open_small(source, wanted, arguments)
    table = reading.table
    found = reading.found
    reading.require("product")
    if "time" in found and len(set(table.distinct(found["time"]))) > 1:
        raise table.error(None, "today's assortments are for one time, and this table has several")
    product = reading.profile("product")
    varying = [k for k in reading.unused()[:200] if not reading.profile(k).follows(product)]
    warn_of_levels(reading, "level", varying)
    repeats = len(product.texts) < len(product.cells)
    reading.warn_of_default("store", reading.fitting(roles.STORE, Fit.CUE) or varying * repeats)
    assortments: dict[str, list[str]] = {}
    for chunk, offered in offers(reading, "level", arguments.get("decimal")):
        products = chunk.parse("product", filled).tolist()
        stores = chunk.parse("store", filled).tolist() if "store" in found else [""] * len(products)
        for store, label, is_offered in zip(stores, products, offered.tolist(), strict=True):
            assortments.setdefault(store, []).extend([label] * is_offered)
    if not assortments:
        raise table.error(None, "no row names a product")
    return assortments if "store" in found else assortments[""]


def read_sizes(source: Source, **arguments: Any) -> dict[str, int]:
    """Read a table of stores and the most products that each may offer."""
    reading = open_small(source, {"store": roles.STORE, "size": roles.SIZE}, arguments)
    reading.require("store", "size")
    reading.warn_of_rivals("size", reading.other_numbers("size"))
    numbers = Numbers(reading.table, reading.found["size"], arguments.get("decimal"))
    sizes: dict[str, int] = {}
    for chunk in reading.chunks():
        chunk.check()
        limits = chunk.parse("size", numbers.nonnegative).tolist()
        for index, store in enumerate(chunk.parse("store", filled).tolist()):
            if not limits[index].is_integer():
                raise chunk.error(index, f"the size {limits[index]:g} is not a whole number")
            if sizes.setdefault(store, int(limits[index])) != limits[index]:
                raise chunk.error(index, f"store {store!r} has a second, different size")
    if not sizes:
        raise reading.table.error(None, "no row names a store")
    return sizes
