"""How alike products are, and what the log says about their likeness.

    log K_ij = pair_ij + sum over the attributes a of
               (tightness_l, if i and j share the level l of a) - aversion_a x distance_a(i, j).

K is the likeness of models/second_choices.py, and the insistence on a is 1 - exp(-aversion_a).

A *level* is a value that several products share, such as one brand. Each level has an aversion of
its own, since buyers may keep to chocolate and yet not care which salty snack they get. The
attribute's aversion is the mean of the levels' aversions over its products, and a level's
*tightness* is the rest. A tight level also keeps its buyers from leaving, as a nest of a nested
logit does.

The parameters are logarithms: for each attribute the logarithm of a typical level's aversion, and
for each level the difference from that logarithm. The parameters and the pair effects have Gaussian
priors. A level can so be far tighter than the others, but only of an attribute that matters at all.

Price cuts are not used to learn likeness. In real logs a brand's products are advertised together,
which the log does not record, so a cut on one seems to raise the others' sales.
"""

from functools import cached_property

import attrs
import numpy as np
from scipy import special

from dfchoice.core.arrays import Floats, Ints, distinct_rows
from dfchoice.models.attributes import WIDEST, likeness_from
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.shares.priors import Posterior, prior_of

_MOST_LEVELS = 400  # the largest, as the work grows with their cube. The others count as typical.


@attrs.frozen(eq=False, slots=False)
class Attributes:
    """The A attributes of N products, and their L levels.

    Attributes
    ----------
    distances
        A x N x N.
    members
        N x L: 1 where the product has the level.
    owners
        L: the attribute of each level.
    """

    distances: Floats
    members: Floats
    owners: Ints

    @classmethod
    def of(cls, distances: Floats) -> "Attributes":
        """Products share a level if they are at the distance 0, as long as not all are."""
        size = distances.shape[1]
        levels = [
            (owner, same)
            for owner, is_same in enumerate(distances < 1e-12)
            for same in is_same[distinct_rows(is_same)[0]]
            if 1 < same.sum() < size
        ]
        levels = sorted(levels, key=lambda level: -level[1].sum())[:_MOST_LEVELS]
        members = np.reshape([same for _, same in levels], (-1, size)).T.astype(np.float64)
        return cls(distances, members, np.array([owner for owner, _ in levels], dtype=np.intp))

    @property
    def count(self) -> int:
        return len(self.distances)

    @cached_property
    def to_logs(self) -> Floats:
        """From the parameters to the log aversions: of typical levels, and then of each level."""
        size = self.count + len(self.owners)
        matrix = np.eye(size, size + 1)
        matrix[self.count + np.arange(len(self.owners)), self.owners] = 1
        return matrix

    @cached_property
    def to_weights(self) -> Floats:
        """From those aversions to the weights in log K: the attributes', and the tightnesses."""
        levels = self.count + np.arange(len(self.owners))
        matrix = np.eye(self.count + len(self.owners))
        parts = self.members.mean(axis=0)
        matrix[self.owners, levels] = parts
        np.subtract.at(matrix, (self.owners, self.owners), parts)
        matrix[levels] -= matrix[self.owners]
        return matrix

    def features(self, product: int) -> tuple[Ints, Floats]:
        """The weights that enter one product's row of log K, and the slopes of that row by each."""
        levels = np.flatnonzero(self.members[product])
        slopes = np.vstack([-self.distances[:, product], self.members[:, levels].T])
        return np.append(np.arange(self.count), self.count + levels), slopes


@attrs.frozen(eq=False, slots=False)
class Likeness:
    """The parameters of K, and what the log says about them.

    Attributes
    ----------
    attributes
        How the products differ.
    parameters
        A + L logarithms, as the module describes them, and last the log odds of `lasting_part`.
    pairs
        The pair effects, with a row for each pair i < j.
    design_effect
        By what factor the log is less informative than independent purchases would be. The pairs'
        information is already divided by this factor.
    shares
        N: the first choices in the average store, by which pairs are weighed.
    """

    attributes: Attributes
    parameters: Floats
    pairs: Posterior
    design_effect: float
    shares: Floats

    @classmethod
    def unfitted(cls, attributes: Attributes) -> "Likeness":
        """The likeness that the prior expects."""
        size = len(attributes.members)
        nothing = np.zeros((size * (size - 1) // 2, 1))
        pairs = Posterior(
            nothing, nothing, prior_of(np.ones((1, 1, 1)), [constants.PAIR_DEVIATION])
        )
        return cls(attributes, _prior_means(attributes), pairs, 1.0, np.ones(size))

    def with_values(self, parameters: Floats, pairs: Floats) -> "Likeness":
        return attrs.evolve(self, parameters=parameters, pairs=self.pairs._replace(values=pairs))

    @cached_property
    def _weights(self) -> Floats:
        """A + L: the aversion of each attribute, and the tightness of each level."""
        return self.attributes.to_weights @ _aversions(self.attributes.to_logs @ self.parameters)

    @property
    def lasting_part(self) -> float:
        """How much of the growth from a store's lasting gaps shows in its sales (gaps.py)."""
        return float(special.expit(self.parameters[-1]))

    @property
    def aversions(self) -> Floats:
        return self._weights[: self.attributes.count]

    @property
    def tightnesses(self) -> Floats:
        return self._weights[self.attributes.count :]

    @property
    def beyond_attributes(self) -> Floats:
        """N x N: the part of log K that the attributes' aversions do not explain."""
        members = self.attributes.members
        return self.as_matrix(self.pairs.values) + (members * self.tightnesses) @ members.T

    @cached_property
    def _logs(self) -> Floats:
        return self.beyond_attributes - np.tensordot(self.aversions, self.attributes.distances, 1)

    @cached_property
    def matrix(self) -> Floats:
        """N x N: K."""
        return likeness_from(self._logs)

    def walk_rates(self, common: Floats) -> Floats:
        """N: the products' walk rates, from the rates that would hold in typical levels."""
        holding = constants.HOLDING * self.attributes.members @ self.tightnesses
        return np.asarray(common / (common + (1 - common) * np.exp(holding)))

    def as_matrix(self, by_pair: Floats) -> Floats:
        """N x N and symmetric, from a row for each pair."""
        size = len(self.shares)
        matrix = np.zeros((size, size))
        matrix[np.triu_indices(size, 1)] = by_pair[:, 0]
        return np.asarray(matrix + matrix.T)

    def penalty(self) -> tuple[float, Floats, Floats]:
        """Minus the log prior, and its gradients by the parameters and by the pairs.

        The likelihood is shared with the utilities. So the likelihood is not divided by the design
        effect, but the prior is multiplied by the design effect.
        """
        excess = self.parameters - _prior_means(self.attributes)
        of_parameters = self.design_effect * excess / _prior_variances(self.attributes)
        of_pairs = self.design_effect * self.pairs.values / self._pair_variance
        value = float(excess @ of_parameters + np.vdot(self.pairs.values, of_pairs)) / 2
        return value, of_parameters, of_pairs

    def gradients(
        self, by_matrix: Floats, by_log_odds: Floats, by_lasting_part: float
    ) -> tuple[Floats, Floats]:
        """A loss's gradients by the parameters and by the pairs.

        The result follows from the gradients by K, by the log odds of walking, and by the lasting
        part.
        """
        members = self.attributes.members
        # Beyond WIDEST, K is constant.
        by_log = by_matrix * self.matrix * (np.abs(self._logs) < WIDEST)
        by_aversions = -np.tensordot(self.attributes.distances, by_log)
        by_tightnesses = (by_log @ members * members).sum(axis=0)
        by_tightnesses -= constants.HOLDING * by_log_odds @ members
        by_logs = np.append(by_aversions, by_tightnesses) @ self.attributes.to_weights
        by_parameters = by_logs * self._slopes(self.parameters) @ self.attributes.to_logs
        by_parameters[-1] = by_lasting_part * self.lasting_part * (1 - self.lasting_part)
        return by_parameters, folded(by_log)

    def _slopes(self, parameters: Floats) -> Floats:
        """The slopes of the aversions by their logarithms."""
        aversions = _aversions(self.attributes.to_logs @ parameters)
        return aversions * (1 - aversions / constants.MOST_AVERSION)

    def _jacobian(self, parameters: Floats) -> Floats:
        """The slopes of the weights by the parameters."""
        attributes = self.attributes
        return np.asarray(attributes.to_weights * self._slopes(parameters) @ attributes.to_logs)

    def curvatures(self, of_lasting_part: float) -> tuple[Floats, Floats]:
        """About the Hessian by the parameters, and the diagonal of that by the pairs.

        ``of_lasting_part`` is the information on the lasting part, which the pairs do not give.
        """
        of_parameters = self._precision(self._information(self.pairs.information), self.parameters)
        of_pairs = self.pairs.information + 1 / self._pair_variance
        # The steepest slope of the logistic function is 1/4.
        of_parameters[-1, -1] += of_lasting_part / 16
        return self.design_effect * of_parameters, self.design_effect * of_pairs

    @property
    def _pair_variance(self) -> float:
        return float(self.pairs.prior.variances[0])

    @cached_property
    def _destinations(self) -> Floats:
        """N x N: how the buyers of each product who stay divide, if only it is missing."""
        weights = self.matrix * self.shares
        return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))

    def _contrasts(self, product: int) -> tuple[Ints, Floats]:
        """The features of log K less their means: only differences between rivals move buyers."""
        places, slopes = self.attributes.features(product)
        return places, slopes - (slopes @ self._destinations[product])[:, None]

    def _information(self, by_pair: Floats) -> Floats:
        """The information on the weights, given the information on each pair."""
        information = np.zeros((len(self._weights), len(self._weights)))
        for product, on_rivals in enumerate(self.as_matrix(by_pair) / 2):
            places, contrasts = self._contrasts(product)
            information[np.ix_(places, places)] += contrasts * on_rivals @ contrasts.T
        return information

    @cached_property
    def _net_information(self) -> Floats:
        """The information on the weights, without what a pair's own effect may explain."""
        by_pair = self.pairs.information
        return self._information(by_pair / (1 + self._pair_variance * by_pair))

    def _precision(self, information: Floats, parameters: Floats) -> Floats:
        """The precision of the parameters' posterior, near their present values."""
        jacobian = self._jacobian(parameters)
        return jacobian.T @ information @ jacobian + np.diag(1 / _prior_variances(self.attributes))

    @cached_property
    def covariance(self) -> Floats:
        """The posterior covariance of the parameters."""
        return np.linalg.inv(self._precision(self._net_information, self.parameters))

    def aversion_intervals(self) -> Floats:
        """(A + L) x 3: each attribute's and each level's aversion, within its 90% interval."""
        totals = self.attributes.to_logs[
            :, :-1
        ]  # the matrix also adds each level's attribute to its tightness
        aversions = totals @ self._weights
        slopes = totals @ self._jacobian(self.parameters) / aversions[:, None]
        deviations = np.sqrt((slopes @ self.covariance * slopes).sum(axis=1))
        return aversions[:, None] * np.exp(constants.NORMAL_90 * np.outer(deviations, [-1, 0, 1]))

    def evidence(self, listed: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The part of the prior's variance that the log removes: by attribute, and by product.

        A product's evidence is the evidence on the log likeness of its substitutes, each weighed by
        the share of stores in which the substitute is ``listed``. Aversions are taken at the
        prior's size, so that learning that an aversion is near 0 counts as well.
        """
        usual = _prior_means(self.attributes)
        jacobian = self._jacobian(usual)
        before = jacobian * _prior_variances(self.attributes) @ jacobian.T
        after = jacobian @ np.linalg.solve(
            self._precision(self._net_information, usual), jacobian.T
        )
        of_pairs = self.as_matrix(1 / (self.pairs.information + 1 / self._pair_variance))
        by_product = np.zeros(len(self.shares))
        for product, weights in enumerate(self._destinations * (listed + 1e-9)):
            places, contrasts = self._contrasts(product)
            moments = contrasts * weights @ contrasts.T
            own = np.ix_(places, places)
            left = np.vdot(moments, after[own]) + weights @ of_pairs[product]
            whole = np.vdot(moments, before[own]) + weights.sum() * self._pair_variance
            by_product[product] = 1 - left / whole
        return (1 - np.diag(after) / np.diag(before))[: self.attributes.count], by_product

    def draw(self, of_parameters: Floats, of_pairs: Floats) -> "Likeness":
        """A draw from the posterior, given standard normal numbers."""
        shifts = np.linalg.cholesky(self.covariance) @ of_parameters
        deviations = (self.pairs.information + 1 / self._pair_variance) ** -0.5
        return self.with_values(self.parameters + shifts, self.pairs.values + deviations * of_pairs)


def insistence_of(aversions: Floats) -> Floats:
    """1 - exp(-aversion), kept below 1."""
    return np.asarray(-np.expm1(-np.minimum(aversions, constants.MOST_AVERSION)))


def folded(matrix: Floats) -> Floats:
    """A row for each pair, with the sum of its two entries."""
    return np.asarray((matrix + matrix.T)[np.triu_indices(len(matrix), 1)][:, None])


def _aversions(logs: Floats) -> Floats:
    """exp(logs), which levels off smoothly where no log could tell a stronger aversion apart."""
    most = constants.MOST_AVERSION
    return np.asarray(most * special.expit(logs - np.log(most)))


def _prior_means(attributes: Attributes) -> Floats:
    usual = np.log(constants.USUAL_TOTAL_AVERSION / max(attributes.count, constants.SHARED_BY))
    return np.repeat(
        [usual, 0.0, constants.LASTING_LOG_ODDS], [attributes.count, len(attributes.owners), 1]
    )


def _prior_variances(attributes: Attributes) -> Floats:
    deviations = (
        constants.AVERSION_DEVIATION,
        constants.LEVEL_DEVIATION,
        constants.LASTING_DEVIATION,
    )
    return np.repeat(np.square(deviations), [attributes.count, len(attributes.owners), 1])
