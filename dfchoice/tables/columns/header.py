"""Finding the header among the first rows of a table."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dfchoice.tables.base import limits
from dfchoice.tables.base.cells import clean, unguard
from dfchoice.tables.columns.headings import Vocabulary

HEADER_ROWS = 100  # how far down the header may stand


class Header(NamedTuple):
    """A row that may be the header. Of two, the one with the higher rating is likelier."""

    rating: tuple[float, ...]
    position: int  # among the rows, from 0
    cells: list[str]
    titles: frozenset[str]  # the cells above it


def find_header(rows: Iterable[Sequence[str]], known: Vocabulary) -> Header:
    """The first row with the most known headings, or else the first that looks like a header."""
    table = [_cleaned(row) for row in itertools.islice(rows, HEADER_ROWS)]
    best = (0, 0, 0)
    position = 0
    for index, cells in enumerate(table):
        matches, usual = known.count(cells)
        # A title fills one cell. If nothing is known, a row of words goes before one of numbers.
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
