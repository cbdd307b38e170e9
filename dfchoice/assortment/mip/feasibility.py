"""The linear rules alone: an assortment that obeys them, or the rules in conflict."""

import math

import attrs
import numpy as np

from dfchoice.assortment.problem.problem import Problem, Solution
from dfchoice.assortment.problem.rows import relaxed_rows
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import Bools
from dfchoice.core.run import Clock, Status
from dfchoice.core.scip import Ending, Scip, Solver, Variable, add_row

_GRACE = 0.4  # seconds, even after the time limit: without any assortment there is no answer


def add_rules(scip: Scip, problem: Problem) -> list[Variable]:
    """The offer variables, with the rows."""
    offer = [scip.addVar(vtype="B") for _ in range(problem.size)]
    for row, limit in zip(*relaxed_rows(problem.matrix, problem.limits), strict=True):
        add_row(scip, [(offer[p], row[p]) for p in np.flatnonzero(row)], None, limit)
    return offer


def best_offer(scip: Scip, offer: list[Variable]) -> Bools | None:
    if not scip.getNSols():
        return None
    solution = scip.getBestSol()
    return np.array([scip.getSolVal(solution, x) > 0.5 for x in offer])


def obey_rules(problem: Problem, clock: Clock) -> Solution:
    """Any assortment within the linear rules. Its status is infeasible if there is none."""
    offered: Bools | None = np.zeros(problem.size, dtype=np.bool_)
    clock = clock.with_grace(_GRACE)
    rest = problem
    while offered is not None and not problem.obeys_rows(offered):
        rest = rest.without(offered)
        with Solver() as solver:
            offer = add_rules(solver.scip, rest)
            # Presolving may merge rows within its tolerance, and so lose a set that just fits.
            solver.scip.setParams({"numerics/feastol": 1e-7, "presolving/maxrounds": 0})
            if solver.solve(clock) == Ending.INFEASIBLE:
                return Solution(None, -math.inf, Status.INFEASIBLE)
            offered = best_offer(solver.scip, offer)
    if offered is None:
        return Solution(None, problem.ceiling, Status.TIME_LIMIT)
    return Solution(offered, math.inf, Status.CONVERGED)


def find_conflict(problem: Problem, clock: Clock) -> tuple[Rule, ...]:
    """Linear rules that cannot hold together. Time allowing, none of them can be left out."""
    owners = np.array([id(rule) for rule in problem.owners])
    clock = Clock(2, clock.with_grace(_GRACE))

    def conflicts(rows: Bools) -> bool:
        part = attrs.evolve(problem, matrix=problem.matrix[rows], limits=problem.limits[rows])
        return obey_rules(part, clock).status == Status.INFEASIBLE

    kept = np.ones(len(owners), dtype=np.bool_)
    if not conflicts(kept):
        return ()
    for owner in dict.fromkeys(owners.tolist()):
        if clock.expired:
            break
        if conflicts(kept & (owners != owner)):
            kept &= owners != owner
    return tuple(
        {id(problem.owners[row]): problem.owners[row] for row in np.flatnonzero(kept)}.values()
    )
