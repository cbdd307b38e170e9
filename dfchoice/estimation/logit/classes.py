"""A local optimum of the latent-class MNL's likelihood.

Class k has the weight λ[k] and the attractions w[k, j] = exp(utility), with 1 for no purchase.
With W[m, k] their total over assortment m, an option on offer has the probability

    P[m, j] = sum over k of λ[k] w[k, j] / W[m, k].

W does not depend on j, so every sum below is a product of two matrices.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dfchoice.core.arrays import Floats, with_outside
from dfchoice.core.run import Clock, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.lbfgs import minimize
from dfchoice.estimation.logit.halo import NEGLIGIBLE_PENALTY, SETTLED
from dfchoice.models.logit import LatentClassMNL

_EM_STEPS = 100  # EM finds a basin quickly and then crawls, so L-BFGS finishes the climb
_FINISHING_STEPS = 500
_ENOUGH = 1e-13  # left to gain. Classes trade off against each other, so the loss is very flat.
_LEAST_CURVATURE = 1e-3
_LIMIT = 40.0  # on utilities, so that their exponentials stay in range
_TRACE = 1e-12  # added to counts, so that an empty class or an unchosen product stays finite


class _Expectation(NamedTuple):
    """EM's first step. The arrays are classes x (N + 1), and they agree at an optimum."""

    loss: float
    credited: Floats  # the observed choices of each option that fall to the class
    expected: Floats  # those that its logit expects, from the visits that fall to it


def climb(data: ChoiceData, first: Floats, clock: Clock) -> tuple[LatentClassMNL, Status]:
    """Climb from these classes x N utilities and equal weights, and say if the top was reached."""
    counts = data.counts / data.counts.sum()
    options = with_outside(data.offered).astype(np.float64)

    def expect(utilities: Floats, weights: Floats) -> _Expectation:
        attraction = np.exp(np.pad(np.clip(utilities, -_LIMIT, _LIMIT), ((0, 0), (1, 0))))
        totals = options @ attraction.T  # M x classes
        fitted = (weights / totals) @ attraction + 1e-300  # M x (N + 1)
        ratios = counts / fitted
        visits = ratios @ attraction.T * weights / totals  # M x classes
        return _Expectation(
            loss=-float((counts * np.log(fitted)).sum()),
            credited=(weights / totals).T @ ratios * attraction,
            expected=(visits / totals).T @ options * attraction,
        )

    utilities = first
    weights = np.full(len(utilities), 1 / len(utilities))
    for _ in range(_EM_STEPS):
        if clock.expired:
            break
        _, credited, expected = expect(utilities, weights)
        weights = credited.sum(axis=1) + _TRACE
        # Each attraction grows by credited / expected. That of no purchase is scaled back to 1.
        steps = np.log((credited + _TRACE) / (expected + _TRACE))
        utilities = np.clip(utilities + steps[:, 1:] - steps[:, :1], -_LIMIT, _LIMIT)

    # EM's own curvature: the choices that fall to each class and option. An option that a class
    # all but never takes could go on falling for ever, and gains nothing by it.
    _, credited, expected = expect(utilities, weights)
    curvatures = np.column_stack([weights, np.maximum(credited, expected)[:, 1:]])
    unit = 1 / np.sqrt(curvatures.ravel() + _LEAST_CURVATURE)

    def unpack(point: Floats) -> tuple[Floats, Floats]:
        """A class's row holds its log weight, up to a common term, and then its utilities."""
        table = (point * unit).reshape(len(weights), -1)
        return table[:, 1:], special.softmax(table[:, 0])

    def objective(point: Floats) -> tuple[float, Floats]:
        utilities, weights = unpack(point)
        loss, credited, expected = expect(utilities, weights)
        gradient = expected - credited
        gradient[:, 0] = weights - credited.sum(axis=1)
        gradient[:, 1:] *= np.abs(utilities) <= _LIMIT  # beyond it, the loss is flat
        pull = NEGLIGIBLE_PENALTY * point * unit
        return loss + float(pull @ (point * unit)) / 2, (gradient.ravel() + pull) * unit

    start = np.column_stack([np.log(weights), utilities]).ravel() / unit
    found = minimize(
        objective,
        start,
        clock,
        tolerance=SETTLED,
        enough=_ENOUGH,
        iterations=_FINISHING_STEPS,
        safe_start=np.pad(first, ((0, 0), (1, 0))).ravel() / unit,
    )
    utilities, weights = unpack(found.point)
    return LatentClassMNL(data.products, utilities.clip(-_LIMIT, _LIMIT), weights), found.status
