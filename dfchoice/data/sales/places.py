"""Numbers for the stores, the moments and the places of a log. A place is a store in a period."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats, Ints, group_keys, ranges
from dfchoice.core.errors import InputError
from dfchoice.data.sales.totals import pair_keys, split_keys
from dfchoice.tables.base.table import numbering
from dfchoice.tables.periods import Periods

Place: TypeAlias = tuple[str, Any]  # a store's label, or "" for the only one, and a period's key

_MOST_REPEATED = 50_000_000  # pairs of a stock table's row and a place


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
        """For each moment, `Periods.time_of` it."""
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

        Such a row holds for each of the first places, ``among``, that agrees with what it has.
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
