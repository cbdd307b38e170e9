"""From the rows of a table's further columns to an array with a row for each case."""

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted, listing, natural_order
from dfchoice.data.cases import Values, blanks_in, is_text
from dfchoice.io.layouts.case_columns import (
    Wanted,
)
from dfchoice.io.layouts.table import ChoiceTable, Outcomes
from dfchoice.io.tables.base.table import Column
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.values.spelling import twins
from dfchoice.io.tally import typed

_MANY_LEVELS = 12


def values_by_case(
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
        # Numbered slots stand in the order of their numbers, wherever their columns are.
        are_numbered = all(any(map(str.isdigit, label)) for label in by_label)
        labels = sorted(by_label, key=natural_order) if are_numbered else list(by_label)
        for products, label in zip(_slot_products(table, outcomes), labels, strict=True):
            values[np.arange(shape[0]), products] = by_label[label]
    else:
        position = {name.casefold(): k for k, name in enumerate(outcomes.names)}
        position |= {name: k for k, name in enumerate(outcomes.names)}
        for label, own in by_label.items():
            values[:, position.get(label, position.get(label.casefold(), -1))] = own
    return values[:, :-1]


def warn_of_values(
    table: ChoiceTable, outcomes: Outcomes, wanted: Wanted, by_label: dict[str, Values]
) -> None:
    """Point out a feature's cells that were read, but perhaps not as they were meant."""
    reading = table.reading
    name = wanted.name
    if "" not in by_label and not table.slots:
        having = {label.casefold() for label in by_label}
        if lacking := [label for label in outcomes.names if label.casefold() not in having]:
            reading.notes.append(
                f"No column gives {name!r} for {listing(lacking)}, so it is blank."
            )
    elif outcomes.cells is not None and outcomes.ids is not None:
        filled = np.flatnonzero(~blanks_in(by_label[""]))
        firsts = Column(outcomes.ids, outcomes.cells[0]).firsts()
        if 1 < len(firsts) < (outcomes.cells[1] >= 0).sum() and np.array_equal(filled, firsts):
            reading.warn(
                f"{name!r} has a value only in the first row of each case, so it counts as a "
                "feature of that product. If it is the customer's, give " + hint(fill_down=[name])
            )
    levels = {text for own in by_label.values() if is_text(own) for text in set(own)} - {""}
    for text in twins(sorted(levels), f"levels of {name!r}", can_merge=False):
        reading.warn(text)
    amounts = sorted(text for text in levels if text[0].isdigit())
    if len(amounts) > max(_MANY_LEVELS, len(levels) / 2) and not wanted.is_categorical:
        reading.warn(
            f"{name!r} is read as text, with an effect for each of {len(levels):,} levels such as "
            f"{amounts[0]!r}. If it is an amount, give plain numbers; if not, "
            + hint(categorical=[name])
        )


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


def customers_by_case(table: ChoiceTable, position: int, outcomes: Outcomes) -> Values:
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
