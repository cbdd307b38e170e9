"""Adding the attributes, and the products that never sold, to a SalesLog."""

from collections import Counter
from collections.abc import Iterator, Sequence

import attrs

from dfchoice.core.errors import InputError, warn
from dfchoice.core.hints import hint, join_messages
from dfchoice.core.labels import counted, listing
from dfchoice.io.schema.roles import names_an_attribute
from dfchoice.io.tables.columns.headings import squashed
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tally import typed
from dfchoice.retail.logs.assembly.table_amounts import advice_on, days_of, with_amounts
from dfchoice.retail.logs.attributes.rows import in_force, most_common, on_disagreement
from dfchoice.retail.logs.attributes.selection import BEYOND_THE_LIMIT, notes_on, useful
from dfchoice.retail.logs.attributes.table import ProductTable
from dfchoice.retail.logs.attributes.values import (
    Attribute,
    attribute_of,
    attributes_from,
    with_blank_level,
)
from dfchoice.retail.logs.sales_log import SalesLog, with_new_products

# If the rows of more of the products disagree, the column is about something else, such as stores.
_MOST_DISAGREEING = 0.5
_FEW = 8  # products. A log can show how so few substitute without being told which are alike.


def described(
    log: SalesLog,
    reading: Reading,
    table: ProductTable | None,
    from_names: bool,
    category: str | None = None,
) -> SalesLog:
    """The log with what the table and the names say. Its read report tells what was taken."""
    if table is None and not from_names:
        return _with_remarks(log, list(_offers(log)), [])
    notes: list[str] = []
    warnings: list[str] = []
    candidates: dict[str, Attribute] = {}
    left_out: dict[str, str] = {}
    is_apart = table is not None and table.amounts is not None  # from the log itself
    if table is not None:
        notes += table.reading.notes if is_apart else ()
        log = _with_rows(log, table, category, notes)
        warnings += _on_missing_rows(log, table)
        log = with_amounts(log, reading, table, notes, warnings)
        left_out |= table.left_out
        candidates = _candidates(log, table, left_out, warnings)
    if from_names:
        candidates |= attributes_from(_names(log))

    kept = useful(candidates, left_out)
    notes += notes_on(kept, left_out)
    source = log.account.source if table is None else table.name
    warnings += (f"{source}: " + doubt for each in kept.values() for doubt in each.doubts)
    if not kept:
        warnings.append(f"{source}: nothing in it tells which products are alike. {notes[-1]}")
    if beyond := [name for name, reason in left_out.items() if reason == BEYOND_THE_LIMIT]:
        warnings.append(f"{source}: {listing(beyond)} is left out, as it is {BEYOND_THE_LIMIT}")
    for text in warnings:
        warn(text)
    unused = tuple(name for name in log.account.unused if name not in kept)
    log = attrs.evolve(log, descriptions=kept, account=attrs.evolve(log.account, unused=unused))
    earlier = table.reading.warnings if table is not None and is_apart else []
    return _with_remarks(log, notes, [*earlier, *warnings])


def _candidates(
    log: SalesLog, table: ProductTable, left_out: dict[str, str], warnings: list[str]
) -> dict[str, Attribute]:
    """An attribute for each column, from the rows that are in force when the log ends."""
    notation = table.notation._replace(categorical=_codes_among(table))
    labels = list(map(str, log.products))
    is_listed = [label in table.listed for label in labels]
    last = days_of(log)[1]
    found = {}
    for name, entries in table.columns.items():
        if (
            table.amounts is not None
            and squashed(name) in ("price", "cost")
            and name != table.reading.heading(table.positions[name])
        ):
            left_out[name] = "money"
            warnings.append(
                f"{table.name}: the rows that are named {name!r} are not used. Give the {name} a "
                "column of its own"
            )
            continue
        values = {label: in_force(entries.get(label, Counter()), [last])[0] for label in labels}
        # Rows may differ in their spelling alone, or give one size in two units.
        texts = list(dict.fromkeys(text for own in values.values() for text in own))
        several = {label: own for label, own in values.items() if len(own) > 1}
        meanings = (
            dict(zip(texts, attribute_of(name, texts, notation).values, strict=True))
            if several
            else {}
        )
        disagreeing = {k: own for k, own in several.items() if len({*map(meanings.get, own)}) > 1}
        if len(disagreeing) > _MOST_DISAGREEING * len(labels) and not names_an_attribute(name):
            left_out[name] = "not fixed for a product"
            continue
        cells = with_blank_level([most_common(values[label]) for label in labels], is_listed)
        found[name] = attribute_of(name, cells, notation)
        if disagreeing and useful({name: found[name]}, {}):
            advice = advice_on(table, table.positions[name])
            warnings.append(f"{table.name}: " + on_disagreement(name, disagreeing, advice))
    return found


def _codes_among(table: ProductTable) -> list[str] | None:
    """The attributes that the caller declared to be codes, as the table spells their names."""
    if (given := table.notation.categorical) is None:
        return None
    names = {squashed(name): name for name in (*table.left_out, *table.columns)}
    if unknown := [name for name in given if squashed(name) not in names]:
        raise InputError(
            f"categorical names {listing(unknown)}, but the attributes are "
            f"{listing(table.columns, 20)}"
        )
    return [names[squashed(name)] for name in given]


def _with_remarks(log: SalesLog, notes: Sequence[str], warnings: Sequence[str]) -> SalesLog:
    account = log.account
    account = attrs.evolve(
        account, notes=(*account.notes, *notes), warnings=(*account.warnings, *warnings)
    )
    return attrs.evolve(log, account=account)


def _names(log: SalesLog) -> list[str]:
    return [log.names.get(label, str(label)) for label in log.products]


def _offers(log: SalesLog) -> Iterator[str]:
    """Where attributes could come from. None are taken unasked."""
    if len(log.products) <= _FEW:
        return
    ways = ["give a product table, as in " + hint(attributes="products.csv")]
    if columns := list(filter(names_an_attribute, log.account.unused)):
        ways.append("take the log's own columns, with " + hint(attributes=columns))
    if useful(attributes_from(_names(log)), {}):
        ways.append("take a guess from the names, with " + hint(attributes_from_names=True))
    yield (
        "Nothing says which products are alike. For better transfers, "
        + join_messages(", or ", ways)
        + "."
    )


def _with_rows(
    log: SalesLog, table: ProductTable, category: str | None, notes: list[str]
) -> SalesLog:
    """The log with the new products, and with the names that it lacked."""
    new = [x for x in table.new if category in (None, table.role_of("category", x))]
    log = with_new_products(log, typed(new, all(isinstance(x, int) for x in log.products)))
    if new:
        notes.append(f"New products, which never sold: {listing(log.new_products)}.")
    names = {x: table.role_of("name", x) for x in log.products}
    return attrs.evolve(log, names={k: name for k, name in names.items() if name} | dict(log.names))


def _on_missing_rows(log: SalesLog, table: ProductTable) -> Iterator[str]:
    if missing := [label for label in log.products if str(label) not in table.listed]:
        is_filtered = not table.moved.keys().isdisjoint(("where", "exclude"))
        yield (
            f"{table.name}: it has no row{' that passes where and exclude' * is_filtered} for "
            f"{listing(missing, 4)} ({len(missing):,} of {counted(len(log.products), 'product')}). "
            f"Their {'sales still count, and their ' * is_filtered}attributes count as unknown"
        )
