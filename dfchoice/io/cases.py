"""Reading a table of choices as single cases, with their prices, features and customers."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted, listing
from dfchoice.data.cases import Cases, Values, is_text, with_arguments
from dfchoice.data.choices import with_account
from dfchoice.io.layouts.case_cells import CaseCells
from dfchoice.io.layouts.case_columns import (
    Wanted,
    columns_by_label,
    marked_columns,
    own_column,
    wanted_in,
)
from dfchoice.io.layouts.detect import ROLES, layout_of, prepare_layout
from dfchoice.io.layouts.sets import slot_columns
from dfchoice.io.layouts.table import OUTSIDE_WORDS, ChoiceTable, Outcomes
from dfchoice.io.layouts.wide import availability_columns
from dfchoice.io.schema.options import CaseOptions
from dfchoice.io.tables.base.cells import as_text, heading
from dfchoice.io.tables.base.table import Column
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.reading import Naming, Reading, as_headings, open_for, positions_of
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.views import WithBlanks
from dfchoice.io.tally import Tally, typed

_NO_CHOICE = "(no choice)"  # the heading of the empty column that stands in for the choices
_BY_ROW = ("sets", "wide", "slots")  # the layouts in which a row is a case
_MANY_CASES = 200  # among which it is odd that a product is never chosen


def read_cases(source: Source, named: dict[str, Naming], options: Mapping[str, Any]) -> Cases:
    """The work of `read_choices` with a price, features or a customer."""
    wanted = wanted_in(options)
    table = _opened(source, named, options, wanted)
    reading = table.reading
    cells = table.cells = CaseCells(reading.table, options.get("decimal"))
    layout = layout_of(table)
    stems = [each for each in wanted if own_column(reading.table, each) is None]
    for each in stems if layout in ("long", "counts") else ():
        raise reading.table.lacks(
            f"no column is named {each.heading!r}"
            if isinstance(each.heading, str)
            else f"the table has a row for each product, so {each.name!r} needs a single heading"
        )
    labels = _labels_of_stems(table, stems, layout)
    columns = {each.name: _columns_of(table, each, labels) for each in wanted}
    by_label: dict[str, list[int]] = {label: [] for label in labels}
    for each in wanted:
        for label, position in columns[each.name].items():
            cells.want_values(position, each.is_price)
            by_label.get(label, []).append(position)
    reading.reserved.update(cells.values)
    reading.used.update(cells.values)
    if layout == "wide" and labels and all(label.isdigit() for label in labels):
        layout = "slots" if _choices_fill_slots(table, labels) else layout
    is_given = options.get("layout") is not None or layout == "slots"
    layout, read = prepare_layout(table, layout, is_given, by_label if layout == "wide" else None)
    for column in (table.customer, reading.found.get("case") if layout in _BY_ROW else None):
        if column is not None:
            cells.want_labels(column)
    outcomes = table.outcomes(found) if isinstance(found := read(), Tally) else found.outcomes()
    del found
    cases = _assembled(table, layout, outcomes, wanted, columns)
    return with_arguments(cases, _repeatable({**options, **named}))


def _repeatable(options: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that say how to read another table of the same kind, as JSON holds them."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {as_text(key): plain(item) for key, item in value.items()}
        if isinstance(value, str) or not np.iterable(value):
            return None if value is None else as_text(value)
        return list(map(plain, value))

    names = (*ROLES, *CaseOptions.__annotations__, "codes", "no_purchase")
    return {name: plain(options[name]) for name in names if name in options}


def _opened(
    source: Source, named: dict[str, Naming], options: Mapping[str, Any], wanted: list[Wanted]
) -> ChoiceTable:
    """The table, in which no role has taken a column of the price or of a feature."""
    customer = as_headings(options.get("customer") or [], "customer")
    headings = [name for each in wanted for name in each.headings]
    opened = open_for(source, ROLES, named, options, [*headings, *customer])
    if named.get("choice", _NO_CHOICE) in (None, ""):
        opened = WithBlanks(opened, _NO_CHOICE)
        named = named | {"choice": _NO_CHOICE}
    own = {k for each in wanted if (k := own_column(opened, each)) is not None}
    shared = [k for name in customer for k in positions_of(opened, name)]
    if len(shared) == 1 and shared[0] in own:
        raise InputError(
            f"{customer[0]!r} tells who the customer is, and a model keeps no identities; leave it "
            "out of the features. A customer's own tastes are learnt from her history"
        )
    reading = Reading(opened, ROLES, named, shared, reserved=own)
    if reading.found.get("choice") in own:
        raise InputError(f"{reading.heading('choice')!r} is the choice, so it cannot be a feature")
    table = ChoiceTable(reading, options)
    if customer:
        reading.take("customer", customer)
        table.customer = reading.found.pop("customer")
        reading.used.add(table.customer)
        if table.customer != reading.found.get("case"):
            reading.reserved.add(table.customer)
    return table


def _labels_of_stems(table: ChoiceTable, stems: list[Wanted], layout: str) -> list[str]:
    """The products, or the slots, that the columns of some stems belong to.

    They are those that the caller names, or else those that are chosen, have an availability, or
    have a column under every stem that all chosen products have.
    """
    reading = table.reading
    if not stems:
        return []
    marked = [marked_columns(reading.table, each) for each in stems]
    if layout != "wide":
        return list(dict.fromkeys(label for own in marked for label in own))
    if table.names:
        return [name for name in table.names if name != table.no_purchase]
    reading.require("choice")
    choices = dict.fromkeys(map(table.decoded, reading.table.distinct(reading.found["choice"])))
    found = [columns_by_label(reading.table, each, list(choices)) for each in stems]
    is_found = {label for own in found for label in own}
    outside = (*OUTSIDE_WORDS, *BLANKS, "0", "-1")
    # A chosen label without any column is a slip or a code, unless the caller has vouched for it.
    vouched = [x for x in table.codes.values() if heading(x) not in outside]
    labels = {
        label.casefold(): label for label in (*vouched, *choices) if label in {*is_found, *vouched}
    }
    taken = {position for own in found for position in own.values()}
    full = [own for own, known in zip(marked, found, strict=True) if len(known) == len(is_found)]
    rests = [{rest.casefold() for rest, k in own.items() if k not in taken} for own in full]
    common = set.intersection(*rests) if is_found and rests else set().union(*rests)
    mapped = [x for each in stems if not isinstance(each.heading, str) for x in each.heading]
    others = [rest for own in full for rest in own if rest.casefold() in common]
    for label in (*mapped, *availability_columns(table)):
        labels.setdefault(label.casefold(), label)
    idle = [x for x in dict.fromkeys(others) if x.casefold() not in labels]
    for label in idle:
        labels.setdefault(label.casefold(), label)
    if idle and is_found and len(reading.profile("choice").cells) >= _MANY_CASES:
        reading.warn(
            f"{listing(idle)} has columns as the products do, so it was taken for a product, but "
            "is never chosen. If it is no product, name those that are, as in "
            + hint(products=[label for label in labels.values() if label not in idle])
        )
    return [label for label in labels.values() if label != table.no_purchase]


def _choices_fill_slots(table: ChoiceTable, numbers: list[str]) -> bool:
    """Whether numbered columns are slots, whose products other columns name."""
    choices = set(map(table.decoded, table.reading.profile("choice").texts))
    return choices.isdisjoint(numbers) and bool(slot_columns(table, is_asked_for=False))


def _columns_of(table: ChoiceTable, wanted: Wanted, labels: list[str]) -> dict[str, int]:
    """The column of each label, or under "" the one column for all."""
    source = table.reading.table
    if (position := own_column(source, wanted)) is not None:
        return {"": position}
    if found := columns_by_label(source, wanted, labels):
        return found
    raise source.lacks(
        f"no column is named {wanted.name!r}, alone or with a product as in "
        f"{wanted.name + '.' + (*labels, 'cola')[0]!r}"
    )


def _assembled(
    table: ChoiceTable,
    layout: str,
    outcomes: Outcomes,
    wanted: list[Wanted],
    columns: dict[str, dict[str, int]],
) -> Cases:
    reading = table.reading
    cells = table.cells
    assert cells is not None
    products = table.products(outcomes.names)
    has_choices = reading.heading(reading.found.get("choice", 0)) != _NO_CHOICE
    if not has_choices:
        del reading.found["choice"]
    _warn_of_guesses(table)
    parsed: dict[int, Values] = {}
    arrays = {}
    for number, each in enumerate(wanted):
        own = columns[each.name]
        parsed |= {k: cells.values[k].values() for k in own.values() if k not in parsed}
        by_label = {label: parsed[position] for label, position in own.items()}
        arrays[each.name] = _by_case(table, outcomes, each, by_label)
        still = {k for later in wanted[number + 1 :] for k in columns[later.name].values()}
        parsed = {position: values for position, values in parsed.items() if position in still}
    price = next((each.name for each in wanted if each.is_price), None)
    ids = outcomes.ids
    if ids is None and "case" in reading.found and reading.found["case"] != table.customer:
        ids = cells.labels[reading.found["case"]].column().cells()
    customers = None if table.customer is None else _customers(table, table.customer, outcomes)
    try:
        cases = Cases(
            products,
            outcomes.offered,
            outcomes.counts if has_choices else None,
            prices=None if price is None else arrays.pop(price),
            features=arrays,
            customers=customers,
            ids=ids,
        )
    except InputError as error:
        raise reading.table.error(None, str(error)) from None
    if not len(cases):
        raise reading.table.error(None, "the table has no cases")
    for whose, has_one_axis in (("the options", False), ("the customer", True)):
        if names := [k for k, x in cases.features.items() if (x.ndim == 1) == has_one_axis]:
            reading.notes.append(f"Features of {whose}: {listing(names, 12)}.")
    if texts := [name for name, values in cases.features.items() if is_text(values)]:
        reading.notes.append(f"Read as text, with an effect for each level: {listing(texts, 12)}.")
    account = reading.account(
        layout, kept=table.kept, total=float(cases.counts.sum()), products=products
    )
    roles = {
        "price": price,
        "customer": table.customer is not None and reading.heading(table.customer),
    }
    named = {**account.columns, **{role: name for role, name in roles.items() if name}}
    return with_account(cases, attrs.evolve(account, columns=named))


def _warn_of_guesses(table: ChoiceTable) -> None:
    """Surveys have codes for a missing answer, and features that are headed like a count."""
    reading = table.reading
    for code in sorted(table.unclaimed):
        reading.warn(
            f"the choice {code!r} counts as no purchase. To confirm that, give "
            + hint(no_purchase=code)
            + "; if it marks a choice that is not known, leave those rows out"
        )
    if reading.is_guessed("count") and "choice" in reading.found:
        name = reading.heading("count")
        if heading(name) not in ("count", "counts"):
            reading.warn(
                f"{name!r} is taken for the number of times that a case occurred. To confirm "
                "that, give " + hint(count=name) + "; if not, " + hint(count=None)
            )


def _by_case(
    table: ChoiceTable, outcomes: Outcomes, wanted: Wanted, by_label: dict[str, Values]
) -> Values:
    """T x N values, or T values of the customer, from the rows of one column or of several."""
    shape = outcomes.offered.shape
    has_text = any(map(is_text, by_label.values()))
    if "" in by_label and outcomes.cells is None:
        return np.broadcast_to(by_label[""][:, None], shape) if wanted.is_price else by_label[""]
    # The last column takes the rows that have no product.
    values = np.full((shape[0], shape[1] + 1), np.nan, dtype=object if has_text else np.float64)
    if outcomes.cells is not None:
        values[outcomes.cells] = by_label[""]
    elif table.slots:
        if len(by_label) != len(table.slots):
            raise table.reading.table.error(
                None, f"{wanted.name!r} needs a column for each of the {len(table.slots)} slots"
            )
        for products, own in zip(_slot_products(table, outcomes), by_label.values(), strict=True):
            values[np.arange(shape[0]), products] = own
    else:
        position = {name.casefold(): k for k, name in enumerate(outcomes.names)}
        position |= {name: k for k, name in enumerate(outcomes.names)}
        for label, own in by_label.items():
            values[:, position.get(label, position.get(label.casefold(), -1))] = own
    return values[:, :-1]


def _slot_products(table: ChoiceTable, outcomes: Outcomes) -> list[Ints]:
    """For each slot, the position of its product in each row, or -1."""
    assert table.cells is not None
    slots = [table.cells.labels[position].column() for position in table.slots]
    respelt = table.spellings({text for slot in slots for text in slot.texts}, ())
    position = {name: k for k, name in enumerate(outcomes.names)}
    products = [
        np.array([position.get(respelt.get(text, text), -1) for text in texts])[codes]
        for texts, codes in slots
    ]
    n_filled = (np.array(products) >= 0).sum(axis=0)
    for row in np.flatnonzero(n_filled > outcomes.offered.sum(axis=1))[:1].tolist():
        raise table.reading.table.error(
            None,
            f"case {row + 1} has one product in two slots. To take the slots themselves for the "
            "products, give their labels as a feature and their numbers as the choice",
        )
    return products


def _customers(table: ChoiceTable, position: int, outcomes: Outcomes) -> Values:
    """The customer of each case, or None."""
    reading = table.reading
    assert table.cells is not None
    texts, codes = column = table.cells.labels[position].column()
    is_blank = np.array([text.casefold() in BLANKS for text in texts], dtype=np.bool_)
    if outcomes.cells is not None and outcomes.ids is not None:
        cases = outcomes.cells[0]
        is_named = ~is_blank[codes]
        of_case = codes[Column(outcomes.ids, cases).firsts()]
        of_case[cases[is_named]] = codes[is_named]
        for row in np.flatnonzero(is_named & (of_case[cases] != codes))[:1].tolist():
            both = listing([column.text(row), texts[of_case[cases[row]]]])
            raise reading.table.error(
                None, f"case {outcomes.ids[cases[row]]!r} has two customers: {both}"
            )
        codes = of_case
    labels = np.array(typed(texts, reading.table.holds_integers(position)), dtype=object)
    labels[is_blank] = None
    if count := int(is_blank[codes].sum()):
        reading.warn(
            f"{reading.heading(position)!r} is blank in {counted(count, 'case')}, each of which "
            "counts as a customer of her own"
        )
    return labels[codes]
