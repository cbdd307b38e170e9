"""A forest's revenue as a sum over lattice states, with equal states of all trees merged."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows, sum_by
from dfchoice.models.flat import FlatTrees


class Literals(NamedTuple):
    """Revenue is the sum of the ``values`` of the terms whose conditions all hold.

    Each condition has a ``term``, a ``product``, and whether that is ``wanted`` present.
    """

    values: Floats
    term: Ints
    product: Ints
    wanted: Bools


class Purchases(NamedTuple):
    """Customers of this ``weight`` take this ``option`` if the assortment reaches this ``state``.

    Where subtrees of one revenue were collapsed, the option is any one that has that revenue.
    """

    state: Ints
    option: Ints
    weight: Floats


class Terms(NamedTuple):
    """Revenue is the sum of ``values`` over the states that an assortment reaches.

    State 0 is the root. Any other is its ``parent`` plus one ``answer``, as in the lattice.
    ``splits`` has a row (tree, state, product, present state, absent state) per split that matters.
    """

    values: Floats
    parent: Ints
    answer: Ints
    level: Ints
    splits: Ints
    purchases: Purchases

    def literals(self) -> Literals:
        """The states that have a value, each with all its answers."""
        states = np.flatnonzero(self.values)
        values = self.values[states]
        terms = np.arange(len(states))
        pairs = [np.zeros((2, 0), dtype=np.intp)]
        while (below_root := states > 0).any():
            states = states[below_root]
            terms = terms[below_root]
            pairs.append(np.stack([terms, self.answer[states]]))
            states = self.parent[states]
        term, answer = np.concatenate(pairs, axis=1)
        return Literals(values, term, answer >> 1, (answer & 1).astype(np.bool_))


def merge_terms(
    trees: FlatTrees, weights: Floats, revenues: Floats, by_product: bool = False
) -> Terms:
    """Collapse subtrees of one revenue, and merge nodes that ask for the same answers.

    With ``by_product`` only subtrees of one choice collapse, so the states suit any revenues.
    """
    nodes = trees.nodes
    size = len(trees.nodes)
    revenue = np.append(0, revenues)[np.maximum(-nodes, 0)]
    # A subtree is a run of nodes: it matters if the revenue changes between two of its leaves.
    leaves = np.flatnonzero(nodes <= 0)
    changes = np.append(0, np.cumsum(np.diff((nodes if by_product else revenue)[leaves]) != 0))
    first: Ints = np.cumsum(nodes <= 0) - (nodes <= 0)  # the number of each node's first leaf
    matters = changes[first] != changes[first[trees.ends - 1]]
    splits = np.flatnonzero(matters & (weights[trees.owners] > 0))
    children = np.concatenate([splits + 1, trees.absent[splits]])
    answers = np.concatenate([2 * nodes[splits] - 1, 2 * nodes[splits] - 2])

    # A set of answers is identified by the sum of their random 128-bit keys. Each key is added
    # where its subtree starts and taken off where it ends, so a running sum gives all the sets.
    keys = np.random.default_rng(0).integers(1 << 64, size=(2 * len(revenues), 2), dtype=np.uint64)
    steps = np.zeros((size + 1, 2), dtype=np.uint64)
    steps[children] = keys[answers]
    np.subtract.at(steps, trees.ends[children], keys[answers])
    kept = np.concatenate([trees.roots, children])
    example, group = distinct_rows(np.cumsum(steps, axis=0, dtype=np.uint64)[kept])
    state = np.zeros(size, dtype=np.intp)
    state[kept] = group

    ends = kept[~matters[kept]]
    first_leaves = leaves[first[ends]]
    purchases = Purchases(state[ends], -nodes[first_leaves], weights[trees.owners[ends]])
    roots = np.zeros(len(trees), dtype=np.intp)
    sides = state[children].reshape(2, -1)
    return Terms(
        values=sum_by(purchases.state, purchases.weight * revenue[first_leaves], len(example)),
        parent=np.concatenate([roots, state[splits], state[splits]])[example],
        answer=np.concatenate([roots, answers])[example],
        level=trees.levels[kept[example]],
        splits=np.column_stack([trees.owners[splits], state[splits], nodes[splits] - 1, *sides]),
        purchases=purchases,
    )
