"""SciPy's L-BFGS, with the clock and the stopping rules of our fits.

Callers scale their variables so that the curvature is about 1, and hold BLAS to one thread: its
threads make the many small products here two to three times slower on a busy machine.
"""

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock

Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats]]  # gives the value and the gradient


class _Done(Exception):
    """Ends the search between two evaluations. SciPy's callback comes only after a whole step."""


def minimize(
    function: Smooth,
    start: Floats,
    clock: Clock,
    *,
    iterations: int = 2000,
    gap: float = 0.0,
    done: Callable[[], bool] = bool,
) -> Floats:
    """The best point met until the function is flat, ``done`` says so, or time is up.

    With a curvature of about 1, half the squared gradient is about what is left to gain. The
    search also ends when that is below ``gap``.
    """
    best = start
    lowest = np.inf

    def watched(point: Floats) -> tuple[float, Floats]:
        nonlocal best, lowest
        value, gradient = function(point)
        if value < lowest:
            best = point.copy()
            lowest = value
            if done() or (gap and gradient @ gradient / 2 < gap):
                raise _Done
        if clock.expired:
            raise _Done
        return value, gradient

    # The tolerances stop it only where rounding leaves nothing to gain.
    options = {"maxiter": iterations, "ftol": 1e-14, "gtol": 1e-9}
    with contextlib.suppress(_Done):
        optimize.minimize(watched, start, jac=True, method="L-BFGS-B", options=options)
    return best
