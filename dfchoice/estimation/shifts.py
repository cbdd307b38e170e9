"""A regression for each option, which measures how a product shifts the option's log odds.

Over the assortments S that offer option j, the log odds of choosing j are

    a[j]  +  the sum over the products k in S of b[j, k]  -  g[j] log(the rivals' attraction in S),

where the attractions are those of the data's MNL. With g = 1 and b = 0 that is the MNL itself, and
with g = 0 and b = 0 it is independent demand. The terms b allow any product to help or to hurt.
Adding product k to S then *shifts* the log odds by b[j, k], less g[j] times the rise in that log.

Real counts vary more than independent choices would, and the regression is only an approximation.
The *dispersion*, Pearson's statistic over its degrees of freedom, measures both, and multiplies
every variance. More data does not shrink the approximation's error, so that error is added too.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dfchoice.core.arrays import Bools, Floats, with_outside
from dfchoice.data.choices import ChoiceData

_RIDGE = 0.01  # a prior standard deviation of 10, for the terms that the data cannot tell apart
_WIDEST = 30.0  # of log odds and shifts
_NEWTON_STEPS = 25
_MNL_STEPS = 300
_MISFITS_OF_A_MEAN = 0.25  # a mean over assortments keeps about half of their misfit
_LEAST_FREEDOM = 2.5  # degrees of freedom, with fewer of which the dispersion is unknown


class _OptionFit(NamedTuple):
    """The regression of one option. Its terms are the b of each product, then g and a."""

    terms: Floats
    covariance: Floats
    freedom: float
    dispersion: float  # at least 1
    misfit: float  # the standard deviation of the log odds, beyond that of sampling


def _regress(design: Floats, hits: Floats, totals: Floats) -> _OptionFit:
    """Logistic regression by Newton's method, from the observed log odds."""
    log_odds = special.logit((hits + 0.5) / (totals + 1)).clip(-_WIDEST, _WIDEST)
    for _ in range(_NEWTON_STEPS):
        shares = special.expit(log_odds)
        variances = totals * shares * (1 - shares)
        information = (design.T * variances) @ design
        # The ridge grows a little with the information, which keeps huge counts from drowning it.
        covariance = np.linalg.inv(information + np.diag(_RIDGE + 1e-12 * information.diagonal()))
        terms = covariance @ (design.T @ (variances * log_odds + hits - totals * shares))
        change = np.clip(design @ terms, -_WIDEST, _WIDEST) - log_odds
        log_odds = log_odds + np.clip(change, -2, 2)
        if np.abs(change).max(initial=0) < 1e-3:
            break
    freedom = len(design) - float((covariance * information).sum())
    pearson = float((np.square(hits - totals * special.expit(log_odds)) / variances).sum())
    dispersion = max(pearson / freedom, 1.0) if freedom >= _LEAST_FREEDOM else 1.0
    misfit = float(np.sqrt((dispersion - 1) * len(design) / max(variances.sum(), 1e-300)))
    return _OptionFit(terms, dispersion * covariance, freedom, dispersion, misfit)


def _attractions(data: ChoiceData) -> Floats:
    """Those of the MNL, by Hunter's (2004) iteration. Half a choice keeps each above 0."""
    options = with_outside(data.offered).astype(np.float64)
    chosen, totals = data.counts.sum(axis=0) + 0.5, data.counts.sum(axis=1)
    attractions = chosen / chosen.sum()
    for _ in range(_MNL_STEPS):
        previous = attractions
        attractions = chosen / ((totals / (options @ attractions)) @ options + 0.5 * len(chosen))
        attractions /= attractions.sum()
        if np.abs(attractions / previous - 1).max() < 1e-5:
            break
    return np.asarray(attractions)


class Shifts:
    """The regressions of some whole counts.

    Attributes
    ----------
    dispersion
        The median of the options'.
    """

    def __init__(self, data: ChoiceData) -> None:
        self._attractions = _attractions(data)
        totals = data.counts.sum(axis=1)
        # In the empty assortment nobody has a choice.
        is_open = with_outside(data.offered) & data.offered.any(axis=1, keepdims=True)
        self._fits = [
            _regress(self._design(option, data.offered[rows]), hits[rows], totals[rows])
            for option, (rows, hits) in enumerate(zip(is_open.T, data.counts.T, strict=True))
        ]
        self.dispersion = float(np.median([fit.dispersion for fit in self._fits]))

    def rivals(self, option: int, offered: Bools) -> Floats:
        """The attraction of all other options, in each assortment."""
        others = self._attractions * (np.arange(len(self._attractions)) != option)
        return np.asarray(np.maximum(others[0] + offered @ others[1:], np.exp(-_WIDEST)))

    def _design(self, option: int, offered: Bools) -> Floats:
        logs = np.log(self.rivals(option, offered))
        return np.column_stack([offered, -logs, np.ones(len(offered))])

    def log_odds(self, option: int, offered: Bools) -> Floats:
        """In each assortment, which must offer the option."""
        return self._design(option, offered) @ self._fits[option].terms

    def limits(
        self, option: int, product: int, rivals: Floats, tail: float, n_misfits: float
    ) -> Floats:
        """The lowest and the highest shift, in two rows. Each fails with a chance of tail.

        ``rivals`` are those of some assortments that lack the product. The variance of the misfit
        counts ``n_misfits`` times: twice for one shift, which compares two assortments, and less
        for a mean of shifts.
        """
        fit = self._fits[option]
        if fit.freedom < _LEAST_FREEDOM:
            return np.outer([-_WIDEST, _WIDEST], np.ones(len(rivals)))
        rise = np.log1p(self._attractions[product + 1] / rivals)
        shift = fit.terms[product] - fit.terms[-2] * rise
        variance = fit.covariance[product, product] - 2 * rise * fit.covariance[product, -2]
        variance += rise**2 * fit.covariance[-2, -2]
        sampling = -special.stdtrit(fit.freedom, tail) * np.sqrt(np.maximum(variance, 0))
        reach = np.hypot(sampling, np.sqrt(n_misfits) * fit.misfit)
        return np.array([shift - reach, shift + reach]).clip(-_WIDEST, _WIDEST)

    def mean_change(self, option: int, product: int, offered: Bools, tail: float) -> Floats:
        """Limits on the mean relative change of the option's share, when the product is added.

        The assortments must offer the option and lack the product. If the share with the product is
        p and the shift is s, that share is p + (1 - p) exp(s) times the share without.
        """
        if not len(offered):
            return np.zeros(2)
        if self._fits[option].freedom < _LEAST_FREEDOM:
            return np.array([-1, np.inf])
        added = offered | (np.arange(offered.shape[1]) == product)
        after = special.expit(self.log_odds(option, added))
        shifts = self.limits(
            option, product, self.rivals(option, offered), tail, _MISFITS_OF_A_MEAN
        )
        factors = np.exp(shifts) * offered.any(axis=1)  # with nothing on offer, all walk away
        return np.asarray((after + (1 - after) * factors).mean(axis=1) - 1)
