"""A beam-search pricer for dfchoice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import dfchoice as dc

__all__ = ["BeamPricer"]

_Array = NDArray[Any]


class _Nodes(NamedTuple):
    """Tree nodes of one level, one per row."""

    arrives: _Array  # nodes x assortments: which assortments get here
    options: _Array  # nodes x slots: what a leaf here may buy; 0 is no purchase and fills the rest
    checked: _Array  # nodes x level: the products already checked


class _Level(NamedTuple):
    """The best that each node of a level can do."""

    value: _Array
    option: _Array  # of its best leaf
    product: _Array  # of its best split, or -1 if the leaf is as good
    child: _Array  # that split's present side in the next level; the absent side follows it


class BeamPricer:
    """Looks ahead where the greedy pricer commits.

    Each node keeps its few most promising splits, ``widths[k]`` of them at level k and one beyond.
    The best tree within that beam is then exact, so a split that only pays off deeper is found.
    """

    def __init__(self, problem: dc.PricingProblem, widths: Sequence[int] = (24, 3, 2)) -> None:
        if problem.max_leaves is not None:
            raise dc.InputError("the pricer 'beam' limits depth only; leave out max_leaves")
        if not widths or min(widths) < 1:
            raise dc.InputError(f"widths must be whole numbers of at least 1; got {widths!r}")
        self._problem, self._widths = problem, widths
        self._offers = np.ascontiguousarray(problem.offered.T)
        self._offered = problem.offered.astype(np.float32)

    def price(self, scores: _Array) -> dc.PricingResult:
        """One tree for each root split in the beam. A heuristic gives no bound."""
        if self._problem.depth == 1:
            return dc.PricingResult([dc.Leaf(None)])
        # Single precision is enough to steer a heuristic, and each option's scores lie together.
        scores = np.asfortranarray(scores / (np.abs(scores).max() or 1), dtype=np.float32)
        root = _Nodes(np.ones((1, len(scores)), bool), np.zeros((1, 1), int), np.zeros((1, 0), int))
        products = self._promising(root, scores)
        levels = self._search(self._children(root, products), scores)
        return dc.PricingResult(
            self._split(levels, product, 2 * k) for k, product in enumerate(products[0])
        )

    def _promising(self, nodes: _Nodes, scores: _Array) -> _Array:
        """Per node, the unchecked products whose split into two leaves would score most."""
        present = nodes.arrives.astype(np.float32) @ scores[:, 1:]  # buy the product itself
        absent = np.full_like(present, -np.inf)
        for slot, options in enumerate(nodes.options.T):
            rows = np.flatnonzero((options > 0) | (slot == 0))
            stakes = nodes.arrives[rows] * scores.T[options[rows]]
            inside = stakes @ self._offered
            present[rows] = np.maximum(present[rows], inside)
            absent[rows] = np.maximum(absent[rows], stakes.sum(axis=1, keepdims=True) - inside)
        totals, level = present + absent, nodes.checked.shape[1]
        np.put_along_axis(totals, nodes.checked, -np.inf, axis=1)
        is_last = 0 < level == self._problem.depth - 2  # there the first choice is the best
        width = 1 if is_last or level >= len(self._widths) else self._widths[level]
        width = min(width, totals.shape[1] - level)
        return np.argpartition(-totals, width - 1, axis=1)[:, :width]

    def _children(self, nodes: _Nodes, products: _Array) -> _Nodes:
        """The present and the absent side of each of these splits, in turn."""
        parent = np.arange(len(products)).repeat(2 * products.shape[1])
        product, side = products.ravel().repeat(2), np.arange(len(parent)) % 2 == 0
        return _Nodes(
            nodes.arrives[parent] & (self._offers[product] == side[:, None]),
            np.column_stack([nodes.options[parent], (product + 1) * side]),
            np.column_stack([nodes.checked[parent], product]),
        )

    def _search(self, nodes: _Nodes, scores: _Array) -> list[_Level]:
        """The best choices at this level and at all below it."""
        rows = np.arange(len(nodes.arrives))
        leaves = np.column_stack(
            [np.einsum("nm,nm->n", nodes.arrives, scores.T[options]) for options in nodes.options.T]
        )
        value, option = leaves.max(axis=1), nodes.options[rows, leaves.argmax(axis=1)]
        if nodes.checked.shape[1] + 1 >= self._problem.depth or not self._problem.seconds_left():
            return [_Level(value, option, np.full(len(rows), -1), rows)]
        products = self._promising(nodes, scores)
        below = self._search(self._children(nodes, products), scores)
        splits = below[0].value.reshape(*products.shape, 2).sum(axis=2)
        best, top = splits.argmax(axis=1), splits.max(axis=1)
        product = np.where(top > value + 1e-5 * np.abs(value), products[rows, best], -1)
        child = 2 * (rows * products.shape[1] + best)
        return [_Level(np.maximum(value, top), option, product, child), *below]

    def _split(self, levels: list[_Level], product: int, child: int) -> dc.Split:
        sides = self._tree(levels, child), self._tree(levels, child + 1)
        return dc.Split(self._problem.products[product], *sides)

    def _tree(self, levels: list[_Level], node: int) -> dc.Leaf | dc.Split:
        here = levels[0]
        if here.product[node] >= 0:
            return self._split(levels[1:], here.product[node], here.child[node])
        option = here.option[node]
        return dc.Leaf(self._problem.products[option - 1] if option else None)
