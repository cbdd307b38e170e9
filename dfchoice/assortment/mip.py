"""Branch and bound on SCIP, with tabu search for the incumbent.

A demand model's revenue is a ratio N / D, which SCIP cannot maximize. For it SCIP maximizes

    level + D x (objective - level),

which is linear under the base model, and is above the level exactly where the objective is. The
level is the incumbent's objective, and the search runs again whenever that rises (Dinkelbach).
For a plain model D is 1, and this is the objective itself.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyscipopt

from dfchoice.assortment.benders import formulate_benders
from dfchoice.assortment.cost_rows import costs_times_denominator
from dfchoice.assortment.demand_mip import formulate_several
from dfchoice.assortment.earning import Earning
from dfchoice.assortment.feasibility import add_rules, best_offer
from dfchoice.assortment.formulation import Formulation, FormulationContext, formulation_of
from dfchoice.assortment.problem import Problem, Solution
from dfchoice.assortment.tabu import LONG_SEARCH, tabu_search
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.core.scip import Expression, Scip, Solver, Variable, weighted_sum

_GAP = 1e-6  # relative: how far SCIP's value may be from the model's own in a proof
_QUICK_NODES = 500
_FINEST = 1e-5  # the smallest denominator for which SCIP's units can be refined


class _Search(NamedTuple):
    """What one run of SCIP gave."""

    found: Bools | None  # SCIP's own answer
    best: Bools | None  # the incumbent
    upper: float  # a bound on the assortments that SCIP searched
    out_of_time: bool


def solve_mip(
    problem: Problem, best: Bools | None, benders: bool, seed: int, clock: Clock
) -> Solution:
    """Prove the incumbent optimal, or find a better one.

    SCIP works within tolerances. If the model itself disagrees with its answer, that assortment is
    forbidden and the search runs again.
    """
    rest, bound = problem, problem.ceiling
    while True:
        before = problem.value(best)
        try:
            found, best, upper, out_of_time = _search(problem, rest, best, benders, seed, clock)
        except OutOfTime:
            return Solution(best, bound, Status.TIME_LIMIT)
        value = problem.value(best)
        bound = min(bound, max(upper, value))
        if best is not None and bound - value <= _GAP * _unit(problem, best):
            return Solution(best, bound, Status.OPTIMAL)
        if out_of_time:
            return Solution(best, bound, Status.TIME_LIMIT)
        if found is not None:
            rest = rest.without(found)
        elif best is None:
            return Solution(None, -math.inf, Status.INFEASIBLE)
        elif value == before:  # a denominator is so small that SCIP's tolerance proves too little
            return Solution(best, bound, Status.CONVERGED)


def _unit(problem: Problem, best: Bools | None) -> float:
    """The objective's magnitude, so that SCIP's absolute tolerances act as relative ones."""
    value = 0.0 if best is None else abs(problem.value(best))
    return max(value, 1e-4 * problem.scale) if value else problem.scale


def _search(
    problem: Problem, rest: Problem, best: Bools | None, benders: bool, seed: int, clock: Clock
) -> _Search:
    """Search the rest of the assortments for one that beats the incumbent."""
    clock.check()
    ratios = [goal.ratio for goal in problem.goals if goal.ratio is not None]
    # SCIP sees a gain multiplied by D. So the smaller D can be, the finer its unit must be.
    least = min([1.0, *(ratio.denominators[0] for ratio in ratios)])
    unit = _unit(problem, best) * min(0.01, max(least, _FINEST) / 2)
    level = 0.0 if best is None else problem.value(best)
    with Solver() as solver:
        scip = solver.scip
        _tune(scip, has_incumbent=best is not None)
        offer = _build(solver, rest, unit, level, best, benders, clock)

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
        stale = False
        if not finished and not clock.expired:  # a hard instance is worth a better incumbent
            if best is not None:
                best = tabu_search(problem, best, LONG_SEARCH, seed + 1, clock.part(0.7))
            stale = bool(ratios) and best is not None and problem.value(best) != level
            if not stale:
                found, finished = run(-1, clock)
        if finished:
            upper = -math.inf if found is None else unit * scip.getObjVal()
        else:
            upper = unit * scip.getDualbound()
    if ratios:
        upper = level + max(upper - level, _GAP * unit) / least
    return _Search(found, best, upper, not finished and not stale)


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
    solver: Solver,
    problem: Problem,
    unit: float,
    level: float,
    best: Bools | None,
    benders: bool,
    clock: Clock,
) -> list[Variable]:
    scip, offer = solver.scip, add_rules(solver.scip, problem)
    matrix, limits = (
        np.vstack([problem.matrix, -problem.matrix]),
        np.append(problem.upper, -problem.lower),
    )
    binding = np.abs(limits) <= problem.size
    centre = np.full(problem.size, 0.5) if best is None else 0.05 + 0.9 * best

    def earnings(earning: Earning, vectors: Sequence[Floats]) -> list[Expression]:
        """Under the earning's base model, an expression for each vector of revenues."""
        order, model = earning.order, earning.base
        variables, rows = [offer[p] for p in order], matrix[binding][:, order]
        context = FormulationContext(scip, variables, rows, limits[binding], clock, solver)
        if len(vectors) > 1 and not benders:
            return formulate_several(context, model, vectors)
        formulate: Formulation = formulation_of(model)
        if benders:
            formulate = functools.partial(formulate_benders, centre=centre[order])
        return [formulate(context, model, vector) for vector in vectors]

    def objective_of(goal: Earning) -> Expression:
        costs = problem.costs / unit
        if goal.ratio is None or not costs.any():
            (earned,) = earnings(goal, [goal.at_level(level).revenues / unit])
            return earned - weighted_sum(zip(offer, costs, strict=True))
        # Every subsidy is paid in advance, and then a missing product is charged for its own.
        subsidies = float(np.minimum(problem.costs, 0).sum())
        vectors = goal.at_level(level + subsidies).revenues / unit, goal.ratio.shortfall.revenues
        earned, shortfall = earnings(goal, vectors)
        charged = costs_times_denominator(scip, offer, costs, goal.ratio, shortfall, best)
        return earned - subsidies / unit - charged

    objective, *others = map(objective_of, problem.goals)
    if others:
        most = max([1.0, *(goal.ratio.denominators[1] for goal in problem.goals if goal.ratio)])
        highest = level + most * abs(problem.ceiling - level)
        worst = scip.addVar(lb=None, ub=highest / unit + 1)
        for expression in (objective, *others):
            scip.addCons(worst <= expression)
        objective = worst
    for purchase in problem.purchases:
        (bought,) = earnings(purchase, [purchase.at_level(problem.floor).revenues])
        scip.addCons(bought >= problem.floor)
    scip.setObjective(objective, "maximize")
    return offer
