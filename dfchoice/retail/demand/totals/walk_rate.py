"""Between the walk rates inside the model, and the share of buyers that a log's stores lose.

A product's walk rate holds with everything else offered. On a real assortment some of its
substitutes are missing too, so more of its buyers leave. The totals measure that larger share.
"""

import attrs
import numpy as np
from scipy import optimize, special

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.models.second_choices import attractions, second_choices, times
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.likeness import Likeness
from dfchoice.retail.demand.shares.model import Shares

_SAMPLED = 200  # store-periods, which give a mean share to about a hundredth
_RATES = (0.02, 0.99)  # within which every walk rate is held
_STEP = 1e-3  # for a slope


def kept_share(
    shares: Floats, chances: Floats | Bools, likeness: Likeness, walk_rate: Floats
) -> tuple[Floats, Floats]:
    """The share of the buyers who still buy, and the slopes of its log by each walk rate."""
    found = second_choices(shares, chances, likeness.matrix, likeness.walk_rates(walk_rate))
    missing = (1 - chances) * shares
    finding = found.staying / (found.staying + found.leaving)
    kept = (chances * shares + missing * finding).sum(axis=-1)
    # The odds of finding a substitute are in proportion to (1 - w) / w.
    slopes = -finding * (1 - finding) / (walk_rate * (1 - walk_rate))
    return kept, missing * slopes / np.maximum(kept, 1e-300)[..., None]


def holding_of(shares: Shares, walk_rates: Floats) -> Floats:
    """N: the log odds that a product's buyers stay in the average store, if only it is missing."""
    likeness = shares.likeness
    pulls = attractions(np.exp(shares.intercepts), likeness.matrix, likeness.walk_rates(walk_rates))
    return np.asarray(np.log(pulls.sum(axis=1) + 1e-300))


@attrs.frozen(eq=False)
class WalkRateScale:
    """A sample of the log's assortments, on which the two are compared.

    Attributes
    ----------
    stores, offered, sizes
        For each assortment its store, its products, and its part of the purchases.
    weights
        N: each product's part of the purchases.
    """

    stores: Ints
    offered: Bools
    sizes: Floats
    weights: Floats

    @classmethod
    def of(cls, panel: Panel) -> "WalkRateScale":
        # The buyers of a lone product always leave, which says nothing of their walk rate.
        has_choice = (panel.totals > 0) & (panel.offered.sum(axis=2) > 1)
        stores, periods = np.nonzero(has_choice if has_choice.any() else panel.totals > 0)
        picked = np.unique(np.linspace(0, len(stores) - 1, _SAMPLED).round().astype(np.intp))
        cells = stores[picked], periods[picked]
        offered = panel.offered[cells] | (not has_choice.any())
        sizes = panel.totals[cells] / panel.totals[cells].sum()
        sold = panel.purchases.sum(axis=(0, 1))
        return cls(cells[0], offered, sizes, sold / sold.sum())

    def walk_rate_of(self, shares: Shares, rates: Floats) -> float:
        """The no-purchase share of a logit that loses as many of a missing product's buyers.

        Under a logit with no-purchase share p, a product with the share s of the purchases loses
        p / (1 - s (1 - p)) of them. That equation is solved for p.
        """
        first = shares.first_choices[self.stores, 0]
        likeness = shares.likeness.matrix
        found = second_choices(first, self.offered, likeness, shares.likeness.walk_rates(rates))
        both = found.staying + found.leaving
        # Without j, some of its own buyers leave, and some buyers who came to j from other
        # products.
        leaving = found.leaving / both
        leaving += times(found.rates * leaving, likeness)
        units = first * self.offered * found.growth
        totals = units.sum(axis=1)
        lost = self.sizes @ ((first * self.offered * leaving).sum(axis=1) / totals)
        largeness = self.sizes @ ((units**2).sum(axis=1) / totals**2)
        return float(lost * (1 - largeness) / max(1 - largeness * lost, 1e-300))

    def slope(self, shares: Shares, rates: Floats) -> float:
        """The slope of `walk_rate_of`, if all rates move together."""
        higher, lower = (self.walk_rate_of(shares, rates + step) for step in (_STEP, -_STEP))
        return max((higher - lower) / (2 * _STEP), _STEP)

    def rates_for(
        self, shares: Shares, walk_rate: float, own: Floats, log_odds: Floats | float = 0.0
    ) -> Floats:
        """N: the rates that give this walk rate, within their limits.

        The rates differ from each other by ``own``, and then by these log odds.
        """

        def rates(common: float) -> Floats:
            logits = special.logit((common + own).clip(*_RATES))
            return np.asarray(special.expit(logits + log_odds).clip(*_RATES))

        def excess(common: float) -> float:
            return self.walk_rate_of(shares, rates(common)) - walk_rate

        lowest, highest = _RATES
        if excess(lowest) >= 0:
            return rates(lowest)
        if excess(highest) <= 0:
            return rates(highest)
        return rates(optimize.brentq(excess, lowest, highest, xtol=1e-4))
