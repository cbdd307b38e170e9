"""Heuristic column generation for the L1 loss, by reweighted least squares.

The simplex is slow on many dense columns. But at the current residuals r0, with any ε > 0,

    |r|  <=  r² / (2 s) + s / 2,     where s = max(|r0|, ε),

and the two sides touch wherever |r0| >= ε. So each round minimizes the sum of r² / s, which is one
non-negative least squares problem, and ε shrinks with the residuals. A cell's dual value is r0 / s.

The weights come close to the best ones for their trees, but nothing is proven. For 9 products and
100 assortments it takes 0.5 s, where the simplex takes 16 s.
"""

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import with_outside
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.quadratic import gram_matrix, nonnegative_minimum
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees

_SHRINKING = 0.8  # of ε, in each round
_LEAST_EPSILON = 0.3  # of the mean residual. Below that, cells that fit are held too firmly.
_STIFFNESS = 100.0  # of the penalty that holds the sum of the weights at 1, beside all cells
_DAMPING = 1e-11  # keeps the problem strictly convex when columns are dependent
_PATIENCE = 10  # rounds without any gain


def reweigh_squares(
    data: ChoiceData, start: Weighted, chain: PricerChain, stop: Stop, run: Run
) -> Weighted:
    """Good weights for the start's trees and whatever the pricers add."""
    if run.clock.expired:
        return start
    cells = Cells(data.offered, with_outside(data.offered))
    shares = data.shares[cells.mask]
    codes = list(start)
    columns = cells.columns(FlatTrees.from_codes(codes))  # trees x cells
    weights = np.array(list(start.values())) / sum(start.values())
    epsilon = float(np.abs(shares - weights @ columns).mean())
    best = start
    lowest = np.inf
    idle = 0
    while True:
        watch = Clock()
        residuals = shares - weights @ columns
        objective = float(np.abs(residuals).sum()) / len(data.offered)
        idle = 0 if objective < lowest * (1 - 1e-6) else idle + 1
        if objective < lowest:
            best = dict(zip(codes, weights.tolist(), strict=True))
            lowest = objective
        run.report(lowest)
        # The rounds are their own measure: so many without a gain leave none to expect.
        if stop.reached(run, lowest, 0.0, 0.0 if idle > _PATIENCE else np.inf) or run.is_cut_short:
            return best

        epsilon = max(epsilon * _SHRINKING, _LEAST_EPSILON * float(np.abs(residuals).mean()), 1e-9)
        precisions = 1 / np.maximum(np.abs(residuals), epsilon)
        scores = residuals * precisions
        found = chain.price(cells.table(scores), float(weights @ (columns @ scores)) + 1e-9)
        if fresh := [code for code in found.codes if code not in set(codes)]:
            codes = codes + fresh
            columns = sparse.vstack(
                [columns, cells.columns(FlatTrees.from_codes(fresh))], format="csr"
            )
            weights = np.append(weights, np.zeros(len(fresh)))

        stiffness = _STIFFNESS * precisions.sum()
        hessian = gram_matrix(columns, np.sqrt(precisions), run.clock) + stiffness
        damping = _DAMPING * hessian.diagonal()
        hessian[np.diag_indices_from(hessian)] += damping
        linear = columns @ (precisions * shares) + stiffness + damping * weights
        try:
            solved = nonnegative_minimum(hessian, linear, np.ones(len(codes), np.bool_), run.clock)
        except (OutOfTime, np.linalg.LinAlgError):  # the status stays that of an unfinished fit
            return best
        if not len(used := np.flatnonzero(solved > 0)):
            return best
        codes = [codes[index] for index in used]
        columns = columns[used]
        weights = solved[used] / solved.sum()
        run.is_cut_short |= watch.elapsed > run.clock.left  # another round would end too late
