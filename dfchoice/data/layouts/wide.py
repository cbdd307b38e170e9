"""The layout with one availability column per product."""

from collections import Counter
from typing import Any

import numpy as np

from dfchoice.core.arrays import distinct_rows
from dfchoice.core.labels import listing
from dfchoice.data.choices import ChoiceData
from dfchoice.data.layouts.reading import Reading, group_rows
from dfchoice.tables.numbers import flag, is_flag

_MARKERS = ("available", "availability", "avail", "av", "offered", "offer")


def _unmarked(name: str) -> str:
    """A heading such as av_cola or cola_available, without its marker."""
    for marker in _MARKERS:
        for mark in "_ .:":
            if name.lower().startswith(marker + mark):
                return name[len(marker) + 1 :]
            if name.lower().endswith(mark + marker):
                return name[: -len(marker) - 1]
    return name


def _product_columns(reading: Reading, names: list[str]) -> dict[str, int]:
    """The availability column of each product: those named, those marked, or those of flags."""
    table = reading.table
    chosen = set(table.distinct(reading.columns["choice"]))
    taken = {reading.columns.get(role) for role in ("choice", "count", "case")}
    free = [(name, k) for k, name in enumerate(table.header) if name and k not in taken]
    marked = [(_unmarked(name), k) for name, k in free if _unmarked(name) not in (name, "")]
    if names:
        pairs = [
            (_unmarked(name) or name, k) for name, k in free if {name, _unmarked(name)} & set(names)
        ]
        if missing := set(names) - {name for name, _ in free + marked}:
            raise table.lacks(f"no column is named {listing(sorted(missing))}")
    elif marked and not chosen & {name for name, _ in free}:
        pairs = marked
    else:
        votes: Counter[int] = Counter()
        for _, columns in table.read([k for _, k in free] or [0]):
            for (_, k), column in zip(free, columns, strict=False):
                points = [0 if not text else 1 if is_flag(text) else -1 for text in column.texts]
                votes[k] += int(np.array(points)[column.codes].sum())
        pairs = [(name, k) for name, k in free if votes[k] > 0 or name in chosen]
    if not pairs:
        raise table.lacks(
            "expected an 'assortment' column, 'case' and 'product' columns, "
            "or a column of 1 and 0 per product"
        )
    spelled = {choice.casefold(): choice for choice in sorted(chosen - {name for name, _ in pairs})}
    found = {name if name in chosen else spelled.get(name.casefold(), name): k for name, k in pairs}
    if len(found) < len(pairs):
        raise table.lacks("two columns name the same product")
    return found


def read_wide(reading: Reading, names: list[str]) -> ChoiceData:
    columns = _product_columns(reading, names)
    extra = {f"the availability of {label!r}:": k for label, k in columns.items()}
    labels = np.array(list(columns), dtype=object)
    found: dict[tuple[frozenset[str], str], list[Any]] = {}
    for chunk, counts in reading.chunks("choice", extra=extra):
        offered, choices = (
            np.column_stack([chunk.parse(r, flag) for r in extra]),
            chunk.columns["choice"],
        )
        keys = np.column_stack([distinct_rows(offered)[1], choices.codes])
        for index, row, count in group_rows(chunk, keys, counts):
            key = frozenset(labels[offered[index]]), choices.text(index)
            found.setdefault(key, [row, 0.0])[1] += count
    found.setdefault((frozenset(columns), ""), [0, 0.0])  # never-offered labels are still labels
    return reading.tally(found).data(reading.table)
