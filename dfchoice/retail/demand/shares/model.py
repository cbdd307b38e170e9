"""Which product a buyer picks: the model of the purchases, given their total.

In store s and period t, product j's share of the purchases is in proportion to

    chance[s, t, j] x exp(intercept[j] + shift[s, t, j] + drift[t, j]) x growth[s, t, j].

`Response` defines the utility shift. The drift is a slow change of the whole chain's taste, which
ends at 0, so that the intercepts describe the present. The growth is what j gains from the missing
products (models/second_choices.py). The growth is the only part that is not a conditional logit.
"""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Status
from dfchoice.models.market import Response
from dfchoice.models.second_choices import SecondChoices, second_choices
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.likeness import Likeness
from dfchoice.retail.demand.shares.priors import Posterior


@attrs.frozen(eq=False)
class Shares:
    """A fitted model of the purchases.

    Attributes
    ----------
    intercepts
        N: the log of each product's share in the average store, with everything offered.
    drift
        Periods x N.
    walk_rates
        N: the walk rates under which the model was fitted, before the likeness lowers the rates of
        tight levels. With all rates at 1, the model is a conditional logit.
    herding
        The overdispersion: how much the buyers of one store and period choose alike, beyond what
        the model knows.
    groups
        The coefficients behind the intercepts, the response and the drift.
    lasting
        Stores x N: the part of each store's utilities that its lasting gaps explain (gaps.py).
    status
        Whether the round that gave these coefficients settled.
    gained
        By how much that round lowered its loss, for each coefficient.
    held_choices
        Stores x N: the first choices that the round held fixed, if any buyer substituted in that
        round.
    """

    intercepts: Floats
    response: Response
    drift: Floats
    likeness: Likeness
    walk_rates: Floats
    herding: float
    groups: Mapping[str, Posterior]
    lasting: Floats
    status: Status
    gained: float = math.inf
    held_choices: Floats | None = None

    @property
    def deviations(self) -> dict[str, float]:
        """The learned standard deviation of each group's own part, under the names of settings."""
        groups = {"own prices": "prices", "own promotions": "promotions"}
        groups |= {
            name: name for name in ("tastes", "store prices", "promoted prices", "drift", "halo")
        }
        found = {name: self.groups.get(group) for name, group in groups.items()}
        found["pairs"] = self.likeness.pairs
        return {name: float(x.prior.variances[0]) ** 0.5 if x else 0.0 for name, x in found.items()}

    def weights(self, panel: Panel) -> Floats:
        """Stores x periods: what one purchase counts for.

        With herding h, the shares among T purchases have 1 + h T times the variance of
        independent choices. Without these weights, a few promotion weeks would decide the fit.
        """
        return 1 / (1 + self.herding * panel.totals)

    def conditions(self, panel: Panel) -> Floats:
        """Stores x periods x N: the utility shift, from tastes, prices and promotions."""
        return np.array(
            [
                self.response.shifts(store, panel.log_prices[store], panel.promotions[:, store])
                for store in range(len(panel.purchases))
            ]
        )

    @property
    def first_choices(self) -> Floats:
        """Stores x 1 x N: each product's share today, with everything offered at regular prices."""
        return np.asarray(np.exp(self.intercepts + self.response.tastes)[:, None])

    def second_choices(self, shares: Floats, chances: Floats | Bools) -> SecondChoices:
        rates = self.likeness.walk_rates(self.walk_rates)
        return second_choices(shares, chances, self.likeness.matrix, rates)

    def expected(self, panel: Panel, drift: Floats | float | None = None) -> Floats:
        """Stores x periods x N: the shares of the purchases. Later periods have a drift of 0."""
        growth = self.second_choices(self.first_choices, panel.shown).growth
        shift = self.conditions(panel) + (self.drift if drift is None else drift)
        return normalized(panel.chances * growth, self.intercepts + shift)

    def on_average(self, offered: Bools) -> Floats:
        """Assortments x N: the shares of the purchases in the average store, at regular prices."""
        growth = self.second_choices(np.exp(self.intercepts), offered).growth
        return normalized(offered * growth, self.intercepts)


def normalized(factors: Floats, utilities: Floats) -> Floats:
    """Shares in proportion to factor x exp(utility), along the last axis, or 0 if none is left."""
    pull = factors * np.exp(utilities.clip(-200, 200))
    return np.asarray(pull / np.maximum(pull.sum(axis=-1, keepdims=True), 1e-300))
