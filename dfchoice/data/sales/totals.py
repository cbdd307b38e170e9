"""Running totals by place and item, for inputs that have many more lines than such pairs."""

from collections.abc import Iterable

import numpy as np

from dfchoice.core.arrays import Floats, Ints, group_keys

_SPARE_ROWS = 200_000  # unmerged rows that are cheaper to hold than to merge
_DENSE = 8  # possible pairs for each row, up to which a table of them all beats sorting


def pair_keys(places: Ints, items: Ints) -> Ints:
    """One integer for each pair of place and item, which sorts by place first."""
    return places.astype(np.int64, copy=False) << 32 | items


def split_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The places and items behind `pair_keys`."""
    return keys >> 32, keys & 0xFFFFFFFF


class Totals:
    """Combines the values that share a key of `pair_keys`, in memory that follows the keys.

    Parameters
    ----------
    n_sums, n_maxima
        The number of values on each line that are added up, and of the further ones of which the
        largest is kept. Both start from 0.
    """

    def __init__(self, n_sums: int = 1, n_maxima: int = 0) -> None:
        self._combiners: list[np.ufunc] = [*[np.add] * n_sums, *[np.maximum] * n_maxima]
        width = len(self._combiners)
        self._keys: list[Ints] = [np.zeros(0, dtype=np.int64)]  # merged, and then the later parts
        self._values: list[Iterable[Floats]] = [np.zeros((width, 0))]
        self._keys_repeat = True  # within one part, which is then worth merging at once
        self._growth = 2

    def add(self, keys: Ints, *values: Floats) -> None:
        """Take some lines: their keys, and one array for each of their values."""
        if self._keys_repeat:
            examples, group = group_keys(keys)
            self._keys_repeat = len(examples) < 0.7 * len(keys) or len(keys) < 1000
            keys = keys[examples]
            values = tuple(self._combined(len(examples), [group], [values]))
        self._keys.append(keys)
        self._values.append(values)
        # Merging only when the rows have multiplied keeps the total work near that of one merge.
        rows = sum(map(len, self._keys))
        if rows > self._growth * len(self._keys[0]) + _SPARE_ROWS:
            self.merged()
            self._growth = 2 if len(self._keys[0]) < 0.9 * rows else 3

    def _combined(
        self, count: int, groups: Iterable[Ints], parts: Iterable[Iterable[Floats]]
    ) -> Floats:
        result = np.zeros((len(self._combiners), count))
        for group, values in zip(groups, parts, strict=True):
            for combine, combined, lines in zip(self._combiners, result, values, strict=True):
                combine.at(combined, group, lines)
        return result

    def merged(self) -> tuple[Ints, Floats]:
        """The distinct keys in order, and their combined values as width x keys."""
        if len(self._keys) > 1:
            keys, groups = _ranked(self._keys)
            self._values = [self._combined(len(keys), groups, self._values)]
            self._keys = [keys]
        return self._keys[0], np.asarray(self._values[0])


def _ranked(parts: list[Ints]) -> tuple[Ints, Iterable[Ints]]:
    """The distinct keys in order, and for each part the positions of its keys among those."""
    n_places = max(int(part.max(initial=0)) >> 32 for part in parts) + 1
    n_items = max(int(split_keys(part)[1].max(initial=0)) for part in parts) + 1
    if n_places * n_items > _DENSE * sum(map(len, parts)):
        keys, positions = np.unique(np.concatenate(parts), return_inverse=True)
        return keys, np.split(positions, np.cumsum([len(part) for part in parts[:-1]]))

    def cells(part: Ints) -> Ints:
        places, items = split_keys(part)
        return places * n_items + items

    is_used = np.zeros((n_places, n_items), dtype=np.bool_)
    for part in parts:
        is_used.ravel()[cells(part)] = True
    ranks: Ints = np.cumsum(is_used, dtype=np.int32 if is_used.size < 2**31 else np.int64)
    return pair_keys(*np.nonzero(is_used)), (ranks.take(cells(part)) - np.intp(1) for part in parts)
