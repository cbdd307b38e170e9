"""The best assortment and prices of a feature model: a local search, and then a proof if one fits.

The local search takes turns between the best assortment at fixed prices and the best single changes
of price. The proof lists the allowed assortments, bounds each by giving every class its own prices,
and searches the prices of those whose bound is above the incumbent.
"""

import math
from collections.abc import Callable

import numpy as np

from dfchoice.assortment.formulations.table import allowed_assortments
from dfchoice.assortment.methods import solve
from dfchoice.assortment.pricing.offers import FeatureOffers, beyond
from dfchoice.assortment.pricing.search import PricedAssortment
from dfchoice.assortment.problem.problem import Problem
from dfchoice.core.arrays import Bools, Ints
from dfchoice.core.run import Clock, Status

_MOST_LISTED = 2**16  # assortments
_MOST_WORK = 3e7  # partial choices, which take about ten seconds
_ENUMERATED_UP_TO = 12  # products, in the local search


def search_offers(
    offers: FeatureOffers,
    problem_at: Callable[[Ints], Problem],
    method: str,
    seed: int,
    clock: Clock,
) -> tuple[PricedAssortment, str]:
    """The answer, and the method that gave it.

    With the method "tabu" no proof is tried, and with "enumerate" no effort is spared.
    """
    problem = problem_at(offers.most_attractive)
    step = method
    if method in ("auto", "enumerate"):
        step = "enumerate" if problem.size <= _ENUMERATED_UP_TO else "tabu"
    best = _local_optimum(offers, problem_at, step, seed, clock.part(0.5))
    if best.status == Status.INFEASIBLE:
        return best, step
    best = best._replace(bound=offers.ceiling - float(problem.costs.clip(max=0).sum()))
    most = 2**24 if method == "enumerate" else _MOST_LISTED
    listed = None if method == "tabu" else allowed_assortments(problem.matrix, problem.limits, most)
    if listed is None or clock.expired:
        return best._replace(status=Status.TIME_LIMIT if clock.expired else best.status), step
    most_work = math.inf if method == "enumerate" else _MOST_WORK
    return _proven(offers, problem, listed, best, clock, most_work), "enumerate"


def _proven(
    offers: FeatureOffers,
    problem: Problem,
    listed: Bools,
    best: PricedAssortment,
    clock: Clock,
    most_work: float,
) -> PricedAssortment:
    """Search the prices of all assortments that could beat the incumbent, best bound first."""
    costs = listed @ problem.costs
    bounds = offers.ceilings(listed, clock) - costs
    for row in np.argsort(-bounds, kind="stable").tolist():
        if bounds[row] <= beyond(best.value):
            break
        choice, revenue, has_ended = offers.best_for(
            listed[row], problem.floor, best.value + costs[row], clock, most_work
        )
        if choice is not None:
            best = best._replace(offered=listed[row], choice=choice, value=revenue - costs[row])
        if not has_ended:
            status = Status.TIME_LIMIT if clock.expired else Status.CONVERGED
            return best._replace(bound=min(best.bound, float(bounds[row])), status=status)
    status = Status.INFEASIBLE if best.offered is None else Status.OPTIMAL
    return best._replace(bound=best.value, status=status)


def _local_optimum(
    offers: FeatureOffers,
    problem_at: Callable[[Ints], Problem],
    method: str,
    seed: int,
    clock: Clock,
) -> PricedAssortment:
    """The better end of two searches: one from the lowest prices, and one from the highest."""
    lowest = offers.most_attractive
    best = PricedAssortment(None, lowest, -math.inf, math.inf, Status.ITERATION_LIMIT)
    for choice in (lowest, offers.n_points - 1):
        record = -math.inf
        while best.offered is None or not clock.expired:
            problem = problem_at(choice)
            (found,) = solve(problem, method, 1, seed, clock.part(0.3))
            if found.offered is None:
                if best.offered is None:  # what the lowest prices cannot reach, none can
                    return best._replace(bound=found.bound, status=found.status)
                break
            choice = offers.improved(found.offered, choice, problem.floor)
            value = problem_at(choice).value(found.offered)
            if value > best.value:
                best = PricedAssortment(found.offered, choice, value, math.inf, Status.CONVERGED)
            if value <= beyond(record):
                break
            record = value
    return best
