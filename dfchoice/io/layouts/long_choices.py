"""The choice column of a table with one row per case and product, however it is written."""

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted
from dfchoice.io.layouts import positions
from dfchoice.io.layouts.case_cells import LabelCells
from dfchoice.io.layouts.long_rows import LongRows, first_repeat
from dfchoice.io.layouts.table import ChoiceTable
from dfchoice.io.tables.base.table import Chunk, Column
from dfchoice.io.tables.values.numbers import Numbers, flag, is_flag


def _words(table: ChoiceTable) -> set[str]:
    """The decoded choices that are no flags."""
    reading = table.reading
    texts = map(positions.choice_decoder(table), reading.table.distinct(reading.found["choice"]))
    return {text for text in texts if not is_flag(text)}


def holds_counts(table: ChoiceTable) -> bool:
    """Whether the choice column counts each product's purchases. Ranks and codes are refused."""
    reading = table.reading
    if table.codes or not reading.profile("choice").is_numbers:
        return False
    words = {word for word in _words(table) if not table.is_unanswered(word)} - {table.no_purchase}
    if not words:
        return False
    sample = positions.sample_of(table)
    several = [{sample.choices[row] for row in rows} for rows in sample.rows]
    if all(len(values) == 1 for values in several):
        return False  # the column repeats the chosen label, or its code
    if positions.is_written_once(sample) or positions.marks_its_own_row(sample):
        return False
    texts = {*reading.table.distinct(reading.found["choice"])}
    are_ranks = all(
        values == {*map(str, range(1, len(rows) + 1))}
        for values, rows in zip(several, sample.rows, strict=True)
    )
    if texts <= {"1", "2"} or are_ranks:
        raise reading.table.error(
            None,
            f"{reading.heading('choice')!r} seems to hold ranks or codes. If 1 marks the choice, "
            "give "
            + hint(codes={text: int(text == "1") for text in sorted(texts)[:12]})
            + "; if it counts purchases, "
            + hint(layout="counts"),
        )
    reading.notes.append(f"{reading.heading('choice')!r} is read as each product's count.")
    return True


class ChoiceColumn:
    """Finds the chosen row of each case.

    The column holds flags. Or it gives the chosen label or position: in every row of the case, or
    in one row with 0 or a blank in the others.

    Attributes
    ----------
    by_flags
        Whether the column holds flags.
    respelt
        With merge_alike, the spelling to use for each label and each choice.
    """

    def __init__(self, table: ChoiceTable) -> None:
        self._table = table
        reading = table.reading
        self._products = set(reading.table.distinct(reading.found["product"]))
        words = _words(table)
        self._words = {x for x in words if x in self._products or not table.is_unanswered(x)}
        self.respelt = table.spellings(self._products, self._words)
        known = {*self.respelt.values(), *self._products, table.no_purchase}
        self._unknown = set(map(self._label, self._words)) - known
        sample = positions.sample_of(table)
        is_own = bool(self._words) and positions.marks_its_own_row(sample)
        self._is_once = bool(self._words) and not is_own and positions.is_written_once(sample)
        numbers = self._words - {table.no_purchase}
        self._by_position = not is_own and positions.are_positions(
            sample, numbers, len(self._products)
        )
        self._is_own = is_own
        has_labels = len(self._unknown) < len(self._words) or self._is_once
        self.by_flags = not (is_own or self._by_position or has_labels)
        self._cells = LabelCells()
        self._decoded = positions.choice_decoder(table)
        self._places: list[Floats] = []  # of the rows in their cases, if a column gives those
        if self._by_position and (column := positions.position_column(table, sample)) is not None:
            reading.found["position"] = column

    def _label(self, text: str) -> str:
        return self.respelt.get(text, text)

    def _advice_on(self, choice: str) -> str:
        return self._table.advice_on(choice, self._products, self._products, self._words)

    def _is_unanswered(self, text: str) -> bool:
        return self._table.is_unanswered(text) and text not in self._products

    def add(self, chunk: Chunk) -> None:
        texts, codes = chunk.columns["choice"]
        decoded = [self._label(self._decoded(text)) for text in texts]
        if self.by_flags and self._unknown:
            advice = self._advice_on(min(self._unknown))
            meanings = dict(zip(texts, decoded, strict=True))
            chunk.parse(
                "choice", lambda x: self._is_unanswered(meanings[x]) or flag(meanings[x]), advice
            )
        self._cells.add(Column(decoded, codes))
        if "position" in chunk.columns:
            reading = self._table.reading
            numbers = Numbers(reading.table, reading.found["position"], None)
            self._places.append(chunk.parse("position", numbers))

    def chosen_rows(self, rows: LongRows) -> tuple[Ints, Bools]:
        """The rows that were chosen, of which each case has one at most, and the skipped cases."""
        cells = self._cells.column()
        cases = rows.cases.codes
        if self.by_flags or self._is_own:
            is_chosen = cells.where(
                lambda x: not positions.is_filler(x) if self._is_own else is_flag(x) and flag(x)
            )
            chosen = np.flatnonzero(is_chosen)
            if (second := first_repeat(cases[chosen])) is not None:
                first, other = chosen[cases[chosen] == cases[chosen[second]]][:2].tolist()
                both = f"{rows.labels.text(first)!r} and {rows.labels.text(other)!r}"
                raise rows.clash(other, "case ", f" has two chosen rows: {both}")
        else:
            cells = self._of_whole_cases(rows, cells)
            chosen = (
                self._by_positions(rows, cells)
                if self._by_position
                else self._by_labels(rows, cells)
            )
        return chosen, self._skipped(rows, cells, chosen)

    def _of_whole_cases(self, rows: LongRows, cells: Column) -> Column:
        """Each row with the choice of its case."""
        cases = rows.cases.codes
        is_written = np.ones(len(cases), dtype=np.bool_)
        own = cells.codes[rows.firsts]
        if self._is_once:
            is_written = ~cells.where(positions.is_filler)
            # A 0 may be the first position, and so goes before a blank.
            for marked in (
                cells.where("0".__eq__) & ~cells.where(self._is_unanswered)[rows.firsts][cases],
                is_written,
            ):
                own[cases[marked]] = cells.codes[marked]
        for index in np.flatnonzero(is_written & (cells.codes != own[cases]))[:1].tolist():
            raise rows.clash(index, "case ", f" has a second choice, {cells.text(index)!r}")
        return Column(cells.texts, own[cases])

    def _by_labels(self, rows: LongRows, cells: Column) -> Ints:
        number = {text: code for code, text in enumerate(rows.labels.texts)}
        as_label = np.array([number.get(text, -1) for text in cells.texts])
        chosen = np.flatnonzero(as_label[cells.codes] == rows.labels.codes)
        nothing = ("", self._table.no_purchase, *(("0",) if self._is_once else ()))
        buys = cells.where(lambda text: text not in nothing and not self._is_unanswered(text))
        buys = buys[rows.firsts]
        buys[rows.cases.codes[chosen]] = False
        for index in rows.firsts[buys][:1].tolist():
            choice = cells.text(index)
            text = f"the choice {choice!r} is not offered in case {rows.cases.text(index)!r}. "
            raise rows.error(index, text + self._advice_on(choice))
        return chosen

    def _by_positions(self, rows: LongRows, cells: Column) -> Ints:
        """The position after a case's last row is the option "none of these"."""
        table = self._table
        cases = rows.cases.codes
        sizes = np.bincount(cases)
        order = np.lexsort((np.concatenate(self._places or [np.zeros(len(cases))]), cases))
        places = np.empty_like(order)
        places[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        written = cells.take(np.ones(len(cases), dtype=np.bool_)).texts
        first = positions.first_position(table, written, int(sizes.max()), len(sizes))
        picked = np.array([int(x[:9]) - first if x.isdecimal() else -1 for x in cells.texts])
        picked = np.where(cells.where(lambda x: x == table.no_purchase), -1, picked[cells.codes])
        is_wrong = cells.where(lambda text: text[:1] == "-" and text != table.no_purchase)
        is_wrong |= (picked > sizes[cases]) & (picked != sizes.max())
        for index in np.flatnonzero(is_wrong)[:1].tolist():
            code = cells.text(index)
            raise rows.error(
                index,
                f"case {rows.cases.text(index)!r} has no position {code}. If that marks a skipped "
                "case, give "
                + hint(codes={**table.codes, code: "NA"})
                + "; if no purchase, "
                + hint(codes={**table.codes, code: ""}),
            )
        reading = table.reading
        by = f", by {reading.heading('position')!r}" if self._places else ""
        note = (
            f"{reading.heading('choice')!r} gives the position of the chosen row in its case{by}."
        )
        if (picked >= sizes[cases]).any():
            note += " The position after the last row is no purchase."
            if first and (n_zeros := int(cells.where("0".__eq__)[rows.firsts].sum())):
                table.ask_if_skipped("0", n_zeros)
        reading.notes.append(note)
        return np.flatnonzero(picked == places)

    def _skipped(self, rows: LongRows, cells: Column, chosen: Ints) -> Bools:
        """The cases without an answer: those that say NA, or that tick not even "none"."""
        table = self._table
        cases = rows.cases.codes
        sizes = np.bincount(cases, minlength=len(rows.firsts))

        def has(marked: Bools) -> Bools:
            return np.bincount(cases[marked], minlength=len(sizes)) > 0

        is_open = np.ones(len(sizes), dtype=np.bool_)
        is_open[cases[chosen]] = False
        is_missing = cells.where(self._is_unanswered)
        is_blank = is_open & ~has(cells.filled())
        skipped = is_open & has(is_missing) & ~has(~is_missing & cells.filled())
        if skipped.any():
            table.skip(int(sizes[skipped].sum()))
            if (word := cells.text(int(is_missing.argmax()))) not in table.codes.values():
                table.reading.warn(
                    f"the choice is {word!r} in {counted(skipped.sum(), 'case')}. Such a case "
                    "counts as skipped. If it ended without a purchase, give "
                    + hint(codes={**table.codes, word: ""})
                )
        is_none = rows.labels.where(lambda text: text in ("", table.no_purchase))
        unticked = is_open & ~skipped & (self.by_flags or is_blank)
        has_none = has(is_none & rows.available).all() and is_none[chosen].any()
        if unticked.any() and has_none and "" not in table.codes.values():
            table.skip(int(sizes[unticked].sum()))
            table.reading.warn(
                f"no row is chosen in {counted(unticked.sum(), 'case')}, not even the row for no "
                "purchase. Such a case counts as skipped. If it ended without a purchase, give "
                + hint(codes={**table.codes, "": ""})
            )
            return skipped | unticked
        if is_blank.any() and (is_open & ~is_blank & ~skipped).any():
            table.ask_if_skipped("", int(is_blank.sum()))
        return skipped
