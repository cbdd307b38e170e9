"""Cutting a block of delimited text into columns with array operations.

This is a fast path for regular blocks. It gives up on anything else, and the csv module decides.
"""

import re
from collections.abc import Sequence

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.tables.table import Column, column_of

_WIDEST = 128  # bytes of one cell
_MASKS = np.array([(1 << 8 * k) - 1 for k in range(9)], dtype=np.uint64)
_QUOTED = re.compile(r' *"((?:[^"]|"")*)" *')


def scan(text: str, mark: str, width: int, positions: Sequence[int]) -> list[Column] | None:
    """The columns at these positions, if every line has exactly width cells."""
    if not mark.isascii() or "\0" in text:
        return None
    content = text.encode() + bytes(_WIDEST + 8)
    codes = np.frombuffer(content, dtype=np.uint8)
    line_ends = codes == ord("\n")
    ends, lines = np.flatnonzero(line_ends | (codes == ord(mark))), np.count_nonzero(line_ends)
    if '"' in text:
        ends = ends[~np.logical_xor.accumulate(codes == ord('"'))[ends]]
    if len(ends) != lines * width or not line_ends[ends[width - 1 :: width]].all():
        return None
    starts, columns = np.append(0, ends[:-1] + 1), []
    for position in positions:
        column = _column(content, starts[position::width], ends[position::width])
        if column is None:
            return None
        columns.append(column)
    return columns


def _column(content: bytes, starts: Ints, ends: Ints) -> Column | None:
    """Cells are compared as 64-bit words, so only the distinct ones ever become strings."""
    lengths = ends - starts
    if lengths.max() > _WIDEST:
        return None
    windows = np.ndarray(len(content) - 7, "<u8", content, strides=1)
    words = [
        windows[starts + offset] & _MASKS[np.clip(lengths - offset, 0, 8)]
        for offset in range(0, max(int(lengths.max()), 1), 8)
    ]
    keys = words[0]
    for word in words[1:]:
        keys = (keys ^ keys >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + word
    runs = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)  # logs repeat themselves
    distinct, group = np.unique(keys[runs], return_inverse=True)
    example = np.empty(len(distinct), dtype=np.intp)
    example[group] = runs
    codes = group.repeat(np.diff(runs, append=len(keys)))
    if len(words) > 1 and any((word[example][codes] != word).any() for word in words):
        return None  # two cells share a key
    texts = []
    for start, end in zip(starts[example].tolist(), ends[example].tolist(), strict=True):
        text = content[start:end].decode()
        if '"' in text:
            if not (quoted := _QUOTED.fullmatch(text)):
                return None
            text = quoted[1].replace('""', '"')
        texts.append(text)
    cleaned = column_of(texts)
    return Column(cleaned.texts, cleaned.codes[codes])
