"""Patterns: what each of K trees picks in one assortment, and the cheapest pattern of each.

The K places for trees are *slots*. A pattern gives every slot one cell of an assortment, and so
gives every cell a *subset* of the slots, written as a bit mask. A *cost table* is 2^K x cells: what
the cell costs if exactly this subset picks the cell. A pattern costs the sum over its cells.

An assortment of n options has n^K patterns, but a dynamic program finds the cheapest in n 3^K
steps. With F[j, S] the least cost at which options j and later share out the slots S,

    F[j, S] = min over the subsets T of S of  cost[T, option j] + F[j + 1, S - T].
"""

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.estimation.cells import Cells


class Patterns:
    """The patterns of K slots in all assortments. A pattern is a row of K cell numbers.

    Attributes
    ----------
    members
        2^K x K: 1 where the slot is in the subset. So ``members @ weights`` gives the subsets'
        weights, and ``members @ duals`` turns K x cells dual values into a cost table.
    """

    def __init__(self, cells: Cells, n_slots: int) -> None:
        self._cells = cells
        self._subsets = np.arange(1 << n_slots)
        self._bits = (self._subsets[:, None] >> np.arange(n_slots)) & 1
        self.members: Floats = self._bits.astype(np.float64)
        # Sets of equal size have equally many subsets, so their minima are taken in one array.
        self._by_size = []
        for size in range(n_slots + 1):
            wholes = np.flatnonzero(self._bits.sum(axis=1) == size)
            is_part = wholes[:, None] & self._subsets == self._subsets
            parts = np.nonzero(is_part)[1].reshape(len(wholes), -1).T
            self._by_size.append((wholes, parts, parts ^ wholes))
        # With the largest assortments first, those that have a j-th option are a prefix.
        sizes = cells.mask.sum(axis=1)
        self._first_cells = np.cumsum(sizes) - sizes
        self._order = np.argsort(-sizes, kind="stable")
        self._stages = [
            self._first_cells[self._order[: np.count_nonzero(sizes > j)]] + j
            for j in range(sizes.max())
        ]

    def _tails(self, table: Floats) -> list[Floats]:
        """F[j] for j from 1, each as subsets x the assortments that have a j-th option."""
        tails: list[Floats] = []
        for stage in self._stages[:0:-1]:
            tail = table.take(stage, axis=1)  # an assortment's last option takes all that is left
            if tails:
                longer = tail[:, : tails[0].shape[1]]
                own = longer.copy()
                for wholes, parts, rests in self._by_size:
                    sums = own.take(parts, axis=0)
                    sums += tails[0].take(rests, axis=0)
                    longer[wholes] = sums.min(axis=0)
            tails.insert(0, tail)
        return tails

    def _by_first_subset(self, table: Floats, tails: list[Floats]) -> Floats:
        """Subsets x assortments: the least cost if this subset buys nothing."""
        costs: Floats = table.take(self._stages[0], axis=1)
        buying = tails[0].shape[1] if tails else 0
        costs[:-1, buying:] = np.inf  # in an empty assortment all slots buy nothing
        if tails:
            costs[:, :buying] += tails[0][::-1]  # reversing the subsets gives their complements
        return costs

    def least_cost(self, table: Floats) -> Floats:
        """The total of the cheapest patterns. Further axes of the table are further tables."""
        return np.asarray(self._by_first_subset(table, self._tails(table)).min(axis=0).sum(axis=0))

    def cheapest(self, table: Floats, count: int = 1) -> tuple[Ints, Floats]:
        """Each assortment's cheapest pattern, and their costs.

        With a higher count, up to so many patterns, which differ in who buys nothing.
        """
        tails = self._tails(table)
        costs = self._by_first_subset(table, tails)
        ranked = np.argsort(costs, axis=0, kind="stable")[:count]
        places, ranks = np.nonzero(np.inf > np.take_along_axis(costs, ranked, axis=0).T)
        taken = ranked[ranks, places]
        patterns = self._bits[taken] * self._stages[0][places, None]
        left = self._subsets[-1] ^ taken
        subsets = self._subsets[:, None]
        for j, stage in enumerate(self._stages[1:], start=1):
            own = left[: np.searchsorted(places, len(stage))].copy()
            if j < len(tails):
                going_on = places[: np.searchsorted(places, tails[j].shape[1])]
                rest = own[: len(going_on)]
                sums = table[:, stage[going_on]] + tails[j][rest ^ subsets, going_on]
                rest[:] = np.where(subsets & rest == subsets, sums, np.inf).argmin(axis=0)
            patterns[: len(own)] += self._bits[own] * stage[places[: len(own)], None]
            left[: len(own)] ^= own
        return patterns, costs[taken, places]

    def subsets_of(self, patterns: Ints) -> Ints:
        """For one pattern in each assortment, the subset that picks each cell."""
        subsets = np.zeros(len(self._cells), dtype=np.intp)
        for slot, picked in enumerate(patterns.T):
            subsets[picked] += 1 << slot
        return subsets

    def costs(self, table: Floats, patterns: Ints) -> Floats:
        """The cost of each of these patterns."""
        # All cells of the assortment cost what they do unpicked. A picked cell adds the difference,
        # in equal parts for each of its slots.
        unpicked = np.add.reduceat(table[0], self._first_cells)[self._cells.rows[patterns[:, 0]]]
        together = patterns[:, :, None] == patterns[:, None, :]
        subsets = together @ (1 << np.arange(patterns.shape[1]))
        added = (table[subsets, patterns] - table[0, patterns]) / together.sum(axis=2)
        return np.asarray(unpicked + added.sum(axis=1))
