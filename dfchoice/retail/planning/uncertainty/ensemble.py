"""The models behind a plan, what they expect each store to earn, and how far they disagree.

One *central* model gives every estimate. The others are *replicates*, drawn from what the log
leaves possible. Their distance from the central model gives the interval.
"""

import math
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.uncertainty.store_models import ChainModel

Interval: TypeAlias = tuple[float, float]

_BEYOND = 0.75  # see `low_end`. At 1, a gain on which all models agree could reach down to 0.
_WIDEST = 100.0  # the factor that stands in for a model in which a product sells nothing


@attrs.frozen(eq=False)
class Ensemble:
    """The models, with the central one first, and what a sale is worth.

    Attributes
    ----------
    margins
        Stores x N: what one unit earns.
    fixed_costs
        Stores x N: what it costs to offer the product for one period.
    fees
        N: what it costs for one period that any store offers the product.
    """

    models: tuple[ChainModel, ...]
    margins: Floats
    fixed_costs: Floats
    fees: Floats

    @property
    def central(self) -> ChainModel:
        return self.models[0]

    @property
    def stores(self) -> Ints:
        """The positions of all stores."""
        return np.arange(len(self.margins))

    def alone(self) -> "Ensemble":
        """The central model without the others, for work that needs no interval."""
        return attrs.evolve(self, models=self.models[:1])

    def units(self, stores: Ints, assortments: Bools, price_ratios: Floats | float = 1.0) -> Floats:
        """Models x rows x N."""
        return np.array([model.units(stores, assortments, price_ratios) for model in self.models])

    def earnings(self, stores: Ints, assortments: Bools, units: Floats | None = None) -> Floats:
        """Models x rows: what is earned in one period. Give the units if they are at hand."""
        if units is None:
            units = self.units(stores, assortments)
        fixed = (self.fixed_costs[stores] * assortments).sum(axis=1)
        return np.asarray((units * self.margins[stores]).sum(axis=2) - fixed)

    def with_fees(self, earnings: Floats, assortments: Bools) -> Floats:
        """All stores' earnings (models x stores), with a last column that takes off the fees."""
        paid = self.fees @ assortments.any(axis=0)
        return np.column_stack([earnings, np.full(len(earnings), -paid)])

    def chain_earnings(self, assortments: Bools) -> Floats:
        """Models x (stores + 1), as from `with_fees`, given an assortment for each store."""
        return self.with_fees(self.earnings(self.stores, assortments), assortments)


class GainEstimate(NamedTuple):
    """A relative change, such as 0.04, and its 90% interval."""

    gain: float
    interval: Interval


def margin_of_error(values: Floats) -> Floats:
    """Half the width of the 90% interval, from the models' values along the first axis.

    Distances are taken from the central model and not from the replicates' mean, so that a kind of
    model which always answers differently widens the interval.
    """
    return np.asarray(constants.STUDENT_90 * np.sqrt(((values[1:] - values[0]) ** 2).mean(axis=0)))


def interval_of(values: Floats) -> Interval:
    """The 90% interval of a number of which each model has its own value."""
    margin = float(margin_of_error(values))
    return float(values[0]) - margin, float(values[0]) + margin


def share_interval(shares: Floats) -> Interval:
    """The 90% interval of a share, which leaves 0 to 1 only as far as some model does."""
    low, high = interval_of(shares)
    return max(low, min(float(shares.min()), 0.0)), min(high, max(float(shares.max()), 1.0))


def units_interval(units: Floats) -> Interval:
    """The 90% interval of an amount.

    The interval is taken on the log scale, as a forecast is off by a factor, not by a sum.
    """
    if not units[0] > 0:
        return 0.0, max(interval_of(units)[1], 0.0)
    low, high = interval_of(np.log(np.maximum(units, units[0] / _WIDEST)))
    return math.exp(low), math.exp(high)


def sizes_of(totals: Floats) -> Floats:
    """What each model's changes are measured against: as a rule, its own total.

    Where losses about cancel the earnings, the totals differ by factors. Dividing by such totals
    would make a sure gain look unsure, so then all models take the central model's total.
    """
    sizes = np.abs(totals)
    if (np.abs(totals - totals[0]) < sizes[0] / 2).all():
        return sizes
    return np.full(len(sizes), sizes[0] or sizes.max() or 1.0)


def relative(changes: Floats, totals: Floats) -> GainEstimate:
    """Each model's change as a part of its total. A gain is above 0 even if the total is a loss."""
    if not changes.any():
        return GainEstimate(0.0, (0.0, 0.0))
    if not totals.any():
        return GainEstimate(np.nan, (np.nan, np.nan))
    gains = changes / sizes_of(totals)
    return GainEstimate(float(gains[0]), (float(low_end(gains)), -float(low_end(-gains, np.inf))))


def low_end(gains: Floats, most_lost: float = 1.0) -> Floats:
    """The low end of the 90% interval of a gain, from the models' values along the first axis.

    A gain can be very skewed. A new product may sell five times its forecast, but never less than
    nothing, and a symmetric interval would turn that chance of a hit into a risk of a loss. So the
    end passes the lowest model by at most three quarters of that model's value. And where no model
    loses more than everything, the interval does not either.
    """
    lowest = gains.min(axis=0)
    floor = np.maximum(lowest - _BEYOND * np.abs(lowest), np.minimum(lowest, -most_lost))
    return np.asarray(np.maximum(gains[0] - margin_of_error(gains), floor))


def compare(before: Floats, after: Floats) -> GainEstimate:
    """The change of the total, from earnings as models x stores."""
    return relative((after - before).sum(axis=1), before.sum(axis=1))


def evenly_spaced(stores: Ints, sizes: Floats, count: int) -> Ints:
    """At most ``count`` of the stores, evenly spaced from the small to the large."""
    if len(stores) <= count:
        return stores
    by_size = stores[np.argsort(sizes[stores], kind="stable")]
    middles = (np.arange(count) + 0.5) * len(stores) / count
    return np.sort(by_size[middles.astype(np.intp)])
