"""The layouts that name the products on offer: all in one cell, or one in each of some columns."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection

import numpy as np

from dfchoice.core.arrays import distinct_rows
from dfchoice.core.labels import listing, natural_order
from dfchoice.io.layouts.positions import first_position, without_decimals
from dfchoice.io.layouts.table import NONE_OF_THESE, ChoiceTable, EqualRows, Found, add_rows
from dfchoice.io.tables.base.cells import clean, split_labels
from dfchoice.io.tables.base.decorations import is_plain_total
from dfchoice.io.tables.columns.headings import squashed
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.reading import position_of
from dfchoice.io.tally import Tally

_BRACKETS = re.compile(r"(?:c|array|frozenset|set)?[\[({]+(.*?)[\])}]+", re.DOTALL)
_LISTED = re.compile(r"""'([^']*)'|"([^"]*)"|([^,;'"]+)""")
_NUMBERED = re.compile(r"(.*?)[ _.-]?([0-9]{1,3}|(?<=[ _.-])[a-z])()", re.IGNORECASE)
_NUMBERED_WITHIN = re.compile(r"([^0-9]+?)[ _.-]?([0-9]{1,3})[ _.-]([^0-9]+)")


def _split_list(cell: str) -> list[str]:
    """A list as Python, NumPy, JSON or R writes it."""
    found = _BRACKETS.fullmatch(cell)
    inner = found[1] if found else cell
    if found and re.fullmatch(r"[0-9\s]*", inner):
        return inner.split()
    return [label for parts in _LISTED.findall(inner) if (label := clean("".join(parts)))]


def _split_at(mark: str) -> Callable[[str], list[str]]:
    return lambda cell: [label for label in map(clean, cell.split(mark)) if label]


def splitter_for(
    cells: Collection[str], known: Collection[str]
) -> tuple[Callable[[str], list[str]], str]:
    """How the labels in these cells are joined, and a note if that is not by bars.

    Another way is taken only if no cell has a bar, and that way reveals labels that are known
    otherwise without cutting any known label.
    """
    if any("|" in cell for cell in cells):
        return split_labels, ""
    ways = {f"by {mark!r}": _split_at(mark) for mark in (",", ";", "+", "/", " ")}
    if all(_BRACKETS.fullmatch(cell) for cell in cells if cell):
        ways = {"in lists with brackets": _split_list}
    whole = {*cells}.intersection(known)
    for how, split in ways.items():
        revealed = {label for cell in cells if split(cell) != [cell] for label in split(cell)}
        if not revealed.isdisjoint(known) and all(split(cell) == [cell] for cell in whole):
            found = revealed.union(cells).intersection(known)
            # A space or a slash is common within a label, so such a separator must explain more.
            if (
                how not in ("by ' '", "by '/'", "by '+'")
                or len(found - whole) > 1
                or revealed <= {*known}
            ):
                return split, f"The labels of an assortment are joined {how}."
    return split_labels, ""


def distinct_labels(labels: list[str]) -> frozenset[str]:
    if len(set(labels)) < len(labels):
        raise ValueError(f"lists {Counter(labels).most_common(1)[0][0]!r} twice")
    return frozenset(labels)


def read_sets(table: ChoiceTable) -> Tally:
    reading = table.reading
    cells: dict[tuple[str, str], EqualRows] = {}
    for chunk, counts in table.chunks("assortment", "choice", extra=_witness(table)):
        offers = chunk.columns["assortment"]
        choices = chunk.columns["choice"]
        keys = np.column_stack([offers.codes, choices.codes])
        for index, rows in table.grouped(chunk, keys, counts):
            add_rows(cells, (offers.text(index), choices.text(index)), rows)

    chosen = {table.decoded(choice) for _, choice in cells} - {""}
    split, note = splitter_for({cell for cell, _ in cells}, {*chosen, *table.names})
    reading.notes += filter(None, [note])
    found: Found = {}
    assortments: dict[str, frozenset[str]] = {}
    for (cell, choice), rows in cells.items():
        try:
            offered = assortments.get(cell) or assortments.setdefault(
                cell, distinct_labels(split(cell))
            )
        except ValueError as error:
            raise reading.table.error(rows.first, f"assortment {cell[:80]!r} {error}") from None
        add_rows(found, (offered, choice), rows)
    _refuse_totals(table, found)
    table.warn_of_counts(is_summary=len(found) == table.kept)
    return table.tally(found, table.names)


def _witness(table: ChoiceTable) -> dict[str, int]:
    """A column that tells a customer who was offered nothing from a blank row, where needed.

    The column must hold one word in every row, as the number of a case does and a footnote does
    not.
    """
    reading = table.reading
    if "count" in reading.found or "" not in reading.profile("assortment").cells:
        return {}
    columns = [*([reading.found["case"]] if "case" in reading.found else []), *reading.unused()]
    for position in columns[:20]:
        if all(len(cell.split()) == 1 for cell in reading.profile(position).cells):
            return {"case": position}
    return {}


def _refuse_totals(table: ChoiceTable, found: Found) -> None:
    for (offered, choice), rows in found.items():
        is_named_so = len(offered) == 1 and not choice and is_plain_total(*offered)
        if is_named_so and len(found) > 1 and sum(bool(offered & other) for other, _ in found) == 1:
            raise table.reading.table.error(
                rows.first, f"{listing(offered)} looks like a row of totals; remove it"
            )


def slot_columns(table: ChoiceTable, is_asked_for: bool) -> list[int]:
    """The columns that hold the offers, or none if the first rows do not bear that out."""
    reading = table.reading
    if is_asked_for and table.names:
        return [position_of(reading.table, name) for name in table.names]
    free = [
        k
        for k in range(len(reading.table.header))
        if k not in map(reading.found.get, ("choice", "count")) and k not in reading.reserved
    ]
    labelled = [k for k in free[:500] if not reading.profile(k).is_flags]
    choices = [table.decoded(cell) for cell in reading.profile("choice").cells]
    series: dict[str, list[int]] = {}
    for position in labelled:
        if found := _numbered(reading.heading(position)):
            series.setdefault(squashed(found[1] + found[3]), []).append(position)
    # Without numbered headings, the slots are the columns that hold chosen labels.
    by_values = [k for k in labelled if not {*choices}.isdisjoint(reading.profile(k).texts)]
    by_values = [k for k in by_values if not reading.profile(k).is_numbers]
    for columns in (*series.values(), by_values):
        if len(columns) > 1 and _explains(table, columns, choices):
            is_series = columns is not by_values
            return sorted(columns, key=lambda k: natural_order(reading.heading(k) * is_series))
    return []


def _explains(table: ChoiceTable, columns: list[int], choices: list[str]) -> bool:
    profiles = [table.reading.profile(position) for position in columns]
    rows = list(zip(*(profile.cells for profile in profiles), strict=True))
    pointers = {} if any(profile.is_numbers for profile in profiles) else _pointers(table, columns)
    numbers = {*pointers, "0"} if "1" in pointers else pointers  # positions may count from 0
    # Beside a choice such as choice2, columns that repeat a value in a row hold a feature.
    are_labels = 10 * sum(len({*row} - {""}) < sum(map(bool, row)) for row in rows) <= len(rows)
    pointer = _as_pointer if are_labels else lambda text, _: without_decimals(text)
    hits = [
        x in row or pointer(x, pointers) in numbers
        for x, row in zip(choices, rows, strict=True)
        if x
    ]
    return bool(hits) and 2 * sum(hits) >= len(hits)


def _pointers(table: ChoiceTable, columns: list[int]) -> dict[str, int]:
    """The choices that name a slot and not a product: its heading, or its heading's number."""
    pointers = {}
    for slot, name in enumerate(map(table.reading.heading, columns)):
        pointers[name] = slot
        if found := _numbered(name):
            pointers[found[2]] = slot
    return pointers


def _numbered(name: str) -> re.Match[str] | None:
    """A heading's words, its number or letter, and any further words, as in alt1_brand."""
    return _NUMBERED.fullmatch(name[:60]) or _NUMBERED_WITHIN.fullmatch(name[:60])


def _as_pointer(choice: str, pointers: Collection[str]) -> str:
    """The number of the slot in a choice such as 2.0, "Option 2" or B, or else the choice."""
    text = without_decimals(choice)
    if text in pointers or not text[:1].isalpha():
        return text
    if found := _NUMBERED.fullmatch(text[:60]):
        text = found[2]
    is_letter = len(text) == 1 and text not in pointers and "a" <= text.lower() <= "z"
    text = str(ord(text.lower()) - ord("a") + 1) if is_letter else text
    return text if text in pointers else choice


def read_slots(table: ChoiceTable, columns: list[int]) -> Tally:
    reading = table.reading
    reading.used.update(columns)
    table.slots = columns
    if table.cells:
        for position in columns:
            table.cells.want_labels(position)
    extra = {f"slot {position}": position for position in columns}
    seen: dict[tuple[tuple[str, ...], str], EqualRows] = {}
    for chunk, counts in table.chunks("choice", extra=extra):
        slots = [chunk.columns[role] for role in extra]
        choices = chunk.columns["choice"]
        codes = np.column_stack([column.codes for column in slots])
        keys = np.column_stack([distinct_rows(codes)[1], choices.codes])
        for index, rows in table.grouped(chunk, keys, counts):
            key = tuple(column.text(index) for column in slots), choices.text(index)
            add_rows(seen, key, rows)

    labels = {label for cells, _ in seen for label in cells}
    chosen = {table.decoded(choice) for _, choice in seen if choice}
    is_labelled = any(
        not table.is_unanswered(x) and x != table.no_purchase for x in labels & chosen
    )
    pointers = {} if is_labelled else _pointers(table, columns)
    size = len(columns)

    def pointer_of(choice: str) -> str:
        code = choice if choice in table.codes or not pointers else without_decimals(choice)
        return _as_pointer(table.decoded(code), pointers)

    chosen = {pointer_of(choice) for _, choice in seen if choice} if pointers else chosen
    if {*map(str, range(1, size + 1))} <= pointers.keys():
        first = first_position(table, chosen, size, table.kept)
        in_order = [*(pointers[str(k + 1)] for k in range(size)), size]  # the last is "none"
        pointers |= {str(number): slot for number, slot in enumerate(in_order, first)}
    found: Found = {}
    for (cells, choice), rows in seen.items():
        is_label = (x.casefold() not in BLANKS or (x in chosen and is_labelled) for x in cells)
        offered = frozenset(itertools.compress(cells, is_label)) - {""}
        label = without_decimals(choice) if pointers and choice not in table.codes else choice
        if label != table.no_purchase and (slot := pointers.get(pointer_of(choice))) is not None:
            label = (*cells, NONE_OF_THESE)[slot] or choice
        add_rows(found, (offered, label), rows)
    reading.notes.append(f"The offers are read from {listing(map(reading.heading, columns))}.")
    if chosen & pointers.keys():
        beyond = " The number after the last is no purchase." * (size in map(pointers.get, chosen))
        reading.notes.append(f"A choice names one of those columns.{beyond}")
    table.warn_of_counts(is_summary=len(found) == table.kept)
    return table.tally(found)
