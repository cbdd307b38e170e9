"""Lagrangian bounds on the loss of K trees, at given weights and over a simplex of weights.

Charge slot k the dual value a[k, cell] for each cell that its pattern picks, and refund the same
for each cell that its tree picks. A real forest pays nothing on balance. So for *any* dual values
and any cost table, no forest costs less than

    the cheapest patterns under (costs + charges)  -  the sum of each slot's best tree's total.

The second term is the *refund*. It comes from the pricers' bounds, and does not depend on the
costs. So dual values that were found at some weights give a bound at all weights, without a pricer
or a master. The refund is convex, so a mean of dual values may take the mean of their refunds.

Within a simplex of weights, each cell's cost is replaced by a line below that cost. Every forest's
cost is then linear in the weights, and so is lowest at a corner. The least of the corners' bounds
therefore holds for the whole simplex.

Every bound of the search comes from these formulas. None rests on the accuracy of a solver.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.estimation.columns.branching.cell_losses import FORBIDDEN, CellLoss
from dfchoice.estimation.columns.branching.patterns import Patterns
from dfchoice.estimation.columns.pricers.chain import Columns

_ROUNDING = 1e-13  # a line that errs less is exact
_MAIN_LINE = 0.15  # of the lines' error, from which one line decides where a simplex is split


@attrs.frozen(eq=False)
class Duals:
    """K x cells dual values, their refund, and the names of the pricers that vouch for it."""

    values: Floats
    refund: float
    pricers: tuple[str, ...] = ()

    @classmethod
    def priced(cls, values: Floats, priced: Sequence[Columns], unit: float = 1.0) -> Self | None:
        """From each slot's pricing at these values, or None if a slot got no bound."""
        bounds = [found.bound for found in priced if found.bound is not None]
        if len(bounds) < len(priced):
            return None
        return cls(values * unit, sum(bounds) * unit, tuple(str(found.pricer) for found in priced))


class DecidedPick(NamedTuple):
    """A slot must pick a cell, or must not."""

    slot: int
    cell: int
    is_picked: bool


Decisions: TypeAlias = frozenset[DecidedPick]
# Dual values with their shares. Most corners mix those of others, and so store no array.
Mixture: TypeAlias = Mapping[Duals, float]


def mean_values(mixture: Mixture) -> Floats:
    return np.asarray(sum(share * duals.values for duals, share in mixture.items()))


class Cut(NamedTuple):
    """A point on the edge between two corners, at this share of the way from the first."""

    first: int
    second: int
    share: float


class Bounds:
    """Computes bounds for K slots. A simplex is K x K weights, with a corner in each row."""

    def __init__(self, loss: CellLoss, n_slots: int) -> None:
        self.patterns = Patterns(loss.cells, n_slots)
        self._loss = loss
        self._members = self.patterns.members
        self._unpicked = loss.costs(np.zeros(len(loss.cells)))

    def table_at(self, weights: Floats, decisions: Decisions = frozenset()) -> Floats:
        """The cost table of these weights. The lines of a single point are the costs themselves."""
        return np.asarray(self._tables(weights[None], decisions)[0])

    def at_corners(
        self, simplex: Floats, decisions: Decisions, mixtures: Sequence[Mixture]
    ) -> Floats:
        """The bound at each corner. For a single point, that is the bound at those weights."""
        tables = self._tables(simplex, decisions)
        refunds = [self._charge(*pair) for pair in zip(tables, mixtures, strict=True)]
        return np.subtract(self.patterns.least_cost(tables.transpose(1, 2, 0)), refunds)

    def best_cut(
        self, simplex: Floats, decisions: Decisions, corner: int, mixture: Mixture
    ) -> Cut | None:
        """Where to split the simplex, so that the lines cost this corner less.

        If one line stands out, the cut is where that line touches its cost. Otherwise the longest
        edge is halved, which keeps simplices round and lets neighbours share their corners.
        Returns None if the lines of the corner's cheapest patterns are all exact.
        """
        table = self._tables(simplex, decisions)[corner]
        errors = self.table_at(simplex[corner], decisions) - table
        self._charge(table, mixture)
        subsets = self.patterns.subsets_of(self.patterns.cheapest(table)[0])
        errors = errors[subsets, np.arange(len(subsets))]
        cell = int(errors.argmax())
        if errors[cell] <= _ROUNDING:
            return None
        if errors[cell] < _MAIN_LINE * errors.sum():
            lengths = np.square(simplex[:, None] - simplex).sum(axis=2)
            return Cut(*divmod(int(lengths.argmax()), len(simplex)), 0.5)
        x = simplex @ self._members[subsets[cell]]
        point = self._loss.touching_point(x.min(), x.max())[cell]
        return Cut(int(x.argmin()), int(x.argmax()), float((point - x.min()) / np.ptp(x)))

    def _tables(self, simplex: Floats, decisions: Decisions) -> Floats:
        """Corners x subsets x cells: the simplex's lines at its corners, and the decisions."""
        x = (simplex @ self._members.T)[:, :, None]
        tables = self._loss.line(x.min(axis=0), x.max(axis=0), x)
        tables[:, 0] = self._unpicked
        for slot, cell, is_picked in decisions:
            tables[:, self._members[:, slot] != is_picked, cell] += FORBIDDEN
        return tables

    def _charge(self, table: Floats, mixture: Mixture) -> float:
        """Add the charges to the table, and return the refund."""
        table += self._members @ mean_values(mixture)
        return sum(share * duals.refund for duals, share in mixture.items())
