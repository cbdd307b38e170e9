"""The layout with a column for each product: its availability, or else its attributes."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping

import numpy as np

from dfchoice.core.arrays import Bools, distinct_rows
from dfchoice.core.hints import hint
from dfchoice.core.labels import listing, natural_order
from dfchoice.io.layouts.case_columns import shared_prefix
from dfchoice.io.layouts.table import ChoiceTable, Found, add_rows
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.profile import BLANKS
from dfchoice.io.tables.values.numbers import flag, is_flag
from dfchoice.io.tally import Tally

AVAILABILITY_MARKERS = ("available", "availability", "avail", "av", "offered", "offer")
_MARKS = "_ .:"


def _unmarked(name: str) -> str:
    """A heading such as av_cola or cola_available, without its marker."""
    for marker in AVAILABILITY_MARKERS:
        for mark in _MARKS:
            if name.lower().startswith(marker + mark):
                return name[len(marker) + 1 :]
            if name.lower().endswith(mark + marker):
                return name[: -len(marker) - 1]
    return name


def _free_columns(table: ChoiceTable) -> list[tuple[str, int]]:
    reading = table.reading
    taken = {reading.found.get(role) for role in ("choice", "count", "case")} | reading.reserved
    return [(name, k) for k, name in enumerate(reading.table.header) if name and k not in taken]


def flag_columns(table: ChoiceTable, chosen: Collection[str]) -> tuple[dict[str, int], bool]:
    """Each product's column of flags, and whether only the values mark the column as flags."""
    source = table.reading.table
    names = table.names
    free = _free_columns(table)
    marked = [(_unmarked(name), k) for name, k in free if _unmarked(name) not in (name, "")]
    is_guess = False
    if names:
        given = {name.casefold(): name for name in names}
        pairs = [
            (given.get(_unmarked(name).casefold(), _unmarked(name) or name), k)
            for name, k in free
            if {name.casefold(), _unmarked(name).casefold()} & given.keys()
        ]
        missing = given.keys() - {name.casefold() for name, _ in free + marked}
        if missing and not attribute_columns(table, names):
            raise source.lacks(
                f"no column is named {listing(sorted(map(given.__getitem__, missing)))}"
            )
        pairs = [] if missing else pairs
    elif marked and not {*chosen} & {name for name, _ in free}:
        pairs = marked
    else:
        votes: Counter[int] = Counter()
        for _, columns in source.read([k for _, k in free] or [0]):
            for (_, k), column in zip(free, columns, strict=False):
                points = [0 if not text else 1 if is_flag(text) else -1 for text in column.texts]
                votes[k] += int(np.array(points)[column.codes].sum())
        pairs = [(name, k) for name, k in free if votes[k] > 0 or name in chosen]
        is_guess = True
    spelled = {choice.casefold(): choice for choice in sorted({*chosen} - {x for x, _ in pairs})}
    found = {name if name in chosen else spelled.get(name.casefold(), name): k for name, k in pairs}
    if len(found) < len(pairs):
        raise source.lacks("two columns name the same product")
    return found, is_guess


def attribute_columns(table: ChoiceTable, labels: Collection[str]) -> dict[str, list[int]]:
    """For each label the columns such as price.acme, if every label has some.

    Labels that are never chosen are found too, if they have all the attributes of the others.
    """
    # For each label: from an attribute, and whether it comes first, to the column.
    splits: dict[str, dict[tuple[str, bool], int]] = {}
    for name, position in _free_columns(table):
        marks = [found.start() for found in re.finditer(f"[{_MARKS}]", name[:200])]
        cuts = [(name[:k], name[k + 1 :]) for k in marks]
        if numbered := re.fullmatch(r"([^\W\d]{1,60})([0-9]{1,3})", name):
            cuts.append((numbered[1], numbered[2]))
        for left, right in cuts:
            splits.setdefault(right.casefold(), {})[left.casefold(), True] = position
            splits.setdefault(left.casefold(), {})[right.casefold(), False] = position
    given = {label.casefold(): label for label in labels}
    prefix = ""  # of the labels, as choice1 belongs to price1 and alt_b to price_b
    if not given.keys() <= splits.keys() and (prefix := shared_prefix(labels)):
        given = {label[len(prefix) :].casefold(): label for label in labels}
    if len(given) < 2 - bool(table.names) or not given.keys() <= splits.keys():
        return {}
    shared = set.intersection(*(set(splits[label]) for label in given))
    if shared and not table.names:
        given = {
            label: prefix + label for label, own in splits.items() if shared <= own.keys()
        } | given
    return {label: list(splits[key].values()) for key, label in given.items()}


def _collect(
    table: ChoiceTable,
    columns: Mapping[str, int],
    offers: Callable[[Chunk], dict[str, Bools]],
) -> Found:
    """Go through these columns. ``offers`` tells for each product which rows offer it."""
    table.reading.used.update(columns.values())
    found: Found = {}
    for chunk, counts in table.chunks("choice", extra=columns):
        by_label = offers(chunk)
        labels = np.array(list(by_label), dtype=object)
        offered = np.column_stack(list(by_label.values()))
        choices = chunk.columns["choice"]
        keys = np.column_stack([distinct_rows(offered)[1], choices.codes])
        for index, rows in table.grouped(chunk, keys, counts):
            add_rows(found, (frozenset(labels[offered[index]]), choices.text(index)), rows)
    return found


def read_wide(table: ChoiceTable, columns: dict[str, int], is_guess: bool) -> Tally:
    """Each product has a column of flags."""
    reading = table.reading
    roles = {label: f"the availability of {label!r}:" for label in columns}
    naming = "Name the products' columns, as in " + hint(products=["NAME", "NAME"])
    advice = naming if is_guess else ""
    found = _collect(
        table,
        {roles[label]: position for label, position in columns.items()},
        lambda chunk: {label: chunk.parse(role, flag, advice) for label, role in roles.items()},
    )
    tally = table.tally(found, columns)
    chosen = {table.decoded(choice) for _, choice in found}
    if is_guess and (idle := [label for label in columns if label not in chosen]):
        others = hint(products=[label for label in columns if label in chosen])
        reading.warn(
            f"{listing(idle)} holds flags, so it was taken for a product, but is never chosen. "
            "If it is no product, name those that are, as in " + others
        )
    headings = map(reading.heading, columns.values())
    reading.notes.append(f"Availability is read from {listing(headings)}.")
    table.warn_of_counts(is_summary=len(found) == table.kept)
    return tally


def _has_a_value(chunk: Chunk, positions: Collection[int]) -> Bools:
    own = (chunk.columns[f"column {position + 1}"] for position in positions)
    flags = [column.where(lambda text: text.casefold() not in BLANKS) for column in own]
    return np.asarray(np.logical_or.reduce(flags))


def read_attributes(table: ChoiceTable, columns: dict[str, list[int]]) -> Tally:
    """A product is offered where some attribute of the product has a value."""
    table.may_have_totals = True
    found = _collect(
        table,
        {f"column {position + 1}": position for own in columns.values() for position in own},
        lambda chunk: {label: _has_a_value(chunk, own) for label, own in columns.items()},
    )
    text = (
        "the file shows attributes of the products but no availability, so each counts as offered "
        "wherever its attributes have values"
    )
    if table.names:
        table.reading.notes.append(f"{text.capitalize()}.")
    else:
        table.reading.warn(f"{text}. To confirm that, give " + hint(products=list(columns)))
    table.warn_of_counts(is_summary=False)
    return table.tally(found, columns)


def availability_columns(table: ChoiceTable) -> dict[str, int]:
    """The columns of flags with a heading such as av_cola, by the rest of their heading."""
    marked = ((_unmarked(name), name, k) for name, k in _free_columns(table))
    return {
        label: position
        for label, name, position in marked
        if label not in (name, "") and table.reading.profile(position).is_flags
    }


def read_stems(table: ChoiceTable, columns: dict[str, list[int]]) -> Tally:
    """Each product has these columns of prices and features, and may have a column of flags.

    A product without flags is offered where one of its columns has a value, or else everywhere.
    """
    reading = table.reading
    cells = table.cells
    assert cells is not None
    plain = {name: k for name, k in _free_columns(table) if reading.profile(k).is_flags}
    known = {name.casefold(): k for name, k in (plain | availability_columns(table)).items()}
    flags = {label: known[label.casefold()] for label in columns if label.casefold() in known}
    roles = {label: f"the availability of {label!r}:" for label in flags}
    typed = {k: own.typed for k, own in cells.values.items() if own.is_typed}

    def is_offered(chunk: Chunk, label: str) -> Bools:
        if label in flags:
            return chunk.parse(roles[label], flag)
        filled = [
            ~np.isnan(typed[k][chunk.rows - 1]) if k in typed else _has_a_value(chunk, [k])
            for k in columns[label]
        ]
        return np.asarray(np.logical_or.reduce(filled or [np.ones(len(chunk.rows), np.bool_)]))

    as_text = {
        k for label, own in columns.items() if label not in flags for k in own
    } - typed.keys()
    found = _collect(
        table,
        {roles[label]: k for label, k in flags.items()} | {f"column {k + 1}": k for k in as_text},
        lambda chunk: {label: is_offered(chunk, label) for label in columns},
    )
    if flags:
        headings = map(reading.heading, flags.values())
        reading.notes.append(f"Availability is read from {listing(headings)}.")
    if others := sorted(columns.keys() - flags.keys(), key=natural_order):
        reading.notes.append(
            f"No column gives the availability of {listing(others)}, so each counts as offered "
            "unless its own columns are all blank."
        )
    table.warn_of_counts(is_summary=False)
    return table.tally(found, columns)
