"""The sparse matrices of a mixed-integer program, and the builder that collects them."""

import itertools
import math
import secrets
from collections.abc import Callable, Iterable, Iterator
from enum import Flag, auto
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock

# What a formulation returns. Given what each product's sale brings, it gives the coefficients of
# the expected revenue. Columns that were added after the formulation's own may be left out.
Revenue: TypeAlias = Callable[[Floats], Floats]

# A tenth of the usual feasibility tolerance. With coefficients near 1e-8, presolving can lose the
# optimum and still report a proof, and we cannot turn it off in a caller's model.
NEGLIGIBLE = 1e-7

NAME_START = "dfchoice_"  # of every variable and row that goes into an engine
_TOKEN = secrets.token_hex(3)
_COPIES = itertools.count()


class NotFormulable(InputError):
    """A model that has no compact formulation, or none that an engine could solve reliably."""


class TooManyColumns(NotFormulable):
    """A formulation that was given up while it was being built."""


class Hazard(Flag):
    """What some solvers get wrong in a formulation."""

    NONE = 0
    FRACTIONS = auto()  # variables that are not whole, even when all offer variables are
    EXTREMES = auto()  # coefficients that differ by many orders of magnitude


@attrs.frozen(eq=False, repr=False, kw_only=True)
class IntegerProgram:
    """row_lower <= matrix @ x <= row_upper, and lower <= x <= upper.

    The first N columns are the offer variables. Column N is fixed at 1, and carries the constants.
    Each row is an equation or has one finite limit, and each column is in some row.
    """

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integrality: Bools
    _fragile: tuple[int, ...]
    _reach: Floats
    _hazards: Hazard


def fragile_columns(program: IntegerProgram) -> tuple[int, ...]:
    """The columns that presolving should not replace by others, where an engine can be told so."""
    return program._fragile


def hazards_of(program: IntegerProgram) -> Hazard:
    return program._hazards


def with_implied_bounds(program: IntegerProgram) -> IntegerProgram:
    """The program in which the upper bounds that the rows imply are stated."""
    return attrs.evolve(program, upper=np.minimum(program.upper, program._reach))


def unique_name() -> str:
    """A start for the names of one copy of a program. Equal names merge silently in LP files.

    The token sets them apart from those in a model that another process wrote. PuLP orders its
    variables by name, so the number has a fixed width.
    """
    return f"{NAME_START}{_TOKEN}_{next(_COPIES):07d}"


def finite_or_none(limit: float) -> float | None:
    """A bound or limit, for the engines that take None for an infinite one."""
    return limit if math.isfinite(limit) else None


def rows_of(program: IntegerProgram) -> Iterator[tuple[list[int], list[float], float, float]]:
    """Each row's columns, coefficients, lower limit and upper limit."""
    columns = program.matrix.indices.tolist()
    coefficients = program.matrix.data.tolist()
    spans = itertools.pairwise(program.matrix.indptr.tolist())
    limits = zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    for (start, end), (lower, upper) in zip(spans, limits, strict=True):
        yield columns[start:end], coefficients[start:end], lower, upper


def columns_of(program: IntegerProgram, first: int) -> Iterator[tuple[float, float, bool]]:
    """From the first given column on: each one's bounds, and whether it is an integer."""
    arrays = program.lower, program.upper, program.integrality
    return zip(*(array[first:].tolist() for array in arrays), strict=True)


class LogitClass(NamedTuple):
    """The columns of one class of a logit model, on which the optimizer separates cuts."""

    attraction: Floats
    no_purchase: int
    shares: Ints
    offer: Ints


class ProgramBuilder:
    """Collects the columns and rows of a formulation.

    Parameters
    ----------
    rules, limits
        Every assortment obeys ``rules @ offer <= limits``. A formulation may rely on that.
    negligible
        The size below which a coefficient is left out.
    needs_probabilities
        Whether the formulation will be asked for other revenues than those it was built for.
    most_columns
        With more, TooManyColumns is raised, before the rows fill the memory.

    Attributes
    ----------
    offer, one
        The columns of the offer variables, and the one that is fixed at 1.
    reach
        How large each column can be in size.
    fragile
        Columns that presolving should not replace by others.
    hazards
        What a formulation has that some solvers get wrong.
    """

    def __init__(
        self,
        rules: Floats,
        limits: Floats,
        *,
        negligible: float = NEGLIGIBLE,
        needs_probabilities: bool = True,
        most_columns: float = math.inf,
        clock: Clock | None = None,
    ) -> None:
        self.rules = rules
        self.limits = limits
        self.negligible = negligible
        self.needs_probabilities = needs_probabilities
        self.clock = clock or Clock()
        self.most_columns = most_columns
        self.hazards = Hazard.NONE
        self.n_columns = 0
        self.fragile: list[int] = []
        self.logit_classes: list[LogitClass] = []
        self.is_finished = False
        self._columns: list[Floats] = []  # lower, upper, integrality and reach
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._row_limits: list[Floats] = []
        self._n_rows = 0
        self.offer = self.add_variables(rules.shape[1], integer=True)
        self.one = int(self.add_variables(1, lower=1)[0])

    @property
    def reach(self) -> Floats:
        return np.concatenate([columns[3] for columns in self._columns])

    def add_variables(
        self,
        count: int,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        *,
        integer: ArrayLike = False,
        is_upper_implied: bool = False,
    ) -> Ints:
        """The new columns. An upper bound that the rows imply is not stated: it slows the LPs."""
        if self.n_columns + count > self.most_columns:
            raise TooManyColumns(f"more than {self.most_columns:,} variables")
        reach = np.maximum(np.abs(lower), np.abs(upper))
        fields = lower, np.inf if is_upper_implied else upper, integer, reach
        self._columns.append(np.array([np.broadcast_to(x, count) for x in fields], np.float64))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def add_entries(
        self,
        count: int,
        entries: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add so many rows, from triples of row (counted from 0), column and coefficient."""
        self.clock.check()
        for triple in entries:
            rows, columns, coefficients = (x.ravel() for x in np.broadcast_arrays(*triple))
            self._entries.append((rows + self._n_rows, columns, coefficients))
        self._row_limits.append(np.array([np.broadcast_to(x, count) for x in (lower, upper)]))
        self._n_rows += count

    def add_rows(
        self,
        terms: list[tuple[ArrayLike, ArrayLike]],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add rows of one pattern. Each term gives a column and a coefficient for every row."""
        count = np.size(terms[0][0])
        self.add_entries(count, ((np.arange(count), *term) for term in terms), lower, upper)

    def add_row(
        self,
        terms: Iterable[tuple[ArrayLike, ArrayLike]],
        lower: float = -np.inf,
        upper: float = np.inf,
    ) -> None:
        """Add one row. Each term gives some of its columns, with their coefficients."""
        self.add_entries(1, ((0, *term) for term in terms), lower, upper)

    def add_limit(self, vector: Floats, lower: float = -np.inf, upper: float = np.inf) -> None:
        """Add a row on a linear expression of size about 1, such as a probability."""
        kept = self.without_negligible(vector)
        columns = np.flatnonzero(kept)
        self.add_row([(columns, kept[columns])], lower, upper)

    def vector(self, columns: ArrayLike, coefficients: ArrayLike) -> Floats:
        """A linear expression, with a coefficient for each column so far."""
        vector = np.zeros(self.n_columns)
        np.add.at(vector, np.asarray(columns), coefficients)
        return vector

    def padded(self, vector: Floats) -> Floats:
        """An earlier expression, with zeros for the columns that came later."""
        return np.append(vector, np.zeros(self.n_columns - len(vector)))

    def without_negligible(self, vector: Floats, scale: float = 1.0) -> Floats:
        """The expression without the terms that can never matter beside this scale."""
        vector = self.padded(vector)
        least = self.negligible * scale / np.maximum(self.reach, 1)
        return np.where(np.abs(vector) >= least, vector, 0.0)

    def finish(self) -> IntegerProgram:
        """The matrices. No columns or rows may be added afterwards."""
        self.is_finished = True
        lower, upper, integrality, reach = np.concatenate(self._columns, axis=1)
        none = np.zeros(0, dtype=np.intp)
        rows, columns, values = map(np.concatenate, zip((none,) * 3, *self._entries, strict=True))
        shape = self._n_rows, self.n_columns
        matrix = sparse.csr_array((values, (rows, columns)), shape, dtype=np.float64)
        matrix.eliminate_zeros()
        row_lower, row_upper = np.concatenate([np.zeros((2, 0)), *self._row_limits], axis=1)

        # Some engines refuse a row without a variable, so such a row is restated on the constant.
        is_empty = np.diff(matrix.indptr) == 0
        empty = np.flatnonzero(is_empty)
        matrix += sparse.csr_array((np.ones(len(empty)), (empty, 0 * empty + self.one)), shape)
        row_lower = row_lower + is_empty
        row_upper = row_upper + is_empty

        # Some give no value to a variable that is in no row, so its bounds are repeated as one.
        unused = np.flatnonzero(np.bincount(matrix.indices, minlength=self.n_columns) == 0)
        own_rows = sparse.eye_array(self.n_columns, format="csr")[unused]
        matrix = sparse.vstack([matrix, own_rows], format="csr")
        row_lower = np.append(row_lower, lower[unused])
        row_upper = np.append(row_upper, upper[unused])

        # Some have no rows with two limits, so those are written twice.
        is_range = (row_lower != row_upper) & np.isfinite(row_lower) & np.isfinite(row_upper)
        ranges = np.flatnonzero(is_range)
        return IntegerProgram(
            matrix=sparse.vstack([matrix, matrix[ranges]], format="csr"),
            row_lower=frozen(np.append(np.where(is_range, -np.inf, row_lower), row_lower[ranges])),
            row_upper=frozen(np.append(row_upper, np.full(len(ranges), np.inf))),
            lower=frozen(lower),
            upper=frozen(upper),
            integrality=frozen(integrality.astype(np.bool_)),
            fragile=tuple(self.fragile),
            reach=frozen(reach),
            hazards=self.hazards,
        )
