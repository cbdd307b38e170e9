"""What clusters must cost where the stores' shelves differ in length.

A cluster's assortment has to fit the cluster's shortest shelf. So with K ranges, each store makes
do with one of K lengths. The lengths are rounded up to a few *levels*, and each store gets a bound
for the levels below its own. The best choice of K levels then bounds the chain. What the stores
lose by their different tastes is left out.
"""

import itertools
from collections import defaultdict

import numpy as np

from dfchoice.assortment.chain.limits import ChainLimits
from dfchoice.assortment.problem.problem import Problem, with_rows
from dfchoice.core.arrays import Floats, Ints

_MOST_LEVELS = 12


class ShelfLevels:
    """The row whose limit differs most between stores, and each store's bound at each level.

    Parameters
    ----------
    limits, bounds
        The rules, and each store's bound under its own rules.
    """

    def __init__(self, limits: ChainLimits, bounds: Floats) -> None:
        self._limits = limits
        count = len(bounds)
        lengths: dict[bytes, Floats] = defaultdict(lambda: np.full(count, np.inf))
        for store in range(count):
            rules = limits.of([store])
            for row, limit in zip(rules.matrix, rules.limits.tolist(), strict=True):
                lengths[row.tobytes()][store] = min(lengths[row.tobytes()][store], limit)
        key = max(lengths, key=lambda key: len(np.unique(lengths[key])), default=b"")
        self._row = np.frombuffer(key)
        steps = np.linspace(0, 1, _MOST_LEVELS)
        self._levels = np.unique(np.quantile(lengths[key], steps, method="higher"))
        own = np.searchsorted(self._levels, lengths[key])[:, None]
        numbers = np.arange(len(self._levels))
        self._is_known = numbers >= own
        self._bounds = np.where(numbers > own, -np.inf, bounds[:, None])

    def _best(self) -> tuple[Ints, float]:
        """Each store's level in the best choice of levels, which must include the lowest."""
        others = range(1, len(self._levels))
        count = min((self._limits.clusters or len(self._levels)) - 1, len(others))
        choices = [[0, *chosen] for chosen in itertools.combinations(others, count)]
        totals = [self._bounds[:, chosen].max(axis=1).sum() for chosen in choices]
        chosen = np.array(choices[int(np.argmax(totals))])[::-1]
        return chosen[self._bounds[:, chosen].argmax(axis=1)], float(max(totals))

    @property
    def total(self) -> float:
        """A bound on the sum over the stores."""
        return self._best()[1]

    def unknown(self) -> dict[int, int]:
        """The stores whose bound could still lower the total, each with the level in question."""
        levels = self._best()[0].tolist()
        return {s: level for s, level in enumerate(levels) if not self._is_known[s, level]}

    def rules(self, store: int, level: int) -> Problem:
        return with_rows(self._limits.of([store]), self._row[None], self._levels[None, level])

    def record(self, store: int, level: int, bound: float) -> None:
        """A bound at one level holds on shorter shelves too."""
        self._is_known[store, level] = True
        self._bounds[store, : level + 1] = np.minimum(self._bounds[store, : level + 1], bound)
