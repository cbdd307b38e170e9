"""SciPy's L-BFGS, with the clock, the check of convergence and the second tries of our fits.

Callers scale their variables so that the curvature is about 1, and hold BLAS to one thread: its
threads make the many small products here two to three times slower on a busy machine.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, Status
from dfchoice.estimation.convergence import has_failed, verdict

Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats]]  # gives the value and the gradient


class Minimum(NamedTuple):
    """The best point that a search met, its value, and whether the search settled there."""

    point: Floats
    value: float
    status: Status


class _Done(Exception):
    """Ends the search between two evaluations. SciPy's callback comes only after a whole step."""


def newton_gain(gradient: Floats) -> float:
    """What a Newton step would gain if the curvature were 1: half the squared gradient."""
    return float(gradient @ gradient) / 2


def descend(
    function: Smooth,
    first: Floats,
    clock: Clock,
    tolerance: float,
    stop_at: float,
    iterations: int,
    gain_left: Callable[[Floats], float] = newton_gain,
) -> Minimum:
    """One try of `minimize`, which stops once no more than ``stop_at`` is left to gain."""
    best = first
    lowest = left = math.inf

    def watched(point: Floats) -> tuple[float, Floats]:
        nonlocal best, lowest, left
        value, gradient = function(point)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            raise _Done
        if value < lowest:
            best = point.copy()
            lowest = value
            left = gain_left(gradient)
        if left <= stop_at or clock.expired:
            raise _Done
        return value, gradient

    # These tolerances stop SciPy only where rounding leaves nothing to gain.
    options = {"maxiter": iterations, "ftol": 1e-14, "gtol": 1e-9}
    n_steps = 0
    # A line search may try a wild point. What overflows there is noticed above.
    with contextlib.suppress(_Done), np.errstate(all="ignore"):
        found = optimize.minimize(watched, first, jac=True, method="L-BFGS-B", options=options)
        n_steps = found.nit
    return Minimum(best, lowest, verdict(lowest, left, tolerance, clock, n_steps >= iterations))


def minimize(
    function: Smooth,
    start: Floats,
    clock: Clock,
    *,
    tolerance: float,
    enough: float | None = None,
    iterations: int = 2000,
    gain_left: Callable[[Floats], float] = newton_gain,
    safe_start: Floats | None = None,
) -> Minimum:
    """Search for the minimum, and check that it was found.

    A search that does not settle goes on from its best point with a fresh memory, which cures a
    misleading curvature. If that fails too, it begins anew at the safe start.

    Parameters
    ----------
    function, start, clock
        The loss, where to begin, and the time allowed.
    tolerance
        The search has converged if no more than this is left to gain.
    enough
        The gain left at which to stop, if that is less than the tolerance. With 0 the search runs
        for as long as rounding and ``iterations`` allow.
    iterations
        The most steps of one try.
    gain_left
        From the gradient at the point that was just evaluated, to what is left to gain there.
    safe_start
        A point at which the function is well behaved. By default it is 0.
    """
    stop_at = tolerance if enough is None else min(enough, tolerance)

    def search(first: Floats) -> Minimum:
        return descend(function, first, clock, tolerance, stop_at, iterations, gain_left)

    found = search(start)
    if has_failed(found.status):
        found = search(found.point)
    if has_failed(found.status):
        anew = search(np.zeros_like(start) if safe_start is None else safe_start)
        # A flat place far above the best point is no optimum, however small its gradient.
        if anew.value <= found.value + tolerance:
            return anew
    return found
