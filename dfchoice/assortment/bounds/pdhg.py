"""A large linear program by the primal-dual hybrid gradient method.

Maximize c . x over 0 <= x <= 1, or within narrower limits, with A x = b in the first rows and
A x <= b in the others.

For any multipliers y, with y >= 0 on the inequalities, the optimum is at most

    b . y + the most that (c - A'y) . x can be within the limits on x.

So every step proves a bound, however far from converged it is. A step costs two sparse products,
and new rows do not undo the earlier steps. For these programs that is several times quicker than
the simplex or an interior point method, at an accuracy of about 0.1%.
"""

import copy
import math

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock

_STEPS = 150  # between two restarts
_BALANCE = 0.5  # between the sizes of x and y, which was set by trial


class Program:
    """The program, and the latest point.

    Attributes
    ----------
    x
        It breaks the rows slightly.
    bound
        The lowest one proven so far.
    """

    def __init__(
        self, gains: Floats, rows: sparse.csr_array, limits: Floats, n_equations: int
    ) -> None:
        self._gains = gains
        self._rows = rows
        self._limits = limits
        self._n_equations = n_equations
        self._n_lasting = len(limits)
        self.x: Floats = np.full(len(gains), 0.5)
        self._y: Floats = np.zeros(len(limits))
        self._weight = _BALANCE * float(np.abs(gains).mean()) + 1e-300
        self.bound = math.inf
        self._lower = np.zeros(len(gains))
        self._upper = np.ones(len(gains))

    def fixed(self, variable: int, value: float) -> "Program":
        """A copy in which this variable has this value. It starts from the same point."""
        twin = copy.copy(self)
        twin._lower = self._lower.copy()
        twin._upper = self._upper.copy()
        twin._lower[variable] = value
        twin._upper[variable] = value
        return twin

    @property
    def entries(self) -> int:
        return int(self._rows.nnz)

    @property
    def is_free(self) -> Bools:
        return self._lower < self._upper

    def add_cuts(self, rows: sparse.csr_array, limits: Floats) -> None:
        """Add inequalities, and drop those added earlier that have no multiplier."""
        kept: Bools = (np.arange(len(self._y)) < self._n_lasting) | (self._y > 0)
        self._rows = sparse.vstack([self._rows[kept], rows], format="csr")
        self._limits = np.append(self._limits[kept], limits)
        self._y = np.append(self._y[kept], np.zeros(len(limits)))

    def improve(self, restarts: int, clock: Clock) -> None:
        """Take some runs of steps. Each starts from the last one's mean, as the steps circle."""
        rows = self._rows
        columns = rows.T.tocsr()
        # Steps of 1 over the size of a row or a column always converge (Pock and Chambolle).
        x_sizes = np.maximum(abs(columns).sum(axis=1), 1e-9)
        y_sizes = np.maximum(abs(rows).sum(axis=1), 1e-9)
        for _ in range(restarts):
            x_steps = 1 / (self._weight * x_sizes)
            y_steps = self._weight / y_sizes
            x = self.x
            y = self._y.copy()
            x_sum = np.zeros(len(x))
            y_sum = np.zeros(len(y))
            for _ in range(_STEPS):
                if clock.expired:
                    return
                moved = np.clip(x + x_steps * (self._gains - columns @ y), self._lower, self._upper)
                y += y_steps * (rows @ (2 * moved - x) - self._limits)
                np.maximum(y[self._n_equations :], 0, out=y[self._n_equations :])
                x = moved
                x_sum += x
                y_sum += y
            x = x_sum / _STEPS
            y = y_sum / _STEPS
            # The weight tends to the ratio of the distances that y and x have moved.
            x_moved = math.sqrt(np.sum(x_sizes * (x - self.x) ** 2))
            y_moved = math.sqrt(np.sum(y_sizes * (y - self._y) ** 2))
            if x_moved > 0 and y_moved > 0:
                self._weight = self._weight**0.75 * (y_moved / x_moved) ** 0.25
            self.x = x
            self._y = y
            reduced = self._gains - columns @ y
            best_x = np.where(reduced > 0, self._upper, self._lower)
            proven = np.sum(self._limits * y) + np.sum(reduced * best_x)
            self.bound = min(self.bound, float(proven))
