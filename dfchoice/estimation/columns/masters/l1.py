"""The L1 loss as a linear program, and the bound that its duals prove.

Observed and predicted shares both sum to 1, so the L1 error is twice the total shortfall. The
program has no rows for no purchase, the densest ones: its shortfall is the products' net excess.
"""

import numpy as np
from scipy import optimize, sparse

from dfchoice.core.arrays import Floats, with_outside
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import SolverFailure
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.masters.common import Weighted

_LIMIT_REACHED = 1  # the status of scipy.optimize.linprog


class L1Program:
    """The part that does not depend on the trees.

    Slack variables are: shortfall per cell, excess per cell, no-purchase shortfall per assortment.
    ``prediction + balance @ slacks == shares`` and ``outside @ slacks <= 0``.
    """

    def __init__(self, data: ChoiceData) -> None:
        self._options = with_outside(data.offered)
        self._table = data.shares
        mask = self._options.copy()
        mask[:, 0] = False
        self.cells = Cells(data.offered, mask)
        self.shares = self._table[mask]
        size = len(self.cells)
        rows = len(mask)
        self.unit = 2 / rows  # the loss per unit of the program's objective
        one = sparse.eye_array(size)
        sums = sparse.csr_array((np.ones(size), (self.cells.rows, np.arange(size))), (rows, size))
        self.balance = sparse.hstack([one, -one, sparse.csr_array((size, rows))], format="csr")
        self.outside = sparse.hstack([-sums, sums, -sparse.eye_array(rows)], format="csr")
        self.costs = np.concatenate([np.ones(size), np.zeros(size), np.ones(rows)])

    def scores(self, duals: Floats) -> tuple[Floats, float]:
        """The duals, shifted into [0, 1], and how much that adds to every tree's total."""
        table = self.cells.table(duals)
        shifts = -table.min(axis=1, keepdims=True)
        return np.clip(table + shifts, 0, 1) * self._options, float(shifts.sum())

    def bound(self, scores: Floats, best_total: float | None) -> float:
        """The lower bound that any duals in [0, 1] and the best tree's total under them prove."""
        if best_total is None:
            return 0.0
        return max(0.0, self.unit * (float((scores * self._table).sum()) - best_total))

    def solve(
        self, columns: sparse.csr_array, flow: sparse.csr_array, clock: Clock
    ) -> tuple[Floats, Floats]:
        """Values of the columns and the duals, from HiGHS. flow's first row is 1, the others 0."""
        _check_time(columns.nnz + flow.nnz, clock)
        size = columns.shape[0]
        result = optimize.linprog(
            np.append(np.zeros(size), self.costs),
            A_ub=sparse.hstack([sparse.csr_array((self.outside.shape[0], size)), self.outside]),
            b_ub=np.zeros(self.outside.shape[0]),
            A_eq=sparse.block_array([[columns.T, self.balance], [flow, None]]),
            b_eq=np.concatenate([self.shares, [1], np.zeros(flow.shape[0] - 1)]),
            method="highs-ipm",  # its crossover gives a vertex, which has far fewer trees
            options={"time_limit": clock.left},
        )
        if result.status == _LIMIT_REACHED:
            raise OutOfTime
        if result.status != 0:  # the program is feasible and bounded, so this is numerical
            raise SolverFailure(f"HiGHS failed: {result.message}")
        return result.x[:size], result.eqlin.marginals[: len(self.cells)]

    def reweigh(self, trees: Weighted, clock: Clock) -> Weighted:
        """The best weights for these trees. Raises OutOfTime."""
        parts = []
        for part in self.cells.column_blocks(list(trees)):
            parts.append(part)
            _check_time(sum(each.nnz for each in parts), clock)
        columns = sparse.vstack(parts, format="csr")
        weights, _ = self.solve(columns, sparse.csr_array(np.ones((1, len(trees)))), clock)
        return {code: w for code, w in zip(trees, weights.tolist(), strict=True) if w > 1e-12}


def _check_time(entries: int, clock: Clock) -> None:
    """If its presolve uses up the limit, HiGHS goes on without any. So leave ample time for it."""
    if clock.left < 0.01 + 5e-6 * entries:
        raise OutOfTime
