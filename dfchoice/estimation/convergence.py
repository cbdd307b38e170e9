"""Whether a fit has settled. Every status "converged" of a fit comes from `verdict`.

A search knows why it stopped, but that does not show that it has arrived: a line search can fail
far from the optimum, and a NaN compares as no worse than anything. So each search measures how much
its loss could still fall at the point that it returns, by its gradient, a duality gap or its recent
gains, and that is judged here.
"""

import math
from collections.abc import Iterable

from dfchoice.core.run import Clock, Status

# From the best outcome to the worst.
_ORDER = (
    Status.CONVERGED,
    Status.TIME_LIMIT,
    Status.INTERRUPTED,
    Status.ITERATION_LIMIT,
    Status.STALLED,
)
_CAUSES = {
    Status.ITERATION_LIMIT: "it ran out of steps while it was still improving",
    Status.STALLED: "its search stalled short of the optimum",
}


def verdict(
    loss: float, gain_left: float, tolerance: float, clock: Clock, is_out_of_steps: bool = False
) -> Status:
    """The status of a search that has stopped at this loss, with about so much left to gain."""
    if math.isfinite(loss) and gain_left <= tolerance:  # which a NaN is not
        return Status.CONVERGED
    if clock.expired:
        return Status.TIME_LIMIT
    return Status.ITERATION_LIMIT if is_out_of_steps and math.isfinite(loss) else Status.STALLED


def worst(statuses: Iterable[Status]) -> Status:
    """The status of a fit from those of its steps. If no step was checked, it has not converged.

    A proof about one step says no more about the whole than that the step has converged.
    """
    ranks = [0 if status == Status.OPTIMAL else _ORDER.index(status) for status in statuses]
    return _ORDER[max(ranks, default=-1)]


def has_failed(status: Status) -> bool:
    """Whether a fit did not settle, although it had the time to."""
    return status in _CAUSES


def why_unsettled(status: Status) -> str:
    """The cause of such a failure, as a clause."""
    return _CAUSES[status]
