"""Adding the attributes, and the products that never sold, to a SalesLog."""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, frozen
from dfchoice.core.errors import warn
from dfchoice.core.hints import hint, join_messages
from dfchoice.core.labels import Label, counted, listing
from dfchoice.io.schema.roles import names_an_attribute
from dfchoice.io.tally import typed
from dfchoice.retail.logs.assembly.prices import known_median
from dfchoice.retail.logs.attributes.table import ProductTable, Tally, most_common
from dfchoice.retail.logs.attributes.values import (
    Attribute,
    attribute_of,
    attributes_from,
    why_useless,
)
from dfchoice.retail.logs.sales_log import SalesLog, cautions_of, with_cautions, with_new_products

# If the rows of more of the products disagree, the column is about something else, such as stores.
_MOST_DISAGREEING = 0.5
# Factors beyond the range of the other products' prices or costs. Premium and value lines lie
# within the first, and a case or a slipped decimal mark beyond the second.
_UNLIKE = 1.5
_OTHER_UNIT = 4.0
_FEW = 8  # products. A log can show how so few substitute without being told which are alike.


def described(
    log: SalesLog, table: ProductTable | None, from_names: bool, category: str | None = None
) -> SalesLog:
    """The log with what the table and the names say. Its read report tells what was taken."""
    if table is None and not from_names:
        return _with_remarks(log, list(_offers(log)), [])
    notes: list[str] = []
    warnings: list[str] = []
    candidates: dict[str, Attribute] = {}
    left_out: dict[str, str] = {}
    if table is not None:
        log = _with_rows(log, table, category, notes)
        warnings += _on_missing_rows(log, table)
        log = _with_new_amounts_checked(log, table, warnings)
        for name, tally in table.columns.items():
            disagreeing = [x for x in log.products if len(tally.get(str(x), ())) > 1]
            if len(disagreeing) > _MOST_DISAGREEING * len(log.products):
                left_out[name] = "not fixed for a product"
                continue
            candidates[name] = attribute_of(name, [most_common(tally, x) for x in log.products])
            warnings += _on_disagreeing(table, name, candidates[name], tally, disagreeing)
    if from_names:
        candidates |= attributes_from(_names(log))

    kept = _useful(candidates, left_out)
    notes += _on_attributes(kept, left_out)
    if not kept:
        source = log.account.source if table is None else table.name
        warnings.append(f"{source}: nothing in it tells which products are alike. {notes[-1]}")
    for text in warnings:
        warn(text)
    unused = tuple(name for name in log.account.unused if name not in kept)
    log = attrs.evolve(log, descriptions=kept, account=attrs.evolve(log.account, unused=unused))
    return _with_remarks(log, notes, [*(table.warnings if table else ()), *warnings])


def _with_remarks(log: SalesLog, notes: Sequence[str], warnings: Sequence[str]) -> SalesLog:
    account = log.account
    account = attrs.evolve(
        account, notes=(*account.notes, *notes), warnings=(*account.warnings, *warnings)
    )
    return attrs.evolve(log, account=account)


def _names(log: SalesLog) -> list[str]:
    return [log.names.get(label, str(label)) for label in log.products]


def _useful(candidates: Mapping[str, Attribute], left_out: dict[str, str]) -> dict[str, Attribute]:
    """The attributes that can tell something.

    The other attributes go into left_out, with the reason.
    """
    kept: dict[str, Attribute] = {}
    for name, attribute in candidates.items():
        if reason := why_useless(attribute, kept):
            left_out[name] = reason
        else:
            kept[name] = attribute
    return kept


def _offers(log: SalesLog) -> Iterator[str]:
    """Where attributes could come from. None are taken unasked."""
    if len(log.products) <= _FEW:
        return
    ways = ["give a product table, as in " + hint(attributes="products.csv")]
    if columns := list(filter(names_an_attribute, log.account.unused)):
        ways.append("take the log's own columns, with " + hint(attributes=columns))
    if _useful(attributes_from(_names(log)), {}):
        ways.append("take a guess from the names, with " + hint(attributes_from_names=True))
    yield (
        "Nothing says which products are alike. For better transfers, "
        + join_messages(", or ", ways)
        + "."
    )


def _with_rows(
    log: SalesLog, table: ProductTable, category: str | None, notes: list[str]
) -> SalesLog:
    """The log with the new products, and with the names, prices and costs that it lacked."""
    new = [x for x in table.new if category in (None, table.role_of("category", x))]
    log = with_new_products(log, typed(new, all(isinstance(x, int) for x in log.products)))
    if table.key is not None:
        others = f" It has {counted(table.other_rows, 'row')} of other products."
        notes.append(
            f"Read {table.name} as a product table, by its column {table.key!r}."
            + others * bool(table.other_rows)
        )
    if new:
        notes.append(f"New products, which never sold: {listing(log.new_products)}.")
    names = {x: table.role_of("name", x) for x in log.products}
    return attrs.evolve(
        log,
        names={label: name for label, name in names.items() if name} | dict(log.names),
        prices=_completed(log, log.prices, table, "price", notes),
        costs=_completed(log, log.costs, table, "cost", notes),
    )


def _completed(
    log: SalesLog, amounts: Floats | None, table: ProductTable, role: str, notes: list[str]
) -> Floats | None:
    """The log's prices or costs, with the table's amount for each product that the log lacks."""
    listed = np.array([table.role_of(role, x) or np.nan for x in log.products])
    is_taken = ~np.isnan(listed)
    if amounts is not None:
        is_taken &= np.isnan(amounts).all(axis=(0, 1))
    if not is_taken.any():
        return amounts
    notes.append(f"The product table gives the {role} of {counted(is_taken.sum(), 'product')}.")
    own = np.full(log.units.shape, np.nan) if amounts is None else amounts
    return frozen(np.where(is_taken, listed, own))


def _with_new_amounts_checked(log: SalesLog, table: ProductTable, warnings: list[str]) -> SalesLog:
    """Warn of new products whose price or cost is unlike any that sold, and bar the wildest.

    A forecast takes a new product to sell as similar products do, whatever its price. In cents
    among euros, a new product would seem the best product of all.
    """
    n_sold = len(log.products) - len(log.new_products)
    barred = []
    unlike = []
    for role, amounts in ("price", log.prices), ("cost", log.costs):
        if amounts is None or not log.new_products:
            continue
        usual = known_median(amounts.reshape(-1, len(log.products)), axis=0)
        low, high = np.fmin.reduce(usual[:n_sold]), np.fmax.reduce(usual[:n_sold])
        for label, amount in zip(log.new_products, usual[n_sold:].tolist(), strict=True):
            if not (factor := max(amount / high, low / amount)) > _UNLIKE:
                continue
            text = (
                f"{table.name}: the {role} of the new product {label!r} is {amount:.6g}, where "
                f"those of the products that sold run from {low:.6g} to {high:.6g}. Its forecast "
                "does not allow for that"
            )
            unlike.append(label)
            if factor > _OTHER_UNIT:
                barred.append(label)
                text += ". It may be in another unit, so a plan lists it only if a rule says so"
            warnings.append(text)
    cautions = cautions_of(log)
    cautions = cautions._replace(not_to_add=(*cautions.not_to_add, *barred), unlike=tuple(unlike))
    return with_cautions(log, cautions, [])


def _on_missing_rows(log: SalesLog, table: ProductTable) -> Iterator[str]:
    if missing := [label for label in log.products if str(label) not in table.listed]:
        yield (
            f"{table.name}: it has no row for {listing(missing, 4)} ({len(missing):,} of "
            f"{counted(len(log.products), 'product')}). Their attributes count as unknown"
        )


def _on_disagreeing(
    table: ProductTable, name: str, attribute: Attribute, tally: Tally, products: list[Label]
) -> Iterator[str]:
    """Rows of one product that disagree by more than their spelling, in a column that is used."""
    products = [x for x in products if len(set(attribute_of(name, [*tally[str(x)]]).values)) > 1]
    if products and not why_useless(attribute, {}):
        first = products[0]
        more = f", as do those of {len(products) - 1:,} more" if len(products) > 1 else ""
        yield (
            f"{table.name}: the rows of {first!r} differ in {name!r} "
            f"({listing(tally[str(first)], 3)}){more}. The most common value is taken, or else "
            "the first"
        )


def _on_attributes(kept: Mapping[str, Attribute], left_out: Mapping[str, str]) -> Iterator[str]:
    if kept:
        yield f"Attributes: {', '.join(_summary(name, each) for name, each in kept.items())}."
    reasons = [f"{name!r} ({reason})" for name, reason in left_out.items()]
    if reasons or not kept:
        yield f"Left out of the attributes: {', '.join(reasons) or 'nothing, as there are none'}."


def _summary(name: str, attribute: Attribute) -> str:
    known = {value for value in attribute.values if value is not None}
    are_amounts = any(isinstance(value, float) for value in known)
    text = counted(len(known), "amount" if are_amounts else "value")
    if are_amounts and (others := sorted(x for x in known if isinstance(x, str))):
        text += f", of which {listing(others, 3)} could not be read as one"
    if blanks := attribute.values.count(None):
        text += f", unknown for {counted(blanks, 'product')}"
    return f"{name!r} ({text})"
