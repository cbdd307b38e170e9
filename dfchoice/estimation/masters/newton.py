"""Maximum-likelihood weights of given columns, by constrained Newton steps."""

import contextlib

import numpy as np
from scipy import linalg, optimize, sparse

from dfchoice.core.arrays import Bools, Floats, blocks
from dfchoice.core.run import Clock, OutOfTime

_PIVOTS = 30
_EM_STEPS = 3


def newton_step(columns: sparse.csr_array, counts: Floats, weights: Floats, clock: Clock) -> Floats:
    """Better weights for columns x cells, with counts summing to 1. Idle columns get exactly 0.

    Adding the sum of the weights to the loss makes it 1 at the optimum, so the quadratic model
    has only sign constraints.
    """
    fitted = weights @ columns
    gradient = columns @ (counts / fitted)
    hessian = _gram(columns, np.sqrt(counts) / fitted)
    # A little damping keeps the model strictly convex when columns are dependent.
    damping = 1e-9 * hessian.diagonal() + 1e-14
    hessian[np.diag_indices_from(hessian)] += damping
    linear = 2 * gradient - 1 + damping * weights
    try:
        target = _nonnegative_minimum(hessian, linear, (weights > 0) | (gradient > 1), clock)
    except OutOfTime:
        return weights
    direction = target - weights
    change = direction @ columns / fitted
    slope = float((1 - gradient) @ direction)
    # No cell may lose almost all its probability: it would take many steps to win it back.
    step = min(1.0, 0.95 / max(-change.min(), 1e-300))
    for _ in range(30):
        if step * direction.sum() - counts @ np.log1p(step * change) <= 0.1 * step * slope:
            moved = target if step == 1 else weights + step * direction
            # EM steps lift at once the cells that the quadratic model let fall too far.
            for _ in range(_EM_STEPS):
                moved = moved * (columns @ (counts / (moved @ columns)))
            return moved
        step /= 2
    return weights


def _gram(columns: sparse.csr_array, scale: Floats) -> Floats:
    """The Gram matrix of the scaled columns: crowded cells by BLAS, the others sparse."""
    by_cell = columns.T.tocsr()
    size, lengths = columns.shape[0], np.diff(by_cell.indptr)
    by_cell.data *= np.repeat(scale, lengths)
    crowded = lengths > size / 25 if size * len(scale) > 4e6 else lengths >= 0
    light, heavy = by_cell[~crowded], by_cell[crowded]
    gram: Floats = (light.T.tocsr() @ light).toarray()
    for part in blocks(heavy.shape[0], size, 1 << 23):
        dense = heavy[part].toarray()
        gram += dense.T @ dense
    return gram


def _nonnegative_minimum(hessian: Floats, linear: Floats, free: Bools, clock: Clock) -> Floats:
    """Minimize x'Hx/2 - linear'x over x >= 0, by block pivoting from a guess of the support.

    The heavy steps are NumPy's: SciPy has its own BLAS threads, and the two pools collide.
    """
    scale = 1 / np.sqrt(hessian.diagonal())
    hessian, linear = hessian * scale * scale[:, None], linear * scale
    best, best_value = np.zeros(len(linear)), np.inf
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
        best, best_value = x, value
        slope = hessian @ x - linear
        if slope.min() > -1e-11:
            return np.asarray(x * scale)
        free = free | (slope < -1e-11)
    if best_value < np.inf and len(linear) > 1000:
        return np.asarray(best * scale)
    # Pivoting in blocks can cycle. Lawson and Hanson's method is slower, but always ends.
    root = linalg.cholesky(hessian, check_finite=False)
    right = linalg.solve_triangular(root, linear, trans="T", check_finite=False)
    with contextlib.suppress(RuntimeError):
        best = optimize.nnls(root, right, maxiter=20 * len(linear))[0]
    return np.asarray(best * scale)
