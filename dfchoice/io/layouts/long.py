"""The layouts with one row per case and product: with one choice for each case, or with counts."""

from collections.abc import Iterator

import attrs

from dfchoice.core.hints import hint
from dfchoice.core.labels import counted
from dfchoice.io.layouts.table import ChoiceTable
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.decorations import TOTAL_ROW, mentions_total
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.headings import Fit, mentions
from dfchoice.io.tables.columns.profile import count_distinct
from dfchoice.io.tables.values.numbers import flag, is_flag
from dfchoice.io.tally import Tally

_WEIGHTS = "weight|wt|wgt|customers|purchases|transactions|respondents|share"


@attrs.define
class _Case:
    count: float
    offered: dict[str, bool] = attrs.Factory(dict)
    choice: str | None = None
    named: str | None = None  # what the choice column says, if it holds labels
    row: int = 0


def holds_counts(table: ChoiceTable) -> bool:
    """Whether the choice column counts each product's purchases. Ranks and codes are refused."""
    reading = table.reading
    texts = {*map(table.decoded, reading.table.distinct(reading.found["choice"]))}
    others = {text for text in texts if not is_flag(text)}
    if not others or not reading.profile("choice").is_numbers or table.codes:
        return False
    cases: dict[str, list[str]] = {}
    for case, value in zip(
        reading.profile("case").cells, reading.profile("choice").cells, strict=True
    ):
        cases.setdefault(case, []).append(value)
    several = [values for values in cases.values() if len(values) > 1]
    if all(len(set(values)) == 1 for values in several):
        return False  # the column repeats the chosen label, or its code
    name = reading.heading("choice")
    if texts <= {"1", "2"} or all({*x} == {*map(str, range(1, len(x) + 1))} for x in several):
        raise reading.table.error(
            None,
            f"{name!r} seems to hold ranks or codes. If 1 marks the choice, give "
            + hint(codes={text: int(text == "1") for text in sorted(texts)[:12]})
            + "; if it counts purchases, "
            + hint(layout="counts"),
        )
    return True


def _rows(table: ChoiceTable, *wanted: str) -> Iterator[tuple[Chunk, list[float], list[bool]]]:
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
        available = [True] * len(counts)
        if "available" in chunk.columns:
            available = chunk.parse("available", flag).tolist()
        yield chunk, counts.tolist(), available


def _second_part(table: ChoiceTable) -> str:
    """Advice on an unused column that, with the case, gives each product one row."""
    reading = table.reading
    case = reading.profile("case")
    product = reading.profile("product")
    name = reading.heading("case")
    has_flags = "choice" in reading.found and reading.profile("choice").is_flags
    for position in reading.unused()[:200]:
        other = reading.profile(position)
        count = count_distinct(case, other)
        if count_distinct(case, other, product) < len(case.cells) or count > 0.7 * len(case.cells):
            continue
        if has_flags:
            rows = zip(case.cells, other.cells, reading.profile("choice").cells, strict=True)
            chosen = [row[:2] for row in rows if is_flag(row[2]) and flag(row[2])]
            if len(set(chosen)) < len(chosen):
                continue
        second = reading.heading(position)
        both = hint(case=f"{name}+{second}")
        return f". If a case is {name!r} and {second!r} together, give " + both
    return ". If a case takes two columns, join them, as in " + hint(case=name + "+NAME")


class _Cases:
    """Collects the rows of each case.

    The choice column holds flags, or repeats the chosen label on every row of the case.
    """

    def __init__(self, table: ChoiceTable) -> None:
        self._table = table
        self.cases: dict[str, _Case] = {}
        self.blank_rows: list[int] = []  # the rows without a product
        self.counts_differ = False  # between the rows of a case, other than by being 0 if unchosen
        source = table.reading.table
        found = table.reading.found
        choices = map(table.decoded, source.distinct(found["choice"]))
        self._words = {choice for choice in choices if not is_flag(choice)}
        self._products = set(source.distinct(found["product"]))
        self._respelt = table.spellings(self._products, self._words)
        known = {*self._respelt.values(), *self._products, table.no_purchase}
        self._unknown = set(map(self._label, self._words)) - known
        self.by_label = len(self._unknown) < len(self._words)

    def _label(self, text: str) -> str:
        return self._respelt.get(text, text)

    def advice_on(self, choice: str) -> str:
        return self._table.advice_on(choice, self._products, self._products, self._words)

    def add(self, chunk: Chunk, counts: list[float], available: list[bool]) -> None:
        decoded = self._table.decoded
        labels = chunk.parse("product", self._label).tolist()
        named = chunk.parse("choice", lambda text: self._label(decoded(text))).tolist()
        if self.by_label:
            chosen = [label == choice for label, choice in zip(labels, named, strict=True)]
        else:
            advice = self.advice_on(min(self._unknown)) if self._unknown else ""
            chosen = chunk.parse("choice", lambda text: flag(decoded(text)), advice).tolist()
            named = [None] * len(labels)
        names = chunk.columns["case"].cells()
        rows = chunk.rows.tolist()
        for index, (name, label, count) in enumerate(zip(names, labels, counts, strict=True)):
            case = self.cases.get(name)
            if case is None:
                case = self.cases[name] = _Case(count, named=named[index], row=rows[index])
            if clash := _clash(case, name, label, named[index], chosen[index]):
                raise chunk.error(index, clash + _second_part(self._table))
            if chosen[index] and not available[index]:
                raise chunk.error(index, f"product {label!r} is chosen but not available")
            if not label:
                self.blank_rows.append(rows[index])
            unchosen_count = case.count if chosen[index] else count
            self.counts_differ |= count != case.count and unchosen_count != 0
            case.offered[label] = available[index]
            if chosen[index]:
                case.choice = label
                case.count = count


def _clash(case: _Case, name: str, label: str, named: str | None, is_chosen: bool) -> str:
    """Why a row cannot belong to the case, if it cannot."""
    if label in case.offered:
        return f"product {label!r} appears twice in case {name!r}"
    if named != case.named:
        return f"case {name!r} has a second choice, {named!r}"
    if is_chosen and case.choice is not None:
        return f"case {name!r} has two chosen rows: {case.choice!r} and {label!r}"
    return ""


def read_long(table: ChoiceTable) -> Tally:
    """Each case makes one choice."""
    reading = table.reading
    outside = {"", table.no_purchase}
    _ask_about_weights(table)
    read = _Cases(table)
    for chunk, counts, available in _rows(table, "choice"):
        read.add(chunk, counts, available)
    counts_once = read.counts_differ and reading.is_guessed("count")

    tally = Tally(table.names)
    patterns = set()
    for name, case in read.cases.items():
        if case.named and case.named not in outside and case.choice is None:
            text = f"the choice {case.named!r} is not offered in case {name!r}. "
            raise reading.table.error(case.row, text + read.advice_on(case.named))
        offered = frozenset(label for label, is_on in case.offered.items() if is_on) - outside
        choice = None if case.choice in outside else case.choice
        tally.listed.update(case.offered.keys() - outside)
        tally.add(offered, choice, 1 if counts_once else case.count)
        patterns.add((offered, choice))

    # One blank row in each case is the outside option.
    if 0 < len(read.blank_rows) < len(read.cases):
        reading.warn(
            f"the product is empty in {counted(len(read.blank_rows), 'row')}, first in "
            f"{reading.table.row_name(read.blank_rows[0])}. Choosing that counts as no purchase; "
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
        table.warn_of_counts(len(patterns) == len(read.cases), _of_whole_cases(table))
    _warn_of_availability(table, read.by_label)
    return tally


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


def _warn_of_availability(table: ChoiceTable, by_label: bool) -> None:
    """A column of flags may be the availability if it is sometimes off, but never for a choice."""
    reading = table.reading
    choices = [table.decoded(cell) for cell in reading.profile("choice").cells]
    pairs = zip(reading.profile("product").cells, choices, strict=True)
    chosen = [a == b if by_label else is_flag(b) and flag(b) for a, b in pairs]

    def could_be(position: int) -> bool:
        profile = reading.profile(position)
        if not profile.is_flags or roles.AVAILABLE.is_barred(reading.heading(position)):
            return False
        flags = [is_flag(cell) and flag(cell) for cell in profile.cells]
        return not all(flags) and flags != chosen and all(map(bool.__ge__, flags, chosen))

    cued = reading.fitting(roles.AVAILABLE, Fit.CUE)
    others = filter(could_be, reading.unused()[:200])
    reading.warn_of_default("available", [*dict.fromkeys([*cued, *others])])


def read_counts(table: ChoiceTable) -> Tally:
    """Each row says how often its product was bought in its case."""
    outside = {"", table.no_purchase}
    reading = table.reading
    respelt = table.spellings(set(reading.table.distinct(reading.found["product"])), ())
    cases: dict[str, dict[str, float]] = {}
    tally = Tally(table.names)
    for chunk, counts, available in _rows(table):
        names, labels = (chunk.columns[role].cells() for role in ("case", "product"))
        for index, (name, text, count) in enumerate(zip(names, labels, counts, strict=True)):
            label = respelt.get(text, text)
            case = cases.setdefault(name, {})
            tally.listed.update({label} - outside)
            if label in case:
                twice = f"product {label!r} appears twice in case {name!r}"
                raise chunk.error(index, twice + _second_part(table))
            if available[index]:
                case[label] = count
            elif count:
                raise chunk.error(index, f"product {label!r} is chosen but not available")
    for case in cases.values():
        offered = frozenset(case) - outside
        for label, count in case.items():
            tally.add(offered, None if label in outside else label, count)
    return tally
