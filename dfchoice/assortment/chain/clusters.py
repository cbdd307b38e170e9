"""Ranges that clusters of stores share.

Two steps take turns, as in k-means. The best ranges are picked from a pool of assortments, and each
store joins the range that suits the store most. Then each cluster's own best assortment is added to
the pool. These rounds find a local optimum, without a proof.
"""

import itertools

import numpy as np

from dfchoice.assortment.chain.groups import GroupSearch
from dfchoice.core.arrays import Bools, Floats, distinct_rows

_MOST_ROUNDS = 10
_MOST_SEEDS = 64  # of the stores' own assortments. Each is valued in every store.


class RangePool:
    """Assortments that could be shared, each with its value in every store."""

    def __init__(self, search: GroupSearch) -> None:
        self._search = search
        self._known: set[bytes] = set()
        self.assortments = np.zeros((0, search.chain.size), dtype=np.bool_)
        self.values = np.zeros((len(search.chain.stores), 0))

    def add(self, assortments: list[Bools | None]) -> bool:
        """Whether any of these is new."""
        given = {x.tobytes(): x for x in assortments if x is not None}
        new = np.array([x for key, x in given.items() if key not in self._known])
        if len(new):
            self._known.update(given)
            self.assortments = np.vstack([self.assortments, new])
            self.values = np.hstack([self.values, self._search.values(new)])
        return bool(len(new))

    def seed(self, own: Bools) -> None:
        """Add the stores' own assortments, or a sample of them from the small to the large."""
        distinct = own[distinct_rows(own)[0]]
        by_size = distinct[np.argsort(distinct.sum(axis=1), kind="stable")]
        sample = np.linspace(0, len(by_size) - 1, min(len(by_size), _MOST_SEEDS)).round()
        self.add(list(by_size[sample.astype(np.intp)]))

    def add_rival(self, offered: Bools, count: int, rng: np.random.Generator) -> None:
        """Add the best range for a random store and the stores that are most like that store.

        A single store's assortment is too special to win a place among the ranges by itself.
        """
        search = self._search
        store = rng.integers(len(offered), size=1)
        if (own := search.best(store, offered[store])) is None:
            return
        values = search.values(own[None])[:, 0]
        gains = (values - self.values.max(axis=1).clip(-1e300)) / search.chain.scales
        size = min(round(len(offered) / count * rng.uniform(0.5, 1.5)), np.isfinite(values).sum())
        self.add([search.best(np.argsort(-gains, kind="stable")[: max(size, 1)], [own])])

    def share(self, count: int) -> Bools:
        """Stores x N, with at most so many ranges. A store's rules may allow none of the pool."""
        picked: list[int] = []
        for _ in range(_MOST_ROUNDS):
            picked = _pick(self.values, count, picked)
            choice = np.array(picked)[self.values[:, picked].argmax(axis=1)]
            if self._search.clock.expired or not self.add(
                [
                    self._search.best(np.flatnonzero(choice == k), [self.assortments[k]])
                    for k in np.unique(choice)
                ]
            ):
                break
        return np.asarray(self.assortments[choice])


def _pick(values: Floats, count: int, start: list[int]) -> list[int]:
    """The columns whose row maxima have the largest sum: greedily, and then by exchanges."""
    finite = np.isfinite(values)
    # A store without an allowed assortment must outweigh all differences in earnings.
    penalty = -2 * len(values) * (np.abs(values[finite]).max(initial=0) + 1)
    values = np.where(finite, values, penalty)

    def totals_with(others: list[int]) -> Floats:
        served = values[:, others].max(axis=1, initial=penalty)
        return np.asarray(np.maximum(values, served[:, None]).sum(axis=0))

    picked = list(start)
    while len(picked) < count:
        picked.append(int(totals_with(picked).argmax()))
    unchanged = 0
    for place in itertools.cycle(range(count)):
        totals = totals_with(picked[:place] + picked[place + 1 :])
        unchanged += 1
        if totals.max() > totals[picked[place]] + 1e-12 * abs(totals.max()):
            picked[place] = int(totals.argmax())
            unchanged = 0
        if unchanged == count:
            break
    return picked
