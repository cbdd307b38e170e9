"""What the other products gain while a product is missing, and what their gains say about likeness.

The model's term for substitution in a store and period is

    log growth on the period's assortment - log growth on the store's usual assortment
    + lasting part x (log growth on the store's usual assortment - its mean over the stores).

The first line is what changes within a store, which is the surest evidence. The second compares
stores. But a store lists more of what its customers like, so a product may sell no better where its
close rivals are never listed. Taken at face value, such sales would read as if nobody substituted.
So the *lasting part*, from 0 to 1, is fitted too. What the lasting part leaves out goes to the
stores' tastes, which then depend on what each store lists.

The term averages about 0 for each product. So the intercepts hardly depend on the likeness, and a
fit without substitution starts a fit with substitution near the optimum.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from dfchoice.core.arrays import Floats, Ints
from dfchoice.models.second_choices import SecondChoices, second_choices
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.likeness import Likeness, folded

_MOST_STEPS = 50  # of the iteration for the first choices
_FURTHEST = 0.5  # how far a log growth may move from its first step
_SETTLED = 1e-3  # the change of a log growth at which the iteration ends


def without_growth(
    utilities: Floats, usual: Floats, likeness: Likeness, walk_rates: Floats
) -> Floats:
    """Stores x N: the utilities of the first choices, from the utilities on the usual assortments.

    A product's usual pull is its first choices times its growth, which depends on all the first
    choices. Dividing the pulls by the growth again and again solves that equation, where the
    equation has a solution. Under a very strong likeness the equation may have no solution: a
    product then gets all the buyers of a missing twin, however few buyers come for the product
    first. So the growth is held near the first step's growth.
    """
    rates = likeness.walk_rates(walk_rates)

    def log_growth(logs: Floats | float) -> Floats:
        shares = special.softmax(utilities - logs, axis=1)
        return np.log(second_choices(shares, usual, likeness.matrix, rates).growth)

    logs = first = log_growth(0.0)
    for _ in range(_MOST_STEPS):
        before = logs
        logs = log_growth(logs).clip(first - _FURTHEST, first + _FURTHEST)
        if np.abs(logs - before).max() < _SETTLED:
            break
    return utilities - logs


class Substitution(NamedTuple):
    """The second choices under one likeness: in each row, and then on each usual assortment."""

    likeness: Likeness
    walk_rates: Floats
    terms: SecondChoices


class Gaps:
    """What was missing in the rows of a panel, and whose first choice the missing products were.

    The first choices (stores x N) stay fixed while K is fitted. The first choices follow between
    the rounds.
    """

    def __init__(self, panel: Panel, shares: Floats, walk_rates: Floats) -> None:
        self._rows = panel.rows
        self._shares = shares
        self._walk_rates = walk_rates
        self._count = len(self._rows.stores)
        self._stores = np.append(self._rows.stores, np.arange(len(shares)))
        self._chances = np.vstack([self._rows.of(panel.shown), panel.usual])
        self._sizes = panel.totals.sum(axis=1) / panel.totals.sum()
        self._present = self._chances * shares[self._stores]

    @property
    def can_show_likeness(self) -> bool:
        """Whether buyers substitute at all, and the assortments differ."""
        changes = np.ptp(self._chances[: self._count], axis=0).max() > 1e-6
        return bool(changes and (self._walk_rates < 1).any())

    def _within(self, values: Floats) -> Floats:
        """Rows x N: the values of the rows, less the values of their stores' usual assortments."""
        return np.asarray(values[: self._count] - values[self._count :][self._rows.stores])

    def under(self, likeness: Likeness) -> Substitution:
        rates = likeness.walk_rates(self._walk_rates)
        terms = second_choices(self._shares, self._chances, likeness.matrix, rates, self._stores)
        return Substitution(likeness, rates, terms)

    def utilities(self, found: Substitution) -> Floats:
        """Rows x N: the term that the module describes."""
        lasting = found.likeness.lasting_part * self.lasting(found)
        return self._within(np.log(found.terms.growth)) + lasting[self._rows.stores]

    def lasting(self, found: Substitution) -> Floats:
        """Stores x N: the log growth on the usual assortment, less its mean over the stores."""
        logs = np.log(found.terms.growth[self._count :])
        return np.asarray(logs - self._sizes @ logs)

    def gradients(self, found: Substitution, excess: Floats) -> tuple[Floats, Floats]:
        """The loss's gradients by the parameters and by the pairs.

        ``excess`` is the loss's gradient by the term.

        This is the chain rule through `second_choices`, from its last line to its first.
        """
        likeness, walk_rates, terms = found
        by_store = self._rows.by_store(excess)
        by_usual = (
            likeness.lasting_part * (by_store - np.outer(self._sizes, by_store.sum(axis=0)))
            - by_store
        )
        by_growth = np.vstack([excess, by_usual])
        by_growth /= terms.growth
        by_matrix = terms.rates.T @ by_growth
        by_weights = by_growth @ likeness.matrix
        by_weights *= terms.rates
        by_weights /= -(terms.leaving + terms.staying)
        by_matrix += (1 - walk_rates)[:, None] * (by_weights.T @ self._present)
        # The weight of leaving is in proportion to the reference, and to the odds of walking.
        by_weights *= terms.leaving
        by_log_leaving = self._rows.by_store(by_weights[: self._count]) + by_weights[self._count :]
        typical = (self._shares * terms.rivals).sum(axis=1, keepdims=True)
        by_rivals = by_log_leaving / terms.rivals
        by_rivals += by_log_leaving.sum(axis=1, keepdims=True) * self._shares / typical
        by_matrix += by_rivals.T @ self._shares / 2
        return likeness.gradients(
            by_matrix, by_log_leaving.sum(axis=0), float(np.vdot(by_store, self.lasting(found)))
        )

    def weigh(
        self, likeness: Likeness, variances: Floats, excess: Floats, taste_variance: float
    ) -> Likeness:
        """The likeness with the information that purchases of these variances give.

        ``excess`` holds their residuals. Both arrays are rows x N.
        """
        terms = self.under(likeness).terms
        changes = self._within(terms.rates)
        growth = terms.growth[: self._count]
        weights = variances / growth**2
        # A lasting gap is hard to tell from the store's tastes.
        usual = terms.rates[self._count :]
        lasting = likeness.lasting_part * (usual - self._sizes @ usual)
        by_store = self._rows.by_store(weights)
        within = (changes**2).T @ weights * likeness.matrix**2
        between = (lasting**2).T @ (by_store / (1 + taste_variance * by_store)) * likeness.matrix**2
        information = within + between

        # Residuals hang together within a store and within a run of periods. The design effect is
        # the variance of the pairs' scores over such clusters, against the variance for independent
        # cells.
        residuals = excess / growth

        def scatter(slopes: Floats, clusters: Ints) -> float:
            order = np.argsort(clusters, kind="stable")
            members = np.split(order, 1 + np.flatnonzero(np.diff(clusters[order])))
            scores = (slopes[rows].T @ residuals[rows] * likeness.matrix for rows in members)
            return sum(float(np.vdot(each, each)) for each in scores)

        stores = self._rows.stores
        design_effect = max(
            scatter(changes + lasting[stores], stores) / (float(information.sum()) + 1e-300),
            scatter(changes, self._rows.periods // constants.RUN) / (float(within.sum()) + 1e-12),
            1.0,
        )
        pairs = likeness.pairs._replace(information=folded(information) / design_effect)
        shares = self._shares.mean(axis=0)
        return attrs.evolve(likeness, pairs=pairs, design_effect=design_effect, shares=shares)
