"""Meeting the floors on volume within the local search."""

import attrs
import numpy as np

from dfchoice.assortment.chain.columns import Candidates, floor_prices, joined, pick_columns
from dfchoice.assortment.chain.groups import GroupSearch
from dfchoice.assortment.chain.program import DEAREST, EARNINGS, VOLUMES
from dfchoice.assortment.search.descent import Surroundings
from dfchoice.core.arrays import Bools, Ints

_FIRST_PRICE = 0.05  # of the chain's earnings: the most that a floor's price starts at
_SLIGHT = 5e-4  # of the chain's earnings: a loss from wrong prices that calls for no new search
_MOST_PRICINGS = 3  # in one settling. The next settling goes on from those prices.
_PICKED_FROM = 150  # columns beyond each group's best, in the integer program for the floors
_PICKING_NODES = 50


def meet_floors(
    search: GroupSearch, groups: list[Ints], ends: list[Surroundings], required: Bools
) -> tuple[GroupSearch, Bools]:
    """The search with new prices on the floors, and ranges that reach the floors if they can.

    This is column generation. The groups' assortments and detours give prices, the prices give new
    assortments, and at last an integer program picks among all of these. ``ends`` is changed.
    """
    chain = search.chain
    scale = float(chain.scales.sum())
    met: list[Candidates] = []
    for _ in range(_MOST_PRICINGS):
        met += [
            _columns_around(search, number, stores, end, own)
            for number, (stores, end, own) in enumerate(zip(groups, ends, required, strict=True))
        ]
        columns = joined(met)
        old = search.volume_prices
        most = np.minimum(3 * old + _FIRST_PRICE * scale, DEAREST * scale)
        prices = floor_prices(columns, most)
        reached = np.sum([each.volumes[0] for each in met[-len(groups) :]], axis=0)
        loss = np.abs((prices - old) * (reached - 1)).sum()
        if loss <= _SLIGHT * scale and (prices < most).all():
            break
        search = attrs.evolve(search, volume_prices=prices)
        for number, stores in enumerate(groups):
            search.clock.check()
            ends[number] = search.descend(stores, ends[number].assortment, required[number])

    order = np.argsort(columns.regrets(prices), kind="stable")
    is_best = np.isin(np.arange(len(order)), np.unique(columns.groups[order], return_index=True)[1])
    ranges = columns.assortments[order[is_best]][np.argsort(columns.groups[order[is_best]])]
    few = columns.take(order[is_best | ((~is_best).cumsum() <= _PICKED_FROM)])
    if (rows := pick_columns(few, None, search.clock, _PICKING_NODES).rows) is not None:
        ranges[few.groups[rows]] = few.assortments[rows]
    return search, ranges


def _columns_around(
    search: GroupSearch, number: int, stores: Ints, end: Surroundings, required: Bools
) -> Candidates:
    """A group's assortment and its detours, as far as they keep the list and the rules."""
    assortments = end.with_detours
    assortments = assortments[
        ~assortments[:, ~search.allowed].any(axis=1) & assortments[:, required].all(axis=1)
    ]
    outcomes = np.sum([search.chain.outcomes(store, assortments) for store in stores], axis=0)
    groups = np.full(len(assortments), number)
    return Candidates(groups, assortments, outcomes[:, EARNINGS], outcomes[:, VOLUMES])
