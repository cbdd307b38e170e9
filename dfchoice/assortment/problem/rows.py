"""Linear rules as rows a . x <= b, with the allowance for rounding built in.

Decimal numbers are rounded: 0.1 + 0.1 + 0.1 is above 0.3. So each term may be off by a tiny part of
itself, and so may the limit. That allowance follows the products that are offered. A huge one
that stays off the shelf makes no room for the others.
"""

from collections.abc import Iterator

import numpy as np

from dfchoice.assortment.rules import Row
from dfchoice.core.arrays import Bools, Floats

ROUNDING = 1e-12  # relative. Adding up a thousand terms loses less than this.
_SMALLEST = 1e-6  # of a coefficient in an engine, where the row's largest is 1


def one_sided(row: Row) -> Iterator[tuple[Floats, float]]:
    """Rows that allow the same assortments, each with coefficients of at most 1 in size."""
    for sign, limit in ((1, row.upper), (-1, row.lower)):
        if np.isfinite(limit):
            yield from _tightened(sign * row.coefficients + 0.0, sign * limit)


def _tightened(coefficients: Floats, limit: float) -> Iterator[tuple[Floats, float]]:
    sizes = np.abs(coefficients)
    largest = float(sizes.max(initial=0)) or 1.0
    if ((sizes == 0) | (sizes == largest)).all():  # the row counts products
        count = min(max(limit / largest, -len(sizes) - 1), len(sizes))
        yield np.sign(coefficients), float(np.floor(count + ROUNDING * abs(count)))
        return
    coefficients = coefficients - ROUNDING * sizes
    limit += ROUNDING * abs(limit)

    # A product that can never fit gets a row of its own, so that it does not dwarf the others.
    too_large = coefficients > max(limit - np.minimum(coefficients, 0).sum(), 0)
    if too_large.any():
        yield 1.0 * too_large, 0.0
        coefficients = np.where(too_large, 0, coefficients)
    # Nor need a negative one be larger than it takes to make up for all the others.
    overshoot = (1 + ROUNDING) * np.maximum(coefficients, 0).sum() - limit
    if overshoot > 0:
        coefficients = np.maximum(coefficients, -(1 + ROUNDING) * overshoot)
        largest = float(np.abs(coefficients).max()) or 1.0
        yield coefficients / largest, max(limit / largest, -len(sizes) - 1)


def decided_by(matrix: Floats, limits: Floats) -> tuple[Bools, Bools]:
    """The products that a single row requires, and those that a single row bars."""
    room = np.maximum(limits - np.minimum(matrix, 0).sum(axis=1), 0)[:, None]
    return np.asarray((-matrix > room).any(axis=0)), np.asarray((matrix > room).any(axis=0))


def relaxed_rows(matrix: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """The rows that can bind, without the coefficients that are too small for an engine.

    They forbid nothing that the real rows allow. So an engine's bounds hold, and its answers must
    be checked.
    """
    is_negligible = np.abs(matrix) < _SMALLEST
    limits = limits - np.minimum(matrix * is_negligible, 0).sum(axis=1)
    matrix = np.where(is_negligible, 0, matrix)
    binding = np.maximum(matrix, 0).sum(axis=1) > limits
    return matrix[binding], limits[binding]


def cover_cut(coefficients: Floats, limit: float, offered: Bools) -> tuple[Floats, float]:
    """A row of whole numbers that forbids this breach of a row, and as many others as it can.

    The products to blame are those offered at a positive coefficient, or missing at a negative
    one. Not all of them may stay so. The smallest are let off, while the rest still break the row.
    """
    blamed = np.flatnonzero(np.where(offered, coefficients > 0, coefficients < 0))
    blamed = blamed[np.argsort(np.abs(coefficients[blamed]), kind="stable")]
    breach = float(coefficients @ offered) - limit
    blamed = blamed[np.abs(coefficients[blamed]).cumsum() >= breach * (1 - 1e-3)]
    cut = np.zeros(len(offered))
    cut[blamed] = np.sign(coefficients[blamed])
    return cut, float(offered[blamed].sum() - 1)
