"""The best single split below each of many nodes, by matrix products.

A *stump* is a split on product p with two leaves. A *candidate* is a node with an option that it
may buy already: no purchase, or a product found above it. For each candidate and product,

    inside[candidate, p]  = the option's dual values in the arriving assortments that offer p,
    outside[candidate, p] = the same in those that do not.

The present leaf takes the best of ``inside`` and of buying p itself. The absent leaf takes the
best of ``outside``.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, with_outside

_SPARSE_BELOW = 1 / 24  # of the assortments, as arrive at a node that is five checks deep


class Stumps(NamedTuple):
    """The totals of all stumps, and what is needed to tell their leaves."""

    totals: Floats  # nodes x N, and -inf for a product that was checked already
    nodes: Ints  # of each candidate, in order
    options: Ints  # of each candidate
    inside: Floats  # candidates x N
    outside: Floats  # candidates x N
    own: Floats  # nodes x N: the dual values of buying the product itself

    def unsplit(self, options: Ints) -> Floats:
        """Each node's total as a leaf that buys this option."""
        candidates = self.options == options[self.nodes]
        return np.asarray(self.inside[candidates, 0] + self.outside[candidates, 0])

    def leaves(self, nodes: Ints, products: Ints) -> Ints:
        """The best present and absent option, when these nodes split on these products."""
        first = np.searchsorted(self.nodes, nodes)
        last = np.searchsorted(self.nodes, nodes, side="right") - 1
        # Each node's candidates in a row, padded with copies of its last one.
        span = np.arange((last - first).max(initial=0) + 1)
        candidates = np.minimum(first[:, None] + span, last[:, None])
        rows = np.arange(len(nodes))
        present = candidates[rows, self.inside[candidates, products[:, None]].argmax(axis=1)]
        absent = candidates[rows, self.outside[candidates, products[:, None]].argmax(axis=1)]
        buys_it = self.own[nodes, products] > self.inside[present, products]
        if_present = np.where(buys_it, products + 1, self.options[present])
        return np.column_stack([if_present, self.options[absent]])


def _sparse_ones(mask: Bools) -> sparse.csr_array:
    """Several times as quick as SciPy's own conversion."""
    places = np.flatnonzero(mask)
    starts = np.searchsorted(places, np.arange(len(mask) + 1) * mask.shape[1])
    return sparse.csr_array((np.ones(len(places)), places % mask.shape[1], starts), mask.shape)


def stumps(arrived: Bools, present: Bools, checked: Bools, offer: Floats, scores: Floats) -> Stumps:
    """Evaluate every stump below some nodes.

    Parameters
    ----------
    arrived
        Nodes x M: the assortments that reach each node.
    present, checked
        Nodes x N: the products found, and those looked for, above each node.
    offer
        M x N, as 0.0 and 1.0.
    scores
        M x (N + 1), and zero where a product is not offered.
    """
    nodes, options = np.nonzero(with_outside(present))
    # The stakes are candidates x M: the option's dual values in the assortments that arrive.
    if np.count_nonzero(arrived) < _SPARSE_BELOW * arrived.size:
        arrivals = _sparse_ones(arrived)
        stakes = arrivals[nodes]
        stakes.data = scores[stakes.indices, options.repeat(np.diff(stakes.indptr))]
    else:
        arrivals = arrived.astype(np.float64)
        stakes = arrived[nodes] * np.ascontiguousarray(scores.T)[options]
    inside = stakes @ offer
    outside = stakes.sum(axis=1)[:, None] - inside
    own = arrivals @ scores[:, 1:]

    starts = np.searchsorted(nodes, np.arange(len(arrived)))
    counts = np.diff(starts, append=len(nodes))
    if_present = np.maximum(inside[starts], own)
    if_absent = outside[starts]
    for rank in range(1, counts.max()):
        more = np.flatnonzero(counts > rank)
        if_present[more] = np.maximum(if_present[more], inside[starts[more] + rank])
        if_absent[more] = np.maximum(if_absent[more], outside[starts[more] + rank])
    totals = np.where(checked, -np.inf, if_present + if_absent)
    return Stumps(totals, nodes, options, inside, outside, own)
