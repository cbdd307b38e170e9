"""Maximum-likelihood weights of given columns, by Newton steps under sign constraints.

With A the trees x cells matrix, c the cells' parts of all choices and v = x A, minimize

    f(x) = sum of x  -  c . log v     over x >= 0.

The first term replaces the constraint that the weights sum to 1: they do at the minimum. With

    g = A (c / v),     H = A diag(c / v²) A',

the gradient is 1 - g and the Hessian is H. As H x = g, the quadratic model of f at x is

    y' H y / 2  -  (2 g - 1) . y,

and a step goes towards its minimum over y >= 0.
"""

import contextlib

import numpy as np
from scipy import linalg, optimize, sparse

from dfchoice.core.arrays import Bools, Floats, blocks
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.threads import side_by_side

_PIVOTS = 30  # a good guess of the support needs only a few
_EM_STEPS = 3  # each costs two sparse products, which is little beside the Hessian
_HALVINGS = 30
_DESCENT = 0.1  # the part of the promised descent that a step must deliver
_MOST_LOST = 0.95  # of a cell's probability in one step. It takes many steps to win back more.
_FLAT = 1e-11  # a slope that counts as zero, on a Hessian with a diagonal of 1


def newton_step(columns: sparse.csr_array, counts: Floats, weights: Floats, clock: Clock) -> Floats:
    """Better weights for trees x cells, with counts summing to 1. Idle trees get exactly 0."""
    fitted = weights @ columns
    gradient = columns @ (counts / fitted)
    hessian = _gram(columns, np.sqrt(counts) / fitted, clock)
    # A little damping keeps the model strictly convex when columns are dependent.
    damping = 1e-9 * hessian.diagonal() + 1e-14
    hessian[np.diag_indices_from(hessian)] += damping
    linear = 2 * gradient - 1 + damping * weights
    try:
        target = _nonnegative_minimum(hessian, linear, (weights > 0) | (gradient > 1), clock)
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


def _gram(columns: sparse.csr_array, scale: Floats, clock: Clock) -> Floats:
    """The Gram matrix of the scaled columns: crowded cells by BLAS, the others sparse."""
    by_cell = columns.T.tocsr()
    size = columns.shape[0]
    lengths = np.diff(by_cell.indptr)
    by_cell.data *= np.repeat(scale, lengths)
    # Dense products are hundreds of times faster for each entry, so they win from a few percent.
    crowded = lengths > size / 25 if size * len(scale) > 4e6 else lengths >= 0
    light = by_cell[~crowded]
    heavy = by_cell[crowded]
    gram: Floats = (light.T.tocsr() @ light).toarray()

    def gram_of(half: range) -> Floats:
        own = np.zeros((size, size))
        for part in blocks(len(half), size, 1 << 22):
            dense = heavy[half.start + part.start : half.start + part.stop].toarray()
            own += dense.T @ dense
        return own

    count = heavy.shape[0]
    halves = [range(count // 2), range(count // 2, count)] if count * size > 1e6 else [range(count)]
    for own in side_by_side(gram_of, halves, count * size, clock):
        gram += own
    return gram


def _nonnegative_minimum(hessian: Floats, linear: Floats, free: Bools, clock: Clock) -> Floats:
    """Minimize x'Hx/2 - linear'x over x >= 0, by block pivoting from a guess of the support.

    Each round solves for the ``free`` entries, with the others at 0. Negative ones are then fixed
    at 0. If there is none, all entries with a downward slope are freed.

    The heavy steps are NumPy's: SciPy has its own BLAS threads, and the two pools collide.
    """
    scale = 1 / np.sqrt(hessian.diagonal())
    hessian = hessian * scale * scale[:, None]
    linear = linear * scale
    best = np.zeros(len(linear))
    best_value = np.inf
    for _ in range(_PIVOTS):
        index = np.flatnonzero(free)
        root = np.linalg.cholesky(hessian.take(index, axis=0).take(index, axis=1)).T
        x = np.zeros(len(linear))
        if len(index):
            x[index] = linalg.blas.dtrsv(root, linalg.blas.dtrsv(root, linear[index], trans=1))
        if (x < 0).any():
            clock.check()
            free = x > 0
            continue
        value = -float(linear @ x) / 2
        if value >= best_value:
            break
        best = x
        best_value = value
        slope = hessian @ x - linear
        if slope.min() > -_FLAT:
            return np.asarray(x * scale)
        free = free | (slope < -_FLAT)
    if best_value < np.inf and len(linear) > 1000:  # too large for the sure method below
        return np.asarray(best * scale)
    # Pivoting in blocks can cycle. Lawson and Hanson's method is slower, but always ends.
    root = linalg.cholesky(hessian, check_finite=False)
    right = linalg.solve_triangular(root, linear, trans="T", check_finite=False)
    with contextlib.suppress(RuntimeError):
        best = optimize.nnls(root, right, maxiter=20 * len(linear))[0]
    return np.asarray(best * scale)
