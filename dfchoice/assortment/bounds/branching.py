"""Tightening the bound from pairs (pairs.py) for as long as there is time, beside SCIP.

Cuts are added until they gain little. Then the part of the shelves with the highest bound is split
on one product, again and again. The bound on the whole is the highest of the parts'.
"""

import contextlib
import heapq
import itertools
import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from dfchoice.assortment.bounds.cycles import cycle_cuts
from dfchoice.assortment.bounds.pairs import has_pair_bound, pair_program
from dfchoice.assortment.bounds.pdhg import Program
from dfchoice.assortment.problem.problem import Problem
from dfchoice.core.arrays import Ints
from dfchoice.core.run import Clock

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


def pair_bound(problem: Problem, record: float, clock: Clock) -> float:
    """A value that no allowed assortment exceeds. One of them is known to reach the record."""
    root, pairs, stakes = pair_program(problem)
    rng = np.random.default_rng(0)
    _tighten(root, pairs, record, True, rng, clock)
    numbers = itertools.count()
    parts = [(-root.bound, next(numbers), root)]
    while not clock.expired and len(parts) * root.entries < _MOST_ENTRIES:
        program = parts[0][2]
        x = program.x[: problem.size]
        doubts = stakes * (x * (1 - x) + 1e-3) * program.is_free[: problem.size]
        if program.bound <= record or not doubts.any():
            break
        heapq.heappop(parts)
        for value in (0.0, 1.0):
            child = program.fixed(int(doubts.argmax()), value)
            _tighten(child, pairs, record, False, rng, clock)
            heapq.heappush(parts, (-child.bound, next(numbers), child))
    return max(parts[0][2].bound + _ROUNDING * problem.scale, record)


@contextlib.contextmanager
def bound_beside(problem: Problem, record: float, clock: Clock) -> Iterator[list[float]]:
    """Work on the bound in a thread while the block runs. The list holds it afterwards.

    Without a time limit SCIP ends with a proof, and so nothing is done.
    """
    found: list[float] = []
    if clock.left == math.inf or record == -math.inf or not has_pair_bound(problem):
        yield found
        return
    own = clock.part(_SHARE)
    is_over = threading.Event()

    def work() -> None:
        if not is_over.wait(min(_DELAY, own.left / 4)) and own.left > _DELAY:
            found.append(pair_bound(problem, record, own))

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        try:
            yield found
        finally:
            is_over.set()
            own.stop()
    future.result()
