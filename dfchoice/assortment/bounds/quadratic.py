"""A bound on the function in class_sum.py, from a quadratic that lies above the function.

Take a good assortment, at which a class has the revenue t and the denominator D0. After a change,
the denominator is D = D0 + d, and the revenue is t + E / D, where d and E are linear in the change.
Write E = p d + L, for some p > 0. Then

    E / D  =  E / D0 - E d / (D0 D),    and    - E d  =  L^2 / (4 p) - p (d + L / (2 p))^2.

So E / D is at most E / D0 + k L^2 / D0, with k = 1 / (4 p x the least D). If L cannot pass some
value M below p D0, then k = 1 / (sqrt(p D0) + sqrt(p D0 - M))^2 will do as well. That value makes
k L^2 (D0 + d) + E d, a parabola in d, just touch 0.

A class shops only if its owner is missing, which multiplies t + E / D0 by a linear term. The sum
over the classes is a quadratic in the change, and equals the function at the good assortment.

The quadratic's greatest value over all assortments is bounded by its semidefinite relaxation. A
linear relaxation would miss that taking half of every product changes nothing.
"""

import math

import numpy as np
from scipy import linalg

from dfchoice.assortment.bounds.class_sum import ClassSum
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock

_MOST_PRODUCTS = 500  # for which the relaxation takes about a second
_MOST_STEPS = 40
_PRECISION = 1e-6  # relative to the sum of the matrix's entries in size


def quadratic_bound(function: ClassSum, centre: Bools, clock: Clock) -> float:
    """A bound on the function. It is tight if the centre is best, and the classes are alike."""
    if len(centre) > _MOST_PRODUCTS or clock.expired:
        return math.inf
    slopes, bends = quadratic_above(function, centre)
    # With signs s = 2 x - 1, the change is s / 2 + half. A last sign of 1 carries the linear part.
    half = 0.5 - centre
    edge = (slopes / 2 + bends @ half)[:, None] / 2
    matrix = np.block([[bends / 4, edge], [edge.T, np.zeros((1, 1))]])
    constant = function(centre[None])[0] + slopes @ half + half @ bends @ half
    return float(constant + most_over_signs(matrix, clock))


def quadratic_above(function: ClassSum, centre: Bools) -> tuple[Floats, Floats]:
    """g and a symmetric Q, so that any change c has f(centre + c) <= f(centre) + g c + c Q c."""
    size = len(centre)
    pulls = function.attractions
    weights = function.weights
    (numerators,), (denominators,) = function.sums(centre[None])
    earned = numerators / denominators
    surplus = pulls * (function.revenues[:, None] - earned)  # E, by product and class
    # p is the root mean square of r - t, which keeps L^2 / p small.
    squares = (surplus * (function.revenues[:, None] - earned)).sum(axis=0)
    rates = np.sqrt(squares / np.maximum(pulls.sum(axis=0), 1e-300)) + 1e-150
    rests = surplus - rates * pulls  # L

    room = rates * denominators
    spare = room - np.maximum(rests * (1 - 2.0 * centre)[:, None], 0).sum(axis=0)
    divisors = (
        (np.sqrt(room) + np.sqrt(np.maximum(spare, 0))) ** 2
        * (spare >= 0)
        * (function.owners < size)
    )
    divisors = np.maximum(divisors, 4 * rates * function.denominators)
    bends = (rests * (weights / divisors / denominators)) @ rests.T

    # A class without an owner always shops, and so keeps the concave term, at the largest D.
    # The second value of k has used up that term, and so is not for such a class.
    most = function.denominators + pulls.sum(axis=0)
    ways = pulls + rests / (2 * rates)
    bends -= (ways * ((function.owners == size) * weights * rates / denominators / most)) @ ways.T

    of_owners = function.by_owner(surplus * (weights / denominators))
    slopes = function.linear - function.by_owner((weights * earned)[None])[0]
    slopes += surplus @ (function.shopping(centre[None])[0] / denominators)
    return slopes, bends - (of_owners + of_owners.T) / 2


def most_over_signs(matrix: Floats, clock: Clock) -> float:
    """A bound on s C s over all vectors s of signs, for a symmetric matrix C.

    If Z = diag(u) - C is positive definite, then s C s = sum of u - s Z s < sum of u. The
    interior-point method of Helmberg, Rendl, Vanderbei and Wolkowicz (1996) lowers that sum. Every
    step keeps Z positive definite, so it can stop at any time.
    """
    size = len(matrix)
    unit = float(np.abs(matrix).sum())
    if not 0 < unit < math.inf:
        return 0.0 if unit == 0 else math.inf
    matrix = matrix / unit
    primal = np.eye(size)
    diagonal = 1.1 * np.abs(matrix).sum(axis=1) + 1e-3 / size
    for _ in range(_MOST_STEPS):
        slack = np.diag(diagonal) - matrix
        gap = float((slack * primal).sum())
        if gap < _PRECISION or clock.expired:
            break
        target = gap / (4 * size)
        try:
            inverse = np.linalg.inv(slack)
            step = np.linalg.solve(inverse * primal, target * inverse.diagonal() - 1)
        except np.linalg.LinAlgError:
            break
        move = target * inverse - primal - (inverse * step) @ primal
        move = (move + move.T) / 2
        primal = primal + _length(primal, move) * move
        diagonal = diagonal + _length(slack, np.diag(step)) * step
    return unit * (float(diagonal.sum()) + 1e-12)


def _length(matrix: Floats, move: Floats) -> float:
    """A step of at most 1 after which the matrix is still well within the positive definite."""
    for length in 0.7 ** np.arange(30):
        if linalg.lapack.dpotrf(matrix + length * move)[1] == 0:
            return 0.95 * float(length)
    return 0.0
