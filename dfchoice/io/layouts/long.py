"""The layouts with one row per case and product: with one choice for each case, or with counts."""

from collections.abc import Iterator

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted
from dfchoice.io.layouts.long_choices import ChoiceColumn
from dfchoice.io.layouts.long_rows import LongRows, first_repeat
from dfchoice.io.layouts.positions import warn_of_places
from dfchoice.io.layouts.table import ChoiceTable
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.decorations import TOTAL_ROW, mentions_total
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.headings import Fit, mentions
from dfchoice.io.tables.columns.profile import count_distinct
from dfchoice.io.tables.values.numbers import flag, is_flag

_WEIGHTS = "weight|wt|wgt|customers|purchases|transactions|respondents|share"


def _rows(table: ChoiceTable, *wanted: str) -> Iterator[tuple[Chunk, Floats, Bools]]:
    """Chunks with each row's count and availability."""
    reading = table.reading
    for chunk, counts in table.chunks("case", "product", "available", *wanted):
        cases = chunk.columns["case"]
        labels = chunk.columns["product"]
        if "" in labels.texts:
            is_sum = cases.where(mentions_total) & ~labels.filled()
            table.kept -= int(is_sum.sum())
            chunk = reading.keep(chunk, ~is_sum, TOTAL_ROW)
            counts = counts[~is_sum]
        if "" in chunk.columns["case"].texts:
            index = int(chunk.columns["case"].filled().argmin())
            fill = hint(fill_down=reading.parts_of(reading.heading("case")))
            raise chunk.error(
                index,
                f"product {chunk.columns['product'].text(index)!r} has no case. If a blank "
                "repeats the case above it, give " + fill,
            )
        available = np.ones(len(counts), dtype=np.bool_)
        if "available" in chunk.columns:
            available = chunk.parse("available", flag)
        if table.cells:
            table.cells.add(chunk)
        if len(counts):
            yield chunk, counts, available


def read_long(table: ChoiceTable) -> LongRows:
    """Each case makes one choice."""
    reading = table.reading
    _ask_about_weights(table)
    choices = ChoiceColumn(table)
    rows = LongRows(table, choices.respelt)
    parts: list[Floats] = [np.zeros(0)]
    for chunk, own, available in _rows(table, "choice", "position"):
        rows.add(chunk, available)
        choices.add(chunk)
        parts += [own] * ("count" in reading.found)
    rows.close()
    cases = rows.cases.codes
    chosen, rows.skipped = choices.chosen_rows(rows)
    is_chosen = np.zeros(len(cases), dtype=np.bool_)
    is_chosen[chosen] = True
    rows.refuse_unavailable(is_chosen)

    weights: Floats = np.ones(len(rows.firsts))
    counts_once = False
    if "count" in reading.found:
        # A case counts as its chosen row says. Its other rows say the same, or 0.
        counts = np.concatenate(parts)
        weights = counts[rows.firsts]
        weights[cases[chosen]] = counts[chosen]
        differ = ((counts != weights[cases]) & (counts != 0)).any()
        if counts_once := bool(differ) and reading.is_guessed("count"):
            weights[:] = 1
    rows.counts = np.zeros(len(cases))
    rows.counts[chosen] = weights[cases[chosen]]
    weights[cases[chosen]] = 0
    rows.blanks = weights * ~rows.skipped

    # One blank row in each case is the outside option.
    blank_rows = rows.numbers[~rows.labels.filled()]
    if 0 < len(blank_rows) < len(rows.firsts):
        reading.warn(
            f"the product is empty in {counted(len(blank_rows), 'row')}, first in "
            f"{reading.table.row_name(int(blank_rows[0]))}. Choosing that counts as no purchase; "
            "fix the rows if something was bought"
        )
    if counts_once:
        name = reading.heading("count")
        reading.warn(
            f"{name!r} differs within a case, so it is taken for an attribute, and each case "
            "counts once. To confirm that, give "
            + hint(count=None)
            + "; to count by its chosen rows, "
            + hint(count=name)
        )
        del reading.found["count"]
    else:
        is_summary = not table.cells and _are_all_different(table, rows, is_chosen)
        table.warn_of_counts(is_summary, _of_whole_cases(table))
    _warn_of_availability(table, is_chosen)
    warn_of_places(table)
    _note_blank_words(table, rows)
    return rows


def _note_blank_words(table: ChoiceTable, rows: LongRows) -> None:
    """A "product" such as NA, or 0 among names, is no purchase if it alone is in every case."""
    uses = np.bincount(rows.labels.codes, minlength=len(rows.labels.texts))
    always = [
        text for text, n in zip(rows.labels.texts, uses, strict=True) if n == len(rows.firsts)
    ]
    is_zero = always == ["0"] and not any(map(str.isdigit, {*rows.labels.texts} - {"0"}))
    if is_zero or (len(always) == 1 and table.is_unanswered(always[0])):
        table.always_offered.update(always)


def _are_all_different(table: ChoiceTable, rows: LongRows, is_chosen: Bools) -> bool:
    """Whether no two cases have the same assortment and choice, by sums of random keys."""
    keys = np.random.default_rng(0).integers(2**62, size=(2, len(rows.labels.texts)))
    keys[:, [k for k, text in enumerate(rows.labels.texts) if text in ("", table.no_purchase)]] = 0
    own = keys[0, rows.labels.codes] * rows.available + keys[1, rows.labels.codes] * is_chosen
    sums = np.zeros(len(rows.firsts), dtype=np.int64)
    np.add.at(sums, rows.cases.codes, own)
    return first_repeat(sums) is None


def _of_whole_cases(table: ChoiceTable) -> list[int]:
    """The unused columns that are the same in all rows of a case."""
    reading = table.reading
    case = reading.profile("case")
    unused = reading.unused()[:200]
    return [k for k in unused if count_distinct(case, reading.profile(k)) == count_distinct(case)]


def _ask_about_weights(table: ChoiceTable) -> None:
    """A weight that belongs to the case, and not to the product, may count the cases."""
    reading = table.reading
    if not reading.is_vacant("count") or count_distinct(reading.profile("case")) == len(
        reading.profile("case").cells
    ):
        return
    weights = [k for k in _of_whole_cases(table) if mentions(reading.heading(k), _WEIGHTS)]
    weights = [
        k for k in weights if reading.profile(k).is_numbers and not reading.profile(k).is_flags
    ]
    if len(weights) == 1 and len(reading.profile(weights[0]).texts) > 1:
        name = reading.heading(weights[0])
        raise reading.table.error(
            None,
            f"if {name!r} counts the cases, give "
            + hint(count=name)
            + "; if not, "
            + hint(count=None),
        )


def _warn_of_availability(table: ChoiceTable, is_chosen: Bools) -> None:
    """A column of flags may be the availability if it is sometimes off, but never for a choice."""
    reading = table.reading
    chosen = is_chosen[: len(reading.profile("choice").cells)].tolist()

    def could_be(position: int) -> bool:
        profile = reading.profile(position)
        if not profile.is_flags or roles.AVAILABLE.is_barred(reading.heading(position)):
            return False
        flags = [is_flag(cell) and flag(cell) for cell in profile.cells[: len(chosen)]]
        return (
            any(chosen)
            and not all(flags)
            and flags != chosen
            and all(map(bool.__ge__, flags, chosen))
        )

    cued = reading.fitting(roles.AVAILABLE, Fit.CUE)
    others = filter(could_be, reading.unused()[:200])
    reading.warn_of_default("available", [*dict.fromkeys([*cued, *others])])


def read_counts(table: ChoiceTable) -> LongRows:
    """Each row says how often its product was bought in its case."""
    reading = table.reading
    rows = LongRows(
        table, table.spellings(set(reading.table.distinct(reading.found["product"])), ())
    )
    parts: list[Floats] = [np.zeros(0)]
    for chunk, counts, available in _rows(table):
        rows.add(chunk, available)
        parts.append(counts)
    rows.close()
    rows.counts = np.concatenate(parts)
    rows.refuse_unavailable(rows.counts > 0)
    warn_of_places(table)
    return rows
