"""Fitting the model of the shares (model.py), in rounds.

With weighted purchases y, their total T in each store-period, and utilities u that include the log
growth, a round minimizes

    sum of T log(sum over j of chance_j exp(u_j)) - sum of y_j u_j + the priors' squares.

Its gradient by u_j is the expected purchases of j less the observed ones. Between rounds, the
priors and the herding are learned from the fit so far.
"""

from collections.abc import Mapping

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.demand.panel import Panel
from dfchoice.demand.shares.design import Design
from dfchoice.demand.shares.likeness import Gaps, Likeness
from dfchoice.demand.shares.model import Shares
from dfchoice.demand.shares.priors import GaussianPrior, Posterior
from dfchoice.estimation.lbfgs import minimize

_NO_DRIFT = 0.003  # a standard deviation that has no effect, and keeps the prior proper
_ITERATIONS = 200
# A round stops once a Newton step would gain less log-likelihood than this per coefficient. The
# sampling noise of one is worth 0.5.
_GAIN_LEFT = 1e-4


def first_guess(panel: Panel, design: Design, distances: Floats) -> Shares:
    """A logit of each product's rate of sale, from which the rounds start."""
    sold = panel.purchases.sum(axis=(0, 1))
    rates = np.log((sold + 0.5) / (panel.chances.sum(axis=(0, 1)) + 0.5))
    groups = {}
    for name, group in design.groups.items():
        nothing = np.zeros_like(group.gather(panel.purchases))
        groups[name] = Posterior(nothing, nothing, group.prior)
    popularity = np.where(sold > 0, rates - rates[sold > 0].mean(), 0)
    groups["intercepts"] = groups["intercepts"]._replace(values=popularity[None])
    first_choice = design.first_choice(groups)
    return Shares(*first_choice, Likeness.unfitted(distances), np.ones(len(sold)), 0.0, groups)


def with_learned_priors(panel: Panel, shares: Shares) -> Shares:
    """The model with the priors and the herding that its own fit suggests."""

    def learned(group: Posterior) -> Posterior:
        return group._replace(prior=group.prior.learned(group.values, group.information))

    groups = {name: learned(group) for name, group in shares.groups.items()}
    if "drift" in groups:
        groups["drift"] = groups["drift"]._replace(prior=_if_lasting(groups["drift"].prior))
    return attrs.evolve(
        shares,
        groups=groups,
        likeness=attrs.evolve(shares.likeness, pairs=learned(shares.likeness.pairs)),
        herding=_herding(panel.purchases, shares.expected(panel)),
    )


def _if_lasting(drift: GaussianPrior) -> GaussianPrior:
    """The drift's prior, or one that leaves it out if its changes mostly pass.

    Passing effects help no forecast. They would also leave the price slopes to short offers alone,
    which raises the held-out error of the two real logs by 1.5%.
    """
    lasting, passing = drift.variances
    return drift if lasting > passing else attrs.evolve(drift, variances=np.full(2, _NO_DRIFT**2))


def with_priors_of(sampled: Shares, shares: Shares) -> Shares:
    """A model of all stores, with the priors, likeness and herding that some of them showed."""
    groups = {
        name: group._replace(prior=sampled.groups.get(name, group).prior)
        for name, group in shares.groups.items()
    }
    return attrs.evolve(
        shares,
        groups=groups,
        likeness=sampled.likeness,
        walk_rates=sampled.walk_rates,
        herding=sampled.herding,
    )


def fit_round(
    panel: Panel, design: Design, start: Shares, clock: Clock, holds_likeness: bool = False
) -> Shares:
    """The best coefficients under the start's priors and walk rates, or the best so far."""
    return _SharesLoss(panel, design, start, holds_likeness).solve(clock)


class _SharesLoss:
    """The loss, over all coefficients end to end. Each is measured in its own standard errors."""

    def __init__(self, panel: Panel, design: Design, start: Shares, holds_likeness: bool) -> None:
        self._panel = panel
        self._design = design
        self._start = start
        self._counts = panel.purchases * start.weights(panel)[..., None]
        self._totals = self._counts.sum(axis=2, keepdims=True)
        self._precisions = {name: group.prior.precision for name, group in start.groups.items()}
        self._gaps = Gaps(start.first_choices, panel.chances, start.walk_rates)
        has_gaps = (start.walk_rates < 1).any() and (panel.chances[panel.is_open] < 1).any()
        self._substitutes = bool(has_gaps) and not holds_likeness
        self._holds_likeness = holds_likeness
        self._factors = panel.chances  # on each pull
        if holds_likeness:
            self._factors = panel.chances * self._gaps.under(start.likeness).growth
        self._gain_left = np.inf

        self._fitted = self._weighed(start)
        values = {name: group.values for name, group in start.groups.items()}
        curvatures = {
            name: group.information + np.diag(self._precisions[name])
            for name, group in self._fitted.groups.items()
        }
        if self._substitutes:
            likeness = self._fitted.likeness
            values |= {"aversions": likeness.log_aversions, "pairs": likeness.pairs.values}
            curvatures["aversions"], curvatures["pairs"] = likeness.curvatures()
        self._shapes = {name: each.shape for name, each in values.items()}
        self._scale = _joined(curvatures) ** -0.5
        self._first = _joined(values) / self._scale

    def _weighed(self, shares: Shares) -> Shares:
        """The model with the information that the log gives near it."""
        chances = shares.expected(self._panel)
        expected = self._totals * chances
        variances = expected * (1 - chances)
        groups = {
            name: group._replace(information=self._design.groups[name].information(variances))
            for name, group in shares.groups.items()
        }
        if self._holds_likeness:
            return attrs.evolve(shares, groups=groups)
        of_tastes = groups["tastes"].prior.variances[0] if "tastes" in groups else 0.0
        likeness = self._gaps.weigh(shares.likeness, variances, expected - self._counts, of_tastes)
        return attrs.evolve(shares, groups=groups, likeness=likeness)

    def _unpack(self, point: Floats) -> dict[str, Floats]:
        cuts = np.cumsum([np.prod(shape) for shape in self._shapes.values()])[:-1]
        parts = zip(self._shapes.items(), np.split(point * self._scale, cuts), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def _likeness(self, found: dict[str, Floats]) -> Likeness:
        if not self._substitutes:
            return self._fitted.likeness
        return self._fitted.likeness.with_values(found["aversions"], found["pairs"])

    def _loss(self, point: Floats) -> tuple[float, Floats]:
        found = self._unpack(point)
        logs = np.zeros(self._counts.shape)
        for name, group in self._design.groups.items():
            logs += group.utilities(found[name])
        if self._substitutes:
            likeness = self._likeness(found)
            second = self._gaps.under(likeness)
            logs += np.log(second.growth)
        logs.clip(-200, 200, out=logs)
        value = -float(np.einsum("stn,stn", self._counts, logs))
        pull = np.exp(logs, out=logs)
        pull *= self._factors
        sums = np.einsum("stn->st", pull)[..., None] + 1e-300
        value += float((self._totals * np.log(sums)).sum())
        excess = pull  # expected less observed purchases: the gradient by u
        excess *= self._totals / sums
        excess -= self._counts

        slopes = {}
        for name, group in self._design.groups.items():
            of_prior = found[name] @ self._precisions[name]
            value += float((of_prior * found[name]).sum()) / 2
            slopes[name] = group.gather(excess) + of_prior
        if self._substitutes:
            penalty, *of_priors = likeness.penalty()
            of_data = likeness.gradients(self._gaps.gradient(likeness, second, excess))
            value += penalty
            slopes["aversions"], slopes["pairs"] = map(np.add, of_data, of_priors)
        slopes_by_group = np.split(
            _joined(slopes) * self._scale, np.cumsum([x.size for x in slopes.values()])[:-1]
        )
        self._gain_left = max(float((each**2).mean()) / 2 for each in slopes_by_group if each.size)
        return value, np.concatenate(slopes_by_group)

    def solve(self, clock: Clock) -> Shares:
        point = minimize(
            self._loss,
            self._first,
            clock,
            iterations=_ITERATIONS,
            done=lambda: self._gain_left < _GAIN_LEFT,
        )
        found = self._unpack(point)
        groups = {name: x._replace(values=found[name]) for name, x in self._fitted.groups.items()}
        intercepts, response, drift = self._design.first_choice(groups)
        return attrs.evolve(
            self._start,
            intercepts=intercepts,
            response=response,
            drift=drift,
            likeness=self._likeness(found),
            groups=groups,
        )


def _joined(parts: Mapping[str, Floats]) -> Floats:
    return np.concatenate([part.ravel() for part in parts.values()])


def _herding(purchases: Floats, shares: Floats) -> float:
    """A moment estimate: Pearson's statistic has mean (products - 1) x (1 + herding x T)."""
    totals = purchases.sum(axis=2)
    expected = totals[..., None] * shares
    # Adding to the denominator keeps one surprising sale of a rare product from dominating.
    # The same factor then scales what independent choices would give.
    cushioned = expected + 1
    observed = ((purchases - expected) ** 2 / cushioned).sum()
    independent = (expected * (1 - shares) / cushioned).sum(axis=2)
    return max(float((observed - independent.sum()) / ((independent * totals).sum() + 1e-300)), 0.0)
