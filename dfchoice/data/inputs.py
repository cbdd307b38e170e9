"""The small tables that go with a model: revenues and assortments."""

import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue
from dfchoice.data.layouts.detect import ASSORTMENT, PRODUCT
from dfchoice.data.layouts.sets import read_assortment
from dfchoice.data.numbers import Numbers
from dfchoice.data.sources import Source, open_table

_REVENUES = {"product": PRODUCT, "revenue": ("revenue", "revenues", "margin", "profit", "price")}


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
    table = open_table(source, _REVENUES, columns, encoding, sheet)
    found = table.find(_REVENUES, columns)
    table.require(found, "product", "revenue")
    numbers, revenues = Numbers(table, found["revenue"], decimal, money=True), dict[str, float]()
    for chunk in table.chunks(found):
        values = chunk.parse("revenue", numbers).tolist()
        for index, label in enumerate(chunk.columns["product"].cells()):
            if not label:
                raise chunk.error(index, f"the revenue {values[index]:g} has no product")
            if revenues.setdefault(label, values[index]) != values[index]:
                raise chunk.error(index, f"product {label!r} has a second, different revenue")
    return revenues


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
    for chunk in table.chunks({str(k): k for k in range(len(table.header))} | found):
        masks.append(chunk.parse("assortment", mask))
    return np.vstack(masks)
