"""Reading what a product table, or some columns of the log itself, say about the log's products."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Ints
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Label, as_labels, counted, listing, spelling
from dfchoice.io.tables.base.table import Chunk, Column, Part, Pass
from dfchoice.io.tables.columns.headings import MainTable
from dfchoice.io.tables.reading import Naming, Reading, as_headings, position_of, positions_of
from dfchoice.io.tables.views import FILE, FilledDown, Held
from dfchoice.retail.logs.attributes import shapes
from dfchoice.retail.logs.attributes.amounts import TableAmounts, money_columns
from dfchoice.retail.logs.attributes.keys import Matcher, find_new, key_column, numbers_the_rows
from dfchoice.retail.logs.attributes.options import (
    TableOptions,
    deductions_for,
    names_columns,
    open_product_table,
    own_columns,
    table_roles,
)
from dfchoice.retail.logs.attributes.rows import (
    ANY_LATE_DAY,
    Entries,
    add_entries,
    in_force,
    is_filled,
    most_common,
    spans_of,
)
from dfchoice.retail.logs.attributes.values import Notation
from dfchoice.retail.logs.money.columns import is_without_tax
from dfchoice.retail.logs.money.deductions import fixed_rates
from dfchoice.retail.logs.sales.filters import filters_of
from dfchoice.retail.logs.sales.source import LogSource


@attrs.define
class ProductTable:
    """The rows of the log's products, and of the new products. Labels are text here.

    Attributes
    ----------
    reading
        Of the product table, or of the log if the attributes are columns of the log.
    notation
        How the table writes its numbers.
    columns, positions
        The attributes' columns by name, without their blanks, and where each stands in the table.
    left_out
        The reason for each column that can be no attribute.
    roles
        The names and the categories, as far as the table has them.
    amounts
        The prices and costs, or None if the table is the log.
    moved
        The options of the log that name a column of this table.
    listed
        The products that have a row.
    new
        The listed products that never sold.
    unclear_dates
        Why the rows' dates could not be read, if the table has such dates.
    """

    reading: Reading
    notation: Notation
    columns: dict[str, Entries] = attrs.Factory(dict)
    positions: dict[str, int] = attrs.Factory(dict)
    left_out: dict[str, str] = attrs.Factory(dict)
    roles: dict[str, Entries] = attrs.Factory(dict)
    amounts: TableAmounts | None = None
    moved: Mapping[str, Any] = attrs.Factory(dict)
    listed: set[str] = attrs.Factory(set)
    new: list[str] = attrs.Factory(list)
    unclear_dates: str = ""

    @property
    def name(self) -> str:
        return self.reading.table.name

    def role_of(self, role: str, label: Label) -> str:
        """A product's latest name or category, or an empty text."""
        own = self.roles.get(role, {}).get(str(label), Counter())
        return str(most_common(in_force(own, [ANY_LATE_DAY])[0]))

    def check_categories(self, categories: Collection[str]) -> None:
        """Refuse a new product that belongs to none of these categories."""
        for label in self.new:
            if (category := self.role_of("category", label)) not in categories:
                raise InputError(
                    f"{self.name}: the new product {label!r} has the category {category!r}, and "
                    f"the log has only {listing(categories)}"
                )


def read_product_table(
    log: LogSource, given: TableOptions, sold: Mapping[str, str], by: str | None
) -> ProductTable | None:
    """Read the table that the log's options give, if any.

    ``sold`` has the log's labels, each with its name or an empty text. ``by`` is the heading of
    the log's categories.
    """
    new = _new_products(log.options.get("new_products"))
    headings = None if given.source is None else names_columns(given.source)
    if given.source is not None and headings is None:
        return _read_table(log, given, Matcher(sold), new, by)
    if new or log.options.get("attribute_columns"):
        option = "new_products" if new else "attribute_columns"
        raise InputError(
            f"{option} needs a table with a row for each product; give " + hint(attributes="FILE")
        )
    if headings is None and log.options.get("categorical"):
        raise InputError(
            "categorical names attributes; give those, as in " + hint(attributes="FILE")
        )
    return None if headings is None else _read_columns(log, headings)


def _new_products(given: Any) -> list[str]:
    labels = [given] if isinstance(given, str | int) else () if given is None else given
    return list(dict.fromkeys(map(spelling, as_labels(labels, "new_products"))))


def _notation(reading: Reading, options: Mapping[str, Any]) -> Notation:
    codes = options.get("categorical")
    names = None if codes is None else as_headings(codes, "categorical")
    return Notation(options.get("decimal"), reading.table.delimiter, names)


def _read_columns(log: LogSource, headings: list[str]) -> ProductTable:
    table = log.reading.table
    if unknown := [name for name in headings if not positions_of(table, name)]:
        raise table.lacks(f"for the attributes, {unknown[0]!r} is neither a file nor a column")
    found = ProductTable(log.reading, _notation(log.reading, log.options))
    positions = [position_of(table, name) for name in headings]
    units = shapes.unit_columns(log.reading, positions)
    for _, (labels, *columns) in table.read([log.reading.found[log.item], *positions]):
        _add_columns(found, labels, dict(zip(positions, columns, strict=True)), units, {}, None)
        found.listed.update(labels.texts)
    return found


def _add_columns(
    found: ProductTable,
    labels: Column,
    columns: Mapping[int, Column],
    units: Mapping[int, int],
    pairs: Mapping[int, int],
    spans: Ints | None,
) -> None:
    """Add some rows of the attributes' columns. ``units`` and ``pairs`` are as in shapes.py."""
    for position, column in columns.items():
        if position in (*units.values(), *pairs.values()):
            continue
        if position in units:
            column = shapes.with_units(column, columns[units[position]])
        named = [(found.reading.heading(position), column)]
        if position in pairs:
            named = list(shapes.by_name(columns[pairs[position]], column))
        for written, own in named:
            name = " ".join(written.split())
            if position in pairs:
                name = next((x for x in found.columns if x.casefold() == name.casefold()), name)
            found.positions.setdefault(name, position)
            add_entries(found.columns.setdefault(name, {}), labels, own, spans)


def _read_table(
    log: LogSource, given: TableOptions, matcher: Matcher, new: list[str], by: str | None
) -> ProductTable:
    reading, fixed = _open(log, given, matcher)
    table = reading.table
    key, labels = key_column(reading, matcher)
    reading.found = {"product": key} | {
        role: k for role, k in reading.found.items() if role != "product" and k != key
    }
    if new and by is not None:
        if not positions_of(table, by):
            raise table.lacks(f"it needs the column {by!r}, to give each new product a category")
        reading.found["category"] = position_of(table, by)
    found = ProductTable(reading, _notation(reading, log.options), moved=given.moved)
    found.new = find_new(table, key, reading.found.get("name"), new, labels)
    labels |= {label: label for label in found.new}
    names = Counter(map(reading.heading, _free(reading)))
    if twice := [name for name, uses in names.items() if uses > 1]:
        raise table.error(None, f"two columns are named {twice[0]!r}")

    # The shapes show only in all rows, as the first of a product's variants may never have sold.
    pairs = shapes.pair_columns(reading, _free(reading))
    plain = [k for k in _free(reading) if k not in (*pairs, *pairs.values())]
    outline = shapes.outline_columns(reading, plain)
    counters = [position for position in plain if numbers_the_rows(reading, position)]
    reading.table = FilledDown(table, set(pairs.values()))
    held = _rows_of(reading, labels, log.options, given.moved)
    reading.narrow(held)
    _warn_of_outline(reading, outline, _filled_down(log, given))

    owners = held.columns[key]
    found.listed = set(owners.texts)
    spans, found.unclear_dates = spans_of(reading, log.options.get("day_first"))
    found.amounts = TableAmounts(reading, owners, spans, fixed, log.options)
    for role in {"name", "category"} & reading.found.keys():
        ((_, (column,)),) = reading.table.read([reading.found[role]])
        add_entries(found.roles.setdefault(role, {}), owners, column, spans)
    reasons = dict.fromkeys(counters, "numbers of rows")
    reasons |= dict.fromkeys(money_columns(reading), "money")
    found.left_out = {reading.heading(k): reasons[k] for k in _free(reading) if k in reasons}
    free = [position for position in _free(reading) if position not in reasons]
    units = shapes.unit_columns(reading, free)
    pairs = {values: names for values, names in pairs.items() if {values, names} <= {*free}}
    _add_columns(found, owners, {k: held.columns[k] for k in free}, units, pairs, spans)
    reading.notes += _on_shapes(reading, units, pairs, spans is not None)
    return found


def _free(reading: Reading) -> list[int]:
    return [position for position in reading.unused() if reading.heading(position) != FILE]


def _filled_down(log: LogSource, given: TableOptions) -> list[str]:
    of_the_log = as_headings(log.options.get("fill_down") or [], "fill_down")
    return [*of_the_log, *given.moved.get("fill_down", ())]


def _open(
    log: LogSource, given: TableOptions, matcher: Matcher
) -> tuple[Reading, dict[str, float]]:
    """The table with its roles, and the rates that the caller gave in place of columns."""
    own = own_columns(log.options)
    key = log.reading.heading(log.item)
    main = MainTable(log.reading.table.header, matcher)
    table = open_product_table(given.source, log.options, log.reading.table, key, [], main)
    # A column that both tables have is filled down in both.
    filled = _filled_down(log, given)
    if positions := {position for name in filled for position in positions_of(table, name)}:
        table = FilledDown(table, positions)
    roles = table_roles(key)
    named = deductions_for(table, log.options)
    if not {"tax", "tax_rate"}.isdisjoint(own):
        named = {role: name for role, name in named.items() if role not in ("tax", "tax_rate")}
    named |= {role: name for role, name in given.moved.items() if role in roles} | own
    fixed = fixed_rates(named)

    def advise(**names: Naming) -> str:
        return hint(attribute_columns=own | names)

    reading = Reading(table, roles, named | dict.fromkeys(fixed), advise=advise)
    is_net = "price" in reading.found and is_without_tax(reading.heading("price"))
    if is_net and "tax_rate" not in own and fixed.pop("tax_rate", None) is not None:
        reading.notes.append(f"No tax is taken off {reading.heading('price')!r}, which is net.")
    return reading, fixed


def _rows_of(
    reading: Reading,
    labels: Mapping[str, str],
    options: Mapping[str, Any],
    moved: Mapping[str, Any],
) -> Held:
    """The rows of these labels that pass the filters, with the log's labels as their key."""
    table = reading.table
    key = reading.found["product"]
    others = 0

    def parts() -> Iterator[Part]:
        nonlocal others
        for rows, columns in table.read(range(len(table.header)), Pass([*reading.found.values()])):
            is_ours = columns[key].where(labels.get)
            others += int((~is_ours).sum())
            columns = [column.take(is_ours) for column in columns]
            columns[key] = columns[key]._replace(texts=[labels[x] for x in columns[key].texts])
            yield rows[is_ours], columns

    held = Held(table, parts())
    reading.notes.insert(
        0,
        f"Read {table.name} as a product table, by its column {reading.heading(key)!r}."
        + f" It has {counted(others, 'row')} of other products." * bool(others),
    )
    kept = _passing(reading, held, options, moved)
    if not kept.any():
        raise table.error(None, "no row of the log's products matches where and exclude")
    if kept.all():
        return held
    reading.notes.append(f"Left out of it by where and exclude: {counted((~kept).sum(), 'row')}.")
    return Held(table, [(held.rows[kept], [column.take(kept) for column in held.columns])])


def _passing(
    reading: Reading, held: Held, options: Mapping[str, Any], moved: Mapping[str, Any]
) -> Bools:
    """The rows that pass where and exclude.

    A filter on a column that the log has too is meant for the log, which may spell the values in
    another way. Such a filter only chooses among a product's rows, and never takes its last row.
    """
    owners = held.columns[reading.found["product"]].codes
    kept = np.ones(len(owners), dtype=np.bool_)
    for given in (moved, options):
        merges = {"merge_alike": options.get("merge_alike")}
        for each in filters_of({**given, **merges}, "where", "exclude"):
            for position in positions_of(held, each.name)[:1]:
                chunk = Chunk(held, held.rows, {each.role: held.columns[position]})
                passes = each.keeps(chunk) & kept
                has_none = np.bincount(owners, passes)[owners] == 0
                kept = passes if given is moved else passes | (has_none & kept)
    return kept


def _warn_of_outline(reading: Reading, columns: list[int], filled: list[str]) -> None:
    names = [
        reading.heading(k) for k in columns if not all(map(is_filled, reading.profile(k).cells))
    ]
    if names:
        reading.warn(
            f"{listing(names)} seems to be written only in the first row of a product's variants, "
            "and counts as unknown in the others. If a blank repeats the cell above it, give "
            + hint(fill_down=[*filled, *names])
        )


def _on_shapes(
    reading: Reading, units: Mapping[int, int], pairs: Mapping[int, int], has_dates: bool
) -> Iterator[str]:
    name = reading.heading
    for amounts, unit in units.items():
        yield f"The unit of {name(amounts)!r} is in {name(unit)!r}."
    for values, names in pairs.items():
        yield f"{name(names)!r} names the attribute whose value is in {name(values)!r}."
    if has_dates:
        dates = (name(role) for role in ("valid_from", "valid_to") if role in reading.found)
        yield f"A row of the product table holds for the time given in {listing(dates)}."
