"""An assortment for every store: a range of its own, or a range that a cluster of stores shares."""

import itertools
from collections.abc import Callable

import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.retail.planning.search.assortments import AssortmentSearch

_MOST_ROUNDS = 10


def common_assortment(search: AssortmentSearch) -> Bools | None:
    """The best assortment that every store may have, or None."""
    usual = search.today.mean(axis=0) >= 0.5
    starts = usual, np.ones_like(usual), np.zeros_like(usual)
    return search.best(search.ensemble.stores, starts)


def own_assortments(
    search: AssortmentSearch, common: Bools | None, tick: Callable[[float], None]
) -> list[Bools | None]:
    """Each store's best assortment, or None if its rules allow none. ``tick`` gets the progress."""
    assortments = []
    for store, today in enumerate(search.today):
        starts = [today] if common is None else [today, common]
        assortments.append(search.best(np.array([store]), starts))
        tick((store + 1) / len(search.today))
    return assortments


def shared_assortments(search: AssortmentSearch, count: int, pool: Bools) -> Bools | None:
    """Stores x N, with at most ``count`` distinct assortments. None if no way is found.

    Two steps take turns, as in k-means. The best ranges are picked from a pool of assortments, with
    each store joining the assortment that suits the store most. Then each cluster's own best
    assortment is added to the pool. These rounds find a local optimum, without a proof.
    """
    picked: list[int] = []
    for _ in range(_MOST_ROUNDS):
        pool = pool[distinct_rows(pool)[0]]
        values = search.values(pool)
        picked = _pick(values, count, picked)
        choice = np.array(picked)[values[:, picked].argmax(axis=1)]
        assortments = pool[choice]
        found = (search.best(np.flatnonzero(choice == k), [pool[k]]) for k in np.unique(choice))
        new = [x for x in found if x is not None and not (pool == x).all(axis=1).any()]
        if not new:
            break
        pool = np.vstack([pool, *new])
    return assortments if search.allows(assortments).all() else None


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
