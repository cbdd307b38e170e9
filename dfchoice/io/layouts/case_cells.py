"""Collecting the cells of prices, features, customers and cases, row by row."""

from functools import cached_property

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.errors import InputError, message_of
from dfchoice.core.hints import hint, hints_in
from dfchoice.data.cases import Values, number_text
from dfchoice.io.layouts.case_columns import Wanted
from dfchoice.io.tables.base.table import Chunk, Column, Table, numbering
from dfchoice.io.tables.columns.profile import BLANKS, MISSING
from dfchoice.io.tables.values.numbers import Numbers

_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_NO_LEVELS = ("", *MISSING)  # of the blanks. "none" is a level of a text.
# A column with more different numbers, and with fewer words, holds numbers and some slips.
_FEW_NUMBERS = 12


def _compact(codes: Ints) -> Ints:
    """Codes in their smallest type, as a table may have tens of millions of rows."""
    return codes.astype(np.min_scalar_type(-int(codes.max(initial=0)) - 1))


class LabelCells:
    """A column of labels, as a number for each row."""

    def __init__(self) -> None:
        self._numbers = numbering()
        self._parts: list[Ints] = [np.zeros(0, dtype=np.int32)]

    def add(self, column: Column) -> None:
        """Labels are numbered in the order in which they first come."""
        texts, codes = column.in_order()
        numbers = np.array([self._numbers[text] for text in texts], dtype=np.int32)
        self._parts.append(_compact(numbers)[codes])

    def column(self) -> Column:
        self._parts = [np.concatenate(self._parts)]
        return Column(list(self._numbers), self._parts[0])


class ValueCells:
    """A column of prices or of a feature. Only its last row settles whether it holds numbers."""

    def __init__(self, table: Table, position: int, wanted: Wanted, decimal: str | None) -> None:
        self.heading = table.header[position]
        self._table = table
        self._name = wanted.name
        self._is_price = wanted.is_price
        kind = table.column_type(position)
        self._position = position
        self._is_text = wanted.is_categorical or (kind == "categories" and not wanted.is_price)
        self._has_strings = kind == "strings"
        self.is_typed = kind == "floats" and not self._is_text  # then it is not read as text
        self._amount = Numbers(table, position, decimal, money=True)
        self._number = Numbers(table, position, decimal)
        self._words = numbering()
        self._first_rows: dict[str, int] = {}  # of each word
        # For each chunk: the number and the word (or -1) of each text, and each row's text.
        self._parts: list[tuple[Floats, Ints, Ints]] = []

    @cached_property
    def typed(self) -> Floats:
        """The whole column, if it `is_typed`. Row 1 is first."""
        return self._table.numbers(self._position)

    def _parse(self, text: str) -> float:
        """The number, or NaN for a blank or a word."""
        if self._is_text:
            return np.nan
        # A code such as ABC1 is no amount in the currency ABC, unless the column holds prices.
        parser = self._amount if self._is_price or not any(map(str.isalpha, text)) else self._number
        try:
            return parser(text if self._is_price else text.removesuffix("%"))
        except InputError:
            raise
        except ValueError as error:
            if hints_in(message_of(error)) or (self._is_price and text.casefold() not in BLANKS):
                raise
            return np.nan

    def add(self, chunk: Chunk, role: str) -> None:
        column = chunk.columns[role]
        firsts = column.firsts()
        numbers = chunk.parse(role, self._parse).astype(np.float64)[firsts]
        words = np.full(len(numbers), -1, dtype=np.int32)
        for code in np.flatnonzero(np.isnan(numbers)).tolist():
            words[code] = self._words[column.texts[code]]
            self._first_rows.setdefault(column.texts[code], int(chunk.rows[firsts[code]]))
        self._parts.append((numbers, words, _compact(column.codes)))

    def values(self, rows: Ints) -> Values:
        """A number, or else a text, for each of the rows that were read."""
        if self.is_typed:
            numbers = self.typed[rows - 1]
            del self.typed
            for row in rows[np.isinf(numbers)][:1].tolist():
                raise self._table.error(row, f"{self.heading!r} is infinite")
            return numbers
        numbers = np.concatenate([np.zeros(0), *(own[codes] for own, _, codes in self._parts)])
        words = [word for word in self._words if word.casefold() not in BLANKS]
        has_levels = any(word.casefold() not in _NO_LEVELS for word in self._words)
        is_text = bool(words) or self._is_text or (has_levels and bool(np.isnan(numbers).all()))
        if self._is_price or not (is_text or self._has_strings):
            return numbers
        distinct, places = np.unique(numbers, return_inverse=True)
        if not is_text and (len(distinct) > _FEW_NUMBERS or np.isnan(numbers).all()):
            return numbers  # a frame that was read without types
        codes = np.concatenate([np.zeros(0, np.int32), *(own[x] for _, own, x in self._parts)])
        are_flags = all(word.casefold() in _FLAGS for word in words) and {*distinct[:-1]} <= {0, 1}
        if words and are_flags and not self._is_text:
            flags = np.array([_FLAGS.get(word.casefold(), np.nan) for word in self._words])
            return np.where(codes >= 0, flags[codes], numbers)
        if words and len(distinct) > max(_FEW_NUMBERS, 2 * len(words)):
            first_word = min(words, key=self._first_rows.__getitem__)
            raise self._table.error(
                self._first_rows[first_word],
                f"{self.heading!r} holds numbers, but here it is {first_word[:80]!r}. Put in a "
                "number, or leave the cell empty. If the numbers are codes, give "
                + hint(categorical=[self._name]),
            )
        levels = ["" if word.casefold() in _NO_LEVELS else str(word) for word in self._words]
        texts = np.array([*levels, *map(number_text, distinct)], dtype=object)
        return texts[np.where(codes >= 0, codes, len(levels) + places)]


class CaseCells:
    """The columns that a reader of cases needs beside those of its layout."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table = table
        self._decimal = decimal
        self.values: dict[int, ValueCells] = {}  # by position
        self.labels: dict[int, LabelCells] = {}
        self._rows: list[Ints] = [np.zeros(0, dtype=np.intp)]

    def values_of(self, position: int) -> Values:
        """A number, or else a text, for each row that was read."""
        if len(self._rows) > 1:
            self._rows = [np.concatenate(self._rows)]
        return self.values[position].values(self._rows[0])

    def want_values(self, position: int, wanted: Wanted) -> None:
        self.values.setdefault(position, ValueCells(self._table, position, wanted, self._decimal))

    def want_labels(self, position: int) -> None:
        self.labels.setdefault(position, LabelCells())

    def _role(self, position: int) -> str:
        """What a chunk, and so an error, calls a column."""
        return f"column {self._table.header[position]!r}:"

    def columns(self) -> dict[str, int]:
        """Those that must be read as text."""
        as_text = [position for position, cells in self.values.items() if not cells.is_typed]
        return {self._role(position): position for position in (*as_text, *self.labels)}

    def label_roles(self) -> list[str]:
        """What a chunk calls the columns of customers, cases and slots."""
        return list(map(self._role, self.labels))

    def add(self, chunk: Chunk) -> None:
        self._rows.append(chunk.rows)
        for position, values in self.values.items():
            if not values.is_typed:
                values.add(chunk, self._role(position))
        for position, labels in self.labels.items():
            labels.add(chunk.columns[self._role(position)])
