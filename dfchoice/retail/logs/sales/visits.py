"""A store's visitors, which a log repeats on each line of a day or a period."""

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.core.hints import hint
from dfchoice.io.tables.base.table import Chunk, Table
from dfchoice.io.tables.values.numbers import Numbers
from dfchoice.retail.logs.sales.totals import Places


class Visits:
    """Keeps one count for each place and moment, and checks that the lines agree on the count."""

    def __init__(self, numbers: Numbers, places: Places, time: str) -> None:
        self._numbers = numbers
        self._places = places
        self._time = time
        self._counts: dict[tuple[int, int], tuple[float, int]] = {}  # with the row that said so

    def __bool__(self) -> bool:
        return bool(self._counts)

    def add(self, chunk: Chunk, places: Ints, moments: Ints) -> None:
        counts = chunk.parse("visits", lambda x: self._numbers.nonnegative(x) if x else np.nan)
        rows = np.flatnonzero(~np.isnan(counts))
        first, _ = distinct_rows(np.column_stack([places, moments, counts])[rows])
        for row in rows[first].tolist():
            said = float(counts[row]), int(chunk.rows[row])
            before = self._counts.setdefault((int(places[row]), int(moments[row])), said)
            if before[0] != said[0]:
                raise chunk.error(
                    row,
                    f"visits {said[0]:g} differ from the {before[0]:g} in "
                    f"{chunk.table.row_name(before[1])} for the same store and {self._time}. To "
                    "do without them, give " + hint(visits=None),
                )

    def by_place(self) -> Floats:
        """Each place's visits, added over its days. Visits are NaN where the log gives none."""
        visits = np.full(len(self._places), np.nan)
        for (place, _), (count, _) in self._counts.items():
            visits[place] = count if np.isnan(visits[place]) else visits[place] + count
        return visits

    def no_purchases(self, purchases: Floats, used: Bools, table: Table) -> Floats:
        """For each place, the visits that did not end in one of these purchases."""
        visits = np.nan_to_num(self.by_place())
        for place in np.flatnonzero(used & (visits < purchases)).tolist():
            rows = (row for (own, _), (_, row) in self._counts.items() if own == place)
            raise table.error(
                next(rows, None),
                f"{self._places.describe(place)} has {visits[place]:g} visits but "
                f"{purchases[place]:g} purchases; if visitors buy several units, give "
                + hint(per="line"),
            )
        return np.maximum(visits - purchases, 0)
