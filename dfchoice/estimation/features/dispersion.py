"""How many independent choices some counts are worth.

A count may be a survey's weight, a number of units, a share, or the sales of a market with a demand
shock of its own. Taken for so many independent choices, such counts would make a fit follow noise.
So counts are scaled by a *unit*, as in a quasi-likelihood. Add up the cases of each situation, to
counts y with the total n. Were they independent choices with the probabilities p, then

    the expectation of |y - n p|²  =  n (1 - |p|²).

The unit is the sum of the right side over the sum of the left. For the weights of single choices
that gives Kish's effective sample size.
"""

import numpy as np

from dfchoice.core.arrays import with_outside
from dfchoice.data.cases import Cases, situation_numbers
from dfchoice.models.features.prediction import Population

_MOST_PER_SITUATION = 1e4  # choices that exact shares are worth, on average


class Dispersion:
    """The unit of the counts of some cases, each of which has a choice.

    Attributes
    ----------
    least
        The unit with which an average situation is one choice. A fit begins with it.
    """

    def __init__(self, cases: Cases) -> None:
        self.least = self._most = 1.0
        totals = cases.counts.sum(axis=1)
        if (totals == 1).all() and (cases.counts.max(axis=1) == 1).all():
            return
        numbers = situation_numbers(cases)
        self._cases = cases[np.unique(numbers, return_index=True)[1]]
        self._counts = np.zeros(self._cases.counts.shape)
        np.add.at(self._counts, numbers, cases.counts)
        totals = self._counts.sum(axis=1)
        self.least = float(totals.sum() / (totals**2).sum())
        # Whole counts are worth no more than they say.
        are_whole = (cases.counts == np.round(cases.counts)).all()
        self._most = 1.0 if are_whole else _MOST_PER_SITUATION * self.least
        if (np.count_nonzero(self._counts, axis=1) == 1).all():  # nothing shows any more
            self._most = self.least

    def unit(self, population: Population, n_parameters: float) -> float:
        """The unit under a model whose effective parameters take up some of the noise."""
        if self.least >= self._most:
            return self.least
        cases = self._cases
        encoding = population.encoding
        predicted = population.predict(encoding.situations(cases, cases.products, "the cases"))
        totals = self._counts.sum(axis=1)
        expected = totals @ (1 - (predicted**2).sum(axis=1))
        observed = ((self._counts - totals[:, None] * predicted) ** 2).sum()
        n_cells = with_outside(cases.offered).sum() - len(cases) * (2 - encoding.walks_away)
        # With hardly more cells than parameters, the residuals say nothing of the noise.
        free = max(1 - n_parameters / max(n_cells, 1), 0.25)
        return float(np.clip(free * expected / max(observed, 1e-300), self.least, self._most))
