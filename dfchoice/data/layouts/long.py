"""The layouts with one row per case and product: with one choice for each case, or with counts."""

from collections.abc import Iterator

import attrs

from dfchoice.core.labels import counted
from dfchoice.data import roles
from dfchoice.data.layouts.table import ChoiceTable
from dfchoice.data.tally import Tally
from dfchoice.tables.decorations import TOTAL_ROW, mentions_total
from dfchoice.tables.headings import Fit, mentions
from dfchoice.tables.hints import hint
from dfchoice.tables.numbers import flag, is_flag
from dfchoice.tables.profile import count_distinct
from dfchoice.tables.table import Chunk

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
        return False  # it repeats the chosen label, or its code
    name = reading.heading("choice")
    if texts <= {"1", "2"} or all({*x} == {*map(str, range(1, len(x) + 1))} for x in several):
        raise reading.table.error(
            None,
            f"{name!r} seems to hold ranks or codes. If 1 marks the choice, give "
            f"{hint(codes={text: int(text == '1') for text in sorted(texts)[:12]})}; if it counts "
            f"purchases, {hint(layout='counts')}",
        )
    return True


def _rows(table: ChoiceTable, *wanted: str) -> Iterator[tuple[Chunk, list[float], list[bool]]]:
    """Chunks with each row's count and availability."""
    reading = table.reading
    for chunk, counts in table.chunks("case", "product", "available", *wanted):
        cases, labels = chunk.columns["case"], chunk.columns["product"]
        if "" in labels.texts:
            is_sum = cases.where(mentions_total) & ~labels.filled()
            table.kept -= int(is_sum.sum())
            chunk, counts = reading.keep(chunk, ~is_sum, TOTAL_ROW), counts[~is_sum]
        if "" in chunk.columns["case"].texts:
            index = int(chunk.columns["case"].filled().argmin())
            fill = hint(fill_down=reading.parts_of(reading.heading("case")))
            raise chunk.error(
                index,
                f"product {chunk.columns['product'].text(index)!r} has no case. If a blank repeats "
                f"the case above it, give {fill}",
            )
        available = [True] * len(counts)
        if "available" in chunk.columns:
            available = chunk.parse("available", flag).tolist()
        yield chunk, counts.tolist(), available


def _second_part(table: ChoiceTable) -> str:
    """Advice on an unused column that, with the case, gives each product one row."""
    reading = table.reading
    case, product = reading.profile("case"), reading.profile("product")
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
        return f". If a case is {name!r} and {second!r} together, give {both}"
    return f". If a case takes two columns, join them, as in {hint(case=name + '+NAME')}"


def read_long(table: ChoiceTable) -> Tally:
    reading = table.reading
    source, outside = reading.table, {"", table.no_purchase}
    _ask_about_weights(table)
    # The choice column holds flags, or repeats the chosen label on every row of the case.
    others = {
        x for x in map(table.decoded, source.distinct(reading.found["choice"])) if not is_flag(x)
    }
    products = set(source.distinct(reading.found["product"]))
    respelt = table.spellings(products, others)
    unknown = {respelt.get(x, x) for x in others} - {*respelt.values(), *products, *outside}
    by_label = bool(others) and (len(unknown) < len(others) or not others - outside)

    def label_of(text: str) -> str:
        return respelt.get(text, text)

    cases: dict[str, _Case] = {}
    blank_rows: list[int] = []
    is_attribute = False  # the count differs between the products of a case
    for chunk, counts, available in _rows(table, "choice"):
        names, labels = chunk.columns["case"].cells(), chunk.parse("product", label_of).tolist()
        choices = chunk.parse("choice", lambda text: label_of(table.decoded(text))).tolist()
        if by_label:
            chosen = [a == b for a, b in zip(labels, choices, strict=True)]
        else:
            advice = (
                table.advice_on(min(unknown), products, products, others)[2:] if unknown else ""
            )
            chosen = chunk.parse("choice", lambda text: flag(table.decoded(text)), advice).tolist()
        for index, (name, label, count) in enumerate(zip(names, labels, counts, strict=True)):
            case = cases.get(name) or cases.setdefault(
                name, _Case(count, row=int(chunk.rows[index]))
            )
            if label in case.offered:
                twice = f"product {label!r} appears twice in case {name!r}"
                raise chunk.error(index, twice + _second_part(table))
            case.offered[label] = available[index]
            blank_rows += [int(chunk.rows[index])] * (not label)
            if by_label and case.named not in (None, choices[index]):
                second = f"case {name!r} has a second choice, {choices[index]!r}"
                raise chunk.error(index, second + _second_part(table))
            case.named = choices[index] if by_label else None
            is_attribute |= count != case.count and (
                (chosen[index] and case.count != 0) or (not chosen[index] and count != 0)
            )
            if chosen[index]:
                if case.choice is not None:
                    two = f"case {name!r} has two chosen rows: {case.choice!r} and {label!r}"
                    raise chunk.error(index, two + _second_part(table))
                if not available[index]:
                    raise chunk.error(index, f"product {label!r} is chosen but not available")
                case.choice, case.count = label, count

    for name, case in cases.items():
        if case.named not in (None, *outside) and case.choice is None:
            advice = table.advice_on(str(case.named), case.offered, products, others)
            raise source.error(
                case.row, f"the choice {case.named!r} is not offered in case {name!r}{advice}"
            )
    if blank_rows and len(blank_rows) < len(cases):
        reading.doubt(
            f"the product is empty in {counted(len(blank_rows), 'row')}, first in "
            f"{source.row_name(blank_rows[0])}. Choosing that counts as no purchase; mend the "
            "rows if something was bought"
        )
    if is_attribute := is_attribute and reading.is_guessed("count"):
        name = reading.heading("count")
        reading.doubt(
            f"{name!r} differs within a case, so it is taken for an attribute, and each case "
            f"counts once. To confirm that, give {hint(count=None)}; to count by its chosen rows, "
            f"{hint(count=name)}"
        )
        del reading.found["count"]

    tally = Tally({label for case in cases.values() for label in case.offered} - outside)
    patterns = set()
    for case in cases.values():
        offered = frozenset(label for label, on in case.offered.items() if on) - outside
        choice = None if case.choice in outside else case.choice
        tally.add(offered, choice, 1 if is_attribute else case.count)
        patterns.add((offered, choice))
    if not is_attribute:
        table.doubt_counts(len(patterns) == len(cases), _of_whole_cases(table))
    _doubt_availability(table, by_label)
    tally.listed.update(table.names)
    return tally


def _of_whole_cases(table: ChoiceTable) -> list[int]:
    """The unused columns that are the same in all rows of a case."""
    reading = table.reading
    case = reading.profile("case")
    unused = reading.unused()[:200]
    return [k for k in unused if count_distinct(case, reading.profile(k)) == count_distinct(case)]


def _ask_about_weights(table: ChoiceTable) -> None:
    """A weight that belongs to the case, and not to the product, may be how often it counts."""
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
            f"if {name!r} counts the cases, give {hint(count=name)}; if not, {hint(count=None)}",
        )


def _doubt_availability(table: ChoiceTable, by_label: bool) -> None:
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
    reading.doubt_default("available", [*dict.fromkeys([*cued, *others])])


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
            label, case = respelt.get(text, text), cases.setdefault(name, {})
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
