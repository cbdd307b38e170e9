"""A forest that reproduces given shares exactly."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Ints, blocks
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData, as_data
from dfchoice.models.flat import FlatTrees, prune
from dfchoice.models.forest import DecisionForest

_MOST_NODES = 60_000_000


class _Skeleton(NamedTuple):
    """The splits that tell the assortments apart. The arrays follow the assortments in preorder."""

    code: Ints  # with three free nodes for each assortment: room to check a product and buy it
    slots: Ints  # where each assortment's room starts
    rows: Ints  # of the assortments in the data
    found: Bools  # M x N: the products found present on the way


def perfect_forest(data: ChoiceData) -> DecisionForest:
    """Build a forest that fits the data without error (Chen and Mišić, Theorem 2).

    It memorizes the data, and says nothing useful about other assortments.

    Parameters
    ----------
    data
        Choices in M assortments of N products.

    Returns
    -------
    DecisionForest
        It has a depth of at most min(N, M) + 1, at most 2M leaves a tree, and at most MN + 1
        trees.

    Raises
    ------
    InputError
        If the forest would have over 60 million nodes.
    """
    # All trees share the splits that tell the assortments apart. One number u in [0, 1) picks
    # every leaf by its cumulative shares, so the trees only change where u passes one of those.
    skeleton, slots, rows, found = _separate(as_data(data).offered)
    edges = np.cumsum(data.shares[rows], axis=1)
    edges /= edges[:, -1:]
    cuts = np.unique(np.append(edges, 0))
    if len(cuts) * len(skeleton) > _MOST_NODES:
        raise InputError(
            f"a perfect forest needs {len(cuts) - 1:,} trees of {len(rows):,} leaves, "
            "which is too large; use fit instead"
        )
    parts = []
    for part in blocks(len(cuts) - 1, len(skeleton)):
        options = np.column_stack([np.searchsorted(e, cuts[part], side="right") for e in edges])
        # A leaf whose product was not found on the way must check it first.
        unseen = (options > 0) & ~found[np.arange(len(rows)), options - 1]
        nodes = np.tile(skeleton, (len(options), 1))
        used = np.ones(nodes.shape, dtype=np.bool_)
        nodes[:, slots] = options
        nodes[:, slots + 1] = -options
        used[:, slots] = used[:, slots + 2] = unseen
        parts.append(prune(nodes[used]))
    return DecisionForest(data.products, FlatTrees(np.concatenate(parts)), np.diff(cuts))


def _separate(offered: Bools) -> _Skeleton:
    """Split the assortments until each stands alone."""
    code: list[int] = []
    slots = []
    rows = []
    found = []
    todo = [(np.arange(len(offered)), np.zeros(offered.shape[1], dtype=np.bool_))]
    while todo:
        group, present = todo.pop()
        if len(group) == 1:
            slots.append(len(code))
            rows.append(group[0])
            found.append(present)
            code += [0, 0, 0]
            continue
        # The product that divides the group most evenly.
        product = int(np.abs(2 * offered[group].sum(axis=0) - len(group)).argmin())
        has = offered[group, product]
        more = present.copy()
        more[product] = True
        code.append(product + 1)
        todo += [(group[~has], present), (group[has], more)]
    return _Skeleton(np.array(code, np.int32), np.array(slots), np.array(rows), np.array(found))
