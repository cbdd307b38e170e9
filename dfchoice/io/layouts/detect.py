"""Telling the layout of a table of choices, and settling the roles in it."""

import functools
from collections import Counter
from collections.abc import Callable

import attrs

from dfchoice.core.checks import one_of
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.io.layouts import long, sets, wide
from dfchoice.io.layouts.long_choices import holds_counts
from dfchoice.io.layouts.long_rows import LongRows
from dfchoice.io.layouts.table import OUTSIDE_WORDS, ChoiceTable
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.columns.profile import count_distinct
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import flag, is_flag
from dfchoice.io.tally import Tally

ROLES = {
    "assortment": roles.ASSORTMENT,
    "choice": roles.CHOICE,
    "count": roles.COUNT,
    "case": roles.CASE,
    "product": roles.ALTERNATIVE,
    "available": roles.AVAILABLE,
}
_BY_PRODUCT = ("case", "product", "count", "available")
# The roles of each layout. The choice is in all but the last.
LAYOUTS = {
    "sets": ("assortment", "choice", "count", "case"),
    "long": ("choice", *_BY_PRODUCT),
    "wide": ("choice", "count", "case"),
    "slots": ("choice", "count", "case"),
    "counts": _BY_PRODUCT,
}
# Headings that mean something else in another layout, such as a product's name or its weight.
_OWN_HEADINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "sets": {"count": ("n", "weight", "share")},
    "long": {"count": ("n",), "available": ("offered", "offer", "in stock")},
}
_COUNT_LIKE = (
    "quantity",
    "qty",
    "units",
    "sales",
    "customers",
    "purchases",
    "n",
    "weight",
    "share",
)


def _holds_flags(reading: Reading, position: int) -> bool:
    """Whether the column says yes or no, and is not headed as a list of products."""
    is_named = heading(reading.heading(position)) == "assortment"
    return not is_named and all(map(is_flag, reading.table.distinct(position)))


def layout_of(table: ChoiceTable) -> str:
    """The layout that the caller gave, or else the one that the columns show."""
    if (given := table.options.get("layout")) is not None:
        return one_of(given, "layout", LAYOUTS)
    reading = table.reading
    found = reading.found
    if "assortment" in found and not _holds_flags(reading, found["assortment"]):
        return "sets"
    if {"case", "product"} <= found.keys():
        if "choice" not in found:
            return "counts" if "count" in found else "long"
        return "counts" if holds_counts(table) else "long"
    return "wide"


def prepare_layout(
    table: ChoiceTable, layout: str, is_given: bool, stems: dict[str, list[int]] | None = None
) -> tuple[str, Callable[[], Tally | LongRows]]:
    """Settle the layout and the roles in it. Returns the layout, and its reader.

    ``stems`` gives each product's columns of prices and features, if a wide table has such.
    """
    reading = table.reading
    found = reading.found
    if layout == "counts" and "choice" in found and (reading.is_vacant("count") or not is_given):
        found["count"] = found.pop("choice")
    for role in [role for role in found if role not in LAYOUTS[layout]]:
        del found[role]
    reading.roles = {role: ROLES[role] for role in LAYOUTS[layout]}
    for role, headings in _OWN_HEADINGS.get(layout, {}).items():
        if reading.is_vacant(role):
            reading.roles[role] = attrs.evolve(ROLES[role], usual=headings)
            reading.choose_usual(role)
    if layout == "counts":
        reading.require("case", "product", "count")
        return layout, functools.partial(long.read_counts, table)
    reading.require("choice")
    if layout == "long":
        reading.require("case", "product")
        return layout, functools.partial(long.read_long, table)
    if layout == "sets":
        reading.require("assortment")
        _ask_about_counts(reading)
        return layout, functools.partial(sets.read_sets, table)
    if stems:
        _ask_about_counts(reading)
        return layout, functools.partial(wide.read_stems, table, stems)
    return _prepare_columns(table, layout, is_given)


def _prepare_columns(
    table: ChoiceTable, layout: str, is_given: bool
) -> tuple[str, Callable[[], Tally]]:
    """The layouts with the offers side by side: flags, labels or attributes."""
    reading = table.reading
    chosen = {*map(table.decoded, reading.table.distinct(reading.found["choice"]))}
    flags, is_guess = ({}, False) if layout == "slots" else wide.flag_columns(table, chosen)
    read: Callable[[], Tally] = functools.partial(wide.read_wide, table, flags, is_guess)
    if not flags or (is_guess and chosen.isdisjoint(flags)):
        labels = table.names or [
            x
            for x in chosen
            if heading(x) not in (*OUTSIDE_WORDS, "", "0", "-1", table.no_purchase)
            and not table.is_unanswered(x)
        ]
        may_be_slots = layout == "slots" or not (is_given or table.names)
        if may_be_slots and (columns := sets.slot_columns(table, layout == "slots")):
            layout = "slots"
            read = functools.partial(sets.read_slots, table, columns)
        elif layout == "wide" and (attributes := wide.attribute_columns(table, labels)):
            read = functools.partial(wide.read_attributes, table, attributes)
        elif not flags or (
            chosen and reading.profile("choice").is_flags and _case_and_product(reading)
        ):
            raise _no_layout(reading)
    _ask_about_counts(reading)
    return layout, read


def _ask_about_counts(reading: Reading) -> None:
    for position in reading.unused() if reading.is_vacant("count") else ():
        name = reading.heading(position)
        if heading(name) in _COUNT_LIKE and not _holds_flags(reading, position):
            raise reading.table.error(
                None,
                f"if {name!r} counts the choices, give "
                + hint(count=name)
                + "; if not, "
                + hint(count=None),
            )


def _case_and_product(reading: Reading) -> dict[str, str]:
    """Two columns under which each case has one chosen row, and each product once."""
    cells = reading.profile("choice").cells
    chosen = [is_flag(cell) and flag(cell) for cell in cells]
    columns = [k for k in range(len(reading.table.header))[:50] if k != reading.found["choice"]]
    for case in columns:
        own = reading.profile(case)
        picks = Counter(
            cell for cell, is_chosen in zip(own.cells, chosen, strict=True) if is_chosen
        )
        if max(picks.values(), default=2) > 1 or len(own.texts) > 0.7 * len(cells):
            continue
        unique = [k for k in columns if count_distinct(own, reading.profile(k)) == len(cells)]
        if unique:
            product = min(
                unique, key=lambda k: (reading.profile(k).is_numbers, len(reading.profile(k).texts))
            )
            return {"case": reading.heading(case), "product": reading.heading(product)}
    return {}


def _no_layout(reading: Reading) -> InputError:
    if reading.profile("choice").is_flags:
        names = _case_and_product(reading) or dict.fromkeys(("case", "product"), "NAME")
        return reading.table.lacks(
            f"{reading.heading('choice')!r} holds flags, so the columns of the case and the "
            "product must be named",
            "Give them, as in " + hint(**names),
        )
    return reading.table.lacks(
        "the file shows no availability: expected an 'assortment' column, 'case' and 'product' "
        "columns, or a column for each product",
        "Name the right one, as in " + reading.advice_for(["assortment"]),
    )
