"""Column generation on SCIP: tree columns, and the L1 master that a PySCIPOpt pricer drives."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyscipopt
from scipy import sparse

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import BUILD_SHARE, Scip, Solver, Variable, add_row
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.convergence import verdict
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code

PRICED = {"result": pyscipopt.SCIP_RESULT.SUCCESS}
EPSILON = 2e-7  # just above SCIP's dual tolerance, so that a new column always enters


def abort(scip: Scip) -> dict[str, Any]:
    """Stop from within a pricer. Returning success would claim that no better column exists."""
    scip.interruptSolve()
    return {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN}


def add_open_row(scip: Scip, terms: Iterable[tuple[Variable, float]], value: float) -> Any:
    """An equation that priced columns may enter."""
    return add_row(scip, terms, value, value, modifiable=True, separate=False)


class TreeColumns:
    """Tree variables, with a 1 in the row of each cell that they pick and in a row of totals."""

    def __init__(self, scip: Scip, cells: Cells, cell_rows: list[Any], total_row: Any) -> None:
        self._scip = scip
        self._cells = cells
        self.rows = [*cell_rows, total_row]
        self._variables: dict[Code, Variable] = {}
        self._solving = False

    def start(self) -> None:
        """Switch to the transformed problem: changes to the original one are silently ignored."""
        self.rows = [self._scip.getTransformedCons(row) for row in self.rows]
        self._variables = {c: self._scip.getTransformedVar(v) for c, v in self._variables.items()}
        self._solving = True

    def add(self, codes: Iterable[Code], clock: Clock) -> int:
        """Add the trees that are new, and count them. It stops early if time runs out."""
        fresh = [code for code in codes if code not in self._variables]
        if fresh:
            matrix = self._cells.columns(FlatTrees.from_codes(fresh))
            for code, cells in zip(
                fresh, np.split(matrix.indices, matrix.indptr[1:-1]), strict=True
            ):
                if clock.expired:
                    break
                # With an upper bound, a column at that bound would price out again.
                variable = self._variables[code] = self._scip.addVar(pricedVar=self._solving)
                for row in (*cells.tolist(), -1):
                    self._scip.addCoefLinear(self.rows[row], variable, 1.0)
        return len(fresh)

    def duals(self) -> tuple[Floats, float]:
        """The duals of the cell rows, and of the row of totals."""
        duals = np.array([self._scip.getDualsolLinear(row) for row in self.rows])
        return duals[:-1], float(duals[-1])

    def weights(self) -> dict[Code, float]:
        """The trees that the current LP solution uses."""
        values = ((code, variable.getLPSol()) for code, variable in self._variables.items())
        return {code: value for code, value in values if value > 1e-12}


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

        def price() -> dict[str, Any]:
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
            if not trees.add(found.codes, clock):  # the LP is solved, and no tree improves on it
                run.status = verdict(objective, 0.0, stop.gap, clock)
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
