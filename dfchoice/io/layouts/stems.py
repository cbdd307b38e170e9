"""Which products a wide table has, where the columns of its prices and features name them."""

from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.io.layouts.case_columns import (
    Wanted,
    columns_by_label,
    marked_columns,
    own_column,
)
from dfchoice.io.layouts.sets import slot_columns
from dfchoice.io.layouts.table import OUTSIDE_WORDS, ChoiceTable
from dfchoice.io.layouts.wide import availability_columns
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.columns.profile import BLANKS

_MANY_CASES = 200  # among which it is odd that a product is never chosen


def labels_of_stems(table: ChoiceTable, stems: list[Wanted], layout: str) -> list[str]:
    """The products, or the slots, that the columns of some stems belong to.

    Unless the caller lists the products, a product is a label that is chosen and has a column, that
    the caller's codes or mappings name, that has an availability, or that has all columns.
    """
    reading = table.reading
    marked = [marked_columns(reading.table, each) for each in stems]
    if layout != "wide" or not stems:
        return list(dict.fromkeys(label for own in marked for label in own))
    if table.names:
        return [name for name in table.names if name != table.no_purchase]
    reading.require("choice")
    choices = [*dict.fromkeys(map(table.decoded, reading.table.distinct(reading.found["choice"])))]
    of_chosen = [columns_by_label(reading.table, each, choices) for each in stems]
    outside = (*OUTSIDE_WORDS, *BLANKS, "0", "-1")
    labels: dict[str, str] = {}  # the first spelling of each
    for label in (
        *(label for own in of_chosen for label in own),
        *(label for label in table.codes.values() if heading(label) not in outside),
        *(label for each in stems if not isinstance(each.heading, str) for label in each.heading),
        *availability_columns(table),
    ):
        labels.setdefault(label.casefold(), label)
    known = list(labels.values())
    for label in _never_chosen(marked, of_chosen):
        labels.setdefault(label.casefold(), label)
    idle = list(labels.values())[len(known) :]
    if idle and any(of_chosen) and len(reading.profile("choice").cells) >= _MANY_CASES:
        reading.warn(
            f"{listing(idle)} has columns as the products do, so it was taken for a product, but "
            "is never chosen. If it is no product, name those that are, as in "
            + hint(products=known)
        )
    return [label for label in labels.values() if label != table.no_purchase]


def _never_chosen(marked: list[dict[str, int]], of_chosen: list[dict[str, int]]) -> list[str]:
    """The further labels under every stem that all chosen products have, or else under any stem."""
    chosen = {label for own in of_chosen for label in own}
    taken = {position for own in of_chosen for position in own.values()}
    further = [
        [label for label, position in own.items() if position not in taken]
        for own, found in zip(marked, of_chosen, strict=True)
        if len(found) == len(chosen)
    ]
    spelled = [{label.casefold() for label in own} for own in further] if chosen else []
    candidates = (label for own in further for label in own)
    return [label for label in candidates if all(label.casefold() in own for own in spelled)]


def choices_fill_slots(table: ChoiceTable, numbers: list[str]) -> bool:
    """Whether numbered columns are slots, whose products other columns name."""
    choices = set(map(table.decoded, table.reading.profile("choice").texts))
    return choices.isdisjoint(numbers) and bool(slot_columns(table, is_asked_for=False))


def columns_of_stem(table: ChoiceTable, wanted: Wanted, labels: list[str]) -> dict[str, int]:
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
