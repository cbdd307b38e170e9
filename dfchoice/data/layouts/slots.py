"""The layout in which each of several columns holds the label of one product on offer."""

import re

import numpy as np

from dfchoice.core.arrays import distinct_rows
from dfchoice.core.labels import listing
from dfchoice.data.layouts.table import ChoiceTable, EqualRows, Found, group_rows
from dfchoice.data.tally import Tally
from dfchoice.tables.columns.headings import squashed
from dfchoice.tables.columns.profile import BLANKS
from dfchoice.tables.reading import position_of

_NUMBERED = re.compile(r"(.*?)[ _.-]?([0-9]{1,3}|(?<=[ _.-])[a-z])", re.IGNORECASE)


def slot_columns(table: ChoiceTable, is_asked_for: bool) -> list[int]:
    """The columns that hold the offers, or none if the first rows do not bear that out."""
    reading = table.reading
    if is_asked_for and table.names:
        return [position_of(reading.table, name) for name in table.names]
    free = [
        k
        for k in range(len(reading.table.header))
        if k not in map(reading.found.get, ("choice", "count"))
    ]
    labelled = [k for k in free[:500] if not reading.profile(k).is_flags]
    choices = [table.decoded(cell) for cell in reading.profile("choice").cells]
    series: dict[str, list[int]] = {}
    for position in labelled:
        if found := _NUMBERED.fullmatch(reading.heading(position)[:60]):
            series.setdefault(squashed(found[1]), []).append(position)
    # Without numbered headings, the slots are the columns that hold chosen labels.
    by_values = [k for k in labelled if not {*choices}.isdisjoint(reading.profile(k).texts)]
    by_values = [k for k in by_values if not reading.profile(k).is_numbers]
    for columns in (*series.values(), by_values):
        if len(columns) > 1 and _explains(table, columns, choices):
            return columns
    return []


def _explains(table: ChoiceTable, columns: list[int], choices: list[str]) -> bool:
    profiles = [table.reading.profile(position) for position in columns]
    rows = zip(*(profile.cells for profile in profiles), strict=True)
    pointers = {} if any(profile.is_numbers for profile in profiles) else _pointers(table, columns)
    hits = [x in row or x in pointers for x, row in zip(choices, rows, strict=True) if x]
    return bool(hits) and 2 * sum(hits) >= len(hits)


def _pointers(table: ChoiceTable, columns: list[int]) -> dict[str, int]:
    """The choices that name a slot and not a product: its heading, or its heading's number."""
    pointers = {}
    for slot, name in enumerate(map(table.reading.heading, columns)):
        pointers[name] = slot
        if found := _NUMBERED.fullmatch(name[:60]):
            pointers[found[2]] = slot
    return pointers


def read_slots(table: ChoiceTable, columns: list[int]) -> Tally:
    reading = table.reading
    reading.used.update(columns)
    extra = {f"slot {position}": position for position in columns}
    seen: dict[tuple[tuple[str, ...], str], EqualRows] = {}
    for chunk, counts in table.chunks("choice", extra=extra):
        slots = [chunk.columns[role] for role in extra]
        choices = chunk.columns["choice"]
        codes = np.column_stack([column.codes for column in slots])
        keys = np.column_stack([distinct_rows(codes)[1], choices.codes])
        for index, row, count in group_rows(chunk, keys, counts):
            key = tuple(column.text(index) for column in slots), choices.text(index)
            seen.setdefault(key, EqualRows(row)).count += count

    labels = {label for cells, _ in seen for label in cells}
    chosen = {choice for _, choice in seen if choice}
    pointers = {} if labels & chosen else _pointers(table, columns)
    # Beside slots 1 to 3, a 0 is no purchase only if some choice is 3. It could be the first slot.
    if (
        "0" in chosen - pointers.keys()
        and str(len(columns)) not in chosen
        and table.no_purchase != "0"
    ):
        pointers = {}
    found: Found = {}
    for (cells, choice), rows in seen.items():
        offered = frozenset(x for x in cells if x.casefold() not in BLANKS or x in chosen) - {""}
        label = cells[pointers[choice]] or choice if choice in pointers else choice
        found.setdefault((offered, label), EqualRows(rows.first)).count += rows.count
    reading.notes.append(f"The offers are read from {listing(map(reading.heading, columns))}.")
    if chosen & pointers.keys():
        reading.notes.append("A choice names one of those columns.")
    table.warn_of_counts(is_summary=len(found) == table.kept)
    return table.tally(found)
