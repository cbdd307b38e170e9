"""What every long computation has: a clock, its progress, and a reason why it stopped."""

import math
import time
from collections.abc import Callable
from enum import StrEnum
from typing import TypeAlias

import attrs

from dfchoice.core.checks import number
from dfchoice.core.records import Tabular


class Status(StrEnum):
    """Why a fit or an optimization stopped. Each member equals its name in lower case.

    Attributes
    ----------
    OPTIMAL
        A bound proves that nothing allowed is better, beyond a stated tolerance.
    CONVERGED
        A check showed that the method has no more to gain. Nothing is proven.
    TIME_LIMIT
        Time ran out, and the result is the best so far.
    INTERRUPTED
        The progress callback raised StopIteration.
    ITERATION_LIMIT
        The method ran out of steps.
    INFEASIBLE
        It is proven that no assortment obeys the rules.
    STALLED
        The method could go no further, although it had more to gain, or its numbers broke down.
    """

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    ITERATION_LIMIT = "iteration_limit"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"


@attrs.frozen
class Progress(Tabular):
    """One round of a fit or of ``optimize_chain``, as a ``progress`` callback gets it.

    Attributes
    ----------
    round : int
        Counted from 1.
    objective : float
        The loss of the model so far. For a chain it is the best objective so far, which is minus
        infinity until the rules are met.
    bound : float or None
        The best proven bound so far: below a loss, and above a chain's objective.
    seconds : float
        Since the work began.
    stage : str
        For a log or a chain, the step that is running. Each step of a fit has its own objective.
    """

    round: int
    objective: float
    bound: float | None
    seconds: float
    stage: str = ""


ProgressCallback: TypeAlias = Callable[[Progress], object]


class OutOfTime(Exception):  # caught inside the package; callers see Status.TIME_LIMIT
    """Unwinds work that has no partial result once the time limit has passed."""


class Clock:
    """Counts the seconds since it was made, against an optional limit."""

    def __init__(self, time_limit: float | None = None, parent: "Clock | None" = None) -> None:
        self._parent = parent
        self._grace = 0.0
        unlimited = time_limit is None or time_limit == math.inf
        self._limit = math.inf if unlimited else number(time_limit, "time_limit", 0)
        self._start = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return max(self._balance, 0.0)

    @property
    def _balance(self) -> float:
        """The seconds left, or less than 0 by as many as the limit has been passed."""
        own = self._limit - self.elapsed
        return own if self._parent is None else min(own, self._parent._balance + self._grace)

    @property
    def expired(self) -> bool:
        return self.left == 0

    def stop(self) -> None:
        """Let the time run out now, here and in every part."""
        self._limit = min(self._limit, self.elapsed)

    def check(self) -> None:
        """Raise OutOfTime once the limit has passed."""
        if self.expired:
            raise OutOfTime

    def part(self, share: float) -> "Clock":
        """A clock for one step, with a share of the time left."""
        return Clock(self.left * share, self)

    def with_grace(self, seconds: float) -> "Clock":
        """A clock that runs out a little later, for a step without which there is no answer.

        The grace counts from the limit, so several such steps share it.
        """
        later = Clock(None, self)
        later._grace = seconds
        return later
