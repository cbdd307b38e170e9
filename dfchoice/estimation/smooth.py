"""L-BFGS that watches the clock."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock


def minimize(
    function: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    clock: Clock,
    *,
    iterations: int = 2000,
    done: Callable[[], bool] = bool,
) -> Floats:
    """Minimize a function that returns its value and gradient, until flat, done or out of time."""

    def watch(_: Floats) -> None:
        if clock.expired or done():
            raise StopIteration

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-14, "gtol": 1e-9}
    found = optimize.minimize(
        function, start, jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    return np.asarray(found.x)
