"""Maximum-likelihood weights of given columns, by constrained Newton steps."""

import numpy as np
from scipy import linalg, optimize, sparse

from dfchoice.core.arrays import Bools, Floats, blocks

_PIVOTS = 30


def newton_step(columns: sparse.csr_array, counts: Floats, weights: Floats) -> Floats:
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
    target = _nonnegative_minimum(hessian, linear, (weights > 0) | (gradient > 1))
    direction = target - weights
    change = direction @ columns / fitted
    slope = float((1 - gradient) @ direction)
    # No cell may lose almost all its probability: it would take many steps to win it back.
    step = min(1.0, 0.95 / max(-change.min(), 1e-300))
    for _ in range(30):
        if step * direction.sum() - counts @ np.log1p(step * change) <= 0.1 * step * slope:
            moved = target if step == 1 else weights + step * direction
            return np.asarray(moved / moved.sum())
        step /= 2
    return weights


def _gram(columns: sparse.csr_array, scale: Floats) -> Floats:
    """The Gram matrix of the scaled columns: crowded cells by BLAS, the others sparse."""
    by_cell = columns.T.tocsr()
    size, lengths = columns.shape[0], np.diff(by_cell.indptr)
    by_cell.data *= np.repeat(scale, lengths)
    crowded = lengths > size / 25 if size * len(scale) > 4e6 else lengths >= 0
    gram = np.zeros((size, size), order="F")
    if not crowded.all():
        light = by_cell[~crowded]
        gram += (light.T.tocsr() @ light).toarray().T
    heavy = by_cell[crowded] if not crowded.all() else by_cell
    for part in blocks(heavy.shape[0], size, 1 << 23):
        dense = heavy[part].toarray()
        gram = linalg.blas.dsyrk(1.0, dense.T, beta=1.0, c=gram, overwrite_c=True)
    upper = np.triu(gram)
    return np.asarray(upper + np.triu(upper, 1).T)


def _nonnegative_minimum(hessian: Floats, linear: Floats, free: Bools) -> Floats:
    """Minimize x'Hx/2 - linear'x over x >= 0, by block pivoting from a guess of the support."""
    scale = 1 / np.sqrt(hessian.diagonal())
    hessian, linear = hessian * scale * scale[:, None], linear * scale
    best, best_value = np.zeros(len(linear)), np.inf
    for _ in range(_PIVOTS):
        index = np.flatnonzero(free)
        part = hessian.take(index, axis=0).take(index, axis=1)
        factor = linalg.cho_factor(part.T, overwrite_a=True, check_finite=False)
        x = np.zeros(len(linear))
        x[index] = linalg.cho_solve(factor, linear[index], check_finite=False)
        if (x < 0).any():
            free = x > 0
            continue
        value = -float(linear @ x) / 2
        if value >= best_value:
            break
        best, best_value = x, value
        slope = linalg.blas.dsymv(1.0, hessian.T, x) - linear
        if slope.min() > -1e-11:
            return np.asarray(x * scale)
        free = free | (slope < -1e-11)
    # Pivoting in blocks can cycle. Lawson and Hanson's method is slower, but always ends.
    root = linalg.cholesky(hessian, check_finite=False)
    right = linalg.solve_triangular(root, linear, trans="T", check_finite=False)
    try:
        best = optimize.nnls(root, right, maxiter=20 * len(linear))[0]
    except RuntimeError:
        return np.asarray(best * scale)
    return np.asarray(best * scale)
