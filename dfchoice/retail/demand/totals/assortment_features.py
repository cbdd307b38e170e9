"""How irrational customers may move an assortment's total, beyond the products' walk rates.

The features mainly widen the intervals. Without the features, the intervals of the simulated chains
hold 86% of the true effects of a delisting, and with the features 93%.
"""

import numpy as np

from dfchoice.core.arrays import Floats, distinct_rows
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.totals.state_space import RegressionPrior

_MOST_PAIRS = 200
_MOST_ASSORTMENTS = 300


class AssortmentFeatures:
    """Features for missing products, missing pairs and whole assortments, and their priors.

    Parameters
    ----------
    shares
        N: each product's share of the purchases, with everything offered.
    panel
        The assortments that were seen. Only the pairs and assortments with most evidence get a
        feature.
    """

    def __init__(self, shares: Floats, panel: Panel) -> None:
        size = len(shares)
        self._shares = shares
        missing = 1 - panel.shown[panel.is_open]
        self._usual = missing.mean(axis=0)
        evidence = missing.std(axis=0) * np.sqrt(shares)
        pairs = np.array(np.triu_indices(size, 1))
        pairs = pairs[:, evidence[pairs].all(axis=0)]
        self._pairs = pairs[
            :, np.argsort(-evidence[pairs].prod(axis=0), kind="stable")[:_MOST_PAIRS]
        ]

        assortments = missing < 0.5
        first, group = distinct_rows(assortments)
        seen = np.bincount(group)
        often = np.argsort(-seen, kind="stable")[:_MOST_ASSORTMENTS]
        self._assortments = assortments[first[often[seen[often] > 1]]]

        self.priors = [
            RegressionPrior(1, constants.BEND_DEVIATION, learned=False),
            RegressionPrior(size, constants.ABSENCE_DEVIATION / size),
            RegressionPrior(self._pairs.shape[1], constants.ABSENT_PAIR_DEVIATION, vague=True),
            RegressionPrior(len(self._assortments), constants.ASSORTMENT_DEVIATION / size),
        ]

    def __call__(self, chances: Floats) -> Floats:
        """Rows x features, for rows x N chances of being offered."""
        assortment = np.log((chances @ self._shares + 1e-300) / ((1 - self._usual) @ self._shares))
        missing = 1 - chances - self._usual
        first, second = self._pairs
        both = missing[:, first] * missing[:, second]
        # Two assortments are equal if their signs (+1 offered, -1 missing) multiply to N.
        signs = np.where(chances > 0.5, 1.0, -1.0)
        same = signs @ np.where(self._assortments, 1.0, -1.0).T == len(self._shares)
        return np.column_stack(
            [
                np.minimum(assortment**2, 1),  # a parabola must not be followed far from the data
                missing,
                both * np.sqrt(self._shares[first] * self._shares[second]),
                same,
            ]
        )
