"""Fitting the model of the shares (model.py), in rounds.

With weighted purchases y, their total T in each store-period, and utilities u that include the term
for substitution (gaps.py), a round minimizes

    sum of T log(sum over j of chance_j exp(u_j)) - sum of y_j u_j + the priors' squares.

The gradient of the loss by u_j is the expected purchases of j less the observed purchases. Between
rounds, the priors and the herding are learned from the fit so far.
"""

import contextlib
from collections.abc import Mapping

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, Status
from dfchoice.estimation.lbfgs import minimize
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.design import Design
from dfchoice.retail.demand.shares.gaps import Gaps, without_growth
from dfchoice.retail.demand.shares.likeness import Attributes, Likeness
from dfchoice.retail.demand.shares.model import Shares
from dfchoice.retail.demand.shares.priors import Posterior

_NO_DRIFT = 0.003  # a standard deviation that has no effect, and keeps the prior proper
_ITERATIONS = 300
# A round stops once a Newton step would gain less log-likelihood than this per coefficient, in each
# group of coefficients. The sampling noise of one coefficient is worth 0.5.
_GAIN_LEFT = 1e-4


def first_guess(panel: Panel, design: Design, attributes: Attributes) -> Shares:
    """A logit of each product's rate of sale, from which the rounds start."""
    groups = {
        name: Posterior(values, np.zeros_like(values), design.groups[name].prior)
        for name, values in _rates_of_sale(panel, design).items()
    }
    first_choice = design.first_choice(groups, lambda utilities: utilities)
    walk_rates = np.ones(panel.purchases.shape[2])
    likeness = Likeness.unfitted(attributes)
    lasting = np.zeros_like(panel.usual)
    return Shares(*first_choice, likeness, walk_rates, 0.0, groups, lasting, Status.ITERATION_LIMIT)


def _rates_of_sale(panel: Panel, design: Design) -> dict[str, Floats]:
    """The coefficients of that logit."""
    sold = panel.purchases.sum(axis=(0, 1))
    rates = np.log((sold + 0.5) / (panel.chances.sum(axis=(0, 1)) + 0.5))
    nothing = np.zeros((len(panel.rows.stores), len(sold)))
    values = {name: group.gather(nothing) for name, group in design.groups.items()}
    return values | {"intercepts": np.where(sold > 0, rates - rates[sold > 0].mean(), 0)[None]}


def rebalanced(panel: Panel, design: Design, shares: Shares) -> Shares:
    """The model with the first choices that its groups, likeness and walk rates imply.

    Whatever the likeness and the walk rates are, each store then sells on its usual assortment what
    the log shows.
    """
    intercepts, response, drift = design.first_choice(
        shares.groups,
        lambda usual: without_growth(
            usual + shares.lasting, panel.usual, shares.likeness, shares.walk_rates
        ),
    )
    return attrs.evolve(shares, intercepts=intercepts, response=response, drift=drift)


def with_learned_priors(panel: Panel, shares: Shares) -> Shares:
    """The model with the priors and the herding that its own fit suggests."""

    def learned(group: Posterior) -> Posterior:
        return group.under(group.prior.learned(group.values, group.information))

    return attrs.evolve(
        shares,
        groups={name: learned(group) for name, group in shares.groups.items()},
        likeness=attrs.evolve(shares.likeness, pairs=learned(shares.likeness.pairs)),
        herding=_herding(panel.purchases, shares.expected(panel)),
    )


def without_passing_drift(shares: Shares) -> Shares:
    """The model without its drift if the drift mostly passes, and else the model itself.

    Passing effects help no forecast. Such effects would also leave the price slopes to short offers
    alone, which raises the held-out error of the two real logs by 1.5%. But the likeness must be
    learned beside them, or it would be bent to explain them.
    """
    drift = shares.groups.get("drift")
    if drift is None or drift.prior.variances[0] > drift.prior.variances[1]:
        return shares
    none = attrs.evolve(drift.prior, variances=np.full(2, _NO_DRIFT**2))
    return attrs.evolve(shares, groups={**shares.groups, "drift": drift.under(none)})


def with_priors_of(sampled: Shares, shares: Shares) -> Shares:
    """A model of all stores, with the priors, likeness and herding that a sample of stores gave."""
    groups = {
        name: group.under(sampled.groups.get(name, group).prior)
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
    for first in start, _safe_start(panel, design, start):
        with contextlib.suppress(np.linalg.LinAlgError):  # a wild start has no usable curvature
            loss = _SharesLoss(panel, design, rebalanced(panel, design, first), holds_likeness)
            return loss.solve(clock)
    return attrs.evolve(first, status=Status.STALLED)


def _safe_start(panel: Panel, design: Design, shares: Shares) -> Shares:
    """The first guess, under this model's priors, herding and walk rates."""
    values = _rates_of_sale(panel, design)
    return attrs.evolve(
        shares,
        groups={name: group._replace(values=values[name]) for name, group in shares.groups.items()},
        likeness=Likeness.unfitted(shares.likeness.attributes),
        lasting=np.zeros_like(shares.lasting),
        held_choices=None,
    )


def _choices_to_hold(start: Shares) -> Floats:
    """Stores x N: the first choices for a round, half way from the last round's to the start's.

    A strong likeness explains more of a product's sales as second choices, which lowers its first
    choices, which in turn calls for a weaker likeness. With whole steps the rounds would swing.
    """
    choices = start.first_choices[:, 0]
    if start.held_choices is None:
        return choices
    middle = np.sqrt(choices * start.held_choices)
    return np.asarray(middle * (choices.sum(axis=1) / middle.sum(axis=1))[:, None])


class _SharesLoss:
    """The loss, over all coefficients end to end.

    Each coefficient is measured in its own standard errors.

    The coefficients of the attributes and their levels hang closely together. So these coefficients
    are also turned, by the Cholesky factor of their curvature.
    """

    def __init__(self, panel: Panel, design: Design, start: Shares, holds_likeness: bool) -> None:
        self._panel = panel
        self._design = design
        rows = panel.rows
        self._counts = rows.of(panel.purchases * start.weights(panel)[..., None])
        self._totals = self._counts.sum(axis=1, keepdims=True)
        self._precisions = {name: group.prior.precision for name, group in start.groups.items()}
        choices = _choices_to_hold(start)
        if (start.walk_rates < 1).any():
            start = attrs.evolve(start, held_choices=choices)
        self._gaps = Gaps(panel, choices, start.walk_rates)
        self._learns_likeness = self._gaps.can_show_likeness and not holds_likeness
        with np.errstate(divide="ignore"):
            self._log_chances = np.log(rows.of(panel.chances))
        found = self._gaps.under(start.likeness)
        self._held = self._gaps.utilities(found)
        lasting = self._gaps.lasting(found)

        self._start = self._weighed(
            self._with_lasting(start, start.likeness.lasting_part * lasting)
        )
        curvatures = {
            name: group.information + np.diag(self._precisions[name])
            for name, group in self._start.groups.items()
        }
        if self._learns_likeness:
            tastes = self._start.groups.get("tastes")
            of_lasting = float(np.vdot(lasting**2, tastes.information)) if tastes else 0.0
            hessian, curvatures["pairs"] = self._start.likeness.curvatures(of_lasting)
            curvatures["attributes"] = np.ones(len(hessian))
            self._root = np.linalg.cholesky(hessian).T
            self._inverse_root = np.linalg.inv(self._root)
        self._shapes = {name: each.shape for name, each in curvatures.items()}
        self._cuts = np.cumsum([each.size for each in curvatures.values()])[:-1]
        self._scale = _joined(curvatures) ** -0.5

    def _with_lasting(self, shares: Shares, lasting: Floats) -> Shares:
        """The model with another lasting growth.

        The tastes that the log knows give way to that growth.
        """
        groups = dict(shares.groups)
        if tastes := groups.get("tastes"):
            known = tastes.information / (tastes.information + np.diag(self._precisions["tastes"]))
            values = tastes.values + known * (shares.lasting - lasting)
            groups["tastes"] = tastes._replace(values=values)
        return attrs.evolve(shares, groups=groups, lasting=lasting)

    def _weighed(self, shares: Shares) -> Shares:
        """The model with the information that the log gives near the model's coefficients."""
        values = {name: group.values for name, group in shares.groups.items()}
        of_substitution = self._gaps.utilities(self._gaps.under(shares.likeness))
        _, chances = self._misfit(self._utilities(values, of_substitution))
        expected = self._totals * chances
        variances = expected * (1 - chances)
        groups = {
            name: group._replace(information=self._design.groups[name].information(variances))
            for name, group in shares.groups.items()
        }
        likeness = attrs.evolve(shares.likeness, shares=shares.first_choices.mean(axis=(0, 1)))
        if self._learns_likeness:
            of_tastes = groups["tastes"].prior.variances[0] if "tastes" in groups else 0.0
            likeness = self._gaps.weigh(likeness, variances, expected - self._counts, of_tastes)
        return attrs.evolve(shares, groups=groups, likeness=likeness)

    def _pack(self, shares: Shares) -> Floats:
        values = {name: group.values for name, group in shares.groups.items()}
        likeness = shares.likeness
        if self._learns_likeness:
            turned = self._root @ likeness.parameters
            values |= {"pairs": likeness.pairs.values, "attributes": turned}
        return _joined({name: values[name] for name in self._shapes}) / self._scale

    def _unpack(self, point: Floats) -> tuple[dict[str, Floats], Likeness]:
        parts = zip(self._shapes.items(), np.split(point * self._scale, self._cuts), strict=True)
        values = {name: part.reshape(shape) for (name, shape), part in parts}
        if not self._learns_likeness:
            return values, self._start.likeness
        parameters = self._inverse_root @ values.pop("attributes")
        return values, self._start.likeness.with_values(parameters, values.pop("pairs"))

    def _utilities(self, values: Mapping[str, Floats], of_substitution: Floats) -> Floats:
        utilities = of_substitution.copy()
        for name, group in self._design.groups.items():
            utilities += group.utilities(values[name])
        return utilities

    def _misfit(self, utilities: Floats) -> tuple[float, Floats]:
        """Minus the log-likelihood, and the shares of the purchases, in place of the utilities."""
        value = -float(np.vdot(self._counts, utilities))
        utilities += self._log_chances
        highest = utilities.max(axis=1, keepdims=True)
        utilities -= highest
        pull = np.exp(utilities, out=utilities)
        sums = np.einsum("rn->r", pull)[:, None]
        pull /= sums
        return value + float(np.vdot(self._totals, np.log(sums) + highest)), pull

    def _loss(self, point: Floats) -> tuple[float, Floats]:
        values, likeness = self._unpack(point)
        found = self._gaps.under(likeness) if self._learns_likeness else None
        of_substitution = self._held if found is None else self._gaps.utilities(found)
        value, excess = self._misfit(self._utilities(values, of_substitution))
        excess *= self._totals
        excess -= self._counts  # expected less observed purchases: the gradient by u

        slopes = {}
        for name, group in self._design.groups.items():
            of_prior = values[name] @ self._precisions[name]
            value += float(np.vdot(of_prior, values[name])) / 2
            slopes[name] = group.gather(excess) + of_prior
        if found is not None:
            penalty, *of_priors = likeness.penalty()
            value += penalty
            by_parameters, by_pairs = map(np.add, self._gaps.gradients(found, excess), of_priors)
            slopes |= {"pairs": by_pairs, "attributes": by_parameters @ self._inverse_root}
        return value, _joined({name: slopes[name] for name in self._shapes}) * self._scale

    def _gain_left(self, gradient: Floats) -> float:
        return max(float((x**2).mean()) / 2 for x in np.split(gradient, self._cuts) if x.size)

    def solve(self, clock: Clock) -> Shares:
        start = self._start
        first = self._pack(start)
        point, lowest, status = minimize(
            self._loss,
            first,
            clock,
            tolerance=_GAIN_LEFT,
            iterations=_ITERATIONS,
            gain_left=self._gain_left,
            safe_start=self._pack(_safe_start(self._panel, self._design, start)),
        )
        values, likeness = self._unpack(point)
        groups = {name: x._replace(values=values[name]) for name, x in start.groups.items()}
        lasting = likeness.lasting_part * self._gaps.lasting(self._gaps.under(likeness))
        gained = (self._loss(first)[0] - lowest) / len(first)
        fitted = attrs.evolve(
            start, likeness=likeness, groups=groups, lasting=lasting, status=status, gained=gained
        )
        return rebalanced(self._panel, self._design, self._weighed(fitted))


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
