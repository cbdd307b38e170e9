"""Maximum-likelihood weights of given columns, by Newton steps under sign constraints.

With A the trees x cells matrix, c the cells' parts of all choices and v = x A, minimize

    f(x) = sum of x  -  c . log v     over x >= 0.

The first term replaces the constraint that the weights sum to 1: they do at the minimum. With

    g = A (c / v),     H = A diag(c / v²) A',

the gradient is 1 - g and the Hessian is H. As H x = g, the quadratic model of f at x is

    y' H y / 2  -  (2 g - 1) . y,

and a step goes towards its minimum over y >= 0.
"""

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.estimation.columns.masters.quadratic import (
    gram_matrix,
    nonnegative_minimum,
)

_EM_STEPS = 3  # each costs two sparse products, which is little beside the Hessian
_HALVINGS = 30
_DESCENT = 0.1  # the part of the promised descent that a step must deliver
_MOST_LOST = 0.95  # of a cell's probability in one step. It takes many steps to win back more.


def newton_step(columns: sparse.csr_array, counts: Floats, weights: Floats, clock: Clock) -> Floats:
    """Better weights for trees x cells, with counts summing to 1. Idle trees get exactly 0."""
    fitted = weights @ columns
    gradient = columns @ (counts / fitted)
    hessian = gram_matrix(columns, np.sqrt(counts) / fitted, clock)
    # A little damping keeps the model strictly convex when columns are dependent.
    damping = 1e-9 * hessian.diagonal() + 1e-14
    hessian[np.diag_indices_from(hessian)] += damping
    linear = 2 * gradient - 1 + damping * weights
    try:
        target = nonnegative_minimum(hessian, linear, (weights > 0) | (gradient > 1), clock)
    except OutOfTime:
        return weights
    direction = target - weights
    change = direction @ columns / fitted  # relative, for each cell
    slope = float((1 - gradient) @ direction)
    step = min(1.0, _MOST_LOST / max(-change.min(), 1e-300))
    for _ in range(_HALVINGS):
        rise = step * direction.sum() - counts @ np.log1p(step * change)
        if rise <= _DESCENT * step * slope:
            moved = target if step == 1 else weights + step * direction
            # EM steps lift at once the cells that the quadratic model let fall too far.
            for _ in range(_EM_STEPS):
                moved = moved * (columns @ (counts / (moved @ columns)))
            return moved
        step /= 2
    return weights
