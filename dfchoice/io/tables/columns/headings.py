"""Headings: how well one fits a role, and which of the first rows is the header."""

import functools
import itertools
import re
import unicodedata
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


def mentions(cell: str, words: str) -> bool:
    """Whether a heading has one of these words, which are joined by |.

    Headings such as UNITPRICE hide their words, so a longer word also counts at either end.
    """
    own = {word.lower() for word in _WORD.findall(_plain(cell[:_LONGEST]))}
    whole = squashed(cell[:_LONGEST])
    return any(
        word in own or (len(word) > 3 and (whole.startswith(word) or whole.endswith(word)))
        for word in words.split("|")
    )


class Vocabulary:
    """Tells the headings of some roles from other text, which is how the header row is found."""

    def __init__(self, roles: Roles, names: Collection[str]) -> None:
        self._roles = list(roles.values())
        self._exact = {name for role in self._roles for name in role.usual}
        self._exact |= {heading(part) for name in names for part in (name, *name.split("+"))}
        self._exact.discard("")

    def count(self, cells: Collection[str]) -> tuple[int, int]:
        """How many distinct cells are headings of a role, and how many are usual headings."""
        exact = self._exact.intersection(map(heading, set(cells)))
        others = [cell for cell in dict.fromkeys(cells) if cell[:1].isalpha()][:40]
        close = sum(
            heading(cell) not in exact
            and len(cell) <= _LONGEST
            and any(_close_pattern(role).fullmatch(text) for role in self._roles)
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


def find_header(rows: Iterable[Sequence[str]], known: Vocabulary) -> Header:
    """The first row with the most known headings, or else the first that looks like a header."""
    table = [_cleaned(row) for row in itertools.islice(rows, HEADER_ROWS)]
    best = (0, 0, 0)
    position = 0
    for index, cells in enumerate(table):
        matches, usual = known.count(cells)
        # A title fills one cell. If nothing is known, a row of words goes before a row of numbers.
        filled = len([cell for cell in cells if matches or any(map(str.isalpha, cell[:20]))][:2])
        rating = matches, usual, min(len(cells) - cells.count(""), 2) + filled
        if rating > best:
            best = rating
            position = index
    cells = table[position] if table else []
    below = [row for row in table[position + 1 :] if row]
    # Between two delimiters that know equally much, the one that gives even rows wins.
    evenness = sum(len(row) == len(cells) for row in below) / max(len(below), 1)
    titles = frozenset(cell for row in table[:position] for cell in row if cell)
    return Header((*best, -position, evenness, len(cells)), position, cells, titles)


def _cleaned(row: Sequence[str]) -> list[str]:
    cells = [cell and unguard(clean(cell)) for cell in row[: limits.MOST_COLUMNS + 1]]
    while cells and not cells[-1]:
        cells.pop()
    return cells
