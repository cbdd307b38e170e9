"""Attributes that a product table spreads over several columns, or over several rows.

- A size has its amount in one column and its unit in another.
- One column names an attribute and the next gives its value, as shops export their options.
- A value stands on the first row of a product's variants, and is left blank on the others.
"""

import re
from collections.abc import Iterator

import numpy as np

from dfchoice.core.arrays import Bools, distinct_rows
from dfchoice.io.schema.roles import names_an_attribute
from dfchoice.io.tables.base.cells import TypedNumber
from dfchoice.io.tables.base.table import Column
from dfchoice.io.tables.columns.headings import mentions, words_in
from dfchoice.io.tables.columns.profile import Profile, count_distinct
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import readings_of
from dfchoice.io.tables.values.spelling import merged_spellings
from dfchoice.retail.logs.attributes.rows import is_filled
from dfchoice.retail.logs.attributes.sizes import find_size, names_a_measure

_AMOUNTS = "size|content|contents|volume|weight|amount|quantity|qty|measure|value|inhalt|menge"
_VALUES = {"value", "values", "val", "s", "wert", "valeur", "valor", "waarde", "valore"}
_NAMES = {"name", "key", "label", "code", "type", "id", "nom", "nombre", "naam", "nome"}
_ATTRIBUTES = "attribute|attr|option|property|feature|characteristic|spec|field|key|merkmal"
_OF_EVERY_PRODUCT = "brand|vendor|maker|manufacturer|marke|hersteller|marque|marca|merk"
_REMARKS = "note|notes|comment|comments|remark|remarks|description|url|src|image|alt"


def unit_columns(reading: Reading, free: list[int]) -> dict[int, int]:
    """For each column of amounts whose unit stands in another column, that other column."""
    found: dict[int, int] = {}
    for position in free:
        units = reading.profile(position)
        measures = [text for text in units.texts if names_a_measure(text)]
        if 2 * len(measures) <= len(units.texts):
            continue
        words = set(words_in(reading.heading(position)))
        are_several = len({size.amount for x in measures if (size := find_size(f"1 {x}"))}) > 1
        ranks = {}
        for other in free:
            name = reading.heading(other)
            if other in found or not _holds_bare_amounts(reading, other, units):
                continue
            shared = len(words.intersection(words_in(name)) - {"unit", "of", "product", "variant"})
            is_beside = abs(other - position) == 1
            is_headed_so = mentions(name, _AMOUNTS)
            if shared or is_headed_so or (is_beside and are_several):
                ranks[other] = shared, is_headed_so, is_beside, other < position
        if ranks:
            found[max(ranks, key=ranks.__getitem__)] = position
    return found


def _holds_bare_amounts(reading: Reading, position: int, units: Profile) -> bool:
    """Whether a column has numbers beside the units, and is no stock and has no unit yet."""
    profile = reading.profile(position)
    has_unit = np.array([names_a_measure(cell) for cell in units.cells], dtype=np.bool_)
    words = words_in(reading.heading(position))
    if mentions(reading.heading(position), "stock|inventory|hand|order|bestand"):
        return False
    is_bare = not any((size := find_size(f"1 {x}")) and not size.is_count for x in words)
    return is_bare and 2 * np.count_nonzero(~np.isnan(profile.by_row[has_unit])) > has_unit.sum()


def with_units(amounts: Column, units: Column) -> Column:
    """Each amount with its unit. An amount that was stored as a number keeps its decimal point."""
    first, codes = distinct_rows(np.column_stack([amounts.codes, units.codes]))
    texts = []
    for amount, unit in ((amounts.text(row), units.text(row)) for row in first.tolist()):
        numbers = set(readings_of(amount).values())
        if len(numbers) == 1 and not re.fullmatch(r"[\d.,]+", amount):  # as 1 500 or 1.5E+3
            amount = TypedNumber(np.format_float_positional(numbers.pop(), trim="-"))
        text = f"{amount} {unit}" if is_filled(amount) and is_filled(unit) else amount
        texts.append(TypedNumber(text) if isinstance(amount, TypedNumber) else text)
    return Column(texts, codes)


def pair_columns(reading: Reading, free: list[int]) -> dict[int, int]:
    """For each column of values whose attribute is named in another column, that other column."""
    words = {position: set(words_in(reading.heading(position))) for position in free}
    found = {}
    for position in free:
        if not words[position] & (_VALUES - {"s"}):
            continue
        stem = words[position] - _VALUES
        alike = [k for k in free if k != position and words[k] - _NAMES == stem]
        before = [
            k for k in free if k == position - 1 and mentions(reading.heading(k), _ATTRIBUTES)
        ]
        for other in (*alike, *before):
            names = reading.profile(other)
            # A name with one value is another way to write that value, as "Large" is for 1500.
            is_a_level = count_distinct(names, reading.profile(position)) == count_distinct(names)
            is_headed_so = mentions(reading.heading(other), _ATTRIBUTES)
            repeats = 1 < len(names.texts) <= len(names.cells) / 2 and not is_a_level
            if names.texts and not names.is_numbers and (is_headed_so or repeats):
                found[position] = other
                break
    return found


def by_name(names: Column, values: Column) -> Iterator[tuple[str, Column]]:
    """A column for each name, which is blank in the rows of the other names."""
    spelt = merged_spellings(filter(is_filled, names.texts))
    for name in dict.fromkeys(spelt[text] for text in names.in_order().texts if text in spelt):
        is_own = np.array([spelt.get(text) == name for text in names.texts])[names.codes]
        yield name, Column([*values.texts, ""], np.where(is_own, values.codes, len(values.texts)))


def outline_columns(reading: Reading, among: list[int]) -> list[int]:
    """The columns that seem to be filled only in the first row of each product's variants."""
    profiles = {position: reading.profile(position) for position in among}
    filled = {k: np.array([*map(bool, own.cells)], dtype=np.bool_) for k, own in profiles.items()}
    complete = [own for k, own in profiles.items() if filled[k].all()]
    patterns = [
        filled[position].tobytes()
        for position, profile in profiles.items()
        if _is_outline(reading.heading(position), profile, filled[position], complete)
    ]
    return [position for position in among if filled[position].tobytes() in patterns]


def _is_outline(name: str, profile: Profile, filled: Bools, complete: list[Profile]) -> bool:
    """Whether the blanks follow groups of rows, or leave too much of a column unknown.

    Every product has a brand, so a brand that is blank in two rows of five is suspect. So is any
    column with many blanks in which no value is written twice.
    """
    n_gaps = np.count_nonzero(filled[:-1] & ~filled[1:])
    is_text = len(profile.texts) > 1 and not (profile.is_numbers or profile.is_dates)
    if n_gaps < 2 or not filled[0] or not is_text or mentions(name, _REMARKS):
        return False
    for other in complete:  # such as a shop's handle, which changes where the column is filled
        changes = np.diff(other.codes) != 0
        if not changes[~filled[1:]].any() and changes[filled[1:]].all() and len(other.texts) > 2:
            return True
    blank_share = 1 - filled.mean()
    is_once = len(profile.texts) == filled.sum() > 2
    is_heading = names_an_attribute(name) or mentions(name, "category|group|family|type|line|title")
    return (blank_share >= 0.4 and mentions(name, _OF_EVERY_PRODUCT)) or (
        blank_share >= 0.25 and is_once and (is_heading or blank_share <= 0.8)
    )
