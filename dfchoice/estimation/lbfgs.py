"""L-BFGS that watches the clock.

SciPy's version hands its tiny matrices to threaded BLAS. On a busy machine that made the default
fit two to three times slower.

The constants of the line search are the usual ones for quasi-Newton methods.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock

Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats]]  # gives the value and the gradient

_MEMORY = 10  # steps from which the curvature is estimated
_FLAT = 1e-9  # a gradient that counts as zero. Callers scale their curvature to about 1.
_ROUNDING = 1e-14  # a relative gain that rounding alone can make
_DESCENT = 1e-4  # the part of the promised descent that a step must deliver
_FLATTENING = 0.9  # the part of the slope that may be left after a step
_TRIALS = 30  # of one line search
_THREADED_FROM = 10_000  # entries, from which BLAS would share a dot product between threads


class _Point(NamedTuple):
    place: Floats
    value: float
    gradient: Floats


class _Step(NamedTuple):
    move: Floats  # of the place
    change: Floats  # of the gradient
    curvature: float  # their dot product


def _dot(first: Floats, second: Floats) -> float:
    return float(first @ second if len(first) < _THREADED_FROM else np.einsum("i,i", first, second))


def minimize(
    function: Smooth,
    start: Floats,
    clock: Clock,
    *,
    iterations: int = 2000,
    gap: float = 0.0,
    done: Callable[[], bool] = bool,
) -> Floats:
    """Minimize a smooth function until it is flat, ``done`` says so, or time is up.

    With a curvature of about 1, half the squared gradient is about what is left to gain. The
    search also ends when that is below ``gap``.
    """
    here = _Point(start, *function(start))
    steps: deque[_Step] = deque(maxlen=_MEMORY)
    for _ in range(iterations):
        if clock.expired or done() or np.abs(here.gradient).max(initial=0) < _FLAT:
            break
        if gap and _dot(here.gradient, here.gradient) / 2 < gap:
            break
        there = _line_search(function, here, _direction(here.gradient, steps), clock)
        if there is None:
            break
        move = there.place - here.place
        change = there.gradient - here.gradient
        gain = here.value - there.value
        here = there
        if gain <= _ROUNDING * max(abs(here.value), 1):
            break
        if (curvature := _dot(move, change)) > 0:
            steps.append(_Step(move, change, curvature))
    return here.place


def _direction(gradient: Floats, steps: deque[_Step]) -> Floats:
    """Minus the gradient, times the inverse Hessian that the steps imply (two-loop recursion)."""
    direction = -gradient
    if not steps:
        return direction / max(math.sqrt(_dot(gradient, gradient)), 1)
    weights = []
    for step in reversed(steps):
        weights.append(_dot(step.move, direction) / step.curvature)
        direction -= weights[-1] * step.change
    latest = steps[-1]
    direction *= latest.curvature / _dot(latest.change, latest.change)
    for step in steps:
        direction += (weights.pop() - _dot(step.change, direction) / step.curvature) * step.move
    return direction


def _line_search(function: Smooth, here: _Point, direction: Floats, clock: Clock) -> _Point | None:
    """A step that meets the weak Wolfe conditions or, failing that, the last one that descended."""
    slope = _dot(here.gradient, direction)
    too_short = 0.0
    too_long = math.inf
    length = 1.0
    found = None
    for _ in range(_TRIALS):
        place = here.place + length * direction
        trial = _Point(place, *function(place))
        if trial.value <= here.value + _DESCENT * length * slope:
            found = trial
            if _dot(trial.gradient, direction) >= _FLATTENING * slope:
                break
            too_short = length
        else:
            too_long = length
        if clock.expired:
            break
        if too_long == math.inf:
            length *= 4
        else:
            length = too_short + (too_long - too_short) * (0.5 if too_short else 0.3)
    return found
