"""Branch and bound on SCIP, with tabu search for the incumbent."""

import functools
import math

import numpy as np
import pyscipopt

from dfchoice.assortment.benders import formulate_benders
from dfchoice.assortment.feasibility import add_rules, best_offer
from dfchoice.assortment.formulation import Formulation, FormulationContext, formulation_of
from dfchoice.assortment.problem import Earning, Problem, Solution
from dfchoice.assortment.tabu import LONG_SEARCH, tabu_search
from dfchoice.core.arrays import Bools
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.core.scip import Expression, Scip, Solver, Variable, weighted_sum

_GAP = 1e-6  # relative: how far SCIP's value may be from the model's own in a proof
_QUICK_NODES = 500


def solve_mip(
    problem: Problem, best: Bools | None, benders: bool, seed: int, clock: Clock
) -> Solution:
    """Prove the incumbent optimal, or find a better one.

    SCIP works within tolerances. If the model itself disagrees with its answer, that assortment is
    forbidden and the search runs again.
    """
    rest, bound = problem, problem.ceiling
    while True:
        try:
            found, best, proved, upper = _search(problem, rest, best, benders, seed, clock)
        except OutOfTime:
            return Solution(best, bound, Status.TIME_LIMIT)
        value = problem.value(best)
        bound = min(bound, max(upper, value))
        if best is not None and bound - value <= _GAP * _unit(problem, best):
            return Solution(best, bound, Status.OPTIMAL)
        if not proved:
            return Solution(best, bound, Status.TIME_LIMIT)
        if found is None:
            return Solution(None, -math.inf, Status.INFEASIBLE)
        rest = rest.without(found)


def _unit(problem: Problem, best: Bools | None) -> float:
    """The objective's magnitude, so that SCIP's absolute tolerances act as relative ones."""
    value = 0.0 if best is None else abs(problem.value(best))
    return max(value, 1e-4 * problem.scale) if value else problem.scale


def _search(
    problem: Problem, rest: Problem, best: Bools | None, benders: bool, seed: int, clock: Clock
) -> tuple[Bools | None, Bools | None, bool, float]:
    """SCIP's own answer in the rest, the incumbent, whether SCIP finished, and its bound."""
    clock.check()
    unit = _unit(problem, best) / 100
    with Solver() as solver:
        scip = solver.scip
        _tune(scip, has_incumbent=best is not None)
        offer = _build(solver, rest, unit, best, benders, clock)

        def run(nodes: int, budget: Clock) -> tuple[Bools | None, bool]:
            nonlocal best
            if best is not None:  # a cutoff does an incumbent's work, and needs no full solution
                scip.setObjlimit(problem.value(best) / unit + _GAP)
            scip.setParam("limits/nodes", nodes)
            finished = solver.solve(budget) in ("optimal", "infeasible", "inforunbd")
            found = best_offer(scip, offer)
            if found is not None and problem.feasible(found[None, :])[0]:
                best = found if problem.value(found) > problem.value(best) else best
            return found, finished

        found, finished = run(_QUICK_NODES, clock.part(0.3))
        if not finished and not clock.expired:  # a hard instance is worth a better incumbent
            if best is not None:
                best = tabu_search(problem, best, LONG_SEARCH, seed + 1, clock.part(0.7))
            found, finished = run(-1, clock)
        if finished:
            return found, best, True, -math.inf if found is None else unit * scip.getObjVal()
        return found, best, False, unit * scip.getDualbound()


def _tune(scip: Scip, has_incumbent: bool) -> None:
    """General cuts, probing and restarts cost more than they gain on these formulations."""
    if has_incumbent:
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParams(
        {
            "branching/relpscost/inititer": 20,
            "branching/relpscost/maxreliable": 1,
            "conflict/enable": False,
            "lp/pricing": "d",
            "misc/usesymmetry": 0,
            "numerics/feastol": 1e-7,
            "separating/maxrounds": 1,
            "separating/maxstallroundsroot": 3,
        }
    )


def _build(
    solver: Solver, problem: Problem, unit: float, best: Bools | None, benders: bool, clock: Clock
) -> list[Variable]:
    scip, offer = solver.scip, add_rules(solver.scip, problem)
    matrix, limits = (
        np.vstack([problem.matrix, -problem.matrix]),
        np.append(problem.upper, -problem.lower),
    )
    binding = np.abs(limits) <= problem.size
    centre = np.full(problem.size, 0.5) if best is None else 0.05 + 0.9 * best

    def earnings(earning: Earning, scale: float) -> Expression:
        order = earning.order
        formulate: Formulation = formulation_of(earning.model)
        if benders:
            formulate = functools.partial(formulate_benders, centre=centre[order])
        variables, rows = [offer[p] for p in order], matrix[binding][:, order]
        context = FormulationContext(scip, variables, rows, limits[binding], clock, solver)
        return formulate(context, earning.model, earning.revenues / scale)

    revenue, *others = (earnings(goal, unit) for goal in problem.goals)
    if others:
        worst = scip.addVar(lb=None, ub=problem.scale / unit)
        for expression in (revenue, *others):
            scip.addCons(worst <= expression)
        revenue = worst
    for purchase in problem.purchases:
        scip.addCons(earnings(purchase, 1.0) >= problem.floor)
    costs = weighted_sum(zip(offer, problem.costs / unit, strict=True))
    scip.setObjective(revenue - costs, "maximize")
    return offer
