"""Dual values by subgradient ascent, where the master is too large to be solved at every corner.

The bound (bounds.py) is concave in the dual values. It rises with the charge on a cell that a
pattern picks and the slot's best tree does not, and falls with the charge in the opposite case.
Polyak's step goes as far along that slope as would reach a target, if the bound were linear.
"""

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.estimation.columns.branching.bounds import Bounds, Duals
from dfchoice.estimation.columns.branching.cell_losses import CellLoss
from dfchoice.estimation.columns.pricers.chain import PricerChain

_STEPS_PER_ROW = 0.25  # of the master, for the common scores
_MOST_COMMON_STEPS = 1000
_COMMON_STEP = 2  # times Polyak's. The mean of the steps evens out what they overshoot.
_CORNER_STEPS = 12
_CORNER_STEP = 0.4  # times Polyak's, as the target is mostly out of reach
_DEFLECTION = 0.7  # the part of the last direction that a corner's step keeps, against zigzags


class Ascent:
    """Finds dual values for K slots. Each method returns None if the pricers give no bound."""

    def __init__(self, loss: CellLoss, bounds: Bounds, chain: PricerChain) -> None:
        self._loss = loss
        self._bounds = bounds
        self._patterns = bounds.patterns
        self._chain = chain

    def for_all_weights(self, target: float, clock: Clock) -> Duals | None:
        """One row of scores. A slot of weight w is to be charged w times the scores.

        The refund is then the best tree's total under the scores, whatever the weights are. A
        forest without a limit has duals of this form, and the patterns add to what those prove.
        Each step draws new weights. If time is short, the scores are rougher.
        """
        rng = np.random.default_rng(self._chain.problem.seed)
        members = self._patterns.members
        n_slots = members.shape[1]
        scores, mean = np.zeros((2, len(self._loss.cells)))
        n_steps = min(int(_STEPS_PER_ROW * n_slots * len(scores)), _MOST_COMMON_STEPS)
        for step in range(1, n_steps + 1):
            found = self._chain.best(self._loss.cells.table(scores))
            if clock.expired or found.bound is None:
                break
            weights = -np.sort(-rng.dirichlet(np.ones(n_slots)))
            table = self._bounds.table_at(weights) + np.outer(members @ weights, scores)
            cheapest, costs = self._patterns.cheapest(table)
            shortfall = target - (costs.sum() - found.bound)
            slope = (members @ weights)[self._patterns.subsets_of(cheapest)]
            slope[self._loss.picks(found.codes[0])] -= 1
            if shortfall > 0 and slope @ slope > 1e-9:
                scores += _COMMON_STEP * shortfall / (slope @ slope) * slope
            mean += (scores - mean) * 3 / (step + 2)  # step s counts in proportion to s²
        found = self._chain.best(self._loss.cells.table(mean))
        return None if found.bound is None else Duals(mean, found.bound, (str(found.pricer),))

    def at_corner(self, values: Floats, table: Floats, target: float, clock: Clock) -> Duals | None:
        """The best K x cells dual values of a few steps from these. Raises OutOfTime."""
        best = None
        highest = -np.inf
        direction = np.zeros_like(values)
        for _ in range(_CORNER_STEPS):
            clock.check()
            priced = [self._chain.best(self._loss.cells.table(row)) for row in values]
            if (duals := Duals.priced(values, priced)) is None:
                break
            cheapest, costs = self._patterns.cheapest(table + self._patterns.members @ values)
            bound = costs.sum() - duals.refund
            if bound > highest:
                best, highest = duals, bound
            direction *= _DEFLECTION
            for slot, found in enumerate(priced):
                direction[slot, cheapest[:, slot]] += 1
                direction[slot, self._loss.picks(found.codes[0])] -= 1
            length = np.square(direction).sum()
            if bound >= target or length < 0.5:  # or else patterns and trees agree
                break
            values = values + _CORNER_STEP * (target - bound) / length * direction
        return best
