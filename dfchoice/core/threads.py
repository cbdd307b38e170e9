"""Running a few long array computations side by side. NumPy lets other threads run meanwhile."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from dfchoice.core.blas import holders
from dfchoice.core.run import Clock

_T = TypeVar("_T")
_R = TypeVar("_R")

_WORTH_A_THREAD = 20_000  # entries of a job's arrays. Below that, most time is Python's own.


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(job: Callable[[_T], _R], items: Sequence[_T], size: int, clock: Clock) -> list[_R]:
    """The job's result for each item. The number of threads never changes a result.

    They are used only inside `one_blas_thread`. ``size`` is that of the arrays. Long jobs must
    watch the clock, which is stopped on Ctrl-C.
    """
    # Without a holder, BLAS uses the cores itself. A second one is a study or the like, which does.
    count = 1 if holders() != 1 or size < _WORTH_A_THREAD else min(cores(), len(items))
    if count < 2:
        return [job(item) for item in items]
    with ThreadPoolExecutor(count) as pool:
        try:
            return list(pool.map(job, items))
        except BaseException:
            clock.stop()
            raise
