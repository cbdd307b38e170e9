"""Both losses as sums of one convex function for each cell, with the lines that lie below them.

A cell's cost depends only on x, the weight of the trees that pick the cell:

    L1            2 / M x max(share - x, 0)       as the excess equals the shortfall in total
    likelihood    -c log x                        with c the cell's part of all choices

Arrays have the cells on their last axis.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Floats, Ints, with_outside
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.masters.likelihood import NEGLIGIBLE
from dfchoice.estimation.columns.masters.newton import newton_step
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code

# The cost of what no forest may do. A finite cost keeps every linear program feasible, and a bound
# stays valid, as an allowed forest never pays this cost. No optimum is near: the L1 loss is at most
# 2, and K trees of equal weight that cover every choice have a log loss of at most log K.
FORBIDDEN = 20.0

_NEWTON_STEPS = 30  # a few are enough, as each step squares the error


class CellLoss(ABC):
    """A loss on some data, cell by cell. The cells are all offered options."""

    def __init__(self, data: ChoiceData) -> None:
        self.cells = Cells(data.offered, with_outside(data.offered))
        self._picks: dict[Code, Ints] = {}

    def picks(self, code: Code) -> Ints:
        """The cell that the tree picks in each assortment."""
        if code not in self._picks:
            options = FlatTrees.from_codes([code]).choices(self.cells.offered)[:, 0]
            self._picks[code] = self.cells.numbers[np.arange(len(options)), options]
        return self._picks[code]

    def columns(self, codes: list[Code]) -> Floats:
        """Trees x cells: 1 where the tree picks the cell."""
        columns = np.zeros((len(codes), len(self.cells)))
        for column, code in zip(columns, codes, strict=True):
            column[self.picks(code)] = 1
        return columns

    @abstractmethod
    def costs(self, x: Floats) -> Floats:
        """Each cell's cost. A chosen option without a chance costs FORBIDDEN, not infinity."""

    @abstractmethod
    def line(self, low: Floats, high: Floats, x: Floats) -> Floats:
        """At x, the line below each cell's cost that errs least between low and high."""

    @abstractmethod
    def touching_point(self, low: Floats, high: Floats) -> Floats:
        """Where that line touches the cost. Two lines, one for each side, err far less."""

    @abstractmethod
    def best_weights(self, codes: list[Code], clock: Clock) -> Floats:
        """The weights that minimize the loss of these trees. May raise OutOfTime."""


class L1Cells(CellLoss):
    """The cost has one kink, at the share. A line is exact unless the kink is in its range."""

    def __init__(self, data: ChoiceData) -> None:
        super().__init__(data)
        self._shares = data.shares[self.cells.mask]
        self._program = L1Program(data)

    def costs(self, x: Floats) -> Floats:
        return np.asarray(self._program.unit * np.maximum(self._shares - x, 0))

    def line(self, low: Floats, high: Floats, x: Floats) -> Floats:
        # The line through the kink that is parallel to the chord errs equally at both ends.
        steepness = np.clip((self._shares - low) / np.maximum(high - low, 1e-300), 0, 1)
        return np.asarray(self._program.unit * steepness * (self._shares - x))

    def touching_point(self, low: Floats, high: Floats) -> Floats:
        return np.asarray(np.clip(self._shares, low, high))

    def best_weights(self, codes: list[Code], clock: Clock) -> Floats:
        weights = self._program.reweigh(dict.fromkeys(codes, 0.0), clock)
        return np.array([weights.get(code, 0.0) for code in codes])


class LikelihoodCells(CellLoss):
    """The lines are tangents, whose error falls with the square of their range.

    At the best weights no tree totals more than 1 (masters/likelihood.py), so c / x <= 1 in every
    cell. No tangent is therefore taken below x = c, and every line is finite at a weight of 0.
    """

    def __init__(self, data: ChoiceData) -> None:
        super().__init__(data)
        counts = data.counts[self.cells.mask]
        self._is_chosen = counts > 0
        self._floor = np.maximum(counts / counts.sum(), NEGLIGIBLE)
        self._parts = self._floor * self._is_chosen

    def costs(self, x: Floats) -> Floats:
        logs = np.log(np.maximum(x, 1e-300))
        return np.where(x > 0, -self._parts * logs, FORBIDDEN * self._is_chosen)

    def line(self, low: Floats, high: Floats, x: Floats) -> Floats:
        point = self.touching_point(low, high)
        return np.asarray(self._parts * (1 - x / point - np.log(point)))

    def touching_point(self, low: Floats, high: Floats) -> Floats:
        # The tangent is parallel to the chord at the logarithmic mean, which this sum approximates.
        low, high = np.maximum(low, self._floor), np.maximum(high, self._floor)
        return np.asarray((low + 4 * np.sqrt(low * high) + high) / 6)

    def best_weights(self, codes: list[Code], clock: Clock) -> Floats:
        columns = self.columns(codes)
        covered = self._is_chosen & columns.any(axis=0)
        weights = np.full(len(codes), 1 / len(codes))
        if not covered.any():
            return weights
        parts = self._parts[covered] / self._parts[covered].sum()
        matrix = sparse.csr_array(columns[:, covered])
        for _ in range(_NEWTON_STEPS):
            clock.check()
            previous, weights = weights, newton_step(matrix, parts, weights, clock)
            if np.abs(weights - previous).max() < 1e-7:
                break
        return np.asarray(weights / weights.sum())


def cell_loss(data: ChoiceData, loss: str) -> CellLoss:
    return L1Cells(data) if loss == "l1" else LikelihoodCells(data)
