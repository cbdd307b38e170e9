"""The search for the most probable parameters, and the curvature that guides it.

The information in the data is estimated by the sum of the outer products of the observations'
gradients (Berndt, Hall, Hall and Hausman). With the prior's precision added, this *curvature* has
three uses: it scales the variables of L-BFGS, it measures what is left to gain, and its inverse
gives the posterior variances by which the prior is adjusted.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.run import Clock
from dfchoice.core.threads import side_by_side
from dfchoice.estimation.features.likelihood import Likelihood
from dfchoice.estimation.features.prior import FeaturePrior
from dfchoice.estimation.lbfgs import Minimum, descend

_LARGEST_GROUP = 1200  # parameters whose curvature is kept in full. Between groups it is left out.


class Information(NamedTuple):
    """The information matrix, as a block for each group of parameters."""

    groups: list[Ints]
    blocks: list[Floats]

    def scaled(self, factor: float) -> "Information":
        return self._replace(blocks=[factor * block for block in self.blocks])


def _groups(prior: FeaturePrior, n_products: int) -> list[Ints]:
    """The constants and the parameters of no single product, and then those of each product."""
    keys = []
    for term in prior.terms:
        rows, columns = np.divmod(np.arange(term.size), term.columns.shape[1])
        if term.kind.startswith("product"):
            keys.append(rows)
        elif term.kind in ("trait constant", "class constant") or (
            term.kind == "constant" and n_products > _LARGEST_GROUP / 2
        ):
            keys.append(columns)
        else:
            keys.append(np.full(term.size, -1))
    order = np.argsort(np.concatenate(keys), kind="stable")
    return np.split(order, range(_LARGEST_GROUP, len(order), _LARGEST_GROUP))


def information_at(
    likelihood: Likelihood,
    prior: FeaturePrior,
    parameters: Floats,
    clock: Clock,
    by_run: bool = False,
) -> Information:
    """The sum of the outer products of the gradients of all observations, or of all runs."""
    batches = likelihood.batches
    prepared = likelihood.prepared(prior.point(parameters))
    groups = _groups(prior, len(batches.cases.products))
    matrices = [prior.matrix[:, group].T.tocsr().astype(np.float32) for group in groups]

    def gradients(number: int) -> Iterator[Floats]:
        batch = batches[number]
        own = likelihood.of_batch(prepared, batch, by_observation=True).gradient
        own /= np.sqrt(batch.weights)[:, None]  # a weight of w stands for w separate choices
        if by_run:
            own = np.add.reduceat(own, np.flatnonzero(batch.starts_a_run))
        own = np.ascontiguousarray(own.T)
        own[np.abs(own) < 1e-12] = 0  # products of smaller numbers are subnormal, which is slow
        return (matrix @ own for matrix in matrices)

    def of_batches(numbers: range) -> list[Floats]:
        blocks: list[Floats] = [np.zeros((len(group), len(group))) for group in groups]
        for number in numbers:
            clock.check()
            for block, own in zip(blocks, gradients(number), strict=True):
                block += own @ own.T
        return blocks

    halves = [range(first, len(batches), 2) for first in (0, 1)]
    parts = side_by_side(of_batches, halves, batches.n_slots * likelihood.n_classes, clock)
    return Information(groups, [one + other for one, other in zip(*parts, strict=True)])


class Curvature:
    """The information plus the prior's precision, as a factor F of its inverse F F'."""

    def __init__(self, information: Information, spreads: Floats) -> None:
        self._groups = information.groups
        self._factors = []
        for group, block in zip(*information, strict=True):
            own = spreads[group]
            scaled = block * own * own[:, None]
            # Sums in single precision leave small negative eigenvalues, which this outweighs.
            scaled[np.diag_indices(len(own))] *= 1 + 1e-4
            scaled[np.diag_indices(len(own))] += 1
            inverse, _ = linalg.lapack.dtrtri(linalg.cholesky(scaled, check_finite=False))
            self._factors.append(own[:, None] * inverse)

    def times(self, vectors: Floats, is_transposed: bool = False) -> Floats:
        """F, or F', times a vector or the columns of a matrix."""
        result = np.empty(vectors.shape)
        for group, factor in zip(self._groups, self._factors, strict=True):
            result[group] = (factor.T if is_transposed else factor) @ vectors[group]
        return result

    def covariance(self, some: Ints) -> Floats:
        """The part of the inverse that belongs to some parameters."""
        picked = np.zeros((sum(map(len, self._groups)), len(some)))
        picked[some, np.arange(len(some))] = 1
        rows = self.times(picked, is_transposed=True)
        return np.asarray(rows.T @ rows)

    def variances(self) -> Floats:
        """The diagonal of the inverse."""
        result = np.empty(sum(map(len, self._groups)))
        for group, factor in zip(self._groups, self._factors, strict=True):
            result[group] = np.einsum("pq,pq->p", factor, factor)
        return result


def climb_posterior(
    likelihood: Likelihood,
    prior: FeaturePrior,
    spreads: Floats,
    start: Floats,
    curvature: Curvature,
    clock: Clock,
    tolerance: float,
    iterations: int,
) -> Minimum:
    """Lower minus the log-posterior per choice. ``spreads`` has an entry for each parameter."""
    total = likelihood.batches.total
    unit = np.sqrt(total)

    def loss(step: Floats) -> tuple[float, Floats]:
        parameters = start + unit * curvature.times(step)
        value, gradient = likelihood(prior.point(parameters), clock)
        pull = parameters / spreads**2
        slope = curvature.times(pull - prior.matrix.T @ gradient, is_transposed=True)
        return (float(pull @ parameters) / 2 - value) / total, slope / unit

    found = descend(loss, np.zeros(len(start)), clock, tolerance, tolerance, iterations)
    return found._replace(point=start + unit * curvature.times(found.point))
