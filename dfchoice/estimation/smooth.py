"""L-BFGS that watches the clock.

SciPy's version hands its tiny matrices to threaded BLAS. On a busy machine that made the default
fit two to three times slower, and a library must not change the process's thread settings.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock

Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_MEMORY = 10


def _dot(first: Floats, second: Floats) -> float:
    return float(first @ second if len(first) < 10_000 else np.einsum("i,i", first, second))


def minimize(
    function: Smooth,
    start: Floats,
    clock: Clock,
    *,
    iterations: int = 2000,
    done: Callable[[], bool] = bool,
) -> Floats:
    """Minimize a function that returns its value and gradient, until flat, done or out of time."""
    point, (value, gradient) = start, function(start)
    steps: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    for _ in range(iterations):
        if clock.expired or done() or np.abs(gradient).max(initial=0) < 1e-9:
            break
        found = _line_search(function, point, value, gradient, _direction(gradient, steps))
        if found is None:
            break
        move, change, gain = found[0] - point, found[2] - gradient, value - found[1]
        point, value, gradient = found
        if gain <= 1e-14 * max(abs(value), 1):
            break
        if (curvature := _dot(move, change)) > 0:
            steps.append((move, change, curvature))
    return point


def _direction(gradient: Floats, steps: deque[tuple[Floats, Floats, float]]) -> Floats:
    """The two-loop recursion."""
    direction, weights = -gradient, []
    if not steps:
        return direction / max(math.sqrt(_dot(gradient, gradient)), 1)
    for move, change, curvature in reversed(steps):
        weights.append(_dot(move, direction) / curvature)
        direction -= weights[-1] * change
    _, change, curvature = steps[-1]
    direction *= curvature / _dot(change, change)
    for move, change, curvature in steps:
        direction += (weights.pop() - _dot(change, direction) / curvature) * move
    return direction


def _line_search(
    function: Smooth, point: Floats, value: float, gradient: Floats, direction: Floats
) -> tuple[Floats, float, Floats] | None:
    """A step that meets the weak Wolfe conditions or, failing that, the last one that descended."""
    slope, low, high, step, found = _dot(gradient, direction), 0.0, math.inf, 1.0, None
    for _ in range(30):
        trial = point + step * direction
        new_value, new_gradient = function(trial)
        if new_value <= value + 1e-4 * step * slope:
            low, found = step, (trial, new_value, new_gradient)
            if _dot(new_gradient, direction) >= 0.9 * slope:
                break
        else:
            high = step
        step = 4 * step if high == math.inf else low + (high - low) * (0.5 if low else 0.3)
    return found
