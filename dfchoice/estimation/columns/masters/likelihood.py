"""Column generation for the likelihood loss.

With c each cell's part of all choices and v = weights @ columns, the loss is -c . log v. A cell's
dual value is c / v. The weighted mean of the trees' totals is then exactly 1, so a tree improves
the forest if its total is above 1.

If no allowed tree totals more than V, any other forest v* has, by Jensen's inequality,

    c . log(v* / v)  <=  log(c . v* / v)  <=  log V.

So the loss less log V is a proven lower bound.
"""

import math

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.newton import newton_step
from dfchoice.estimation.columns.pricers.chain import Columns, PricerChain
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code

NEGLIGIBLE = 1e-20  # smaller shares would underflow, or overflow the curvature
_GRACE = 0.3  # seconds by which a round may pass the time limit
_RECALLED = 30  # trees from the pool that may join in a round, besides half as many as are in use
_POOL_SHARE = 0.3  # of the time, for the columns of the trees that start without a weight
_PATIENCE = 20  # rounds without any gain before rounding errors are taken to have won


def maximize_likelihood(
    data: ChoiceData, start: Weighted, chain: PricerChain | None, stop: Stop, run: Run
) -> Weighted:
    """The best weights for the start's trees and whatever the pricers add.

    The start must give every observed choice a chance. Its trees of weight zero, and all that
    lose their weight later, wait in a pool that is priced each round.
    """
    cells, counts, perfect = chosen_cells(data)
    try:
        codes, pool = first_pool(cells, start, run)
    except OutOfTime:
        run.is_cut_short = True
        return {code: weight for code, weight in start.items() if weight > 0}
    weights = np.array([start[code] for code in codes])
    weights = np.maximum(weights / weights.sum(), NEGLIGIBLE * (weights > 0))
    known = set(codes)
    lowest = math.inf
    idle = 0
    while True:
        watch = Clock()
        fitted = weights @ pool  # pool is trees x cells
        objective = -float(counts @ np.log(fitted))
        scores = counts / fitted
        totals = pool @ scores
        found = Columns([], None)
        if chain is not None and not run.clock.expired:
            attained = 1.0 if stop.proves else -math.inf
            found = chain.price(cells.table(scores), 1 + stop.gap / 2, attained)
        if stop.proves:
            run.prove(perfect)
            run.prove(objective - math.log(found.bound or math.inf), found.pricer)
        run.report(objective)

        idle = 0 if objective < lowest else idle + 1
        lowest = min(lowest, objective)
        gain_left = math.inf if found.codes else totals.max() - 1
        if stop.reached(run, objective, perfect, gain_left) or idle > _PATIENCE:
            break

        waiting = np.flatnonzero((weights == 0) & (totals > 1))
        waiting = waiting[
            np.argsort(-totals[waiting])[: _RECALLED + np.count_nonzero(weights) // 2]
        ]
        active = np.concatenate([np.flatnonzero(weights), waiting])
        if fresh := [code for code in found.codes if code not in known]:
            known.update(fresh)
            active = np.append(active, len(codes) + np.arange(len(fresh)))
            codes += fresh
            pool = sparse.vstack([pool, cells.columns(FlatTrees.from_codes(fresh))], format="csr")
            weights = np.append(weights, np.zeros(len(fresh)))
        weights[active] = newton_step(pool[active], counts, weights[active], run.clock)
        if watch.elapsed > run.clock.left + _GRACE:  # another round as long would end too late
            run.is_cut_short = True
            break
    active = np.flatnonzero(weights)
    # Each further step squares the error that is left in the weights.
    for _ in range(2):
        if run.clock.expired or run.is_cut_short:
            break
        weights[active] = newton_step(pool[active], counts, weights[active], run.clock)
    return {codes[index]: float(weights[index]) for index in active}


def chosen_cells(data: ChoiceData) -> tuple[Cells, Floats, float]:
    """The cells that were chosen, their parts of all choices, and the loss of a perfect fit."""
    cells = Cells(data.offered, data.counts > 0)
    counts = np.maximum(data.counts[cells.mask] / data.counts.sum(), NEGLIGIBLE)
    return cells, counts, cross_entropy(data.counts, data.shares)


def first_pool(cells: Cells, start: Weighted, run: Run) -> tuple[list[Code], sparse.csr_array]:
    """The trees that have a weight, as many of the others as time allows, and their columns."""
    needed = [code for code, weight in start.items() if weight > 0]
    codes = needed + [code for code, weight in start.items() if weight == 0]
    budget = run.clock.part(_POOL_SHARE)
    parts = []
    count = 0
    for part in cells.column_blocks(codes):
        parts.append(part)
        count += part.shape[0]
        if count < len(needed):
            run.clock.check()
        elif count < len(codes) and budget.expired:
            run.is_cut_short = True
            break
    return codes[:count], sparse.vstack(parts, format="csr")
