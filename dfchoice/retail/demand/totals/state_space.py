"""A regression in which each store has a level of its own that may wander over time.

For store s in period t,

    response[s, t] = level[s, t] + features[s, t] . coefficients + noise[s, t].

The level starts anywhere and then takes a random walk. A Kalman filter turns each store's series
into independent one-step residuals, from which the level has gone. What is left is an ordinary
ridge regression. Its penalties, and the sizes of the noise and the walk, maximize the marginal
likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.retail.demand import constants

_ANY_LEVEL = 100.0  # the variance of a store's first level: on the log scale, any size at all
_VARIANCE_ROUNDS = 15


class Noise(NamedTuple):
    """The variances of a log total whose mean is m: counting / m + scatter, and of each step."""

    counting: float = 1.0  # 1 for a Poisson count; more if customers take several units
    scatter: float = 0.02  # 1 / shape of the negative binomial
    wander: float = 2e-5

    def variances(self, means: Floats) -> Floats:
        """The variance of each store-period.

        A mean of 0 marks a store-period that was not observed.
        """
        return np.where(means > 0, self.counting / np.maximum(means, 1e-300) + self.scatter, np.inf)


class RegressionPrior(NamedTuple):
    """A Gaussian prior on some neighbouring coefficients, centred on 0.

    ``deviation`` is its standard deviation, or the first guess of a deviation that is to be
    learned. A ``vague`` guess widens the posterior's uncertainty, for as long as the data cannot
    check the guess.
    """

    size: int
    deviation: float
    learned: bool = True
    vague: bool = False


def one_step_residuals(series: Floats, variances: Floats, wander: float) -> tuple[Floats, Floats]:
    """Each value less what the store's earlier values foretold, in standard deviations.

    Parameters
    ----------
    series
        Stores x periods x columns. The filter is linear, so it treats all columns alike.
    variances
        Stores x periods: the variance of the noise, or infinity where nothing was observed.
    wander
        The variance of one step of the level.

    Returns
    -------
    tuple
        The residuals in the shape of ``series``, and their variances before scaling.
    """
    level = np.zeros((len(series), series.shape[2]))
    level_variance = np.full(len(series), _ANY_LEVEL)
    scaled = np.empty_like(series)
    total = np.empty_like(variances)
    for period in range(series.shape[1]):
        total[:, period] = level_variance + variances[:, period]
        residual = series[:, period] - level
        scaled[:, period] = residual / np.sqrt(total[:, period, None])
        gain = level_variance / total[:, period]
        level += gain[:, None] * residual
        level_variance = level_variance * (1 - gain) + wander
    return scaled, total


def fit_noise(residuals: Floats, means: Floats, spent: float, start: Noise) -> Noise:
    """The noise that makes the residuals (stores x periods) most likely.

    ``spent`` is the effective number of coefficients that were fitted. Residuals are smaller than
    the noise by that many degrees of freedom.
    """
    observed = means > 0
    free = max(float(observed.sum() - observed.any(axis=1).sum()), 1.0)
    inflation = free / max(free - spent, 1.0)
    usual = np.log(Noise())
    # Weak priors on the log scale, which decide only in a very short log.
    widths = np.array([0.5, 1.5, 3.0])

    def loss(logs: Floats) -> float:
        noise = Noise(*np.exp(logs))
        scaled, total = one_step_residuals(
            residuals[..., None], noise.variances(means), noise.wander
        )
        misfit = np.log(total[observed]).sum() + inflation * (scaled**2).sum()
        return float(misfit + (((logs - usual) / widths) ** 2).sum()) / 2

    first = np.log(start)
    options = {
        "initial_simplex": np.vstack([first, first + np.eye(3) / 2]),
        "xatol": 0.1,
        "fatol": 0.1,
    }
    return Noise(*np.exp(optimize.minimize(loss, first, method="Nelder-Mead", options=options).x))


class RegressionPosterior(NamedTuple):
    """The coefficients' mean and covariance."""

    mean: Floats
    covariance: Floats
    spent: float  # the effective number of coefficients
    uncertainty: Floats  # the covariance, widened by the vague priors


def fit_ridge_regression(
    gram: Floats, moments: Floats, priors: Sequence[RegressionPrior], clock: Clock
) -> RegressionPosterior:
    """Ridge regression from X'X and X'y, with MacKay's updates of the learned standard deviations.

    A group's variance becomes the sum of its squared coefficients, over the number of them that
    the data determines. The first guess counts as one more coefficient, so a group of which the
    data says nothing keeps it. Once the clock has run out, the standard deviations stay as they
    are.
    """
    sizes = [prior.size for prior in priors]
    group = np.repeat(np.arange(len(priors)), sizes)
    guesses = np.array([prior.deviation**2 for prior in priors])
    learned = np.array([prior.learned for prior in priors])
    variances = guesses
    for _ in range(_VARIANCE_ROUNDS):
        covariance = _covariance(gram, variances[group])
        mean = covariance @ moments
        determined = 1 - np.diag(covariance) / variances[group]
        squares = np.bincount(group, mean**2, len(priors))
        counts = np.bincount(group, determined, len(priors))
        updated = np.where(learned, (squares + guesses) / (counts + 1), guesses)
        if np.abs(np.log(updated / variances)).max() < 0.05 or clock.expired:
            break
        variances = updated
    vague = np.array([prior.vague for prior in priors])
    widened = variances * (1 + vague * constants.UNCHECKED / (1 + counts) ** 2)
    return RegressionPosterior(
        mean, covariance, float(determined.sum()), _covariance(gram, widened[group])
    )


def _covariance(gram: Floats, prior_variances: Floats) -> Floats:
    """The inverse of gram + 1 / prior. LAPACK gives one triangle, from the Cholesky factor."""
    factor = linalg.cholesky(gram + np.diag(1 / prior_variances))
    upper, _ = linalg.lapack.dpotri(factor)
    return np.asarray(upper + np.triu(upper, 1).T)
