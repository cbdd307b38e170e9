"""What every long computation has: a clock, and a reason why it stopped."""

import math
import time
from enum import StrEnum

from dfchoice.core.checks import number


class Status(StrEnum):
    """Why a fit or an optimization stopped. Only ``optimal`` and ``infeasible`` are proofs."""

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    ITERATION_LIMIT = "iteration_limit"
    INFEASIBLE = "infeasible"


class OutOfTime(Exception):  # caught inside the package; callers see Status.TIME_LIMIT
    """Unwinds work that has no partial result once the time limit has passed."""


class Clock:
    """Counts the seconds since it was made, against an optional limit."""

    def __init__(self, time_limit: float | None = None, parent: "Clock | None" = None) -> None:
        self._parent = parent
        unlimited = time_limit is None or time_limit == math.inf
        self._limit = math.inf if unlimited else number(time_limit, "time_limit", 0)
        self._start = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        own = max(0.0, self._limit - self.elapsed)
        return own if self._parent is None else min(own, self._parent.left)

    @property
    def expired(self) -> bool:
        return self.left == 0

    def stop(self) -> None:
        """Let the time run out now, here and in every part."""
        self._limit = 0

    def check(self) -> None:
        """Raise OutOfTime once the limit has passed."""
        if self.expired:
            raise OutOfTime

    def part(self, share: float) -> "Clock":
        """A clock for one step, with a share of the time left."""
        return Clock(self.left * share, self)
