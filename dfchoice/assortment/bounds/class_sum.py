"""A sum of logit classes, as a function of the assortment.

    f(x) = constant + linear . x + the sum over classes c of  w[c] x [c's owner is missing] x R[c],

where R[c](x) = (N[c] + sum of v[c, j] r[j] x[j]) / (D[c] + sum of v[c, j] x[j]) is a logit's
revenue. In an attribute model, the owner is the product that the class came for.
"""

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, sum_by
from dfchoice.core.run import Clock


@attrs.frozen(eq=False)
class ClassSum:
    """The function f. Its products are in the order of rising revenue r.

    ``attractions`` is products x classes. In ``owners``, the number of products stands for none.
    """

    constant: float
    linear: Floats
    revenues: Floats
    weights: Floats
    attractions: Floats
    owners: Ints
    numerators: Floats
    denominators: Floats

    def __call__(self, offered: Bools) -> Floats:
        numerators, denominators = self.sums(offered)
        earned = (self.shopping(offered) * numerators / denominators).sum(axis=1)
        return np.asarray(self.constant + offered @ self.linear + earned)

    def sums(self, offered: Bools) -> tuple[Floats, Floats]:
        """Assortments x classes: the numerator and the denominator of R."""
        return (
            self.numerators + (offered * self.revenues) @ self.attractions,
            self.denominators + (1.0 * offered) @ self.attractions,
        )

    def shopping(self, offered: Bools) -> Floats:
        """Assortments x classes: the class's weight, or 0 where its owner is offered."""
        is_missing = np.column_stack([~offered, np.ones(len(offered), dtype=np.bool_)])
        return np.asarray(self.weights * is_missing[:, self.owners])

    def by_owner(self, amounts: Floats) -> Floats:
        """Rows x products, from rows x classes."""
        width = len(self.linear) + 1
        places = self.owners + width * np.arange(len(amounts))[:, None]
        totals = sum_by(places.ravel(), amounts.ravel(), width * len(amounts))
        return totals.reshape(-1, width)[:, :-1]

    def flip_gains(self, offered: Bools) -> Floats:
        """What flipping each product of one assortment gains."""
        numerators, denominators = self.sums(offered[None])
        earned = numerators / denominators
        signs = 1 - 2.0 * offered
        pulls = self.attractions * (self.revenues[:, None] - earned)
        pulls /= denominators + signs[:, None] * self.attractions
        own = self.by_owner(self.weights * earned)[0]
        return np.asarray(signs * (self.linear - own + pulls @ self.shopping(offered[None])[0]))

    def extreme_gains(self, lower: Bools, upper: Bools, sign: int) -> Floats:
        """Boxes x products: the most that adding a free product gains or, with sign -1, loses."""
        revenues = sign * self.revenues
        numerators, least = self.sums(lower)
        numerators *= sign
        free = (upper & ~lower)[:, :, None] * self.attractions
        # R is lowest if the class is offered the free products up to some revenue, and no others.
        rising = slice(None, None, sign)
        above = np.cumsum((free * revenues[:, None])[:, rising], axis=1) + numerators[:, None]
        below = np.cumsum(free[:, rising], axis=1) + least[:, None]
        lowest = np.minimum((above / below).min(axis=1), numerators / least)
        most = below[:, -1]

        # A product that earns less than the lowest R was needed to reach that R.
        surplus = revenues[:, None] - lowest[:, None]
        gaining = np.maximum(surplus, 0) * free / (least[:, None] + free)
        losing = np.minimum(surplus, 0) * free / np.maximum(most[:, None] - free, 1)
        return np.asarray(
            sign * self.linear
            - self.by_owner(self.weights * lowest)
            + (gaining @ self.shopping(lower)[:, :, None])[:, :, 0]
            + (losing @ self.shopping(upper)[:, :, None])[:, :, 0]
        )

    def within(self, lower: Bools, upper: Bools) -> "ClassSum":
        """The function of one box's free products."""
        free = upper & ~lower
        (numerators,), (denominators,) = self.sums(lower[None])
        stays = np.append(~lower, True)[self.owners]
        numbers = np.where(np.append(free, False), np.append(np.cumsum(free) - 1, 0), free.sum())
        return ClassSum(
            self.constant + float(self.linear @ lower),
            self.linear[free],
            self.revenues[free],
            self.weights[stays],
            self.attractions[np.ix_(free, stays)],
            numbers[self.owners[stays]],
            numerators[stays],
            denominators[stays],
        )


def climb(function: ClassSum, start: Bools, free: Bools, clock: Clock) -> Bools:
    """An assortment that no flip of a free product improves, as far as the time allows."""
    offered = start.copy()
    least = 1e-12 * float(np.abs(function.linear).sum() + np.abs(function.revenues).max(initial=0))
    while not clock.expired:
        gains = np.where(free, function.flip_gains(offered), 0)
        gaining = np.argsort(-gains, kind="stable")[: (gains > least).sum()]
        if not len(gaining):
            break
        # The best flip, the best two, the best four and so on. One of these runs is taken.
        lengths = 1 << np.arange(len(gaining).bit_length())
        runs = np.tile(offered, (len(lengths), 1))
        runs[:, gaining] ^= np.arange(len(gaining)) < lengths[:, None]
        offered = runs[function(runs).argmax()]
    return offered
