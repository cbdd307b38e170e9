"""The linear rules alone: an assortment that obeys them, or the rules in conflict."""

import math

import numpy as np

from dfchoice.assortment.problem import SLACK, Problem, Solution
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import Bools
from dfchoice.core.run import Clock, Status
from dfchoice.core.scip import Scip, Solver, Variable, add_row

_GRACE = 0.5  # seconds, even after the time limit: without any assortment there is no answer


def add_rules(scip: Scip, problem: Problem, rows: Bools | None = None) -> list[Variable]:
    """The offer variables, with all rows or with those marked."""
    offer = [scip.addVar(vtype="B") for _ in range(problem.size)]
    for row in range(len(problem.matrix)) if rows is None else np.flatnonzero(rows).tolist():
        terms = [(offer[p], problem.matrix[row, p]) for p in np.flatnonzero(problem.matrix[row])]
        reach = problem.size + 1  # no activity is this large, as coefficients are at most 1
        if problem.lower[row] > -reach:
            add_row(scip, terms, min(problem.lower[row], reach))
        if problem.upper[row] < reach:
            add_row(scip, terms, None, max(problem.upper[row], -reach))
    return offer


def best_offer(scip: Scip, offer: list[Variable]) -> Bools | None:
    if not scip.getNSols():
        return None
    solution = scip.getBestSol()
    return np.array([scip.getSolVal(solution, x) > 0.5 for x in offer])


def obey_rules(problem: Problem, clock: Clock, rows: Bools | None = None) -> Solution:
    """Any assortment within the linear rules. Its status is infeasible if there is none."""
    if not problem.excess(np.zeros(len(problem.matrix))):
        return Solution(np.zeros(problem.size, dtype=np.bool_), math.inf, Status.CONVERGED)
    with Solver() as solver:
        offer = add_rules(solver.scip, problem, rows)
        solver.scip.setParam("numerics/feastol", 100 * SLACK)
        if solver.solve(Clock(max(clock.left, _GRACE))) == "infeasible":
            return Solution(None, -math.inf, Status.INFEASIBLE)
        return Solution(best_offer(solver.scip, offer), problem.ceiling, Status.TIME_LIMIT)


def find_conflict(problem: Problem, clock: Clock) -> tuple[Rule, ...]:
    """Linear rules that cannot hold together. Time allowing, none of them can be left out."""
    owners = np.array([id(rule) for rule in problem.owners])
    kept, clock = np.ones(len(owners), dtype=np.bool_), Clock(min(max(clock.left, _GRACE), 2))
    if obey_rules(problem, clock).status != Status.INFEASIBLE:
        return ()
    for owner in dict.fromkeys(owners.tolist()):
        if clock.expired:
            break
        if obey_rules(problem, clock, kept & (owners != owner)).status == Status.INFEASIBLE:
            kept &= owners != owner
    return tuple(
        {id(problem.owners[row]): problem.owners[row] for row in np.flatnonzero(kept)}.values()
    )
