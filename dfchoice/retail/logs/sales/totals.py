"""Running totals by place and item. A place is a store in a period."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats, Ints, group_keys, ranges
from dfchoice.core.errors import InputError
from dfchoice.io.tables.base.table import numbering
from dfchoice.retail.logs.periods import Periods

_SPARE_ROWS = 200_000  # unmerged rows that are cheaper to hold than to merge
_DENSE = 8  # possible pairs for each row, up to which a table of all pairs beats sorting
Place: TypeAlias = tuple[str, Any]  # a store's label, or "" for the only store, and a period's key

_MOST_REPEATED = 50_000_000  # pairs of a stock table's row and a place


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
        The number of values on each line that are added up, and of the further values of which the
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
        # Merging only when the rows have multiplied keeps the total work near the work of one
        # merge.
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
    """The distinct keys in order, and for each part the positions of its keys in that order."""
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


class Places:
    """Gives each new store, moment and place the next number."""

    def __init__(self, periods: Periods) -> None:
        self._periods = periods
        self._places = numbering()  # by `pair_keys` of the store and the period
        self._stores = numbering()
        self._moments = numbering()
        self._keys = numbering()
        self._period_of: list[int] = []  # for each moment, the number of its period's key
        self._times: list[float] = []
        self.store: Callable[[str], int] = self._stores.__getitem__
        self.moment: Callable[[Any], int] = self._moments.__getitem__

    def __len__(self) -> int:
        return len(self._places)

    @property
    def n_moments(self) -> int:
        return len(self._moments)

    def times(self) -> Floats:
        """For each moment, the value of `Periods.time_of`."""
        self._times += map(self._periods.time_of, list(self._moments)[len(self._times) :])
        return np.array(self._times)

    def at(self, store: int, moment: int) -> int:
        """The place of a store and a moment that some line has."""
        return int(self.of(np.array([store]), np.array([moment]))[0])

    def listed(self) -> list[Place]:
        """All places, by their numbers. Their periods first come as the file has them."""
        names = list(self._stores)
        keys = list(self._keys)
        stores, periods = self.numbers()
        return [
            *zip(
                map(names.__getitem__, stores.tolist()),
                map(keys.__getitem__, periods.tolist()),
                strict=True,
            )
        ]

    def numbers(self) -> tuple[Ints, Ints]:
        """The numbers of each place's store and period."""
        return split_keys(np.array(list(self._places), dtype=np.int64))

    @property
    def store_labels(self) -> list[str]:
        return list(self._stores)

    def describe(self, place: int) -> str:
        store, key = self.listed()[place]
        when = f"{self._periods.unit or 'period'} {self._periods.label(key)}"
        return f"store {store!r}, {when}" if store else when

    def _periods_of(self, moments: Ints) -> Ints:
        new = list(self._moments)[len(self._period_of) :]
        self._period_of += [self._keys[self._periods.key(moment)] for moment in new]
        return np.array(self._period_of).take(moments)

    def of(self, stores: Ints, moments: Ints) -> Ints:
        """The place of each pair of store and moment."""
        periods = self._periods_of(moments)
        keys = pair_keys(stores, periods)
        examples, group = group_keys(keys)
        order = np.argsort(periods[examples], kind="stable")
        places = np.empty(len(order), dtype=np.intp)
        places[order] = [*map(self._places.__getitem__, keys[examples[order]].tolist())]
        return places.take(group)

    def spread(
        self, count: int, stores: Ints | None, moments: Ints | None, among: Sequence[Place]
    ) -> tuple[Ints, Ints]:
        """Pairs of row and place, for rows that may lack the store, the time or both.

        Such a row holds for each of the first places, ``among``, that agrees with the row's other
        cells.
        """
        if stores is not None and moments is not None:
            return np.arange(count), self.of(stores, moments)
        own = np.zeros(count, dtype=np.intp)
        theirs = np.zeros(len(among), dtype=np.intp)
        if stores is not None:
            own = stores
            theirs = np.array([self._stores[store] for store, _ in among], dtype=np.intp)
        elif moments is not None:
            own = self._periods_of(moments)
            theirs = np.array([self._keys[key] for _, key in among], dtype=np.intp)
        order = np.argsort(theirs, kind="stable")
        starts = np.searchsorted(theirs[order], own, side="left")
        lengths = np.searchsorted(theirs[order], own, side="right") - starts
        if lengths.sum() > _MOST_REPEATED:
            raise InputError("the stock table is too long to hold for all stores and periods")
        return np.repeat(np.arange(count), lengths), order[ranges(starts, lengths)]
