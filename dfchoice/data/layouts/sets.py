"""The layout with a whole assortment in one cell."""

import re
from collections import Counter
from collections.abc import Callable, Collection

import numpy as np

from dfchoice.core.labels import listing
from dfchoice.data.layouts.table import ChoiceTable, EqualRows, Found, group_rows
from dfchoice.data.tally import Tally
from dfchoice.tables.base.cells import clean, split_labels
from dfchoice.tables.base.decorations import is_plain_total

_BRACKETS = re.compile(r"(?:c|array|frozenset|set)?[\[({]+(.*?)[\])}]+", re.DOTALL)
_LISTED = re.compile(r"""'([^']*)'|"([^"]*)"|([^,;'"]+)""")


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

    Another way is taken only if no cell has a bar, and it reveals labels that are known otherwise
    without cutting any of those.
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
            # A space or a slash is common within a label, so it must explain more.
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
        for index, row, count in group_rows(chunk, keys, counts):
            cells.setdefault(
                (offers.text(index), choices.text(index)), EqualRows(row)
            ).count += count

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
        found.setdefault((offered, choice), EqualRows(rows.first)).count += rows.count
    _refuse_totals(table, found)
    table.warn_of_counts(is_summary=len(found) == table.kept)
    return table.tally(found, table.names)


def _witness(table: ChoiceTable) -> dict[str, int]:
    """A column that tells a customer who was offered nothing from a blank row, if one is needed.

    It must hold one word in every row, as the number of a case does and a footnote does not.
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
