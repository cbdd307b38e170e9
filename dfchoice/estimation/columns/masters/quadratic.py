"""Weighted least squares over weights of 0 or more: the step that two masters share."""

import contextlib

import numpy as np
from scipy import linalg, optimize, sparse

from dfchoice.core.arrays import Bools, Floats, blocks
from dfchoice.core.run import Clock
from dfchoice.core.threads import side_by_side

_PIVOTS = 30  # a good guess of the support needs only a few
_FLAT = 1e-11  # a slope that counts as zero, on a Hessian with a diagonal of 1


def gram_matrix(columns: sparse.csr_array, scale: Floats, clock: Clock) -> Floats:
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


def nonnegative_minimum(hessian: Floats, linear: Floats, free: Bools, clock: Clock) -> Floats:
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
