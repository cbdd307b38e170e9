"""Learning how alike products are, from what the others sell while one is missing.

    log K_ij = pair_ij - sum over the attributes a of aversion_a x distance_a(i, j).

K is the likeness of models/second_choices.py, and the insistence on a is 1 - exp(-aversion_a). The
logarithms of the aversions, and the pair effects, have Gaussian priors.

Price cuts are not used for this. In real logs a brand's products are advertised together, which
the log does not record, so a cut on one seems to raise the others' sales.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.demand import constants
from dfchoice.demand.shares.priors import Posterior, prior_of
from dfchoice.models.attributes import likeness_from
from dfchoice.models.second_choices import SecondChoices, second_choices, times


@attrs.frozen(eq=False, slots=False)
class Likeness:
    """The parameters of K, and what the log says about them.

    Attributes
    ----------
    distances
        Attributes x N x N.
    log_aversions
        One for each attribute.
    pairs
        The pair effects, with a row for each pair i < j.
    design_effect
        By what factor the log is less informative than independent purchases would be. The pairs'
        information is already divided by it.
    shares
        N: the first choices in the average store, by which pairs are weighed.
    """

    distances: Floats
    log_aversions: Floats
    pairs: Posterior
    design_effect: float
    shares: Floats

    @classmethod
    def unfitted(cls, distances: Floats) -> "Likeness":
        count, size, _ = distances.shape
        nothing = np.zeros((size * (size - 1) // 2, 1))
        pairs = Posterior(
            nothing, nothing, prior_of(np.ones((1, 1, 1)), [constants.PAIR_DEVIATION])
        )
        return cls(distances, np.full(count, _usual_log_aversion(count)), pairs, 1.0, np.ones(size))

    @cached_property
    def matrix(self) -> Floats:
        """N x N: K."""
        by_attributes = np.tensordot(np.exp(self.log_aversions), self.distances, 1)
        return likeness_from(self.as_matrix(self.pairs.values) - by_attributes)

    @property
    def insistence(self) -> Floats:
        return insistence_of(self.log_aversions)

    def as_matrix(self, by_pair: Floats) -> Floats:
        """N x N and symmetric, from a row for each pair."""
        matrix = np.zeros(self.distances.shape[1:])
        matrix[np.triu_indices(len(matrix), 1)] = by_pair[:, 0]
        return np.asarray(matrix + matrix.T)

    def with_values(self, log_aversions: Floats, pairs: Floats) -> "Likeness":
        return attrs.evolve(
            self, log_aversions=log_aversions, pairs=self.pairs._replace(values=pairs)
        )

    def penalty(self) -> tuple[float, Floats, Floats]:
        """Minus the log prior, and its gradients by the log aversions and by the pairs.

        The likelihood is shared with the utilities. So it is not divided by the design effect, but
        the prior is multiplied by it.
        """
        excess = self.log_aversions - _usual_log_aversion(len(self.distances))
        of_aversions = self.design_effect * excess / constants.AVERSION_DEVIATION**2
        of_pairs = self.design_effect * self.pairs.values / self._pair_variance
        value = float(excess @ of_aversions + np.vdot(self.pairs.values, of_pairs)) / 2
        return value, of_aversions, of_pairs

    def gradients(self, by_matrix: Floats) -> tuple[Floats, Floats]:
        """From a gradient by K, those by the log aversions and by the pairs."""
        by_log = by_matrix * self.matrix
        return -np.exp(self.log_aversions) * np.tensordot(self.distances, by_log), _folded(by_log)

    def curvatures(self) -> tuple[Floats, Floats]:
        """About the Hessian's diagonal, for the log aversions and for the pairs."""
        information = np.diag(self._information(self.pairs.information))
        of_aversions = (
            information * np.exp(2 * self.log_aversions) + constants.AVERSION_DEVIATION**-2
        )
        of_pairs = self.pairs.information + 1 / self._pair_variance
        return self.design_effect * of_aversions, self.design_effect * of_pairs

    @property
    def _pair_variance(self) -> float:
        return float(self.pairs.prior.variances[0])

    @cached_property
    def _destinations(self) -> Floats:
        """N x N: how the buyers of each product who stay divide, if only it is missing."""
        weights = self.matrix * self.shares
        return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))

    @cached_property
    def _contrasts(self) -> Floats:
        """The distances less each row's mean, as only differences between rivals move a buyer."""
        means = (self.distances * self._destinations).sum(axis=2, keepdims=True)
        return np.asarray(self.distances - means)

    def _information(self, by_pair: Floats) -> Floats:
        """Attributes x attributes: that on the aversions, given that on each pair."""
        contrasts = self._contrasts.reshape(len(self.distances), self.matrix.size)
        return np.asarray((contrasts * self.as_matrix(by_pair).ravel() / 2) @ contrasts.T)

    def _covariance(self, aversions: Floats) -> Floats:
        """That of the log aversions near these, without what a pair's own effect may explain."""
        by_pair = self.pairs.information / (1 + self._pair_variance * self.pairs.information)
        information = self._information(by_pair) * np.outer(aversions, aversions)
        return np.linalg.inv(information + np.eye(len(aversions)) / constants.AVERSION_DEVIATION**2)

    @cached_property
    def covariance(self) -> Floats:
        """The posterior covariance of the log aversions."""
        return self._covariance(np.exp(self.log_aversions))

    def evidence(self, listed: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The part of the prior's variance that the log removes: by attribute, and by product.

        A product's is that of the log likeness of its substitutes, each weighed by the share of
        stores in which it is ``listed``. Aversions are taken at the prior's size, so that learning
        that one is near 0 counts as well.
        """
        usual = np.exp(np.full(len(self.distances), _usual_log_aversion(len(self.distances))))
        covariance = self._covariance(usual)
        slopes = self._contrasts * usual[:, None, None]
        before = constants.AVERSION_DEVIATION**2 * (slopes**2).sum(axis=0) + self._pair_variance
        after = (np.tensordot(covariance, slopes, 1) * slopes).sum(axis=0)
        after += self.as_matrix(1 / (self.pairs.information + 1 / self._pair_variance))
        weights = self._destinations * (listed + 1e-9)
        left = (weights * after).sum(axis=1) / (weights * before).sum(axis=1)
        return 1 - np.diag(covariance) / constants.AVERSION_DEVIATION**2, 1 - left

    def draw(self, of_aversions: Floats, of_pairs: Floats) -> "Likeness":
        """A draw from the posterior, given standard normal numbers."""
        shifts = np.linalg.cholesky(self.covariance) @ of_aversions
        deviations = (self.pairs.information + 1 / self._pair_variance) ** -0.5
        return self.with_values(
            self.log_aversions + shifts, self.pairs.values + deviations * of_pairs
        )


def insistence_of(log_aversions: Floats) -> Floats:
    """1 - exp(-aversion), kept below 1."""
    return np.asarray(-np.expm1(-np.exp(np.minimum(log_aversions, 3))))


def _usual_log_aversion(count: int) -> float:
    return float(np.log(constants.USUAL_TOTAL_AVERSION / max(count, constants.SHARED_BY)))


def _folded(matrix: Floats) -> Floats:
    """A row for each pair, with the sum of its two entries."""
    return np.asarray((matrix + matrix.T)[np.triu_indices(len(matrix), 1)][:, None])


class Gaps(NamedTuple):
    """What was missing in some stores, and whose first choice that was.

    The first choices stay fixed while K is fitted. Otherwise the fit would favour a K that
    magnifies the tastes, as smaller tastes cost less under their prior.
    """

    shares: Floats  # stores x 1 x N
    chances: Floats  # stores x periods x N
    walk_rates: Floats  # N

    def under(self, likeness: Likeness) -> SecondChoices:
        return second_choices(self.shares, self.chances, likeness.matrix, self.walk_rates)

    def gradient(self, likeness: Likeness, found: SecondChoices, excess: Floats) -> Floats:
        """That of the loss by K. ``excess`` is its gradient by log growth, and is overwritten.

        This is the chain rule through `second_choices`, from its last line to its first.
        """
        by_growth = np.divide(excess, found.growth, out=excess)
        by_matrix = _outer_sum(found.rates, by_growth)
        by_weights = times(by_growth, likeness.matrix)
        by_weights *= found.rates
        by_weights /= -(found.leaving + found.staying)
        by_matrix += (1 - self.walk_rates)[:, None] * _outer_sum(
            by_weights, self.chances * self.shares
        )
        by_log_reference = by_weights.sum(axis=1, keepdims=True) * found.leaving
        typical = (self.shares * found.rivals).sum(axis=2, keepdims=True)
        by_rivals = by_log_reference / found.rivals
        by_rivals += by_log_reference.sum(axis=2, keepdims=True) * self.shares / typical
        return np.asarray(by_matrix + _outer_sum(by_rivals / 2, self.shares))

    def weigh(
        self, likeness: Likeness, expected: Floats, excess: Floats, taste_variance: float
    ) -> Likeness:
        """The likeness with the information that these expected purchases and residuals give.

        Gaps that come and go tell most. A lasting one is hard to tell from the store's tastes.
        """
        found = self.under(likeness)
        is_open = expected.any(axis=2, keepdims=True)
        usual = found.rates.sum(axis=1, keepdims=True, where=is_open)
        usual /= np.maximum(is_open.sum(axis=1, keepdims=True), 1)
        changes = (found.rates - usual) * is_open
        weights = expected / found.growth**2
        within = _outer_sum(changes**2, weights) * likeness.matrix**2
        lasting = (usual - usual.mean(axis=0))[:, 0]
        of_tastes = 1 / (taste_variance + 1 / (weights.sum(axis=1) + 1e-300))
        between = _outer_sum(lasting**2, of_tastes) * likeness.matrix**2

        # Residuals hang together within a store and within a run of periods. The design effect is
        # the variance of the pairs' scores over such clusters, against that of independent cells.
        residuals = excess / found.growth
        stores = [np.s_[store] for store in range(len(excess))]
        runs = [
            np.s_[:, start : start + constants.RUN]
            for start in range(0, excess.shape[1], constants.RUN)
        ]
        scatter = max(
            sum(
                float(((_outer_sum(changes[k], residuals[k]) * likeness.matrix) ** 2).sum())
                for k in clusters
            )
            for clusters in (stores, runs)
        )
        design_effect = max(scatter / (float(within.sum()) + 1e-300), 1.0)
        pairs = likeness.pairs._replace(information=_folded(within + between) / design_effect)
        shares = self.shares.mean(axis=(0, 1))
        return attrs.evolve(likeness, pairs=pairs, design_effect=design_effect, shares=shares)


def _outer_sum(first: Floats, second: Floats) -> Floats:
    """N x N: the sum of first_i x second_j over all leading axes."""
    return np.asarray(first.reshape(-1, first.shape[-1]).T @ second.reshape(-1, second.shape[-1]))
