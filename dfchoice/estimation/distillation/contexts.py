"""Context trees: a few checks of the assortment that tell which customers to expect.

A context tree is an ordinary regression tree. Its leaves, the *contexts*, divide the assortments
into groups within which some target varies little.
"""

import heapq
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, with_outside
from dfchoice.models.flat import FlatTrees

_LEAST_PROBES = 16  # of a context, whose customers must be learned from them


class Contexts(NamedTuple):
    """A tree whose leaves are numbered from 0, in preorder."""

    code: Ints  # as that of any tree, but leaf number c is written -c
    paths: list[tuple[int, ...]]  # the answers on the way to each context, as in the lattice

    def of(self, offered: Bools) -> Ints:
        """The context of each assortment."""
        return FlatTrees(self.code).choices(offered)[:, 0]


class _ProbeSums(NamedTuple):
    """Some probes, with their count and their sum of targets: in all, and then for each product."""

    rows: Ints
    counts: Floats  # N + 1
    sums: Floats  # (N + 1) x targets


def grow(probes: Bools, targets: Floats, n_contexts: int) -> Contexts:
    """Split the context that gains most, until there are enough or none gains.

    Splitting n rows into k and n - k lowers the squared error by |s|² n / (k (n - k)), where s is
    the sum of the centred targets of the k.
    """
    features = with_outside(probes).astype(np.float32)
    centred = targets - targets.mean(axis=0)
    splits: dict[tuple[int, ...], int] = {}  # the product that is checked after a path
    queue: list[tuple[float, tuple[int, ...], int]] = []
    members: dict[tuple[int, ...], _ProbeSums] = {}

    def context_of(rows: Ints) -> _ProbeSums:
        own = features.take(rows, axis=0)
        return _ProbeSums(
            rows, np.ones(len(rows), np.float32) @ own, own.T @ centred.take(rows, axis=0)
        )

    def add(path: tuple[int, ...], context: _ProbeSums) -> None:
        members[path] = context
        count, present = context.counts[0], context.counts[1:]
        absent = count - present
        sums = context.sums[1:] - np.outer(present / count, context.sums[0])
        gains = np.square(sums).sum(axis=1) * count / np.maximum(present * absent, 1)
        gains[np.minimum(present, absent) < _LEAST_PROBES] = 0
        if gains.max() > 1e-9:
            heapq.heappush(queue, (-float(gains.max()), path, int(gains.argmax())))

    if n_contexts > 1:
        add((), context_of(np.arange(len(probes))))
    while queue and len(members) < n_contexts:
        _, path, product = heapq.heappop(queue)
        splits[path] = product
        whole = members.pop(path)
        is_present = probes[whole.rows, product]
        # Only the smaller side is summed. The other side is what is left of the whole.
        side = int(2 * is_present.sum() < len(is_present))
        small = context_of(whole.rows[is_present == side])
        rest = whole.rows[is_present != side], whole.counts - small.counts, whole.sums - small.sums
        add((*path, 2 * product + side), small)
        add((*path, 2 * product + 1 - side), _ProbeSums(*rest))

    code = []
    paths: list[tuple[int, ...]] = []
    todo: list[tuple[int, ...]] = [()]
    while todo:
        path = todo.pop()
        if path in splits:
            code.append(splits[path] + 1)
            todo += [(*path, 2 * splits[path]), (*path, 2 * splits[path] + 1)]
        else:
            code.append(-len(paths))
            paths.append(path)
    return Contexts(np.array(code), paths)
