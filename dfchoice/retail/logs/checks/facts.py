"""What the checks on a whole log have to go by."""

from functools import cached_property

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.retail.logs.assembly.prices import known_median
from dfchoice.retail.logs.sales.sales import Sales
from dfchoice.retail.logs.sales_log import Cautions, SalesLog, purchase_size_of


class Facts:
    """A log, and the lines that it was made from. A check may add to ``cautions``."""

    def __init__(self, log: SalesLog, sales: Sales) -> None:
        self.log = log
        self.sales = sales
        self.reading = sales.reading
        self.cautions = Cautions()

    @cached_property
    def is_used(self) -> Bools:
        """Stores x periods: whether the store-periods sold something, and are not left out."""
        return np.asarray((self.totals > 0) & ~self.log._evidence.skipped)

    @cached_property
    def purchases(self) -> Floats:
        """Stores x periods x products, with 0 where a store-period is not used."""
        return self.log.units / purchase_size_of(self.log) * self.is_used[..., None]

    @cached_property
    def totals(self) -> Floats:
        """Stores x periods: the units of all products."""
        return np.asarray(self.log.units.sum(axis=2))

    @cached_property
    def store_sizes(self) -> Floats:
        """The units that each store sells in a usual period, or NaN."""
        return known_median(np.where(self.is_used, self.totals, np.nan), axis=1)
