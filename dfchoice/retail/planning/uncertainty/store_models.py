"""One model of a plan's ensemble: what every store sells on any assortment.

With the base's shares F, a store's weights w and its margins r, an assortment earns

    customers x (sum of F_j w_j r_j) / (F_0 + sum of F_j w_j).

Most bases give the same F in all stores. An attribute model has its own F in each store.
"""

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.models.attributes import probabilities_of
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import LARGEST_SHIFT, tilted


@attrs.frozen(eq=False)
class StoreBases:
    """An attribute model for each store. The models differ only in their utilities.

    Attributes
    ----------
    utilities
        Stores x N.
    likeness, walk_away
        N x N, and N: as in models/second_choices.py.
    """

    utilities: Floats
    likeness: Floats
    walk_away: Floats

    def predict(self, stores: Ints | int, assortments: Bools) -> Floats:
        """Assortments x (N + 1): the probabilities in one store, or in each row's own."""
        return probabilities_of(self.utilities[stores], assortments, self.likeness, self.walk_away)


@attrs.frozen(eq=False)
class ChainModel:
    """A demand model of every store, at the store's own regular prices.

    Attributes
    ----------
    base
        How customers substitute.
    shifts
        Stores x N: from the store's prices, and from its tastes unless the base holds the tastes.
    slopes
        Stores x N: the change of the utility shift with the log of the price.
    customers
        For each store, the customers who consider the category in one period.
    """

    base: ChoiceModel | StoreBases
    shifts: Floats
    slopes: Floats
    customers: Floats

    def weights(self, stores: Ints, price_ratios: Floats | float = 1.0) -> Floats:
        """Rows x N: exp(shift) in these stores."""
        shifts = self.shifts[stores] + self.slopes[stores] * np.log(price_ratios)
        return np.asarray(np.exp(shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT)))

    def units(self, stores: Ints, assortments: Bools, price_ratios: Floats | float = 1.0) -> Floats:
        """Rows x N: the units sold in one period. Each row has its own store and assortment."""
        if isinstance(self.base, StoreBases):
            shares = self.base.predict(stores, assortments)
        else:
            first, group = distinct_rows(assortments)
            shares = self.base.predict_array(assortments[first])[group]
        shares = tilted(shares, self.weights(stores, price_ratios))
        return np.asarray(self.customers[stores, None] * shares[:, 1:])
