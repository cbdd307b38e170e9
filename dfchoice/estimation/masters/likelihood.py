"""Column generation for the likelihood loss."""

import math

import numpy as np
from scipy import sparse

from dfchoice.core.run import Clock, OutOfTime
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.masters.common import Stop, Weighted
from dfchoice.estimation.masters.newton import newton_step
from dfchoice.estimation.pricers.chain import Columns, PricerChain
from dfchoice.estimation.result import Run
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code

_NEGLIGIBLE = 1e-20  # smaller shares would underflow, or overflow the curvature
_GRACE = 0.3  # seconds
_PATIENCE = 20  # rounds without any gain before rounding errors are taken to have won


def maximize_likelihood(
    data: ChoiceData, start: Weighted, chain: PricerChain | None, stop: Stop, run: Run
) -> Weighted:
    """The best weights for the start's trees and whatever the pricers add.

    The start must give every observed choice a chance. Its trees of weight zero, and all that
    lose their weight later, wait in a pool that is priced each round.
    """
    cells = Cells(data.offered, data.counts > 0)
    counts = np.maximum(data.counts[cells.mask] / data.counts.sum(), _NEGLIGIBLE)
    perfect = cross_entropy(data.counts, data.shares)
    try:
        codes, pool = _first_pool(cells, start, run)
    except OutOfTime:
        return {code: weight for code, weight in start.items() if weight > 0}
    weights = np.array([start[code] for code in codes])
    weights = np.maximum(weights / weights.sum(), _NEGLIGIBLE * (weights > 0))
    known, lowest, idle = set(codes), math.inf, 0
    while True:
        watch = Clock()
        fitted = weights @ pool
        objective = -float(counts @ np.log(fitted))
        scores = counts / fitted
        totals = pool @ scores
        found = Columns([], None)
        if chain is not None and not run.clock.expired:
            found = chain.price(
                cells.table(scores), 1 + stop.gap / 2, 1.0 if stop.proves else -math.inf
            )
        if stop.proves:
            run.prove(max(perfect, objective - math.log(found.bound or math.inf)))
        run.report(objective)
        idle, lowest = (0, objective) if objective < lowest else (idle + 1, lowest)
        stalled = not found.codes and totals.max() <= 1 + stop.gap
        if stalled or idle > _PATIENCE or stop.reached(run, objective, perfect):
            break
        waiting = np.flatnonzero((weights == 0) & (totals > 1))
        waiting = waiting[np.argsort(-totals[waiting])[: 30 + np.count_nonzero(weights) // 2]]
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


def _first_pool(cells: Cells, start: Weighted, run: Run) -> tuple[list[Code], sparse.csr_array]:
    """The trees that have a weight, as many of the others as time allows, and their columns."""
    needed = [code for code, weight in start.items() if weight > 0]
    codes = needed + [code for code, weight in start.items() if weight == 0]
    budget = run.clock.part(0.3)
    parts, count = [], 0
    for part in cells.column_blocks(codes):
        parts.append(part)
        count += part.shape[0]
        if count < len(needed):
            run.clock.check()
        elif count < len(codes) and budget.expired:
            run.is_cut_short = True
            break
    return codes[:count], sparse.vstack(parts, format="csr")
