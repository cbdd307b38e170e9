"""The probabilities of a mixture of logits, and the slopes of a loss in its parts.

On assortment m, class k has the share mix[m, k], and gives option j the attraction

    common[m, j] x liking[k, j],     with common = 0 where j is not offered.

With totals[m, k] the sum of those over j, the probability of option j is

    P[m, j] = common[m, j] x the sum over k of mix[m, k] / totals[m, k] x liking[k, j].

No array has three axes, so many classes cost little more than one.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats


class Slopes(NamedTuple):
    """Those of minus the sum of pulls x P."""

    common: Floats  # M x (N + 1), in the logarithm of common
    mix: Floats  # M x K, in the logarithms to which mix is in proportion
    liking: Floats  # K x (N + 1), in the logarithm of liking


class Mixing:
    """One evaluation. ``shares`` is P."""

    def __init__(self, common: Floats, mix: Floats, liking: Floats) -> None:
        self._common = common
        self._mix = mix
        self._liking = liking
        self._totals = common @ liking.T
        self._scales = mix / self._totals
        self.shares = common * (self._scales @ liking)

    def slopes(self, pulls: Floats, of_liking: bool = True) -> Slopes:
        """For the loss -sum of c log P, the pulls are c / P."""
        weighted = pulls * self._common
        visits = (weighted @ self._liking.T) * self._scales  # the choices that fall to each class
        per_attraction = visits / self._totals
        liking = np.zeros_like(self._liking)
        if of_liking:
            liking = (per_attraction.T @ self._common - self._scales.T @ weighted) * self._liking
        return Slopes(
            common=self._common * (per_attraction @ self._liking) - pulls * self.shares,
            mix=self._mix * visits.sum(axis=1, keepdims=True) - visits,
            liking=liking,
        )
