"""Cutting a block of delimited text into columns with array operations.

This is a fast path for regular blocks. The scan gives up on anything else, and the csv module
decides. No step loops over lines in Python:

1. Find every delimiter and line end. A mark is inside a quoted cell if an odd number of quotes
   stand before the mark, and such a mark does not count.
2. The block is regular if every width-th of the marks is a line end. Column k's cells then end at
   every width-th mark, from the k-th on.
3. Read each cell of a wanted column as 64-bit words, with the bytes beyond its end set to zero.
   Equal cells have equal words, so grouping numbers finds the distinct cells.
4. Only the distinct cells become strings. A column is its distinct texts, and a code for each line.

On 1.5 million lines this takes 0.29 s, as pyarrow's reader does, which would add 190 MB to every
installation. The csv module alone makes the whole read 16 times as slow.
"""

import re
from collections.abc import Sequence

import numpy as np

from dfchoice.core.arrays import Ints, group_keys
from dfchoice.io.tables.base.cells import clean, unguard
from dfchoice.io.tables.base.table import Column

_WIDEST = 128  # bytes of one cell. The longest decides how many words every cell takes.
_REMEMBERED = 100_000  # cells
_MASKS = np.array([(1 << 8 * k) - 1 for k in range(9)], dtype=np.uint64)  # keep k bytes of a word
# These mix several words into one key. A collision is detected, so any odd multiplier would do.
_SHIFT = np.uint64(29)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_QUOTED = re.compile(r' *"((?:[^"]|"")*)" *')


class _BrokenQuotes(Exception):
    """A cell has quotes that the csv module must judge."""


class KnownCells(dict[bytes, str]):
    """The text of each cell. Most cells come again in later blocks, so they are remembered."""

    def __missing__(self, cell: bytes) -> str:
        text = cell.decode()
        if '"' in text:
            if not (quoted := _QUOTED.fullmatch(text)):
                raise _BrokenQuotes
            text = quoted[1].replace('""', '"')
        if len(self) > _REMEMBERED:
            self.clear()
        self[cell] = text = unguard(clean(text))
        return text


def scan(
    text: str, mark: str, width: int, positions: Sequence[int], known: KnownCells | None = None
) -> list[Column] | None:
    """The columns at these positions, if every line has exactly width cells."""
    if not mark.isascii() or "\0" in text:
        return None
    content = text.encode() + bytes(_WIDEST + 8)  # so that the last cell's words can be read
    codes = np.frombuffer(content, dtype=np.uint8)
    line_ends = codes == ord("\n")
    ends = np.flatnonzero(line_ends | (codes == ord(mark)))
    lines = np.count_nonzero(line_ends)
    if '"' in text:
        ends = ends[~np.logical_xor.accumulate(codes == ord('"'))[ends]]
    if len(ends) != lines * width or not line_ends[ends[width - 1 :: width]].all():
        return None
    known = KnownCells() if known is None else known
    line_above = np.append(-1, ends[width - 1 : -1 : width])  # where that line ends
    columns = []
    for position in positions:
        before = ends[position - 1 :: width] if position else line_above
        column = _column(content, before + 1, ends[position::width], known)
        if column is None:
            return None
        columns.append(column)
    return columns


def _column(content: bytes, starts: Ints, ends: Ints, known: KnownCells) -> Column | None:
    """The cells ``content[start:end]``, or None if they are too long or oddly quoted."""
    lengths = ends - starts
    if lengths.max() > _WIDEST:
        return None
    # Entry i is the word that starts at byte i.
    windows = np.ndarray(len(content) - 7, "<u8", content, strides=1)
    words = [
        windows[offset:][starts] & _MASKS.take(lengths - offset, mode="clip")
        for offset in range(0, max(int(lengths.max()), 1), 8)
    ]
    keys = words[0]
    for word in words[1:]:
        keys = (keys ^ keys >> _SHIFT) * _MULTIPLIER + word
    example, codes = group_keys(keys)
    if len(words) > 1 and any((word[example].take(codes) != word).any() for word in words):
        return None  # two cells share a key
    spans = map(slice, starts[example].tolist(), ends[example].tolist())
    try:
        return Column([known[content[span]] for span in spans], codes)
    except _BrokenQuotes:
        return None
