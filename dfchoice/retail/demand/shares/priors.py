"""Gaussian priors whose variances are learned from the log (empirical Bayes).

A group of coefficients is a matrix. Its rows are independent, and each has the covariance

    fixed + sum over k of variance_k x kernel_k.

For a store's tastes, a row runs over the products. One kernel is then the identity, for the part
that is a product's own, and each other kernel is the likeness of the products in one attribute.
That is how a product borrows from similar products, and how a new product gets a forecast.

The likelihood is taken to be Gaussian, with a diagonal precision: the *information*.
"""

from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, blocks

_STEPS = 8  # of MacKay's update, which then has all but settled
_WORK = 2e8  # rows x width^3 from which the variances are learned on a sample of the rows


@attrs.frozen(eq=False)
class GaussianPrior:
    """The covariance of one row.

    Attributes
    ----------
    kernels
        K x width x width.
    guesses, variances
        K: what each variance is thought to be without data, and with data.
    common
        The variance of a part that all of a row's entries share. This variance is not learned.
    """

    kernels: Floats
    guesses: Floats
    variances: Floats
    common: float = 0.0

    @property
    def covariance(self) -> Floats:
        return np.asarray(self.common + np.tensordot(self.variances, self.kernels, 1))

    @property
    def precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.covariance))

    def learned(self, values: Floats, information: Floats) -> "GaussianPrior":
        """The prior that makes the data likeliest, given the present prior's posterior mode.

        By MacKay's update, a variance becomes the sum of squares of its part of the coefficients,
        over the number of coefficients that the data determines. The guess counts as one more
        coefficient.
        """
        width = values.shape[1]
        rows = slice(None, None, 1 + int(len(values) * width**3 // max(_WORK, 4 * width**3)))
        # The data's pull on each coefficient at 0, which does not depend on the prior.
        pull = (information * values + values @ self.precision)[rows]
        prior = self
        for _ in range(_STEPS):
            precision = prior.precision
            posterior = np.linalg.inv(precision + information[rows, None] * np.eye(width))
            weights = np.einsum("rij,rj->ri", posterior, pull) @ precision
            determined = len(pull) * precision - precision @ posterior.sum(axis=0) @ precision
            squares = prior.variances**2 * np.tensordot(prior.kernels, weights.T @ weights)
            counts = prior.variances * np.tensordot(prior.kernels, determined)
            prior = attrs.evolve(prior, variances=(squares + self.guesses) / (counts + 1))
        return prior


def prior_of(kernels: Floats, deviations: list[float], common: float = 0.0) -> GaussianPrior:
    """A prior from the guessed standard deviation of each part, the common part included."""
    guesses = np.square(deviations)
    return GaussianPrior(kernels, guesses, guesses, common**2)


class Posterior(NamedTuple):
    """A group's fitted coefficients. Both arrays are rows x width."""

    values: Floats
    information: Floats
    prior: GaussianPrior

    def under(self, prior: GaussianPrior) -> "Posterior":
        """The group under another prior, moved to about its new mode if that prior is narrower.

        Left where they were, the coefficients could be thousands of log-likelihood units from the
        optimum under a narrower prior. The first steps of the next round would be as large, and
        would carry the likeness far off.
        """
        # The shift solves (information + new precision) shift = (old - new precision) values.
        precision = prior.precision
        pull = self.values @ (self.prior.precision - precision)
        shifts = np.empty_like(pull)
        for rows in blocks(len(pull), precision.size):
            curvatures = precision + self.information[rows, None] * np.eye(len(precision))
            shifts[rows] = np.linalg.solve(curvatures, pull[rows, :, None])[..., 0]
        # Under a wider prior a row is no worse off where it is, and its step could overshoot.
        is_narrower = (pull * self.values).sum(axis=1, keepdims=True) < 0
        return Posterior(self.values + is_narrower * shifts, self.information, prior)

    def common_parts(self) -> Floats:
        """For each row, the posterior mean of the part that all of its entries share."""
        return np.asarray(self.prior.common * self.values @ self.prior.precision.sum(axis=1))

    def median_residual(self, known: Bools) -> float:
        """The median residual of one row's known entries.

        Each entry is compared with its forecast from the other known entries.
        """
        precision = np.linalg.inv(self.prior.covariance[np.ix_(known, known)])
        return float(np.median(precision @ self.values[0, known] / np.diag(precision)))

    def draws(self, normals: Floats) -> Floats:
        """Draws x rows x width, from standard normal numbers of that shape."""
        precision = self.prior.precision
        drawn = np.empty_like(normals)
        for row, information in enumerate(self.information):
            factor = np.linalg.cholesky(np.linalg.inv(precision + np.diag(information)))
            drawn[:, row] = self.values[row] + normals[:, row] @ factor.T
        return drawn


def balanced_normals(rng: np.random.Generator, count: int, shape: tuple[int, ...]) -> Floats:
    """Standard normal draws whose mean is exactly 0, and whose mean square is exactly 1.

    With a few draws, an interval would otherwise be too narrow or too wide by chance.
    """
    normals = rng.standard_normal((count, *shape))
    normals -= normals.mean(axis=0)
    return np.asarray(normals / normals.std(axis=0))
