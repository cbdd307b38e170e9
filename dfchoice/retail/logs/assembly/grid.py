"""The axes of a log: its stores, periods and products."""

import math
from collections.abc import Callable

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.hints import hint
from dfchoice.core.labels import natural_order
from dfchoice.io.tally import typed
from dfchoice.retail.logs.sales.sales import ONE_STORE, Sales

MOST_CELLS = 30_000_000  # stores x periods x products


class Grid:
    """The axes of the log, and the way from the ledger's places and items to its cells.

    Parameters
    ----------
    sales
        What the ledger read.
    with_lines
        The places of which the log itself has a line.
    selling
        For each place, whether the place sold enough to be used. A store needs one such place.
    """

    def __init__(self, sales: Sales, with_lines: Ints, selling: Bools) -> None:
        ledger = sales.ledger
        places = sales.places
        # The log's own lines set the axes. A stock table may cover other stores and times too.
        used = [
            place
            for place in np.flatnonzero(np.bincount(with_lines)).tolist()
            if sales.within[place]
        ]
        if not used:
            raise sales.reading.table.error(None, "no line is left between start and end")
        stores = sorted({places[place][0] for place in used if selling[place]}, key=natural_order)
        if not stores:
            cause = "reaches min_purchases" if sales.least else "has a sale, after returns"
            raise sales.reading.table.error(None, f"no store and period {cause}")
        self.idle_stores = sorted(
            {places[place][0] for place in used} - {*stores}, key=natural_order
        )
        self.periods, period_at = ledger.periods.calendar(places[place][1] for place in used)
        store_at = {store: position for position, store in enumerate(stores)}
        self._store = np.array([store_at.get(store, -1) for store, _ in places])
        self._period = np.array([period_at.get(period, -1) for _, period in places])
        self._inside = (self._store >= 0) & (self._period >= 0)

        texts = list(ledger.items)
        self.items = sales.in_order(sales.products)
        self._product = np.full(len(texts), -1)
        self._product[self.items] = np.arange(len(self.items))

        self.stores = typed([store or ONE_STORE for store in stores], ledger.integer_stores)
        self.products = typed([texts[item] for item in self.items], ledger.integers)
        self.shape = len(self.stores), len(self.periods), len(self.products)
        if np.prod(self.shape, dtype=np.float64) > MOST_CELLS:
            raise sales.reading.table.error(
                None,
                f"{self.shape[0]:,} stores x {self.shape[1]:,} periods x {self.shape[2]:,} "
                f"products pass the limit of {MOST_CELLS:,} cells; keep to one category with "
                + hint(where={"NAME": "VALUE"})
                + ", or to the best sellers, as with "
                + hint(top=100),
            )

    def spreader(self, places: Ints, items: Ints) -> Callable[[Floats | Bools, float], Floats]:
        """A function from values for these pairs, and a value for all others, to the whole grid."""
        starts = (self._store * self.shape[1] + self._period) * self.shape[2]
        size = math.prod(self.shape)
        # Pairs outside the grid go to one spare cell at the end.
        is_inside = self._inside[places] & (self._product >= 0)[items]
        positions = np.where(is_inside, starts[places] + self._product[items], size)

        def spread(values: Floats | Bools, fill: float) -> Floats:
            cells = np.full(size + 1, fill, dtype=np.float64)
            cells[positions] = values
            return cells[:-1].reshape(self.shape)

        return spread

    def cell_of(self, place: int) -> tuple[int, int]:
        """The positions of a place's store and period, each -1 if it is outside the grid."""
        return int(self._store[place]), int(self._period[place])

    def store_periods(self, values: Floats | Bools, fill: float) -> Floats:
        """Values by place as a stores x periods array."""
        cells = np.full(self.shape[:2], fill, dtype=np.float64)
        cells[self._store[self._inside], self._period[self._inside]] = values[self._inside]
        return cells
