"""Context trees: a few checks of the assortment that tell which customers to expect.

A context tree is an ordinary regression tree. Its leaves, the *contexts*, divide the assortments
into groups within which some target varies little.
"""

import heapq
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.models.flat import FlatTrees

_LEAST_PROBES = 16  # of a context, whose customers must be learned from them


class Contexts(NamedTuple):
    """A tree whose leaves are numbered from 0, in preorder."""

    code: Ints  # as that of any tree, but leaf number c is written -c
    paths: list[tuple[int, ...]]  # the answers on the way to each context, as in the lattice

    def of(self, offered: Bools) -> Ints:
        """The context of each assortment."""
        return FlatTrees(self.code).choices(offered)[:, 0]


def grow(probes: Bools, targets: Floats, n_contexts: int) -> Contexts:
    """Split the context that gains most, until there are enough or none gains.

    Splitting n rows into k and n - k lowers the squared error by |s|² n / (k (n - k)), where s is
    the sum of the centred targets of the k.
    """
    features = probes.astype(np.float32)
    splits: dict[tuple[int, ...], int] = {}  # the product that is checked after a path
    queue: list[tuple[float, tuple[int, ...], int]] = []
    members: dict[tuple[int, ...], Ints] = {(): np.arange(len(probes))}

    def rate(path: tuple[int, ...]) -> None:
        own = features[members[path]]
        centred = targets[members[path]]
        centred -= centred.mean(axis=0)
        present = own.sum(axis=0)
        absent = len(own) - present
        gains = np.square(own.T @ centred).sum(axis=1) * len(own) / np.maximum(present * absent, 1)
        gains[np.minimum(present, absent) < _LEAST_PROBES] = 0
        if gains.max() > 1e-9:
            heapq.heappush(queue, (-float(gains.max()), path, int(gains.argmax())))

    if n_contexts > 1:
        rate(())
    while queue and len(members) < n_contexts:
        _, path, product = heapq.heappop(queue)
        splits[path] = product
        rows = members.pop(path)
        for side in (1, 0):
            child = (*path, 2 * product + side)
            members[child] = rows[probes[rows, product] == side]
            rate(child)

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
