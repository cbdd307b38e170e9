"""Choices that are written as a position among the options, as survey programs write them."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.io.layouts.table import ChoiceTable
from dfchoice.io.tables.columns.headings import Fit, mentions
from dfchoice.io.tables.columns.profile import BLANKS, Profile, count_distinct

_POSITIONS = "position|pos|concept|alt|option|card|profile|slot|place|order"
MANY_CASES = 30  # from which it tells something that a value never comes
_FEW_CASES = 8  # from which a pattern that holds in every case is no coincidence
_CASES_A_POSITION = 8  # among so many, some case chooses each position


def without_decimals(text: str) -> str:
    """2 for 2.0, as a column of whole numbers is saved once it has a blank."""
    return found[1] if (found := re.fullmatch(r"(-?[0-9]+)\.0+", text)) else text


def choice_decoder(table: ChoiceTable) -> Callable[[str], str]:
    """What a cell of the choice column says, in a table with a row for each case and product."""
    if any(without_decimals(text) != text for text in table.reading.profile("product").texts):
        return table.decoded
    return lambda text: table.decoded(text if text in table.codes else without_decimals(text))


def first_position(table: ChoiceTable, choices: Collection[str], size: int, n_cases: int) -> int:
    """The number of the first of ``size`` positions, 0 or 1, by the decoded choices.

    Beside positions 1 to 3, a 0 is no purchase. If no case of many says 3, they are 0 to 2.
    """
    numbers = {*choices} - {table.no_purchase}
    reading = table.reading
    if "0" not in numbers or str(size + 1) in numbers:
        return 1
    from_zero = hint(no_purchase=str(size))
    if str(size) in numbers:
        reading.notes.append(
            f"The choice 0 is no purchase. If the positions count from 0, and {size} is no "
            "purchase, give " + from_zero + "."
        )
        return 1
    if n_cases < _CASES_A_POSITION * size and table.no_purchase != str(size):
        raise reading.table.error(
            None,
            f"the choice 0 is not among the positions 1 to {size}. If 0 means no purchase, give "
            + hint(no_purchase="0")
            + f". If the positions count from 0, so that {size} would be none of them, give "
            + from_zero,
        )
    reading.notes.append(f"The positions count from 0, as no choice is position {size}.")
    return 0


class Sample(NamedTuple):
    """The first cases of a table with a row for each case and product."""

    rows: list[list[int]]  # of each case that has several
    choices: list[str]  # each row's, decoded
    products: list[str]


def sample_of(table: ChoiceTable) -> Sample:
    reading = table.reading
    cases: dict[str, list[int]] = {}
    for row, case in enumerate(reading.profile("case").cells):
        cases.setdefault(case, []).append(row)
    several = [rows for rows in cases.values() if len(rows) > 1]
    if len(several) > _FEW_CASES:
        del several[-1]  # the first rows may end within a case
    choices = reading.profile("choice").cells if "choice" in reading.found else []
    return Sample(
        several, list(map(choice_decoder(table), choices)), reading.profile("product").cells
    )


def is_filler(text: str) -> bool:
    """Whether a cell may only fill the rows of a case beside the one that has its choice."""
    return text == "0" or (text.casefold() in BLANKS and text.casefold() != "none")


def is_written_once(sample: Sample) -> bool:
    """Whether each case has its choice in its first row alone, or each in its last row alone.

    As counts, such a column would say that only the product in that row ever sells.
    """
    written = [[row for row in rows if not is_filler(sample.choices[row])] for rows in sample.rows]
    pairs = [(own, rows) for own, rows in zip(written, sample.rows, strict=True) if own]
    places = (all(own == [rows[end]] for own, rows in pairs) for end in (0, -1))
    return len(pairs) >= _FEW_CASES and any(places)


def marks_its_own_row(sample: Sample) -> bool:
    """Whether a chosen row holds its own position or label, and the other rows hold 0."""
    written = [
        (sample.choices[row], sample.products[row], str(place))
        for rows in sample.rows
        for place, row in enumerate(rows, 1)
        if not is_filler(sample.choices[row])
    ]
    return len(written) >= _FEW_CASES and any(all(x[0] == x[k] for x in written) for k in (1, 2))


def are_positions(sample: Sample, words: Collection[str], n_products: int) -> bool:
    """Whether the choices that are no flags are positions, and no codes of the products."""
    size = max(map(len, sample.rows), default=0)
    words = {
        word for word in words if not re.fullmatch(r"-[0-9]+|9{2,4}", word)
    }  # a missing answer
    if not words or not all(word.isdecimal() and int(word[:9]) <= size + 1 for word in words):
        return False
    own = [
        ({sample.choices[k] for k in rows}, {sample.products[k] for k in rows})
        for rows in sample.rows
    ]
    if all(choices & labels for choices, labels in own if choices & {*words}):
        return False  # the products are numbered, and each choice is among its case's
    if is_written_once(sample):
        return True
    # In every row of its case, the number may as well be a code, unless there are too few numbers.
    is_repeated = all(len(choices) == 1 for choices, _ in own)
    return is_repeated and len(own) >= MANY_CASES and n_products > size + 1


def position_column(table: ChoiceTable, sample: Sample) -> int | None:
    """The column that numbers the rows of each case, if the rows do not stand in that order."""
    reading = table.reading

    def numbers_each_case(position: int) -> bool:
        numbers = reading.profile(position).by_row
        first = numbers.min(initial=1)
        return all(sorted(numbers[x] - first) == [*range(len(x))] for x in sample.rows)

    places = [k for k in reading.unused()[:200] if reading.profile(k).is_whole]
    places = list(filter(numbers_each_case, places))
    if any(numbers_the_places(reading.profile(position), sample) for position in places):
        return None
    if headed := [k for k in places if mentions(reading.heading(k), _POSITIONS)]:
        return headed[0]
    if places:
        reading.warn(
            f"positions are counted in the order of a case's rows. If {reading.shown(places[:1])} "
            "holds the positions, sort the rows by that column, or call it 'position'"
        )
    return None


def warn_of_places(table: ChoiceTable) -> None:
    """The "products" are places on a screen, if another column names a product in each place."""
    reading = table.reading
    if not reading.is_guessed("product") or not numbers_the_places(
        reading.profile("product"), sample_of(table)
    ):
        return
    case = reading.profile("case")
    places = reading.profile("product")
    for position in reading.unused()[:200]:
        other = reading.profile(position)
        is_headed_so = reading.roles["product"].fit(reading.heading(position)) >= Fit.CUE
        is_code = other.is_whole and (
            is_headed_so or mentions(reading.heading(position), "id|code")
        )
        if other.is_flags or (other.is_numbers and not is_code):
            continue
        moves = count_distinct(places, other) >= 1.5 * count_distinct(places)
        recurs = len(other.texts) <= len(other.cells) / 4
        if moves and recurs and count_distinct(case, other) == len(case.cells):
            blanks = {cell for cell in other.cells if cell and cell.casefold() in BLANKS}
            outside = {"no_purchase": min(blanks)} if blanks and table.no_purchase is None else {}
            reading.warn(
                f"{reading.heading('product')!r} ({listing(places.texts, 4)}) is taken for the "
                f"product, but seems to be a place on the screen. If {reading.shown([position])} "
                "is the product, give "
                + hint(product=reading.heading(position), **outside)
                + "; if not, "
                + hint(product=reading.heading("product"))
            )
            return


def numbers_the_places(column: Profile, sample: Sample) -> bool:
    """Whether a column has the same label in the first row of each case, the second, and so on."""
    cases = sample.rows
    pairs = {(place, column.cells[row]) for rows in cases for place, row in enumerate(rows)}
    return len(cases) >= _FEW_CASES and len(pairs) == max(map(len, cases)) == len(
        {x for _, x in pairs}
    )
