"""Column generation for the L1 loss: a SCIP master, driven by a PySCIPOpt pricer."""

import math
from typing import Any

from dfchoice.core.scip import Solver, add_row
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.masters.common import Stop, Weighted
from dfchoice.estimation.masters.l1 import L1Program
from dfchoice.estimation.masters.priced import EPSILON, PRICED, TreeColumns, abort, add_open_row
from dfchoice.estimation.pricers.chain import PricerChain
from dfchoice.estimation.result import Run


def minimize_l1(
    data: ChoiceData, start: Weighted, chain: PricerChain, stop: Stop, run: Run
) -> Weighted:
    """The best weights for the start's trees and whatever the pricers add."""
    program, best = L1Program(data), start
    with Solver() as solver:
        scip = solver.scip
        slacks = [scip.addVar(obj=cost) for cost in program.costs.tolist()]

        def rows(matrix: Any) -> Any:
            listed = matrix.tolil()
            for columns, values in zip(listed.rows, listed.data, strict=True):
                yield zip([slacks[column] for column in columns], values, strict=True)

        for terms in rows(program.outside):
            add_row(scip, terms, None, 0)
        cell_rows = [
            add_open_row(scip, terms, share)
            for terms, share in zip(rows(program.balance), program.shares.tolist(), strict=True)
        ]
        trees = TreeColumns(scip, program.cells, cell_rows, add_open_row(scip, [], 1))
        trees.add(start)

        def price(_: bool) -> dict[str, Any]:  # the start is feasible, so never Farkas pricing
            nonlocal best
            best, objective = trees.weights(), program.unit * scip.getLPObjVal()
            duals, total_dual = trees.duals()
            scores, shift = program.scores(duals)
            even = shift - total_dual  # the total of every tree in use
            found = chain.price(scores, even + EPSILON, even if stop.proves else -math.inf)
            if stop.proves:
                run.prove(program.bound(scores, found.bound))
            run.report(objective)
            if stop.reached(run, objective, 0.0):
                return abort(scip)
            trees.add(found.codes)
            return PRICED

        solver.add_pricer(trees.start, price)
        solver.solve(run.clock)
    return best
