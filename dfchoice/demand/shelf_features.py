"""The ways in which a shelf's total may differ from what its attraction alone would give."""

import numpy as np

from dfchoice.core.arrays import Floats, distinct_rows
from dfchoice.demand.appeal import Appeal
from dfchoice.demand.levels import Prior
from dfchoice.demand.panel import Panel

_MOST_PAIRS = 200
_MOST_SHELVES = 300
# When two close substitutes are both missing, the buyers who would have moved from one to the
# other have no second choice either. Most of them leave.
_STRANDED = -0.65


class ShelfFeatures:
    """Features for missing products, missing pairs and whole shelves, and their priors.

    Totals are noisy, but shares are not. So the halo effects, which come from the shares, say
    which pairs matter. The *closeness* of products i and j is the share of all purchases that
    moves between them when either is missing, beyond what a plain logit would move.

    Parameters
    ----------
    appeal
        The conditional logit.
    panel
        The shelves that were seen. Only the pairs and shelves with most evidence get a feature.
    """

    def __init__(self, appeal: Appeal, panel: Panel) -> None:
        size = len(appeal.constants)
        self._shares = shares = appeal.shares(np.ones(size))
        moved = shares[:, None] * appeal.effects
        self._closeness = (moved + moved.T) / 2

        missing = 1 - panel.chances[panel.is_open]
        self._usual = missing.mean(axis=0)
        evidence = missing.std(axis=0) * np.sqrt(shares)
        pairs = np.array(np.triu_indices(size, 1))
        pairs = pairs[:, evidence[pairs].all(axis=0)]
        self._pairs = pairs[
            :, np.argsort(-evidence[pairs].prod(axis=0), kind="stable")[:_MOST_PAIRS]
        ]

        shelves = missing < 0.5
        first, group = distinct_rows(shelves)
        seen = np.bincount(group)
        often = np.argsort(-seen, kind="stable")[:_MOST_SHELVES]
        self._shelves = shelves[first[often[seen[often] > 1]]]

        self.priors = [
            Prior(1, 0.3, learned=False),  # around _STRANDED
            Prior(size, 0.12, vague=True),  # a product's own walk, around the common one
            Prior(size, 0.06 / size),  # an effect that does not follow the product's share
            Prior(self._pairs.shape[1], 0.1, vague=True),  # a pair's effect, by its shares
            Prior(self._pairs.shape[1], 1.0, vague=True),  # and by its closeness
            Prior(len(self._shelves), 0.08 / size),
        ]

    def _stranded(self, chances: Floats) -> Floats:
        """The closeness of all missing products to each other."""
        return np.asarray((((1 - chances) @ self._closeness) * (1 - chances)).sum(axis=-1))

    def foreseen(self, chances: Floats) -> Floats:
        """What the priors' means add to the log total, for ... x N chances of being offered."""
        return _STRANDED * self._stranded(chances)

    def __call__(self, chances: Floats) -> Floats:
        """Rows x features, for rows x N chances of being offered."""
        missing = 1 - chances - self._usual
        first, second = self._pairs
        both = missing[:, first] * missing[:, second]
        # Two shelves are equal if their signs (+1 offered, -1 missing) multiply to N.
        signs = np.where(chances > 0.5, 1.0, -1.0)
        same = signs @ np.where(self._shelves, 1.0, -1.0).T == len(self._shares)
        return np.column_stack(
            [
                self._stranded(chances),
                missing * self._shares,
                missing,
                both * np.sqrt(self._shares[first] * self._shares[second]),
                both * self._closeness[first, second],
                same,
            ]
        )
