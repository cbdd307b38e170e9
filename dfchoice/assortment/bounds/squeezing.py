"""The greatest value of the function in class_sum.py, without rules, by squeezing and branching.

A *box* holds the assortments between a lower and an upper one. Adding product j to any of them
gains

    linear[j] - w R of j's own classes + the sum over the others of w v[c, j] (r[j] - R[c]) / D[c],

where R is taken without j, and D is the denominator with j. Within the box, R and D have known
ranges, so the gain has a known range too. If the gain cannot be positive, some optimum lacks j. If
the gain cannot be negative, some optimum has j. Each such decision narrows the other ranges, so
*squeezing* is repeated, and mostly decides nearly every product. The rest is branched on.

A box is bounded from one assortment in it. Any other is reached by additions and then drops, or by
drops and then additions. Each order gives a linear bound (Nemhauser and Wolsey), as each step gains
at most the top of its range. The mean of the two bounds is taken.

Squeezing decides little where all products are about equally good substitutes for each other. The
bound of quadratic.py is tightest just there, so the lower of the two is used.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.assortment.bounds.class_sum import ClassSum, climb
from dfchoice.assortment.bounds.quadratic import quadratic_bound
from dfchoice.core.arrays import Bools, Floats, Ints, blocks
from dfchoice.core.run import Clock

_BATCH = 1 << 16  # boxes x products x classes that are worked on at once, and fit the cache


class _Boxes(NamedTuple):
    """Squeezed boxes, each with its bound and the product on which to branch."""

    lower: Bools
    upper: Bools
    bounds: Floats
    products: Ints

    def pick(self, rows: Bools | Ints) -> "_Boxes":
        return _Boxes(self.lower[rows], self.upper[rows], self.bounds[rows], self.products[rows])


class _Branching:
    """The open boxes, and the best assortment met."""

    def __init__(self, function: ClassSum, start: Bools, clock: Clock) -> None:
        self._function = function
        self._clock = clock
        self.best = start
        self.record = float(function(start[None])[0])
        self.work = 0  # boxes x products x classes, in all ranges so far
        self.open = self._bounded(np.zeros_like(start)[None], np.ones_like(start)[None])

    def _gains(self, lower: Bools, upper: Bools, sign: int) -> Floats:
        self.work += len(lower) * self._function.attractions.size
        return self._function.extreme_gains(lower, upper, sign)

    def _bounded(self, lower: Bools, upper: Bools) -> _Boxes:
        gain = np.zeros(lower.shape)
        loss = np.zeros(lower.shape)
        rows = np.arange(len(lower))
        while len(rows):
            gain[rows] = self._gains(lower[rows], upper[rows], 1)
            loss[rows] = self._gains(lower[rows], upper[rows], -1)
            free = upper & ~lower
            upper = upper & ~(free & (gain <= 0))
            lower = lower | (free & upper & (loss <= 0))
            rows = np.flatnonzero((free != (upper & ~lower)).any(axis=1))
            if self._clock.expired:  # the ranges of a wider box hold as well
                break

        inside = (self.best | lower) & upper
        values = self._function(inside)
        if values.max() > self.record:
            self.best = inside[values.argmax()]
            self.record = float(values.max())
        adding = gain + self._gains(inside, upper, 1)
        dropping = loss + self._gains(lower, inside, -1)
        free = upper & ~lower
        steps = np.maximum(np.where(inside, dropping, adding) / 2, 0) * free
        widest = np.where(free, gain + loss, -np.inf).argmax(axis=1)
        return _Boxes(lower, upper, values + steps.sum(axis=1), widest)

    def run(self, most_work: float) -> float:
        """Branch, and return the bound that is reached."""
        while True:
            self.open = self.open.pick(self.open.bounds > self.record)
            if not len(self.open.bounds) or self.work > most_work or self._clock.expired:
                return float(self.open.bounds.max(initial=self.record))
            self._branch()

    def _branch(self) -> None:
        """Split the boxes with the highest bounds."""
        count = next(
            blocks(len(self.open.bounds), 2 * self._function.attractions.size, _BATCH)
        ).stop
        order = np.argpartition(-self.open.bounds, count - 1)
        lower, upper, bounds, products = self.open.pick(order[:count])
        flips = products[:, None] == np.arange(lower.shape[1])
        new = self._bounded(np.vstack([lower, lower | flips]), np.vstack([upper & ~flips, upper]))
        new = new._replace(bounds=np.minimum(new.bounds, np.tile(bounds, 2)))
        both = zip(self.open.pick(order[count:]), new, strict=True)
        self.open = _Boxes(*(np.concatenate(pair) for pair in both))


def maximize(
    function: ClassSum, start: Bools, free: Bools, most_work: float, clock: Clock
) -> tuple[Bools, float]:
    """The best assortment met that differs from the start in free products alone, and a bound.

    ``most_work`` limits the branching, in boxes x products x classes.
    """
    best = start.copy()
    products = np.flatnonzero(free)
    function = function.within(start & ~free, start | free)
    # At first the function itself shrinks with each squeeze, which makes the next one cheaper.
    while len(products) and not clock.expired:
        nothing = np.zeros((1, len(products)), dtype=np.bool_)
        upper = function.extreme_gains(nothing, ~nothing, 1)[0] > 0
        lower = upper & (function.extreme_gains(nothing, ~nothing, -1)[0] <= 0)
        if (upper & ~lower).all():
            break
        best[products] = (best[products] | lower) & upper
        products = products[upper & ~lower]
        function = function.within(lower, upper)
    if not len(products):
        return best, float(function(best[None, products])[0])

    start = climb(function, best[products], np.ones(len(products), dtype=np.bool_), clock)
    search = _Branching(function, start, clock)
    bound = search.run(0)
    if bound > search.record:
        bound = min(quadratic_bound(function, search.best, clock), search.run(most_work))
    best[products] = search.best
    return best, max(bound, search.record)
