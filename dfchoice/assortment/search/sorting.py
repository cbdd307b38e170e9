"""The best assortment of a single logit under size limits, by sorting."""

import math

import numpy as np

from dfchoice.assortment.problem.problem import Problem, Solution
from dfchoice.core.run import Status
from dfchoice.models.structure import logit_of


def can_sort(problem: Problem) -> bool:
    utilities = logit_of(problem.goals[0].model)
    return bool(
        utilities is not None
        and utilities.max() < 15  # beyond that, rounding hides the weaker products
        and len(problem.goals) == 1
        and not (problem.purchases or problem.costs.any())
        and (np.abs(problem.matrix.sum(axis=1)) == problem.size).all()  # all 1, or all -1
    )


def solve_by_sorting(problem: Problem) -> Solution:
    """Dinkelbach's method: a set earns more than t if its v (r - t) sum to more than t."""
    goal = problem.goals[0]
    utilities = logit_of(goal.model)
    assert utilities is not None
    is_upper = problem.matrix[:, 0] > 0
    least = math.ceil((-problem.limits[~is_upper]).max(initial=0))
    most = math.floor(problem.limits[is_upper].min(initial=problem.size))
    if least > most:
        return Solution(None, -math.inf, Status.INFEASIBLE)
    attraction = np.exp(utilities)
    best = None
    value = -math.inf
    while True:
        gains = attraction * (goal.revenues - (0 if best is None else value))
        offered = np.zeros(problem.size, dtype=np.bool_)
        offered[np.argsort(-gains, kind="stable")[: np.clip((gains > 0).sum(), least, most)]] = True
        if problem.value(offered) <= value:
            return Solution(best, value, Status.OPTIMAL)
        best = offered
        value = problem.value(offered)
