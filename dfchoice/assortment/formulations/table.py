"""The table formulation: a weight for each allowed assortment. It serves any model.

The weights w[S] >= 0 sum to 1, and the offer variable x[j] is the sum of the weights of the
assortments that hold j. Once x is whole, only its own assortment can have a weight. Every
prediction is linear in w, and the relaxation is the convex hull of the store's assortments.

Written so, a weight is in a row for about every second product. A long table is therefore written
in two steps. The products are cut into two halves. Each pattern of a half gets the sum of the
weights of the assortments that show it, and x[j] is a sum over those patterns. The hull is the
same, each weight is in two rows, and the engines need about half the time.
"""

import numpy as np
from scipy import sparse

from dfchoice.assortment.formulations.program import ProgramBuilder, Revenue
from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows

_DEAD_ENDS = 4  # partial assortments that may be kept for each whole one that is wanted


def allowed_assortments(rules: Floats, limits: Floats, most: int) -> Bools | None:
    """Every assortment with ``rules @ offer <= limits``, or None if they seem more than ``most``.

    Products are decided one by one. A partial assortment is dropped as soon as some rule must
    fail, whatever is decided later. Products that a narrow rule names come first, so that what the
    rule demands is known before the room is given to others.
    """
    n_products = rules.shape[1]
    widths = np.count_nonzero(rules, axis=1)[:, None]
    narrowest = np.where(rules != 0, widths, n_products).min(axis=0, initial=n_products)
    order = np.argsort(narrowest, kind="stable")
    # Column k: the least that the products after the k-th can add to each rule.
    lowest = np.minimum(rules[:, order], 0)
    least_to_come = np.cumsum(lowest[:, ::-1], axis=1)[:, ::-1] - lowest

    activities = np.zeros((1, len(limits)))
    steps = []  # for each product: the partial assortment that each one extends, and by what
    for k, product in enumerate(order.tolist()):
        count = len(activities)
        activities = np.concatenate([activities, activities + rules[:, product]])
        kept = np.flatnonzero((activities + least_to_come[:, k] <= limits).all(axis=1))
        if len(kept) > _DEAD_ENDS * most:
            return None
        activities = activities[kept]
        steps.append((np.where(kept >= count, kept - count, kept), kept >= count))
    if len(activities) > most:
        return None

    assortments = np.zeros((len(activities), n_products), dtype=np.bool_)
    ancestors = np.arange(len(activities))
    for product, (parents, is_offered) in zip(order[::-1], reversed(steps), strict=True):
        assortments[:, product] = is_offered[ancestors]
        ancestors = parents[ancestors]
    return assortments


def add_table(builder: ProgramBuilder, assortments: Bools, probabilities: Floats) -> Revenue:
    """Allow just these assortments. ``probabilities`` has each product's in each of them."""
    weights = builder.add_variables(len(assortments), is_upper_implied=True)
    halves = np.array_split(builder.offer, 2)
    patterns = [distinct_rows(assortments[:, half]) for half in halves]
    entries_in_two_steps = sum(
        len(weights) + _count_entries(assortments[np.ix_(first, half)])
        for half, (first, _) in zip(halves, patterns, strict=True)
    )
    if entries_in_two_steps < _count_entries(assortments):
        for half, (first, pattern) in zip(halves, patterns, strict=True):
            totals = builder.add_variables(len(first), is_upper_implied=True)
            entries = [(pattern, weights, 1), (np.arange(len(first)), totals, -1)]
            builder.add_entries(len(first), entries, 0, 0)
            _link(builder, half, assortments[np.ix_(first, half)], totals)
        builder.add_row([(totals, 1)], 1, 1)
    else:
        _link(builder, builder.offer, assortments, weights)
        builder.add_row([(weights, 1)], 1, 1)

    bought = sparse.csr_array(probabilities)
    return lambda revenues: builder.vector(weights, bought @ revenues)


def _usual(assortments: Bools) -> Bools:
    """The products that most of the assortments hold."""
    return np.asarray(2 * assortments.sum(axis=0) > len(assortments))


def _count_entries(assortments: Bools) -> int:
    """The nonzeros that weights on these assortments take, if they are linked directly."""
    return len(assortments) + int(np.count_nonzero(assortments != _usual(assortments)))


def _link(builder: ProgramBuilder, offer: Ints, assortments: Bools, weights: Ints) -> None:
    """x[j] is the weight of those that hold j or, if that is shorter, 1 less that of the others."""
    usual = _usual(assortments)
    assortment, product = np.nonzero(assortments != usual)
    own = np.arange(len(offer)), offer, 1
    weighted = product, weights[assortment], np.where(usual[product], 1, -1)
    builder.add_entries(len(offer), [own, weighted], usual, usual)
