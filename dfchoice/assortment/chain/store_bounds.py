"""A bound on what each store can earn at given prices. These jobs can run on an executor."""

import contextlib
import functools
import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from dfchoice.assortment.bounds.attributes import QUICK, THOROUGH, bound_by_squeezing, can_squeeze
from dfchoice.assortment.bounds.branching import search_by_pairs
from dfchoice.assortment.bounds.pairs import has_pair_bound
from dfchoice.assortment.chain.groups import MOST_ENUMERATED, every_assortment
from dfchoice.assortment.chain.prices import Prices
from dfchoice.assortment.chain.program import EARNINGS, SURPLUS, VOLUMES, Chain
from dfchoice.assortment.formulations.compact import has_attribute_model, has_formulation
from dfchoice.assortment.methods import pick_method, solve
from dfchoice.assortment.mip.search import solve_mip
from dfchoice.assortment.problem.problem import Problem, Solution
from dfchoice.core.arrays import Bools
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.core.threads import one_blas_thread
from dfchoice.core.workers import run_all

_LOOSE = 0.03  # relative: a store's gap that calls for SCIP, even where SCIP needs long
_MOST_FOR_SCIP = 100  # products of an attribute model, which has their square in variables
_SHORT_SECONDS = 0.5  # for a first attempt at a store, and for SCIP on a forest
_WAITING_GRACE = 0.3  # seconds, for a job that has stopped to send its result


class StoreTask(NamedTuple):
    """The rules under which a store is to be bounded, and a good assortment to start from."""

    rules: Problem
    start: Bools


class StoreBound(NamedTuple):
    """The best assortment found, by the chain's positions, and a bound for one period.

    ``is_final`` says that more time would not lower the bound by much. A bound is ``idle`` if it
    is just the model's ceiling, which for many models is the largest margin.
    """

    offered: Bools | None
    bound: float
    is_final: bool
    is_idle: bool


def is_quick(chain: Chain) -> bool:
    """Whether every store has a bound that takes no solver."""
    return chain.size <= MOST_ENUMERATED or all(can_squeeze(store.base) for store in chain.stores)


def _by_enumeration(chain: Chain, store: int, rules: Problem, prices: Prices) -> StoreBound:
    """Stores that share a base share its prediction, which a job of its own would repeat."""
    assortments = every_assortment(chain.size)
    outcomes = chain.outcomes(store, assortments)
    values = outcomes[:, EARNINGS] + outcomes[:, VOLUMES] @ prices.floors
    values -= assortments @ prices.charges[store]
    values[~rules.obeys_rows(assortments) | (outcomes[:, SURPLUS] < 0)] = -np.inf
    best = assortments[values.argmax()] if values.max() > -np.inf else None
    return StoreBound(best, float(values.max()), True, False)


def _bound(problem: Problem, start: Bools, is_thorough: bool, seed: int, clock: Clock) -> Solution:
    """By squeezing where that works, as it is quickest, and otherwise as ``optimize`` does.

    The status is TIME_LIMIT if a thorough or a longer run could give a lower bound.
    """
    method = pick_method(problem, "auto", 1)
    known = Solution(None, problem.ceiling, Status.TIME_LIMIT)
    if problem.feasible(start[None])[0]:
        known = known._replace(offered=start)
        if method not in ("enumerate", "sort") and (
            squeezed := bound_by_squeezing(
                problem, start, clock, THOROUGH if is_thorough else QUICK
            )
        ):
            if squeezed.status == Status.OPTIMAL:
                return squeezed
            known = squeezed._replace(status=Status.TIME_LIMIT)
            if not is_thorough:
                return known
    clock = clock if is_thorough else Clock(_SHORT_SECONDS, clock)
    is_loose = not known.bound <= (1 + _LOOSE) * problem.value(known.offered)
    if method == "tabu" and is_loose and _suits_scip(problem):
        method = "mip"
    if method == "tabu" and known.offered is not None:
        return known._replace(status=Status.CONVERGED)
    if clock.expired:
        return known
    if method == "mip" and known.offered is not None and has_pair_bound(problem):
        found = _bound_forest(problem, known.offered, seed, clock)
    else:
        (found,) = solve(problem, method, 1, seed, clock)
    best = max(found.offered, known.offered, key=problem.value)
    return Solution(best, min(found.bound, known.bound), found.status)


def _suits_scip(problem: Problem) -> bool:
    base = problem.goals[0].base
    return problem.size <= _MOST_FOR_SCIP and has_attribute_model(base) and has_formulation(base)


def _bound_forest(problem: Problem, start: Bools, seed: int, clock: Clock) -> Solution:
    """SCIP proves an easy forest at once. For a hard forest the bound from pairs is far lower."""
    first = solve_mip(problem, start, False, seed, Clock(_SHORT_SECONDS, clock.part(0.3)))
    if first.status == Status.OPTIMAL or first.offered is None:
        return first
    second = search_by_pairs(problem, first.offered, clock.part(0.95))
    return second._replace(bound=min(first.bound, second.bound))


def _job(
    problem: Problem, start: Bools, is_thorough: bool, seed: int, seconds: float
) -> tuple[Solution, float]:
    """What a worker runs. It returns the seconds that it took as well."""
    clock = Clock(seconds)
    with one_blas_thread(is_worker=True):
        return _bound(problem, start, is_thorough, seed, clock), clock.elapsed


class StoreBounder:
    """Shares the time among the stores' problems, here or on other workers."""

    def __init__(
        self, chain: Chain, seed: int, executor: Executor | None, workers: int | None
    ) -> None:
        self._chain = chain
        self._seed = seed
        self._executor = executor
        self._workers = workers
        self._width = float(workers or 1)  # jobs that run at once, which an executor does not say

    def bounds(
        self, asked: dict[int, StoreTask], prices: Prices, is_thorough: bool, clock: Clock
    ) -> dict[int, StoreBound]:
        """A bound for each store that is asked for. A job that is late gets the model's ceiling."""
        stores = self._chain.stores
        small = {
            store: _by_enumeration(self._chain, store, task.rules, prices)
            for store, task in asked.items()
            if self._chain.size <= MOST_ENUMERATED and not clock.expired
        }
        asked = {store: task for store, task in asked.items() if store not in small}
        problems = {
            store: self._chain.problem(store, task.rules, prices.charges[store], prices.floors)
            for store, task in asked.items()
        }
        tasks = {
            store: (problems[store], start[stores[store].positions], is_thorough, self._seed)
            for store, (_, start) in asked.items()
        }
        found: dict[int, Solution] = {}
        if self._executor is None and self._workers in (None, 1):
            for done, (store, task) in enumerate(tasks.items()):
                if not clock.expired:
                    found[store] = _bound(*task, clock.part(1 / (len(tasks) - done)))
        elif tasks and not clock.expired:
            seconds = 0.9 * clock.left / math.ceil(len(tasks) / self._width)
            jobs = {store: functools.partial(_job, *task, seconds) for store, task in tasks.items()}
            watch = Clock()
            busy = 0.0
            waiting = clock.with_grace(_WAITING_GRACE)
            with contextlib.suppress(OutOfTime):
                for store, outcome in run_all(jobs, self._executor, self._workers, waiting):
                    if isinstance(outcome, BaseException):
                        raise outcome
                    found[store] = outcome[0]
                    busy += outcome[1]
            self._width = max(self._width, round(busy / watch.elapsed))
        return small | {
            store: self._by_period(store, problem, found.get(store))
            for store, problem in problems.items()
        }

    def _by_period(self, store: int, problem: Problem, solution: Solution | None) -> StoreBound:
        own = self._chain.stores[store]
        found, bound, status, _ = solution or Solution(None, problem.ceiling, Status.TIME_LIMIT)
        offered = None
        if found is not None:
            offered = own.placed(found)
            bound = max(bound, problem.value(found))
        is_idle = status != Status.OPTIMAL and bound >= problem.ceiling
        return StoreBound(offered, own.customers * bound, status != Status.TIME_LIMIT, is_idle)
