"""Text whose columns are lined up with spaces."""

import re
import shlex
from collections.abc import Sequence

from dfchoice.io.tables.base.decorations import is_rule

_GAP = re.compile(r" {2,}")


class Alignment:
    """Cuts lines into cells, given the header's line and the first lines below it."""

    def __init__(self, header: str, lines: Sequence[str]) -> None:
        lines = [line.rstrip() for line in lines if line.strip() and not is_rule(line.strip())]
        lines = [line for line in lines if len(line.split()) > 1]
        self._cuts = _cuts(header.rstrip(), lines)
        self.header = words_of(header)
        if any(len(words_of(line)) != len(self.header) for line in lines):
            # Some heading or cell holds a space, or is empty.
            by_gaps = _GAP.split(header.strip())
            by_place = self._by_place(header) or []
            self.header = by_place if len(by_place) > len(by_gaps) else by_gaps

    def cells(self, line: str) -> list[str]:
        """The first way of cutting that gives a cell for each heading, or else the words."""
        words = words_of(line)
        width = len(self.header)
        by_place = self._by_place(line) or []
        if len(words) == width and (len(by_place) != width or all(by_place)):
            return words
        return next((x for x in (by_place, _GAP.split(line.strip())) if len(x) == width), words)

    def _by_place(self, line: str) -> list[str] | None:
        if any(line[cut : cut + 1].strip() for cut in self._cuts):
            return None
        starts = [0, *self._cuts]
        ends = [*self._cuts, None]
        return [line[start:end].strip() for start, end in zip(starts, ends, strict=True)]


def words_of(line: str) -> list[str]:
    """The parts between spaces. Quotes keep words together."""
    if '"' not in line or len(line) > 10_000:
        return line.split()
    try:
        return shlex.split(line)
    except ValueError:
        return line.split()


def _cuts(header: str, lines: Sequence[str]) -> list[int]:
    """The places between columns: blank in every line, with a heading and cells on either side."""
    width = max(map(len, (header, *lines)))
    if width > 10_000:
        return []
    used = "".join(" x"[any(x[k : k + 1].strip() for x in (header, *lines))] for k in range(width))
    spans: list[list[int]] = []
    for found in re.finditer("x+", used):
        start, end = found.span()
        if spans and not header[start:end].strip():  # the second word of some cells
            spans[-1][1] = end
        else:
            spans.append([start, end])
    # A word of a heading without cells below it joins the heading that is one space away.
    cuts = []
    has_cells = [any(line[start:end].strip() for line in lines) for start, end in spans]
    for k in range(len(spans) - 1):
        is_one_space = header[spans[k][1] - 1 : spans[k + 1][0] + 1].count(" ") == 1
        if not is_one_space or (has_cells[k] and has_cells[k + 1]):
            cuts.append(spans[k + 1][0] - 1)
    return cuts
