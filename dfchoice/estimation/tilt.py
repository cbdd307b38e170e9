"""Maximum likelihood over all trees of a lattice, penalized by KL divergence from a prior.

The solution is the prior tilted by a score per cell (docs/methods.md). The scores come from a
smooth dual, whose value and gradient are one pass up and one pass down the lattice.
"""

import copy

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, blocks, sum_by, with_outside
from dfchoice.core.labels import Label
from dfchoice.core.run import Clock
from dfchoice.estimation.cells import Cells, by_level
from dfchoice.estimation.prior import Prior
from dfchoice.estimation.smooth import minimize
from dfchoice.models.base import ChoiceModel
from dfchoice.models.lattice import Lattice, push


class Tilt:
    """A prior, and the assortments in which it is fitted or predicts."""

    def __init__(self, prior: Prior, offered: Bools) -> None:
        self.lattice, self._shares = prior
        self.cells = Cells(offered, with_outside(offered))
        self._leaves = self.cells.leaf_matrix(prior.lattice)
        self._spread = self._leaves.T
        self._log_prior = np.log(np.maximum(np.concatenate(prior.shares), 1e-300))

    def favouring(self, shares: list[Floats]) -> "Tilt":
        """The same, with a prior that leans halfway (in logs) towards the arcs these shares use."""
        used, expected = (np.concatenate(push(self.lattice, s)) for s in (shares, self._shares))
        leaning = copy.copy(self)
        leaning._log_prior = self._log_prior + np.log((0.1 + used / (expected + 1e-300)) / 1.1) / 2
        return leaning

    def shares(self, scores: Floats) -> tuple[float, list[Floats]]:
        """The log of the tilted prior's mass, and each arc's share of its state's flow."""
        shares: list[Floats] = []
        below = np.zeros(0)
        values = by_level(self.lattice, self._leaves @ scores + self._log_prior)
        for level, value in zip(self.lattice[::-1], values[::-1], strict=True):
            value[level.splits] += below.take(level.children[0]) + below.take(level.children[1])
            top = np.maximum.reduceat(value, level.starts)
            value -= top.take(level.source)
            np.exp(value, out=value)
            total = sum_by(level.source, value, len(top))
            value /= total.take(level.source)
            shares.insert(0, value)
            below = top + np.log(total)
        return float(below[0]), shares

    def predict(self, shares: list[Floats]) -> Floats:
        """The probability of each cell."""
        return np.asarray(self._spread @ np.concatenate(push(self.lattice, shares)))

    def solve(
        self, counts: Floats, strength: float, start: Floats, tolerance: float, clock: Clock
    ) -> tuple[Floats, float]:
        """Scores per cell and their duality gap, from a first guess. counts sums to 1."""
        seen = counts > 0
        share, mass = counts[seen], np.bincount(self.cells.rows, counts)[self.cells.rows]
        scale = 1 / np.sqrt(share * (1 + mass[seen] / strength))
        best, gap = start, np.inf

        def dual(point: Floats) -> tuple[float, Floats]:
            nonlocal best, gap
            logs = np.clip(point * scale, -50, 50)
            # Each tree picks one cell per assortment, so subtracting its mass changes nothing.
            scores = -mass / strength
            scores[seen] = mass[seen] / strength * np.expm1(logs)
            log_mass, shares = self.shares(scores)
            ratio = mass[seen] * np.exp(logs) * self.predict(shares)[seen] / share
            here = float((share * (ratio - 1 - np.log(np.maximum(ratio, 1e-300)))).sum())
            if here < gap:
                best, gap = scores, here
            return strength * log_mass - float((share * logs).sum()), share * (ratio - 1) * scale

        first = np.log(np.maximum(1 + start[seen] * strength / mass[seen], 1e-6)) / scale
        minimize(dual, first, clock, done=lambda: gap <= tolerance)
        return best, gap


@attrs.frozen(eq=False, repr=False, slots=False)
class FlowModel(ChoiceModel):
    """A distribution over all trees of a lattice: too many to list, but easy to predict with."""

    products: tuple[Label, ...]
    lattice: Lattice
    shares: list[Floats]
    gap: float

    def predict_array(self, offered: Bools) -> Floats:
        flows = np.concatenate(push(self.lattice, self.shares))
        result = np.empty((len(offered), len(self.products) + 1))
        for rows in blocks(len(offered), len(flows), 1 << 26):
            cells = Cells(offered[rows], with_outside(offered[rows]))
            result[rows] = cells.table(flows @ cells.leaf_matrix(self.lattice))
        return result
