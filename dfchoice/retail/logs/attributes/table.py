"""Reading what a product table, or some columns of the log itself, say about the log's products."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue, Label, as_labels, listing, spelling
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import Fault, heading
from dfchoice.io.tables.base.table import Chunk, Table
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.reading import Naming, Reading, open_for, position_of, positions_of
from dfchoice.io.tables.values.numbers import Numbers
from dfchoice.io.tables.values.spelling import look_of
from dfchoice.io.tables.views import FILE
from dfchoice.retail.logs.sales.source import LogSource
from dfchoice.retail.logs.sales.totals import pair_keys

_AMOUNTS = ("price", "cost")
_MOST_COLUMNS = 200
# The column with a product's heading is the key, unless another one names far more products.
_NEARLY_AS_MANY = 0.8

# For each product's label, how many rows give each value.
Tally: TypeAlias = dict[str, Counter[Any]]


@attrs.define
class ProductTable:
    """The rows of the log's products, and of the new products. Labels are text here.

    Attributes
    ----------
    name, key
        The table's name, and the heading of the column that names the products. The key is None
        if the table is the log itself.
    columns
        The other columns by heading. Blanks are left out.
    roles
        The names, prices, costs and categories, as far as the table has them.
    listed
        The products that have a row.
    new
        The listed products that never sold.
    other_rows
        The number of rows of other products.
    warnings
        What looked wrong in reading.
    """

    name: str
    key: str | None
    columns: dict[str, Tally] = attrs.Factory(dict)
    roles: dict[str, Tally] = attrs.Factory(dict)
    listed: set[str] = attrs.Factory(set)
    new: list[str] = attrs.Factory(list)
    other_rows: int = 0
    warnings: list[str] = attrs.Factory(list)

    def role_of(self, role: str, label: Label) -> Any:
        """A product's name, price, cost or category, or an empty text."""
        return most_common(self.roles.get(role, {}), label)

    def check_categories(self, categories: Collection[str]) -> None:
        """Refuse a new product that belongs to none of these categories."""
        for label in self.new:
            if (category := self.role_of("category", label)) not in categories:
                raise InputError(
                    f"{self.name}: the new product {label!r} has the category {category!r}, and "
                    f"the log has only {listing(categories)}"
                )


def most_common(tally: Tally, label: Label) -> Any:
    """The value that most of a product's rows have, or an empty text."""
    values = tally.get(str(label))
    return values.most_common(1)[0][0] if values else ""


def read_product_table(
    log: LogSource, sold: Mapping[str, str], by: str | None
) -> ProductTable | None:
    """Read the table that the log's options give, if any.

    ``sold`` has the log's labels, each with its name or an empty text. ``by`` is the heading of
    the log's categories.
    """
    source = log.options.get("attributes")
    new = _new_products(log.options.get("new_products"))
    headings = None if source is None else _columns_of_the_log(source, log.reading.table)
    if source is not None and headings is None:
        return _read_table(log, sold, new, by)
    if new or log.options.get("attribute_columns"):
        option = "new_products" if new else "attribute_columns"
        raise InputError(
            f"{option} needs a table with a row for each product; give " + hint(attributes="FILE")
        )
    if headings is None:
        return None
    table = log.reading.table
    found = ProductTable(table.name, None)
    positions = [position_of(table, name) for name in headings]
    key = log.reading.found[log.item]
    for rows, (labels, *columns) in table.read([key, *positions]):
        for position, column in zip(positions, columns, strict=True):
            tally = found.columns.setdefault(table.header[position], {})
            _count(tally, Chunk(table, rows, {"key": labels, "own": column}), "own", str)
        found.listed.update(labels.texts)
    return found


def _new_products(given: Any) -> list[str]:
    labels = [given] if isinstance(given, str | int) else () if given is None else given
    return list(dict.fromkeys(map(spelling, as_labels(labels, "new_products"))))


def _columns_of_the_log(source: Any, log: Table) -> list[str] | None:
    """The headings, if the source names columns of the log and not files."""
    names = list(source) if isinstance(source, list | tuple) else [source]
    if not all(isinstance(name, str) and not os.path.exists(name) for name in names):
        return None
    if unknown := [name for name in names if not positions_of(log, name)]:
        raise log.lacks(f"for the attributes, {unknown[0]!r} is neither a file nor a column")
    return list(dict.fromkeys(names))


def _advise(**names: Naming) -> str:
    return hint(attribute_columns=names)


def _read_table(
    log: LogSource, sold: Mapping[str, str], new: list[str], by: str | None
) -> ProductTable:
    reading = _open(log)
    table = reading.table
    label_of = _matcher(sold)
    key = _key_column(reading, label_of, sold)
    found = ProductTable(table.name, table.header[key], warnings=reading.warnings)
    special = {role: k for role, k in reading.found.items() if role != "product" and k != key}
    if new and by is not None:
        if not positions_of(table, by):
            raise table.lacks(f"it needs the column {by!r}, to give each new product a category")
        special["category"] = position_of(table, by)
    found.new = _find_new(table, key, special.get("name"), new, label_of)
    others = [
        position
        for position, name in enumerate(table.header[:_MOST_COLUMNS])
        if name not in ("", FILE) and position not in (key, *special.values(), *reading.used)
    ]
    if twice := [
        name for name, uses in Counter(table.header[k] for k in others).items() if uses > 1
    ]:
        raise table.error(None, f"two columns are named {twice[0]!r}")

    def label(text: str) -> str:
        return text if text in found.new else label_of(text)

    parsers: dict[str, Callable[[str], Any]] = {
        role: Numbers(table, special[role], log.options.get("decimal"), money=True).nonnegative
        for role in _AMOUNTS
        if role in special
    }
    reading.found = {"key": key, **special}
    for chunk in reading.chunks(extra={str(position): position for position in others}):
        is_ours = chunk.columns["key"].where(label)
        found.other_rows += int((~is_ours).sum())
        chunk = chunk.take(is_ours)
        labels = chunk.columns["key"]
        chunk.columns["key"] = labels._replace(texts=list(map(label, labels.texts)))
        found.listed.update(chunk.columns["key"].texts)
        for role in special:
            tally = found.roles.setdefault(role, {})
            _count(tally, chunk, role, parsers.get(role, str))
        for position in others:
            tally = found.columns.setdefault(table.header[position], {})
            _count(tally, chunk, str(position), str)
    return found


def _open(log: LogSource) -> Reading:
    named = log.options.get("attribute_columns") or {}
    if not isinstance(named, Mapping):
        raise InputError(f"attribute_columns must map roles to headings; got {named!r}")
    own = heading(log.reading.heading(log.item))
    wanted = {
        "product": attrs.evolve(roles.PRODUCT, usual=(own, *roles.PRODUCT.usual)),
        "name": roles.NAME,
        "price": roles.PRICE,
        "cost": roles.COST,
    }
    options = {"encoding": log.options.get("encoding")}
    table = open_for(log.options["attributes"], wanted, named, options, ["brand", "size"])
    reading = Reading(table, wanted, named, advise=_advise)
    for role in _AMOUNTS:
        reading.warn_of_rivals(role, reading.other_numbers(role))
    return reading


def _matcher(sold: Mapping[str, str]) -> Callable[[str], str]:
    """A function from a cell to the label that it stands for, or to an empty text.

    A cell matches a label, or else a name, or else what looks like just one label or name.
    """
    looks: dict[str, set[str]] = defaultdict(set)
    for label, name in sold.items():
        for text in filter(None, (label, name)):
            looks[look_of(text)].add(label)

    def label_of(text: str) -> str:
        if text in sold:
            return text
        alike = looks.get(look_of(text), set())
        return min(alike) if len(alike) == 1 else ""

    return label_of


def _key_column(reading: Reading, label_of: Callable[[str], str], sold: Iterable[str]) -> int:
    """The column that names the log's products, whatever its heading."""
    table = reading.table
    own = reading.found.get("product")
    positions = range(min(len(table.header), _MOST_COLUMNS))
    if own is not None and not reading.is_guessed("product"):
        positions = range(own, own + 1)
    named: dict[int, set[str]] = {position: set() for position in positions}
    for _, columns in table.read(positions) if positions else ():
        for position, column in zip(positions, columns, strict=True):
            named[position].update(filter(None, map(label_of, column.texts)))
    most = max(map(len, named.values()), default=0)
    if not most:
        has = f", but it has {listing(reading.profile(own).texts, 3)}" if own is not None else ""
        raise table.lacks(f"it names none of the log's products, such as {listing(sold, 3)}{has}")
    if own in named and len(named[own]) >= _NEARLY_AS_MANY * most:
        return own
    return max(named, key=lambda position: len(named[position]))


def _find_new(
    table: Table, key: int, name: int | None, wanted: list[str], label_of: Callable[[str], str]
) -> list[str]:
    """The labels of the new products, which are given by label or by name."""
    if not wanted:
        return []
    keys: dict[str, str] = {}
    by_name: dict[str, set[str]] = defaultdict(set)
    for _, columns in table.read([key] if name is None else [key, name]):
        for label, text in zip(columns[0].cells(), columns[-1].cells(), strict=True):
            keys[label] = label
            by_name[text].add(label)
    known = Catalogue(filter(None, keys | by_name))
    labels = []
    for text in wanted:
        try:
            cell = str(known.products[known.position(text)])
        except InputError as error:
            raise table.error(None, f"it has no row for a new product: {error}") from None
        rows = sorted({cell} if cell in keys else by_name[cell])
        if len(rows) > 1:
            raise table.error(None, f"{listing(rows)} are all named {text!r}; give one of those")
        if not rows[0] or label_of(rows[0]):
            cause = "the log has it already" if rows[0] else "its row has no label"
            raise table.error(None, f"{text!r} cannot be a new product, as {cause}")
        labels.append(rows[0])
    return list(dict.fromkeys(labels))


def _count(tally: Tally, chunk: Chunk, role: str, parser: Callable[[str], Any]) -> None:
    """Add a column's filled cells to the tally of each product."""
    is_filled = chunk.columns[role].where(
        lambda text: text.casefold() not in BLANKS and not isinstance(text, Fault)
    )
    chunk = chunk.take(is_filled)
    if not len(chunk.rows):
        return
    labels = chunk.columns["key"]
    keys = pair_keys(labels.codes, chunk.columns[role].codes)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    values = chunk.parse(role, parser, "To do without it, give " + _advise(**{role: None}))
    for k in np.argsort(first).tolist():  # in the order of the rows, which decides ties
        tally.setdefault(labels.text(first[k]), Counter())[values[first[k]]] += int(counts[k])
