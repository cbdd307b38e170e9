"""The best single split below each of many nodes, by matrix products."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, with_outside


class Stumps(NamedTuple):
    """Per node and product: the total of a split on it, and the options of its two leaves."""

    totals: Floats
    rows: Ints
    options: Ints
    inside: Floats
    outside: Floats
    own: Floats

    def leaves(self, nodes: Ints, products: Ints) -> Ints:
        """The best present and absent option when these nodes split on these products."""
        first = np.searchsorted(self.rows, nodes)
        last = np.searchsorted(self.rows, nodes, side="right") - 1
        span = np.arange((last - first).max(initial=0) + 1)
        rows = np.minimum(first[:, None] + span, last[:, None])
        index = np.arange(len(nodes))
        left = rows[index, self.inside[rows, products[:, None]].argmax(axis=1)]
        right = rows[index, self.outside[rows, products[:, None]].argmax(axis=1)]
        buys_it = self.own[nodes, products] > self.inside[left, products]
        return np.column_stack(
            [np.where(buys_it, products + 1, self.options[left]), self.options[right]]
        )


def stumps(arrived: Bools, present: Bools, checked: Bools, offer: Floats, scores: Floats) -> Stumps:
    """Evaluate every split of nodes given by who arrives, what was found and what was checked."""
    rows, options = np.nonzero(with_outside(present))
    starts = np.searchsorted(rows, np.arange(len(arrived)))
    stakes = arrived[rows] * np.ascontiguousarray(scores.T)[options]
    inside = stakes @ offer
    outside = stakes.sum(axis=1, keepdims=True) - inside
    own = arrived.astype(np.float64) @ scores[:, 1:]
    left, right = np.maximum(inside[starts], own), outside[starts]
    counts = np.diff(starts, append=len(rows))
    for k in range(1, counts.max()):
        more = np.flatnonzero(counts > k)
        left[more] = np.maximum(left[more], inside[starts[more] + k])
        right[more] = np.maximum(right[more], outside[starts[more] + k])
    return Stumps(np.where(checked, -np.inf, left + right), rows, options, inside, outside, own)
