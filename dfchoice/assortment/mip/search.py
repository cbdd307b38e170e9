"""Branch and bound on SCIP, with tabu search for the incumbent.

A demand model's revenue is a ratio N / D, which SCIP cannot maximize. For it SCIP maximizes

    level + D x (objective - level),

which is linear under the base model, and is above the level exactly where the objective is. The
level is the incumbent's objective, and the search runs again whenever that rises (Dinkelbach).
For a plain model D is 1, and this is the objective itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyscipopt

from dfchoice.assortment.mip.benders import add_benders
from dfchoice.assortment.mip.compact import Target, add_model
from dfchoice.assortment.mip.costs import costs_times_denominator
from dfchoice.assortment.mip.feasibility import add_rules, best_offer
from dfchoice.assortment.mip.trimming import Trimmer
from dfchoice.assortment.problem.earning import Earning
from dfchoice.assortment.problem.problem import GAP, Problem, Solution
from dfchoice.assortment.problem.rows import relaxed_rows
from dfchoice.assortment.search.tabu import LONG_SEARCH, tabu_search
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.core.scip import (
    BUILD_SHARE,
    Ending,
    Expression,
    Scip,
    Solver,
    SolverFailure,
    Variable,
    weighted_sum,
)

_QUICK_NODES = 500  # which prove most instances. After them, time goes into the incumbent first.
_FINEST = 1e-5  # the smallest denominator for which SCIP's units can be refined
_MOST_RUNS = 60  # in which SCIP's answer is worth less than it says, before a proof is given up
_TOO_EXTREME = (
    "the numbers differ too much in size for SCIP to prove an optimum, so the answer is the best "
    "found. Leave out products with extreme revenues or costs, or use method 'enumerate'"
)


class _ScipRun(NamedTuple):
    """What one run of SCIP gave."""

    found: Bools | None  # SCIP's own answer
    best: Bools | None  # the incumbent
    upper: float  # a bound on the assortments that SCIP searched
    resolution: float  # by how much an assortment could beat that bound unnoticed
    out_of_time: bool


def solve_mip(
    problem: Problem, best: Bools | None, benders: bool, seed: int, clock: Clock
) -> Solution:
    """Prove the incumbent optimal, or find a better one.

    SCIP works within tolerances, and on a relaxation where numbers are extreme. If the model or the
    rules disagree with its answer, that is forbidden and the search runs again.
    """
    rest = problem
    bound = problem.ceiling
    idle_runs = 0
    while True:
        before = problem.value(best)
        try:
            found, best, upper, resolution, out_of_time = _search(
                problem, rest, best, benders, seed, clock
            )
        except OutOfTime:
            return Solution(best, bound, Status.TIME_LIMIT)
        except SolverFailure as failure:
            return Solution(best, bound, Status.CONVERGED, f"{failure}, so nothing is proven")
        value = problem.value(best)
        bound = min(bound, max(upper, value) + resolution)
        if best is not None and bound - value <= GAP * _magnitude(problem, best):
            return Solution(best, min(bound, max(upper, value)), Status.OPTIMAL)
        if out_of_time:
            return Solution(best, bound, Status.TIME_LIMIT)
        if found is None and best is None:
            return Solution(None, -math.inf, Status.INFEASIBLE)
        idle_runs += value == before
        if value == before and (found is None or upper <= value or idle_runs > _MOST_RUNS):
            return Solution(best, bound, Status.CONVERGED, _TOO_EXTREME)
        if found is not None:
            rest = rest.without(found)


def _magnitude(problem: Problem, best: Bools | None) -> float:
    """The size of the objective, against which tolerances are taken.

    A value of 0 has no size. Then it is the least that one product earns by itself.
    """
    if best is None:
        return problem.scale
    if value := problem.value(best):
        return abs(value)
    alone = problem.revenue(np.eye(problem.size, dtype=np.bool_))
    amounts = np.append(alone, -problem.costs)
    return float(amounts[amounts > 0].min(initial=problem.scale))


def _search(
    problem: Problem, rest: Problem, best: Bools | None, benders: bool, seed: int, clock: Clock
) -> _ScipRun:
    """Search the rest of the assortments for one that beats the incumbent."""
    clock.check()
    ratios = [goal.ratio for goal in problem.goals if goal.ratio is not None]
    # SCIP sees a gain multiplied by D. So the smaller D can be, the finer its unit must be.
    least = min([1.0, *(ratio.denominators[0] for ratio in ratios)])
    most = max([1.0, *(ratio.denominators[1] for ratio in ratios)])
    # The unit must not be so fine that the coefficients become too large for an LP.
    magnitude = max(_magnitude(problem, best), 1e-5 * problem.ceiling)
    unit = magnitude * min(0.01, max(least, _FINEST) / 2)
    level = 0.0 if best is None else problem.value(best)
    with Solver(watched=clock) as solver:
        scip = solver.scip
        _tune(scip, has_incumbent=best is not None)
        trimmer = Trimmer(largest_loss=100 * most * magnitude / unit)
        offer = _build(solver, rest, unit, level, best, benders, trimmer, clock.part(BUILD_SHARE))
        clock = solver.after_building(clock)

        def run(nodes: int, budget: Clock) -> tuple[Bools | None, bool]:
            nonlocal best
            if best is not None:  # a cutoff does an incumbent's work, and needs no full solution
                scip.setObjlimit(problem.value(best) / unit + GAP)
            scip.setParam("limits/nodes", nodes)
            finished = solver.solve(budget) in (Ending.SOLVED, Ending.INFEASIBLE)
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
            upper = unit * min(scip.getDualbound(), 1e19)
            upper = upper if upper < 1e18 * unit else math.inf
    if ratios:
        upper = level + max(upper - level, 0) / least
    resolution = (GAP + trimmer.error) * unit / least
    return _ScipRun(found, best, upper, resolution, not finished and not stale)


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
            # With an objective coefficient near 1e-8, this propagator can cut off the optimum.
            "propagating/pseudoobj/freq": -1,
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
    trimmer: Trimmer,
    clock: Clock,
) -> list[Variable]:
    scip = solver.scip
    offer = add_rules(solver.scip, problem)
    matrix, limits = relaxed_rows(problem.matrix, problem.limits)
    centre = np.full(problem.size, 0.5) if best is None else 0.05 + 0.9 * best

    def earnings(earning: Earning, vectors: Sequence[Floats]) -> list[Expression]:
        """Under the earning's base model, an expression for each vector of revenues."""
        order = earning.order
        target = Target(scip, [offer[p] for p in order], matrix[:, order], limits, clock, solver)
        if benders:
            return [add_benders(target, earning.base, each, centre[order]) for each in vectors]
        return add_model(target, earning.base, vectors)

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

    objective, *others = (trimmer(objective_of(goal)) for goal in problem.goals)
    if others:
        most = max([1.0, *(goal.ratio.denominators[1] for goal in problem.goals if goal.ratio)])
        highest = level + most * abs(problem.ceiling - level)
        worst = scip.addVar(lb=None, ub=highest / unit + 1)
        for expression in (objective, *others):
            scip.addCons(worst <= expression)
        objective = worst
    for purchase in problem.purchases:
        (bought,) = earnings(purchase, [purchase.at_level(problem.floor).revenues])
        # In units of the floor, and with an allowance, as the model checks each answer anyway.
        size = max(problem.floor, 1e-3)
        relaxing = Trimmer(math.inf)
        scip.addCons(relaxing(bought / size) >= problem.floor / size - relaxing.error - 1e-7)
    scip.setObjective(objective, "maximize")
    return offer
