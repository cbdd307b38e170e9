"""Tightening the bound from pairs (pairs.py) beside SCIP, until one of them has a proof.

Cuts are added until they gain little. Then the part of the assortments with the highest bound is
split on one product, again and again. The bound on the whole is the highest of the parts'.
"""

import heapq
import itertools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from dfchoice.assortment.bounds.cycles import cycle_cuts
from dfchoice.assortment.bounds.pairs import has_pair_bound, pair_program
from dfchoice.assortment.bounds.pdhg import Program
from dfchoice.assortment.problem.problem import GAP, TIE, Problem, Solution, proves
from dfchoice.core.arrays import Bools, Ints
from dfchoice.core.run import Clock, Status

_RESTARTS = 2  # between two rounds of cuts
# The part of the gap that a round must close for there to be another: at the root, and below it.
_ROOT_GAIN = 0.005
_GAIN = 0.15
_LEAST_ROUNDS = 6  # at the root, whose first steps are far from feasible
_MOST_ENTRIES = 4e7  # in the rows of all open parts, which then take under 1 GB
_ROUNDING = 1e-9  # relative to the largest revenue
_DELAY = 1.0  # seconds, within which SCIP proves most instances
_SHARE = 0.95  # of the time, as a round of cuts cannot be cut short


def _tighten(
    program: Program,
    pairs: Ints,
    record: float,
    is_root: bool,
    rng: np.random.Generator,
    clock: Clock,
) -> None:
    first_d = len(program.x) - pairs.shape[1]
    for round_ in itertools.count(1):
        before = program.bound
        program.improve(_RESTARTS, clock)
        gap = program.bound - record
        if clock.expired or gap <= 0:
            return
        cuts, limits = cycle_cuts(pairs, program.x[first_d:], rng)
        program.add_cuts(sparse.hstack([sparse.csr_array((len(limits), first_d)), cuts]), limits)
        has_stalled = before - program.bound <= (_ROOT_GAIN if is_root else _GAIN) * gap
        if has_stalled and round_ >= (_LEAST_ROUNDS if is_root else 1):
            return


def _rounded(problem: Problem, program: Program) -> Bools | None:
    """The assortment nearest to the program's point, if the rules allow it."""
    offered = np.zeros(problem.size, dtype=np.bool_)
    offered[problem.goals[0].order] = program.x[: problem.size] > 0.5
    return offered if problem.feasible(offered[None, :])[0] else None


def search_by_pairs(problem: Problem, best: Bools, clock: Clock) -> Solution:
    """This allowed assortment or a better one, and a value that none exceeds."""
    root, pairs, stakes = pair_program(problem)
    rng = np.random.default_rng(0)
    record = problem.value(best)
    _tighten(root, pairs, record, True, rng, clock)
    numbers = itertools.count()
    parts = [(-root.bound, next(numbers), root)]
    while not clock.expired and len(parts) * root.entries < _MOST_ENTRIES:
        program = parts[0][2]
        near = _rounded(problem, program)
        if near is not None and problem.value(near) > record + TIE * problem.scale:
            best = near
            record = problem.value(near)
        x = program.x[: problem.size]
        priorities = stakes * (x * (1 - x) + 1e-3) * program.is_free[: problem.size]
        if program.bound <= record + GAP / 2 * abs(record) or not priorities.any():
            break
        heapq.heappop(parts)
        for value in (0.0, 1.0):
            child = program.fixed(int(priorities.argmax()), value)
            _tighten(child, pairs, record, False, rng, clock)
            heapq.heappush(parts, (-child.bound, next(numbers), child))
    return _judged(problem, best, parts[0][2].bound + _ROUNDING * problem.scale)


def _judged(problem: Problem, best: Bools, bound: float) -> Solution:
    value = problem.value(best)
    is_proven = proves(bound, value)
    return Solution(best, max(bound, value), Status.OPTIMAL if is_proven else Status.TIME_LIMIT)


def with_pairs_beside(
    solve: Callable[[Clock], Solution], problem: Problem, best: Bools | None, clock: Clock
) -> Solution:
    """Run ``solve``, and the search by pairs in a second thread. The first proof ends both."""
    if best is None or not has_pair_bound(problem):
        return solve(clock)
    race = clock.part(1)
    own = race.part(_SHARE)
    is_over = threading.Event()

    def work() -> Solution | None:
        if is_over.wait(min(_DELAY, own.left / 4)) or own.left <= _DELAY:
            return None
        found = search_by_pairs(problem, best, own)
        if found.status == Status.OPTIMAL:
            race.stop()
        return found

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        try:
            first = solve(race)
        finally:
            is_over.set()
            own.stop()
    second = future.result()
    if second is None or first.status != Status.TIME_LIMIT:
        return first
    assortment = max((first.offered, second.offered), key=problem.value)
    assert assortment is not None
    return _judged(problem, assortment, min(first.bound, second.bound))
