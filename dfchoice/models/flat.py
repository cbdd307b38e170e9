"""Many trees in one array: their codes end to end, with the structure derived in bulk.

A code lists a tree's nodes in preorder (trees.py). This is "buy product 1 if it is there, or else
product 2 if that is there", followed by a tree that buys nothing:

    position    0    1    2    3    4    5
    nodes       1   -1    2   -2    0    0
    balance     0    1    0    1    0   -1
    absent      2         4
    ends        5    2    5    4    5    6

A node's *balance* is the number of splits before it less the number of leaves before it. A subtree
has one more leaf than splits, so it lowers the balance by 1. Two facts follow, which give the
whole structure without a loop over nodes:

- A tree starts wherever the balance reaches a new minimum.
- A split's absent child is the next node with the same balance, as its present subtree undoes the
  split's own +1.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dfchoice.core.arrays import Bools, Ints, blocks, frozen, ranges, stable_order
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.trees import Code

_BUSHY = 400  # nodes of an average tree


class _Moves(NamedTuple):
    """Tables for walking. Node i stands at place 2 i, and leaves stay where they are."""

    columns: Ints  # at a place: the product to look at
    children: Ints  # at the place if that is absent, and one further if present: the next place
    options: Ints  # at a place: what a leaf buys, and below 0 for a split
    steps: int  # after which every tree is at a leaf


def prune(nodes: Ints) -> Ints:
    """Remove from codes the splits whose two sides are the same leaf."""
    while True:
        idle = np.flatnonzero((nodes[:-2] > 0) & (nodes[1:-1] <= 0) & (nodes[1:-1] == nodes[2:]))
        if len(idle) == 0:
            return nodes
        nodes = np.delete(nodes, np.concatenate([idle, idle + 1]))


def from_levels(levels: Sequence[Ints]) -> "FlatTrees":
    """Trees from their nodes level by level: the roots, then both children of every split.

    One pass up gives the size of each subtree. One pass down places the present child right after
    its split, and the absent child after the present subtree.
    """
    sizes = [np.ones(len(level), dtype=np.intp) for level in levels]
    for k in reversed(range(len(levels) - 1)):
        sizes[k][levels[k] > 0] += sizes[k + 1][::2] + sizes[k + 1][1::2]
    nodes = np.empty(sizes[0].sum(), dtype=np.int32)
    places = np.cumsum(sizes[0]) - sizes[0]
    for k, level in enumerate(levels):
        nodes[places] = level
        if k + 1 < len(levels):
            places = np.repeat(places[level > 0] + 1, 2)
            places[1::2] += sizes[k + 1][::2]
    return FlatTrees(nodes)


class FlatTrees:
    """Trees in preorder. No pointer is stored, so no input can describe a cycle.

    Attributes
    ----------
    nodes
        The codes. A split's present child is the next node.
    roots
        The position of each tree.
    absent
        For a split, the position of its absent child. For a leaf it means nothing.
    ends
        Node i's subtree is ``nodes[i:ends[i]]``.
    """

    def __init__(self, nodes: Ints) -> None:
        self.nodes: Ints = frozen(np.array(nodes, dtype=np.int32))
        size = len(self.nodes)
        if size == 0:
            raise InputError("a forest needs at least one tree")
        is_split = self.nodes > 0
        step = is_split.astype(np.int32) * 2 - 1
        balance = np.cumsum(step, dtype=np.int32) - step
        floor = np.minimum.accumulate(balance)
        if is_split[-1] or balance[-1] != floor[-1]:
            raise InputError("the last tree is incomplete: a split lacks a side")
        self.roots: Ints = np.flatnonzero(np.diff(floor, prepend=1))
        # Nodes of equal balance form chains: a split, its absent child, and so on to a leaf.
        # All subtrees of a chain end after that leaf.
        order = stable_order(balance - floor)
        self.absent: Ints = np.zeros(size, dtype=np.intp)
        self.absent[order[:-1]] = order[1:]
        closing = np.flatnonzero(~is_split[order])
        self.ends: Ints = np.empty(size, dtype=np.intp)
        self.ends[order] = np.repeat(order[closing] + 1, np.diff(closing, prepend=-1))

    @classmethod
    def from_codes(cls, codes: Iterable[Code]) -> Self:
        return cls(np.fromiter(itertools.chain.from_iterable(codes), dtype=np.int32))

    def __len__(self) -> int:
        return len(self.roots)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FlatTrees) and np.array_equal(self.nodes, other.nodes)

    def __hash__(self) -> int:
        return hash(self.nodes.tobytes())

    def __reduce__(self) -> tuple[type[Self], tuple[Ints]]:
        return type(self), (self.nodes,)

    def code(self, tree: int) -> Code:
        root = self.roots[tree]
        return tuple(self.nodes[root : self.ends[root]].tolist())

    def codes(self) -> list[Code]:
        return [self.code(tree) for tree in range(len(self))]

    def pruned(self) -> "FlatTrees":
        return FlatTrees(prune(self.nodes))

    def take(self, trees: Ints) -> "FlatTrees":
        """These trees, in this order."""
        return FlatTrees(self.nodes[ranges(self.roots[trees], self.sizes[trees])])

    @property
    def sizes(self) -> Ints:
        """The number of nodes of each tree."""
        return np.asarray(self.ends[self.roots] - self.roots)

    @cached_property
    def owners(self) -> Ints:
        """The tree that each node belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def levels(self) -> Ints:
        """The number of splits above each node: the earlier nodes whose subtrees are still open."""
        size = len(self.nodes)
        closed = np.cumsum(np.bincount(self.ends, minlength=size + 1))[:size]
        return np.asarray(np.arange(size) - closed)

    @cached_property
    def splits_by_level(self) -> list[Ints]:
        """The split nodes, grouped from the roots down."""
        splits = np.flatnonzero(self.nodes > 0)
        if len(splits) == 0:
            return []
        levels = self.levels[splits]
        return np.split(splits[stable_order(levels)], np.cumsum(np.bincount(levels))[:-1])

    @property
    def depths(self) -> Ints:
        """The depth of each tree. A single leaf has depth 1."""
        return np.maximum.reduceat(self.levels, self.roots) + 1

    @property
    def depth(self) -> int:
        return int(self.depths.max())

    def check(self, products: Sequence[Label]) -> None:
        """Check Requirements 2 and 3 of Chen and Mišić; a code cannot break Requirement 1."""
        if self.nodes.max() > len(products) or self.nodes.min() < -len(products):
            raise InputError(f"a node names a product beyond the {len(products)} known")
        order = stable_order(np.abs(self.nodes))
        order = order[np.count_nonzero(self.nodes == 0) :]
        nodes = self.nodes[order]
        # Sorted by product, each node need only be compared with the latest split before it.
        latest = np.maximum.accumulate(np.where(nodes > 0, np.arange(len(order)), 0))
        previous = np.append(0, latest[:-1])[: len(order)]
        guard = order[previous]
        same = (nodes[previous] == np.abs(nodes)) & (guard < order)
        for wrong, why in (
            (
                (nodes > 0) & same & (order < self.ends[guard]),
                "checks {!r} twice on one path (Requirement 3); repair_tree removes the repeat",
            ),
            (
                (nodes < 0) & ~(same & (order < self.absent[guard])),
                "buys {!r} without having found it present (Requirement 2)",
            ),
        ):
            if wrong.any():
                node = order[wrong].min()
                label = products[abs(self.nodes[node]) - 1]
                raise InputError(f"tree {self.owners[node]} {why.format(label)}")

    @cached_property
    def _moves(self) -> _Moves:
        here = np.arange(len(self.nodes))
        nodes = self.nodes.astype(np.intp).repeat(2)
        is_split = self.nodes > 0
        children = np.column_stack([np.where(is_split, self.absent, here), here + is_split])
        return _Moves(np.maximum(nodes - 1, 0), 2 * children.ravel(), -nodes, self.depth - 1)

    def walk(self, offered: Bools) -> Ints:
        """The option that each tree chooses: K values for one row, or M x K for a matrix."""
        columns, children, options, steps = self._moves
        cells = offered.ravel().astype(np.intp)
        place = 2 * self.roots
        starts = np.arange(len(offered))[:, None] * offered.shape[1] if offered.ndim > 1 else None
        for step in range(steps):
            column = columns.take(place)
            place = children.take(place + cells.take(column if starts is None else column + starts))
            # Long rankings mostly end early, but looking costs as much as a step.
            if step % 8 == 7 and options.take(place).min() >= 0:
                break
        return options.take(place)

    @property
    def are_bushy(self) -> bool:
        """Whether the trees are so large that a path meets only a tiny part of their nodes."""
        return len(self.nodes) > _BUSHY * len(self)

    def _descend(self, roots: Ints, offered: Bools) -> Ints:
        """`walk` for bushy trees: it needs no tables, and drops each path when that ends."""
        cells = offered.ravel()
        chosen = np.empty(len(roots) * len(offered), dtype=np.int32)
        paths = np.arange(len(chosen))
        place = roots.repeat(len(offered))
        before_row = np.tile(np.arange(len(offered)) * offered.shape[1] - 1, len(roots))
        while len(paths):
            nodes = self.nodes.take(place)
            going = np.flatnonzero(nodes > 0)
            if len(going) < len(paths):
                chosen[paths] = -nodes  # those that go on are written again later
                paths, place, before_row, nodes = (
                    x.take(going) for x in (paths, place, before_row, nodes)
                )
            place = np.where(cells.take(before_row + nodes), place + 1, self.absent.take(place))
        return chosen.reshape(len(roots), -1).T

    def choices(self, offered: Bools) -> Ints:
        """The option that each tree chooses in each assortment, as an M x K array."""
        chosen = np.empty((len(offered), len(self)), dtype=np.int32)
        if self.are_bushy and len(offered):
            for trees in blocks(len(self), len(offered), 1 << 15):
                chosen[:, trees] = self._descend(self.roots[trees], offered)
            return chosen
        for rows in blocks(len(offered), len(self), 1 << 15):
            chosen[rows] = self.walk(offered[rows])
        return chosen
