"""Which product a buyer picks: a conditional logit on purchases alone.

In store s and period t, product j's share of the purchases is in proportion to

    chance[s, t, j] x exp(constant[j] + appeal[s, t, j] + drift[t, j] + halo[s, t, j]).

`Response` defines the appeal. The drift is a slow change of the whole chain's taste, which ends
at 0, so that the constants describe the present. The halo is the sum of effects[j, i] over the
missing products i. Both are there to keep time and shelves from being mistaken for prices and
tastes; the base model learns the shelves' effects afresh.
"""

from collections.abc import Mapping

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.demand.panel import Panel
from dfchoice.models.response import Response

# The prior standard deviation of each group of coefficients, before held-out periods adjust it.
# A ridge is 1 / spread ** 2. A spread of 0 leaves the group out.
USUAL_SPREADS = {
    "tastes": 0.25,
    "own prices": 0.3,  # a product's price slope, around the mean of all
    "own promotions": 0.15,  # likewise for its promotion effects
    "store prices": 0.1,
    "promoted prices": 0.1,  # the change of the price slope during a promotion
    "drift": 0.003,  # from one stage to the next
    "halo": 0.1,
}
PLAIN_SPREADS = dict.fromkeys(USUAL_SPREADS, 0.0)  # a plain price logit


@attrs.frozen(eq=False)
class Appeal:
    """A fitted conditional logit. ``coefficients`` holds its raw groups, for a warm start."""

    constants: Floats  # N: for the average store, with every product offered
    response: Response
    drift: Floats  # periods x N
    effects: Floats  # N x N
    coefficients: Mapping[str, Floats]

    def conditions(self, panel: Panel) -> Floats:
        """Stores x periods x N: the appeal, from tastes, prices and promotions."""
        return np.array(
            [
                self.response.appeal(store, panel.log_prices[store], panel.promotions[:, store])
                for store in range(len(panel.purchases))
            ]
        )

    def shares(self, chances: Floats, shift: Floats | float = 0.0) -> Floats:
        """Each product's share of the purchases, if its utility moves by shift."""
        return normalized(chances, self.constants + shift + (1 - chances) @ self.effects.T)


def normalized(chances: Floats, utilities: Floats) -> Floats:
    """Shares in proportion to chance x exp(utility), along the last axis. Empty shelves give 0."""
    pull = chances * np.exp(utilities.clip(-200, 200))
    return np.asarray(pull / np.maximum(pull.sum(axis=-1, keepdims=True), 1e-300))
