"""Headings: how well one fits a role, and which of the first rows is the header."""

import functools
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias

import attrs

from dfchoice.io.tables.base import limits
from dfchoice.io.tables.base.cells import clean, heading, unguard
from dfchoice.io.tables.columns.profile import Profile

_LONGEST = 60  # characters; a longer cell is a sentence
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
# Words that leave a heading's meaning as it is: "Order Lines/Product", "store_nbr".
_BEFORE = "order|lines?|transaction|trans|txn|invoice|sales?|receipt|pos|is"
IDENTIFYING = "id|name|no|nr|num|nbr|number|code|key"
HEADER_ROWS = 100  # how far down the header may stand


class Fit(IntEnum):
    """From no likeness to a heading that the role usually has."""

    NONE = 0
    CUE = 1  # a word points to the role. The column is suggested, but never taken.
    CLOSE = 2  # the role's own word, with words that add nothing. Taken if its values fit.
    USUAL = 3


@attrs.frozen
class Role:
    """What a column can be for.

    Attributes
    ----------
    usual
        The role's usual headings, best first.
    core, before, after
        Alternatives, as in a regular expression. A close heading is one core word, with any of the
        other words before and after it. Case, spaces and punctuation play no part.
    cues, barred
        Words of a heading that point to the role, and words that rule the role out.
    holds
        Whether a column's values could be of this role.
    suits
        Whether the values are likely enough for a hint, which is the stricter test.
    default
        What stands in without such a column, or nothing if the role is needed.
    """

    usual: tuple[str, ...] = ()
    core: str = ""
    before: str = ""
    after: str = ""
    cues: str = ""
    barred: str = ""
    holds: Callable[[Profile], bool] = lambda profile: not profile.is_empty
    suits: Callable[[Profile], bool] = lambda profile: True
    default: str = ""

    def fit(self, cell: str) -> Fit:
        if heading(cell) in self.usual:
            return Fit.USUAL
        if not cell or len(cell) > _LONGEST:
            return Fit.NONE
        if _close_pattern(self).fullmatch(squashed(cell)):
            return Fit.CLOSE
        has_cue = mentions(cell, self.core) or mentions(cell, self.cues)
        return Fit.CUE if has_cue and not self.is_barred(cell) else Fit.NONE

    def is_barred(self, cell: str) -> bool:
        return mentions(cell, self.barred)


Roles: TypeAlias = Mapping[str, Role]


@functools.lru_cache(maxsize=256)
def _close_pattern(role: Role) -> re.Pattern[str]:
    options = [re.escape(squashed(name)) for name in role.usual]
    if role.core:
        before = "|".join(filter(None, (_BEFORE, role.before)))
        options.append(f"(?:{before}){{0,3}}(?:{role.core})(?:{role.after}){{0,2}}")
    return re.compile("|".join(options) or "(?!)")


def _plain(cell: str) -> str:
    """Without accents."""
    if cell.isascii():
        return cell
    return "".join(x for x in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(x))


def squashed(cell: str) -> str:
    """The letters and digits alone, in lower case. # and % are words."""
    return re.sub(r"[\W_]+", "", _plain(cell).casefold().replace("#", "no").replace("%", "pct"))


def words_in(cell: str) -> list[str]:
    """The words and numbers of a heading, in lower case: unit, price and 2 for UnitPrice_2."""
    return [word.lower() for word in _WORD.findall(_plain(cell[:_LONGEST]))]


def mentions(cell: str, words: str) -> bool:
    """Whether a heading has one of these words, which are joined by |.

    Headings such as UNITPRICE hide their words, so a longer word also counts at either end.
    """
    own = set(words_in(cell))
    whole = squashed(cell[:_LONGEST])
    return any(
        word in own or (len(word) > 3 and (whole.startswith(word) or whole.endswith(word)))
        for word in words.split("|")
    )


class MainTable(NamedTuple):
    """What is known of one table when a table beside it is opened, as of a log for its products."""

    header: Sequence[str]
    is_label: Callable[[str], object]  # whether a cell is one of that table's labels


class Vocabulary:
    """Tells the headings of some roles from other text, which is how the header row is found."""

    def __init__(self, roles: Roles, names: Collection[str], main: MainTable | None = None) -> None:
        self.main = main
        self._close = [_close_pattern(role) for role in roles.values()]
        self._exact = {name for role in roles.values() for name in role.usual}
        self._exact |= {heading(part) for name in names for part in (name, *name.split("+"))}
        self._exact.discard("")

    def count(self, cells: Collection[str]) -> tuple[int, int]:
        """How many distinct cells are headings of a role, and how many are usual headings."""
        exact = self._exact.intersection(map(heading, set(cells)))
        others = [cell for cell in dict.fromkeys(cells) if cell[:1].isalpha()][:40]
        close = sum(
            heading(cell) not in exact
            and len(cell) <= _LONGEST
            and any(pattern.fullmatch(text) for pattern in self._close)
            for cell in others
            for text in [squashed(cell)]
        )
        return len(exact) + close, len(exact)


class Header(NamedTuple):
    """A row that may be the header. Of two rows, the row with the higher rating is likelier."""

    rating: tuple[float, ...]
    position: int  # among the rows, from 0
    cells: list[str]
    titles: frozenset[str]  # the cells above the row
    n_labels: int  # the most known labels that one column of the first rows holds


def find_header(rows: Iterable[Sequence[str]], known: Vocabulary) -> Header:
    """The first row with the most known headings, or else the first that looks like a header."""
    table = [_cleaned(row) for row in itertools.islice(rows, HEADER_ROWS)]
    n_labels, first_of_data = _labels_in(table, known)

    best = (0, 0, 0)
    position = 0
    widest = 0  # the most filled cells of an earlier row
    for index, cells in enumerate(table[:first_of_data]):
        width = len(cells) - cells.count("")
        matches, usual = known.count(cells)
        if matches > best[0] and width <= widest:  # then no mere titles stand above the row
            matches, usual = known.count(_without_values(cells, table))
        # A title fills one cell. If nothing is known, a row of words goes before a row of numbers.
        filled = len([cell for cell in cells if matches or any(map(str.isalpha, cell[:20]))][:2])
        if (rating := (matches, usual, min(width, 2) + filled)) > best:
            best = rating
            position = index
        widest = max(widest, width)
    cells = table[position] if table else []
    below = [row for row in table[position + 1 :] if row]
    # Between two delimiters that know equally much, the one that gives even rows wins.
    evenness = sum(len(row) == len(cells) for row in below) / max(len(below), 1)
    titles = frozenset(cell for row in table[:position] for cell in row if cell)
    return Header((*best, -position, evenness, len(cells)), position, cells, titles, n_labels)


def _labels_in(table: list[list[str]], known: Vocabulary) -> tuple[int, int]:
    """The most known labels in one column, and the row at which those labels begin.

    The first row is never data, and a single label may be a coincidence, as a page's number is.
    """
    if known.main is None:
        return 0, len(table)
    rows: dict[int, dict[str, int]] = {}  # for each column, the first row of each label
    for index, cells in enumerate(table[1:], 1):
        for position, cell in enumerate(cells):
            if cell and known.main.is_label(cell):
                rows.setdefault(position, {}).setdefault(cell, index)
    labels = max(rows.values(), key=len, default={})
    # A title such as "Cola" fills one cell, and a row of data fills more.
    filled = (row for row in labels.values() if len(table[row]) - table[row].count("") > 1)
    return len(labels), min(filled, default=len(table)) if len(labels) > 1 else len(table)


def _without_values(cells: list[str], table: list[list[str]]) -> list[str]:
    """The cells of a row that do not recur in their columns, as a value such as "Size" does.

    A header may be repeated on each page, and a header of two rows may have a cell in both.
    """
    others = {tuple(row) for row in table if row != cells}
    uses = Counter(itertools.chain.from_iterable(map(enumerate, others)))
    return [cell for position, cell in enumerate(cells) if uses[position, cell] < 2]


def _cleaned(row: Sequence[str]) -> list[str]:
    cells = [cell and unguard(clean(cell)) for cell in row[: limits.MOST_COLUMNS + 1]]
    while cells and not cells[-1]:
        cells.pop()
    return cells
