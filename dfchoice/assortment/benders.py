"""Forests and rankings by Benders cuts: one variable per group of trees (docs/methods.md)."""

from typing import Any

import numpy as np
from scipy import sparse

from dfchoice.assortment.formulation import FormulationContext, solver_of
from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.scip import Expression, weighted_sum
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import DecisionForest, RankingModel, flat_trees

_GROUPS = 1000
_MOST_CELLS = 50_000_000


def fits_in_memory(trees: FlatTrees) -> bool:
    levels = min(int(trees.sizes.max()) // 2, int(trees.nodes.max())) + 1
    return len(trees.nodes) * levels <= _MOST_CELLS


class _Cuts:
    """Upper bounds on each group's revenue that are linear in the assortment.

    A tree earns at least a given level only if some path to such a leaf is open. Any set of
    answers that blocks all those paths bounds that from above; the least one is a minimum cut.
    Summing over the tree's revenue levels bounds its revenue, exactly so at a whole assortment.
    """

    def __init__(self, trees: FlatTrees, weights: Floats, revenues: Floats) -> None:
        self._trees, self._size = trees, len(revenues)
        leaves, splits = np.flatnonzero(trees.nodes <= 0), np.flatnonzero(trees.nodes > 0)
        prices, price = np.unique(np.append(0, revenues), return_inverse=True)
        keys = trees.owners[leaves] * len(prices) + price[-trees.nodes[leaves]]
        pairs, pair = np.unique(keys, return_inverse=True)
        tree, level = pairs // len(prices), prices[pairs % len(prices)]
        first = np.searchsorted(tree, np.arange(len(trees)))
        rank = np.arange(len(pairs)) - first[tree]
        self._steps = np.zeros((len(trees), rank.max() + 1))
        self._steps[tree, rank] = np.diff(level, prepend=0) * weights[tree] * (rank > 0)
        self._group = np.arange(len(trees)) % _GROUPS
        self.least = np.bincount(self._group, weights * level[first])
        self.most = self.least + np.bincount(self._group, self._steps.sum(axis=1))
        self._capacity = np.zeros((len(trees.nodes), rank.max() + 1), dtype=np.float32)
        self._capacity[leaves] = 2 * (np.arange(rank.max() + 1) <= rank[pair, None])
        self._answer = np.full(len(trees.nodes), 2 * self._size)  # a root's is always true
        self._answer[splits + 1] = 2 * trees.nodes[splits] - 1
        self._answer[trees.absent[splits]] = 2 * trees.nodes[splits] - 2

    def at(self, x: Floats) -> tuple[sparse.csr_array, Floats]:
        """Slopes and constants of the bounds that are tightest at x."""
        trees, capacity = self._trees, self._capacity
        truth = np.append(np.column_stack([1 - x, x]), 1).astype(np.float32)[self._answer, None]
        for level in trees.splits_by_level[::-1]:
            sides = level + 1, trees.absent[level]
            capacity[level] = np.add(*(np.minimum(capacity[side], truth[side]) for side in sides))
        blocks, reached = truth < capacity, np.ones(capacity.shape, dtype=np.bool_)
        for level in trees.splits_by_level:
            reached[level + 1] = reached[trees.absent[level]] = reached[level] & ~blocks[level]
        node, rank = np.nonzero(blocks & reached)
        tree = trees.owners[node]
        entries = self._steps[tree, rank], (self._group[tree], self._answer[node])
        table = sparse.csr_array(entries, shape=(len(self.least), 2 * self._size + 1))
        return table[:, 1:-1:2] - table[:, :-1:2], self.least + table[:, ::2].sum(axis=1)


def formulate_benders(
    context: FormulationContext,
    model: DecisionForest | RankingModel,
    revenues: Floats,
    centre: Floats,
) -> Expression:
    """Cuts are taken a little towards centre, a good inner point, which makes them deeper."""
    solver, scip, offer = solver_of(context), context.scip, context.offer
    assert solver is not None
    if not fits_in_memory(flat_trees(model)):
        raise InputError("the trees are too large for method 'benders'; use 'mip' or 'tabu'")
    cuts = _Cuts(flat_trees(model), model.weights, revenues)
    # Each variable is the fraction of its range that a group earns, so all cuts have one scale.
    spans = np.maximum(cuts.most - cuts.least, 1e-300)
    earned = [scip.addVar(ub=1) for _ in spans]
    nudge = min(1e-5, 0.1 / int(flat_trees(model).sizes.max()))

    def violated(solution: Any, add: bool, pull: float = nudge, margin: float = 2e-6) -> bool:
        x, claimed = (np.array([scip.getSolVal(solution, v) for v in vs]) for vs in (offer, earned))
        slopes, constants = cuts.at(x + pull * (centre - x))
        constants = (constants - cuts.least) / spans
        wrong = np.flatnonzero(claimed - slopes @ x / spans - constants > margin * (1 + constants))
        for group in wrong.tolist() if add else ():
            row = slice(slopes.indptr[group], slopes.indptr[group + 1])
            terms = zip(
                [offer[p] for p in slopes.indices[row]],
                -slopes.data[row] / spans[group],
                strict=True,
            )
            solver.cut([(earned[group], 1), *terms], constants[group])
        return len(wrong) > 0

    solver.add_lazy(violated)
    solver.add_cuts(lambda: violated(None, True, 0.1, 1e-4) or violated(None, True, nudge, 1e-4))
    scip.setParam("separating/maxstallroundsroot", -1)
    scip.setParam("separating/maxrounds", 3)
    return weighted_sum(zip(earned, spans, strict=True)) + float(cuts.least.sum())
