"""A beam-search pricer for dfchoice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import dfchoice as dc

__all__ = ["BeamPricer"]

_Array = NDArray[Any]
_Tree = dc.Leaf | dc.Split
_MEMORY = 400  # trees


class _Nodes(NamedTuple):
    """Tree nodes of one level, one per row."""

    arrives: _Array  # nodes x assortments: which assortments get here
    options: _Array  # nodes x slots: what a leaf here may buy; 0 is no purchase and fills the rest
    checked: _Array  # nodes x level: the products already checked
    guides: list[_Tree | None]  # what an earlier tree did from here


class _Level(NamedTuple):
    """The best that each node of a level can do."""

    value: _Array
    option: _Array  # of its best leaf
    product: _Array  # of its best split, or -1 if the leaf is as good
    child: _Array  # that split's present side in the next level; the absent side follows it


class BeamPricer:
    """Looks ahead where the greedy pricer commits, and remembers where it starts afresh.

    Each node keeps its few most promising splits, ``widths[k]`` of them at level k and one beyond.
    The best tree within that beam is then exact, so a split that only pays off deeper is found.
    Most roots follow a good tree of an earlier round, whose splits always stay in the beam. The
    result is then at least as good as that tree, which late in a fit is hard to reach otherwise.
    """

    def __init__(self, problem: dc.PricingProblem, widths: Sequence[int] = (48, 2, 2)) -> None:
        if problem.max_leaves is not None:
            raise dc.InputError("the pricer 'beam' limits depth only; leave out max_leaves")
        if not widths or min(widths) < 1:
            raise dc.InputError(f"widths must be whole numbers of at least 1; got {widths!r}")
        self._problem = problem
        self._widths = widths
        self._rng = np.random.default_rng(problem.seed)
        self._position = {label: k for k, label in enumerate(problem.products)}
        self._offers = np.ascontiguousarray(problem.offered.T)
        self._offered = problem.offered.astype(np.float32)
        self._memory: dict[dc.Split, _Array] = {}  # earlier trees, with the cells that they pick

    def price(self, scores: _Array) -> dc.PricingResult:
        """One tree for each root in the beam. A heuristic gives no bound."""
        if self._problem.depth == 1:
            return dc.PricingResult([dc.Leaf(None)])
        guides = self._recall(scores.ravel())
        # Single precision is enough to steer a heuristic, and each option's scores lie together.
        scores = np.asfortranarray(scores / (np.abs(scores).max() or 1), dtype=np.float32)
        fresh = self._rng.permutation(self._promising(self._roots([None]), scores)[0])
        fresh = fresh[: self._widths[0] - len(guides)]
        products = np.array([*(self._position[guide.product] for guide in guides), *fresh])
        roots = self._roots([*guides, *[None] * len(fresh)])
        levels = self._search(self._children(roots, products[:, None]), scores)
        trees = [self._split(levels, product, 2 * k) for k, product in enumerate(products)]
        starts = np.arange(len(scores)) * scores.shape[1]
        self._memory |= {tree: starts + self._choices(tree) for tree in trees}
        return dc.PricingResult(trees)

    def _recall(self, scores: _Array) -> list[dc.Split]:
        """Forget all but the trees that now score most, and draw some of those as guides."""
        ranked = sorted(self._memory.items(), key=lambda item: -scores[item[1]].sum())[:_MEMORY]
        self._memory = dict(ranked)
        drawn = self._rng.permutation(len(ranked))[: 2 * self._widths[0] // 3]
        return [ranked[k][0] for k in drawn]

    def _choices(self, tree: _Tree) -> _Array | int:
        """The option that the tree picks in each assortment."""
        if isinstance(tree, dc.Leaf):
            return 0 if tree.choice is None else self._position[tree.choice] + 1
        found = self._offers[self._position[tree.product]]
        return np.where(found, self._choices(tree.present), self._choices(tree.absent))

    def _roots(self, guides: list[_Tree | None]) -> _Nodes:
        everyone = np.ones((len(guides), len(self._offered)), bool)
        options = np.zeros((len(guides), 1), int)
        return _Nodes(everyone, options, options[:, :0], guides)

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
        totals = present + absent
        level = nodes.checked.shape[1]
        np.put_along_axis(totals, nodes.checked, -np.inf, axis=1)
        is_last = 0 < level == self._problem.depth - 2  # there the first choice is the best
        for row, guide in enumerate(nodes.guides):
            if isinstance(guide, dc.Split) and not is_last:
                totals[row, self._position[guide.product]] = np.inf
        width = 1 if is_last or level >= len(self._widths) else self._widths[level]
        width = min(width, totals.shape[1] - level)
        return np.argpartition(-totals, width - 1, axis=1)[:, :width]

    def _children(self, nodes: _Nodes, products: _Array) -> _Nodes:
        """The present and the absent side of each of these splits, in turn."""
        parent = np.arange(len(products)).repeat(2 * products.shape[1])
        product = products.ravel().repeat(2)
        side = np.arange(len(parent)) % 2 == 0
        guides: list[_Tree | None] = []
        for guide, row in zip(nodes.guides, products.tolist(), strict=True):
            for p in row:
                if isinstance(guide, dc.Split) and self._position[guide.product] == p:
                    guides += [guide.present, guide.absent]
                else:
                    guides += [None, None]
        return _Nodes(
            nodes.arrives[parent] & (self._offers[product] == side[:, None]),
            np.column_stack([nodes.options[parent], (product + 1) * side]),
            np.column_stack([nodes.checked[parent], product]),
            guides,
        )

    def _search(self, nodes: _Nodes, scores: _Array) -> list[_Level]:
        """The best choices at this level and at all below it."""
        rows = np.arange(len(nodes.arrives))
        leaves = np.column_stack(
            [np.einsum("nm,nm->n", nodes.arrives, scores.T[options]) for options in nodes.options.T]
        )
        value = leaves.max(axis=1)
        option = nodes.options[rows, leaves.argmax(axis=1)]
        if nodes.checked.shape[1] + 1 >= self._problem.depth or not self._problem.seconds_left():
            return [_Level(value, option, np.full(len(rows), -1), rows)]
        products = self._promising(nodes, scores)
        below = self._search(self._children(nodes, products), scores)
        splits = below[0].value.reshape(*products.shape, 2).sum(axis=2)
        best = splits.argmax(axis=1)
        top = splits.max(axis=1)
        product = np.where(top > value + 1e-5 * np.abs(value), products[rows, best], -1)
        child = 2 * (rows * products.shape[1] + best)
        return [_Level(np.maximum(value, top), option, product, child), *below]

    def _split(self, levels: list[_Level], product: int, child: int) -> dc.Split:
        sides = self._tree(levels, child), self._tree(levels, child + 1)
        return dc.Split(self._problem.products[product], *sides)

    def _tree(self, levels: list[_Level], node: int) -> _Tree:
        here = levels[0]
        if here.product[node] >= 0:
            return self._split(levels[1:], here.product[node], here.child[node])
        option = here.option[node]
        return dc.Leaf(self._problem.products[option - 1] if option else None)
