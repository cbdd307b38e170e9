"""Forests and rankings by Benders cuts: one variable per group of trees, and rows on demand.

The bound on one tree
---------------------
Sort the revenues of the tree's leaves into levels r[0] < r[1] < ... It earns

    r[0] + the sum over l >= 1 of (r[l] - r[l - 1]) x [it ends at a leaf of level l or higher].

To end there, all answers on the way to one such leaf must be true. Take any set of answers that
*blocks* every one of those ways. The bracket is then at most the sum of their truths, where "p is
present" has the truth x[p] and "p is absent" has 1 - x[p]. That is linear in the assortment x.

The blocking set that is cheapest at a given x is a minimum cut, and in a tree it takes one pass up:

    cost[leaf]  = infinite if its level is l or higher, and else 0,
    cost[split] = the sum over both sides of min(cost[side], the truth of the side's answer).

One pass down then finds the answers that are cut. At a whole x the bound is exact.
"""

from typing import Any

import numpy as np
from scipy import sparse

from dfchoice.assortment.mip.compact import Target
from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.scip import Expression, weighted_sum
from dfchoice.models.base import ChoiceModel
from dfchoice.models.flat import FlatTrees
from dfchoice.models.structure import trees_of

_GROUPS = 1000  # more variables give tighter cuts, but slower LPs
_MOST_CELLS = 50_000_000  # nodes x levels
_UNBLOCKABLE = 2  # stands for infinity, as no truth is above 1

# By how much a group must claim too much, as a part of its range, to get a cut.
_ENFORCED = 2e-6  # at a whole assortment, where it decides the answer
_SEPARATED = 1e-4  # at a fractional one, where a shallow cut is not worth its row
_PULL = 0.1  # towards the centre, for the first try at a fractional assortment


def fits_in_memory(trees: FlatTrees) -> bool:
    """Whether the table of nodes x levels is small enough."""
    levels = min(int(trees.sizes.max()) // 2, int(trees.nodes.max())) + 1
    return len(trees.nodes) * levels <= _MOST_CELLS


class _Cuts:
    """Upper bounds on each group's revenue that are linear in the assortment.

    Attributes
    ----------
    least, most
        What each group earns if all its trees end at their worst leaves, and at their best.
    """

    def __init__(self, trees: FlatTrees, weights: Floats, revenues: Floats) -> None:
        self._trees = trees
        self._size = len(revenues)
        leaves = np.flatnonzero(trees.nodes <= 0)
        splits = np.flatnonzero(trees.nodes > 0)

        # A level is a distinct pair of tree and revenue. Its rank is its number l within the tree.
        amounts, amount_of_option = np.unique(np.append(0, revenues), return_inverse=True)
        keys = trees.owners[leaves] * len(amounts) + amount_of_option[-trees.nodes[leaves]]
        levels, level_of_leaf = np.unique(keys, return_inverse=True)
        owner = levels // len(amounts)
        revenue = amounts[levels % len(amounts)]
        lowest = np.searchsorted(owner, np.arange(len(trees)))
        rank = np.arange(len(levels)) - lowest[owner]
        n_ranks = rank.max() + 1

        self._steps = np.zeros((len(trees), n_ranks))  # weight x (r[l] - r[l - 1])
        self._steps[owner, rank] = np.diff(revenue, prepend=0) * weights[owner] * (rank > 0)
        self._group = np.arange(len(trees)) % _GROUPS
        self.least = np.bincount(self._group, weights * revenue[lowest])
        self.most = self.least + np.bincount(self._group, self._steps.sum(axis=1))

        self._cost = np.zeros((len(trees.nodes), n_ranks), dtype=np.float32)
        self._cost[leaves] = _UNBLOCKABLE * (np.arange(n_ranks) <= rank[level_of_leaf, None])
        # The answer that leads to each node, as in the lattice. A root's is 2 N, and always true.
        self._answer = np.full(len(trees.nodes), 2 * self._size)
        self._answer[splits + 1] = 2 * trees.nodes[splits] - 1
        self._answer[trees.absent[splits]] = 2 * trees.nodes[splits] - 2

    def at(self, x: Floats) -> tuple[sparse.csr_array, Floats]:
        """The groups x N slopes, and the constants, of the bounds that are tightest at x."""
        trees = self._trees
        cost = self._cost
        truths = np.append(np.column_stack([1 - x, x]), 1).astype(np.float32)
        truth = truths[self._answer, None]
        for splits in trees.splits_by_level[::-1]:
            sides = splits + 1, trees.absent[splits]
            cost[splits] = np.add(*(np.minimum(cost[side], truth[side]) for side in sides))

        # The cut holds the highest answers that are cheaper than blocking further down.
        is_cheaper = truth < cost
        is_open = np.ones(cost.shape, dtype=np.bool_)
        for splits in trees.splits_by_level:
            passes = is_open[splits] & ~is_cheaper[splits]
            is_open[splits + 1] = passes
            is_open[trees.absent[splits]] = passes
        node, rank = np.nonzero(is_cheaper & is_open)

        tree = trees.owners[node]
        entries = self._steps[tree, rank], (self._group[tree], self._answer[node])
        by_answer = sparse.csr_array(entries, shape=(len(self.least), 2 * self._size + 1))
        slopes = by_answer[:, 1:-1:2] - by_answer[:, :-1:2]
        return slopes, self.least + by_answer[:, ::2].sum(axis=1)


def add_benders(target: Target, model: ChoiceModel, revenues: Floats, centre: Floats) -> Expression:
    """Cuts are taken a little towards centre, a good inner point, which makes them deeper."""
    declared = trees_of(model)
    assert declared is not None
    trees, weights = declared
    solver = target.solver
    scip = target.scip
    offer = target.offer
    assert solver is not None
    if not fits_in_memory(trees):
        raise InputError("the trees are too large for method 'benders'; use 'mip' or 'tabu'")
    cuts = _Cuts(trees, weights, revenues)
    # Each variable is the fraction of its range that a group earns, so all cuts have one scale.
    spans = np.maximum(cuts.most - cuts.least, 1e-300)
    earned = [scip.addVar(ub=1) for _ in spans]
    # This pull only breaks ties between cuts: over a whole tree it adds up to less than one answer.
    nudge = min(1e-5, 0.1 / int(trees.sizes.max()))

    def violated(solution: Any, add: bool, pull: float = nudge, margin: float = _ENFORCED) -> bool:
        x = np.array([scip.getSolVal(solution, variable) for variable in offer])
        claimed = np.array([scip.getSolVal(solution, variable) for variable in earned])
        slopes, constants = cuts.at(x + pull * (centre - x))
        constants = (constants - cuts.least) / spans
        wrong = np.flatnonzero(claimed - slopes @ x / spans - constants > margin * (1 + constants))
        for group in wrong.tolist() if add else ():
            row = slice(slopes.indptr[group], slopes.indptr[group + 1])
            variables = [offer[p] for p in slopes.indices[row]]
            terms = zip(variables, -slopes.data[row] / spans[group], strict=True)
            solver.cut([(earned[group], 1), *terms], constants[group])
        return len(wrong) > 0

    def separate() -> bool:
        return violated(None, True, _PULL, _SEPARATED) or violated(None, True, nudge, _SEPARATED)

    solver.add_lazy(violated)
    solver.add_cuts(separate)
    # These cuts are the whole model, so the root must not give up on them when its bound stalls.
    scip.setParam("separating/maxstallroundsroot", -1)
    scip.setParam("separating/maxrounds", 3)
    return weighted_sum(zip(earned, spans, strict=True)) + float(cuts.least.sum())
