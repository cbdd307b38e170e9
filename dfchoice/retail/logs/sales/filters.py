"""The options that pick lines by their values: `where`, `exclude` and `discount_lines`."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import counted, listing
from dfchoice.io.tables.base.cells import as_text, clean
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.reading import Reading, position_of
from dfchoice.io.tables.values.numbers import rough_number
from dfchoice.io.tables.values.spelling import look_of

NEGATIVE = "<0"  # stands for any negative number

_REMEMBERED = 2000  # values of a column, for suggesting the value that was meant
_MANY_BLANKS = 0.05  # of the lines kept


def _code(text: str) -> str:
    """A whole number without the .0 that a column with gaps gives it."""
    return (
        text.partition(".")[0] if text.endswith("0") and re.fullmatch(r"-?\d+\.0+", text) else text
    )


class Filter:
    """Keeps or drops the lines that have one of some values in one column."""

    def __init__(self, option: str, name: str, values: object, merges_alike: bool) -> None:
        listed = values if isinstance(values, list | tuple | set | frozenset) else [values]
        self.option = option
        self.name = name
        self.role = f"{option} {name}"
        self._reduced = look_of if merges_alike else _code
        self._given = [clean(as_text(value)) for value in listed]
        self._values = set(map(self._reduced, self._given))
        self._seen: set[str] = set()
        self._kept = 0
        self._blanks = 0
        self._trailing = 0  # the blank lines that stand below a line that matches
        self._last_matched = False

    def matches(self, chunk: Chunk) -> Bools:
        column = chunk.columns[self.role]
        matches = column.where(lambda text: self._reduced(text) in self._values)
        if NEGATIVE in self._given:
            matches |= column.where(lambda text: (rough_number(text) or 0) < 0)
        return matches

    def keeps(self, chunk: Chunk) -> Bools:
        """Which lines pass. What the lines show is remembered for the report."""
        column = chunk.columns[self.role]
        matches = self.matches(chunk)
        if len(self._seen) < _REMEMBERED:
            self._seen.update(column.texts)
        else:
            self._seen.update(column.take(matches).texts)
        if "" in column.texts and "" not in self._values:
            filled = column.filled()
            above = np.maximum.accumulate(np.arange(1, len(filled) + 1) * filled)
            self._blanks += int((~filled).sum())
            self._trailing += int((np.append(self._last_matched, matches)[above] & ~filled).sum())
        self._last_matched = bool(matches[-1])
        self._kept += int(matches.sum())
        return matches if self.option == "where" else ~matches

    def report(self, reading: Reading, asks_about_twins: bool) -> None:
        """Point out the lines that the filter may have been meant to match too."""
        if self._trailing > _MANY_BLANKS * self._kept:
            fate = "dropped" if self.option == "where" else "kept"
            reading.warn(
                f"{counted(self._blanks, 'line')} {'was' if self._blanks == 1 else 'were'} "
                f"{fate} because {self.name!r} is empty there. If its value is written once for "
                "a whole order, give " + hint(fill_down=[self.name])
            )
        looks = set(map(look_of, self._given))
        others = [text for text in self._seen if self._reduced(text) not in self._values]
        if asks_about_twins and (
            twins := sorted(text for text in others if look_of(text) in looks)
        ):
            reading.warn(
                f"{listing(twins, 3)} in {self.name!r} does not match {listing(self._given, 3)}. "
                "If it should, give " + hint(merge_alike=True)
            )
        elif self._kept and self.option == "where" and (absent := self._absent()):
            reading.warn(f"no line has {listing(absent)} in {self.name!r}")

    def _absent(self) -> list[str]:
        seen = set(map(self._reduced, [*self._seen, NEGATIVE]))
        return [text for text in self._given if self._reduced(text) not in seen]

    def why_empty(self) -> str:
        """If nothing matched: the values that the column does have, nearest first."""
        if self._kept or self.option != "where" or not self._seen or not self._given:
            return ""
        known = {text.casefold()[:200]: text for text in sorted(self._seen)}
        nearest = difflib.get_close_matches(self._given[0].casefold()[:200], known, 5, 0)
        return f"; the nearest values of {self.name!r} are {listing(map(known.get, nearest))}"


def filters_of(options: Mapping[str, Any], *kinds: str) -> list[Filter]:
    filters = []
    for option in kinds:
        given = options.get(option) or {}
        if not isinstance(given, Mapping):
            raise InputError(f"{option} must map headings to values; got {given!r}")
        merges = bool(options.get("merge_alike"))
        filters += [Filter(option, str(name), values, merges) for name, values in given.items()]
    return filters


def filter_columns(filters: list[Filter], reading: Reading) -> dict[str, int]:
    return {each.role: position_of(reading.table, each.name) for each in filters}
