"""Running totals by key, for inputs that have many more lines than keys."""

import numpy as np

from dfchoice.core.arrays import Floats, Ints

_SPARE_ROWS = 200_000  # unmerged rows that are cheaper to hold than to sort


class Totals:
    """Combines the values that share an integer key, in memory that follows the keys.

    Parameters
    ----------
    width
        The number of values on each line.
    combine
        ``numpy.add`` for sums, or another ufunc such as ``numpy.maximum``. It starts from 0.
    """

    def __init__(self, width: int = 1, combine: np.ufunc = np.add) -> None:
        self._combine = combine
        self._keys: list[Ints] = [np.zeros(0, dtype=np.int64)]
        self._values: list[Floats] = [np.zeros((width, 0))]

    def add(self, keys: Ints, *values: Floats) -> None:
        """Take some lines: their keys, and one array for each of their values."""
        self._keys.append(keys)
        self._values.append(np.stack(values))
        # Merging only when the rows have doubled keeps the total work near one sort.
        if sum(map(len, self._keys)) > 2 * len(self._keys[0]) + _SPARE_ROWS:
            self.merged()

    def merged(self) -> tuple[Ints, Floats]:
        """The distinct keys in order, and their combined values as width x keys."""
        keys, group = np.unique(np.concatenate(self._keys), return_inverse=True)
        values = np.zeros((len(self._values[0]), len(keys)))
        for combined, lines in zip(values, np.concatenate(self._values, axis=1), strict=True):
            self._combine.at(combined, group, lines)
        self._keys = [keys]
        self._values = [values]
        return keys, values
