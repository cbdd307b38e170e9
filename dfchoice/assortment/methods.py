"""Choosing a method for a problem, and running it."""

import functools
from typing import Literal, TypeAlias, get_args

import numpy as np

from dfchoice.assortment.bounds.branching import with_pairs_beside
from dfchoice.assortment.formulations.compact import (
    has_attribute_model,
    has_formulation,
    part_without_formulation,
)
from dfchoice.assortment.formulations.forest import mostly_chains
from dfchoice.assortment.mip.benders import fits_in_memory
from dfchoice.assortment.mip.feasibility import obey_rules
from dfchoice.assortment.mip.search import solve_mip
from dfchoice.assortment.problem.problem import GAP, TIE, Problem, Solution, proves
from dfchoice.assortment.search.enumeration import enumerate_best
from dfchoice.assortment.search.small_assortments import search_small_assortments
from dfchoice.assortment.search.sorting import can_sort, solve_by_sorting
from dfchoice.assortment.search.tabu import LONG_SEARCH, SHORT_SEARCH, tabu_search
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.checks import one_of
from dfchoice.core.errors import InputError, PluginError
from dfchoice.core.run import Clock, Status
from dfchoice.models.base import kind_of
from dfchoice.models.declarations import declares_a_ceiling
from dfchoice.models.structure import trees_of

Method: TypeAlias = Literal["auto", "enumerate", "mip", "benders", "tabu", "sort"]
METHODS: tuple[str, ...] = get_args(Method)

# The limits of `pick_method` are where the methods' times cross in benchmarks/test_assortment.py.
_ALWAYS_ENUMERATED_UP_TO = 12  # products
_ENUMERATED_UP_TO = 20  # products, for trees and for models without a formulation
_UNKNOWN_ENUMERATED_UP_TO = 16  # products, for a model without a kind, which may predict slowly
# Enumeration doubles with each product, whatever the forest, but a small forest is an easy integer
# program. So each further product is enumerated only if the forest has so many more nodes.
_LARGE_FOREST_ENUMERATED_UP_TO = 28
_NODES_PER_FURTHER_PRODUCT = 400
_MOST_NODES_IN_ONE_LP = 100_000  # of trees. With more, Benders cuts are faster.
_MOST_NODES = 1_500_000  # of trees. With more, SCIP would not finish its first LP in minutes.
_RESCUED_UP_TO = 18  # products for which enumeration proves what SCIP cannot
# With more products, SCIP may need minutes to prove what squeezing bounds in a second.
_ATTRIBUTES_PROVEN_UP_TO = 45

# Enumeration of more products may not end within fewer seconds, so a short search runs first.
_SURELY_ENUMERATED_UP_TO = 16
_AMPLE_SECONDS = 60
_GUESS_SHARE = 0.2  # of the time, for that search
_START_SHARE = 0.3  # of the time, for the search that gives SCIP its incumbent
_LEAST_START = 0.02  # seconds for that search, as SCIP can do nothing in less
_SQUEEZING_SHARE = 0.8  # of the time, for the bound of an attribute model
_NOT_WORTH_SEARCHING = 1e-3  # relative: a gap after that bound, which tabu search need not close
_TIDYING_GRACE = 0.2  # seconds beyond the limit, for leaving out idle products


def pick_method(problem: Problem, method: str, count: int) -> str:
    """The method to run: the one named if it applies, or the one that benchmarks favour."""
    models = [goal.base for goal in problem.goals]
    size = problem.size
    trees = [found[0] for found in map(trees_of, models) if found]
    all_trees = len(trees) == len(models)
    sortable = count == 1 and can_sort(problem)
    if one_of(method, "method", METHODS) == "benders" and not all_trees:
        raise InputError("method 'benders' is for forests and rankings only")
    if method == "sort" and not sortable:
        raise InputError("method 'sort' finds the one best assortment of an MNL under size limits")
    if method == "mip" and (part := next(filter(None, map(part_without_formulation, models)), "")):
        raise InputError(
            f"{part} has no SCIP formulation; optimize it by 'enumerate' or 'tabu', or use a "
            "forest, as from to_forest or the default fit"
        )
    if method != "auto":
        return method
    if size <= _ALWAYS_ENUMERATED_UP_TO:
        return "enumerate"
    if sortable:
        return "sort"
    if not all(map(has_formulation, models)):
        most = _ENUMERATED_UP_TO if all(map(kind_of, models)) else _UNKNOWN_ENUMERATED_UP_TO
        return "enumerate" if size <= most else "tabu"
    if size > _ATTRIBUTES_PROVEN_UP_TO and any(map(has_attribute_model, models)):
        return "tabu"
    if not all_trees:
        return "mip"
    nodes = _count_nodes(problem)
    is_large = nodes * count >= _NODES_PER_FURTHER_PRODUCT * (size - _ENUMERATED_UP_TO)
    if size <= (_LARGE_FOREST_ENUMERATED_UP_TO if is_large else _ENUMERATED_UP_TO):
        return "enumerate"
    if nodes > _MOST_NODES:
        return "tabu"
    # Cuts win where trees are chains, whose relaxation is tight, or are too many for one LP.
    cuts_win = all(map(mostly_chains, trees)) or nodes > _MOST_NODES_IN_ONE_LP
    return "benders" if cuts_win and all(map(fits_in_memory, trees)) else "mip"


def _count_nodes(problem: Problem) -> int:
    found = (trees_of(goal.base) for goal in problem.goals)
    return sum(len(trees.nodes) for trees, _ in filter(None, found))


def solve(problem: Problem, method: str, count: int, seed: int, clock: Clock) -> list[Solution]:
    """Up to count best assortments, or one solution without an assortment that says why."""
    if method == "sort":
        return [solve_by_sorting(problem)]
    if method == "enumerate":
        # Enumeration cut short has seen only the first products, so take a guess beforehand.
        guess = None
        if problem.size > _SURELY_ENUMERATED_UP_TO and clock.left < _AMPLE_SECONDS:
            guess = _solve_once(problem, "tabu", seed, clock.part(_GUESS_SHARE), SHORT_SEARCH)
        found = enumerate_best(problem, count, clock)
        cut_short = guess is not None and found[0].status == Status.TIME_LIMIT
        if guess and cut_short and problem.value(guess.offered) > problem.value(found[0].offered):
            found = [guess._replace(status=Status.TIME_LIMIT), *found][:count]
        return [each for each in found if each.offered is not None] or found
    solutions: list[Solution] = []
    while len(solutions) < count and not (solutions and clock.expired):
        patience = LONG_SEARCH // 4 if method == "tabu" else SHORT_SEARCH
        solution = _solve_once(
            problem, method, seed, clock.part(1 / (count - len(solutions))), patience
        )
        if solution.offered is None:
            return solutions or [solution]
        solutions.append(solution)
        problem = problem.without(solution.offered)
    if all(each.status == Status.OPTIMAL for each in solutions):
        return solutions
    return sorted(solutions, key=lambda each: -problem.value(each.offered))


def _solve_once(problem: Problem, method: str, seed: int, clock: Clock, patience: int) -> Solution:
    start = obey_rules(problem, clock)
    if start.offered is None:
        return start
    patience = min(patience, 4 << min(problem.size, 20))  # a few times all assortments
    if _count_nodes(problem) > _MOST_NODES:
        patience = min(patience, 2 * SHORT_SEARCH)  # as each flip then takes long
    squeezed = None
    if method == "tabu" and any(has_attribute_model(goal.base) for goal in problem.goals):
        squeezed = _squeeze(problem, start.offered, clock.part(_SQUEEZING_SHARE))
    if squeezed is not None:
        value = problem.value(squeezed.offered)
        if squeezed.bound - value <= _NOT_WORTH_SEARCHING * abs(value):
            patience = 0
        start = squeezed
    assert start.offered is not None
    budget = Clock(
        None if method == "tabu" else max(_START_SHARE * clock.left, _LEAST_START), clock
    )
    best = tabu_search(problem, start.offered, patience, seed, budget)
    bound = problem.ceiling if squeezed is None else squeezed.bound
    has_own_ceiling = any(map(declares_a_ceiling, problem.models))
    if (has_own_ceiling or squeezed) and proves(bound, problem.value(best)):
        solution = Solution(best, bound, Status.OPTIMAL)
    elif method != "tabu":
        solution = _prove(problem, best, method == "benders", seed, clock)
        if solution.warning and problem.size <= _RESCUED_UP_TO:
            (exact,) = enumerate_best(problem, 1, clock)
            solution = solution if exact.status == Status.TIME_LIMIT else exact
    elif clock.expired:
        solution = Solution(best, bound, Status.TIME_LIMIT)
    else:
        solution = Solution(
            best, bound, Status.ITERATION_LIMIT if best is None else Status.CONVERGED
        )
    if solution.offered is None:
        return solution
    tidied = _drop_idle(problem, solution.offered, clock.with_grace(_TIDYING_GRACE))
    if has_own_ceiling:
        _check_ceilings(problem, tidied)
    return solution._replace(offered=tidied)


def _squeeze(problem: Problem, start: Bools, clock: Clock) -> Solution | None:
    """A local optimum and a bound, for attribute models. None if either is not found."""
    # Most programs never come here, and need not load these modules.
    from dfchoice.assortment.bounds.attributes import THOROUGH, bound_by_squeezing
    from dfchoice.assortment.search.descent import descend

    def evaluate(assortments: Bools) -> tuple[Floats, Floats]:
        surplus = [purchase(assortments) - problem.floor for purchase in problem.purchases]
        unlimited = np.full(len(assortments), np.inf)
        return problem.objective(assortments), np.min([unlimited, *surplus], axis=0)

    end = descend(evaluate, problem, start, np.ones_like(start), clock.part(0.5))
    return None if end.breach else bound_by_squeezing(problem, end.assortment, clock, THOROUGH)


def _check_ceilings(problem: Problem, offered: Bools) -> None:
    """Refuse a declared ceiling that the answer passes, or an assortment one change away.

    A search stops at the first assortment that reaches the ceiling. If the ceiling is too low, a
    neighbour of that assortment nearly always earns more. A ceiling holds whatever the rules are.
    """
    near = np.vstack([offered, offered ^ np.eye(problem.size, dtype=np.bool_)])
    for model, goal in zip(problem.models, problem.goals, strict=True):
        if (earned := goal(near).max()) - goal.ceiling > GAP * problem.scale:
            raise PluginError(
                f"{type(model).__name__} declares a false ceiling: an assortment earns "
                f"{earned:.6g}, where the ceiling is {goal.ceiling:.6g}"
            )


def _prove(
    problem: Problem, best: Bools | None, benders: bool, seed: int, clock: Clock
) -> Solution:
    """Branch and bound: directly where that suits, or on SCIP with a second bound beside it."""
    if problem.is_unbeatable(problem.value(best)):
        return Solution(best, problem.ceiling, Status.OPTIMAL)
    is_large = problem.size > _RESCUED_UP_TO
    if is_large and best is not None and (direct := search_small_assortments(problem, best, clock)):
        return direct
    on_scip = functools.partial(solve_mip, problem, best, benders, seed)
    return with_pairs_beside(on_scip, problem, best, clock)


def _drop_idle(problem: Problem, offered: Bools, clock: Clock) -> Bools:
    """Leave out, from the last to the first, each product that adds nothing."""
    value = problem.value(offered)
    enough = value - TIE * abs(value)
    for product in np.flatnonzero(offered)[::-1].tolist():
        if clock.expired:
            break
        smaller = offered & (np.arange(problem.size) != product)
        if problem.value(smaller) >= enough and problem.feasible(smaller[None])[0]:
            offered = smaller
    return offered
