"""Reading a table of choices as single cases, with their prices, features and customers."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.data.cases import Cases, Values, is_text, with_arguments, with_features
from dfchoice.data.choices import with_account
from dfchoice.io.layouts.case_arrays import customers_by_case, values_by_case, warn_of_values
from dfchoice.io.layouts.case_cells import CaseCells
from dfchoice.io.layouts.case_columns import (
    Wanted,
    own_column,
    wanted_in,
)
from dfchoice.io.layouts.detect import ROLES, layout_of, prepare_layout
from dfchoice.io.layouts.stems import choices_fill_slots, columns_of_stem, labels_of_stems
from dfchoice.io.layouts.table import ChoiceTable, Outcomes
from dfchoice.io.schema.options import CaseOptions
from dfchoice.io.tables.base.cells import as_text, heading
from dfchoice.io.tables.reading import Naming, Reading, as_headings, open_for, positions_of
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.views import WithBlanks
from dfchoice.io.tally import Tally

_NO_CHOICE = "(no choice)"  # the heading of the empty column that stands in for the choices
_BY_ROW = ("sets", "wide", "slots")  # the layouts in which a row is a case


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
    labels = labels_of_stems(table, stems, layout)
    columns = {each.name: columns_of_stem(table, each, labels) for each in wanted}
    by_label: dict[str, list[int]] = {label: [] for label in labels}
    for each in wanted:
        for label, position in columns[each.name].items():
            cells.want_values(position, each)
            by_label.get(label, []).append(position)
    reading.reserved.update(cells.values)
    reading.used.update(cells.values)
    if layout == "wide" and labels and all(label.isdigit() for label in labels):
        layout = "slots" if choices_fill_slots(table, labels) else layout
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
    likely = (k for k in own if heading(opened.header[k]) in ROLES["choice"].usual)
    if (choice := reading.found.get("choice", next(likely, None))) is not None and choice in own:
        raise InputError(f"{opened.header[choice]!r} is the choice, so it cannot be a feature")
    table = ChoiceTable(reading, options)
    if customer:
        reading.take("customer", customer)
        table.customer = reading.found.pop("customer")
        reading.used.add(table.customer)
        if table.customer != reading.found.get("case"):
            reading.reserved.add(table.customer)
    return table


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

    def values_of(each: Wanted) -> Values:
        by_label = {label: cells.values_of(k) for label, k in columns[each.name].items()}
        if not each.is_price:
            warn_of_values(table, outcomes, each, by_label)
        return values_by_case(table, outcomes, each, by_label)

    price = next((each.name for each in wanted if each.is_price), None)
    ids = outcomes.ids
    if ids is None and "case" in reading.found and reading.found["case"] != table.customer:
        ids = cells.labels[reading.found["case"]].column().cells()
    customers = (
        None if table.customer is None else customers_by_case(table, table.customer, outcomes)
    )
    if not products or not len(outcomes.offered):
        raise reading.table.error(None, "the table has no cases with a product")
    # One column at a time, so that only one is ever in memory twice.
    cases = with_features(
        Cases(
            products,
            outcomes.offered,
            outcomes.counts if has_choices else None,
            prices=None if price is None else values_of(wanted[0]),
            customers=customers,
            ids=ids,
        ),
        ((each.name, values_of(each)) for each in wanted if not each.is_price),
    )
    if (
        has_choices
        and "choice" in reading.found
        and reading.profile("choice").is_empty
        and not cases.counts[:, 1:].any()
    ):
        reading.warn(
            f"{reading.heading('choice')!r} is empty, so every case ends without a purchase. If "
            "the choices are not known, give " + hint(choice=None)
        )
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
