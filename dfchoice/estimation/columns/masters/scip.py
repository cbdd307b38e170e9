"""Column generation for the L1 loss: a SCIP master, driven by a PySCIPOpt pricer."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

from scipy import sparse

from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import BUILD_SHARE, Scip, Solver, Variable, add_row
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.masters.priced import (
    EPSILON,
    PRICED,
    TreeColumns,
    abort,
    add_open_row,
)
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.run import Run


def minimize_l1(
    data: ChoiceData, start: Weighted, chain: PricerChain, stop: Stop, run: Run
) -> Weighted:
    """The best weights for the start's trees and whatever the pricers add."""
    if run.clock.expired:
        return start
    program = L1Program(data)
    best = start
    with Solver() as solver:
        scip = solver.scip
        try:
            trees = _formulate(scip, program, start, run.clock.part(BUILD_SHARE))
            clock = solver.after_building(run.clock)
        except OutOfTime:
            run.is_cut_short = True
            return start

        def price(_: bool) -> dict[str, Any]:  # the start is feasible, so never Farkas pricing
            nonlocal best
            best = trees.weights()
            objective = program.unit * scip.getLPObjVal()
            duals, total_dual = trees.duals()
            scores, shift = program.scores(duals)
            even = shift - total_dual  # the total of every tree in use
            found = chain.price(scores, even + EPSILON, even if stop.proves else -math.inf)
            if stop.proves:
                run.prove(0.0)
                run.prove(program.bound(scores, found.bound), found.pricer)
            run.report(objective)
            if stop.reached(run, objective, 0.0):
                return abort(scip)
            trees.add(found.codes, clock)
            return abort(scip) if clock.expired else PRICED

        solver.add_pricer(trees.start, price)
        solver.solve(clock)
        run.is_cut_short |= clock.expired
    return best


def _formulate(scip: Scip, program: L1Program, start: Weighted, clock: Clock) -> TreeColumns:
    slacks = []
    for cost in program.costs.tolist():
        clock.check()
        slacks.append(scip.addVar(obj=cost))

    def rows(matrix: sparse.csr_array) -> Iterator[Iterable[tuple[Variable, float]]]:
        for first, end in itertools.pairwise(matrix.indptr.tolist()):
            clock.check()
            columns = matrix.indices[first:end].tolist()
            values = matrix.data[first:end].tolist()
            yield zip([slacks[column] for column in columns], values, strict=True)

    for terms in rows(program.outside):
        add_row(scip, terms, None, 0)
    cell_rows = [
        add_open_row(scip, terms, share)
        for terms, share in zip(rows(program.balance), program.shares.tolist(), strict=True)
    ]
    trees = TreeColumns(scip, program.cells, cell_rows, add_open_row(scip, [], 1))
    trees.add(start, clock)
    clock.check()
    return trees
