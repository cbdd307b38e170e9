"""Exact pricing: a dynamic program over the lattice.

The two sides of a split serve different assortments, so the best subtree at a state depends on
nothing else. With A the products found present and B those found absent, its total is

    V(A, B) = max( max over o in A or no purchase of  o's duals in the assortments that arrive,
                   max over unchecked p of  V(A + p, B) + V(A, B + p) ).

One pass from the deepest level up gives V at the root, and a pass down reads off the trees. Under
a limit on leaves, V has a second index for their number, which a split divides between its sides.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Floats, Ints, blocks, with_outside
from dfchoice.core.errors import InputError
from dfchoice.core.run import OutOfTime
from dfchoice.estimation.cells import Cells, by_level, reach
from dfchoice.estimation.columns.pricers.protocol import (
    TREES_PER_ROUND,
    CodePricer,
    PricingProblem,
    distinct_codes,
)
from dfchoice.estimation.columns.pricers.stumps import stumps
from dfchoice.models.flat import from_levels
from dfchoice.models.lattice import Lattice, count_states, full_lattice, known
from dfchoice.models.trees import Code

MEMORY_LIMIT = 2 << 30


class LatticeTooLarge(InputError):
    """The lattice would not fit in memory."""


def check_size(
    n_products: int, n_assortments: int, depth: int, stored: int, budgets: int = 1
) -> None:
    """Refuse at once if the first `stored` levels of a lattice would pass the memory limit."""
    needed = 0
    for k in range(min(stored, n_products + 1)):
        splits = n_products - k if k + 1 < stored else 0
        # Bytes for a state's leaves and splits, and then for the cells that the leaves decide.
        per_state = (k + 2) * (40 + 4 * budgets) + splits * (120 + 32 * k + 24 * budgets)
        needed += math.comb(n_products, k) * ((per_state << k) + 10 * (k + 2) * n_assortments)
        if needed > MEMORY_LIMIT:
            states = count_states(n_products, depth)
            size = f"{states:,}" if states < 10**15 else f"about 1e{math.log10(states):.0f}"
            raise LatticeTooLarge(
                f"the lattice of {n_products} products at depth {depth} has {size} states; over "
                f"{n_assortments} assortments it needs more than {MEMORY_LIMIT >> 30} GB. "
                "Lower the depth, or use the method 'hcg', 'rts' or 'auto'"
            )


class DynamicPricer(CodePricer):
    """Finds the best tree, and the best one for each other root split.

    The deepest and by far largest level is not stored: `stumps` evaluates it. Values have one
    column per budget of leaves, or a single column if leaves are not limited.
    """

    def __init__(self, problem: PricingProblem, lattice: Lattice | None = None) -> None:
        """Price over all trees within the problem's limits, or over the given lattice."""
        super().__init__(problem)
        self._budgets = problem.max_leaves or 1
        self._implicit = lattice is None and problem.depth > 2
        self._stored = problem.depth - self._implicit
        self._given = lattice
        if lattice is None:
            size = len(problem.products), len(problem.offered), problem.depth
            check_size(*size, self._stored, self._budgets)
        self._cells = Cells(problem.offered, with_outside(problem.offered))
        self._offer = problem.offered.astype(np.float64)

    # The lattice and its leaves can take seconds. So they are built in the first round, which is
    # free to give up.
    @cached_property
    def _lattice(self) -> Lattice:
        return self._given or full_lattice(len(self._problem.products), self._stored)

    @cached_property
    def _leaves(self) -> sparse.csr_array:
        return self._cells.leaf_matrix(self._lattice, self._check_time)

    def _check_time(self) -> None:
        if not self._problem.seconds_left():
            raise OutOfTime

    def search(self, scores: Floats) -> tuple[list[Code], float | None]:
        try:
            leaves = self._leaves
            totals, stump = self._last_splits(scores)
        except OutOfTime:
            return [], None
        leaf_totals = by_level(self._lattice, leaves @ scores[self._cells.mask])
        noise = 1e-14 * float(np.abs(scores).sum())  # ties go to the leaf, the simpler tree
        values: list[Floats] = []  # per level, arcs x budgets
        best: list[Floats] = []  # per level, states x budgets
        for level, leaf in zip(self._lattice[::-1], leaf_totals[::-1], strict=True):
            value = np.repeat(leaf[:, None], self._budgets, axis=1)
            if best:
                value[level.splits] = self._join(*best[0][level.children]) - noise
            top = np.maximum.reduceat(value, level.starts)
            if self._implicit and not best:
                wide = top[:, self._budgets > 1 :]  # the budgets that allow a split
                np.maximum(wide, totals[:, None] - noise, out=wide)
            values.insert(0, value)
            best.insert(0, top)
        # Each split was charged the noise, so the bound gives it back.
        bound = float(best[0][0, -1]) + noise * min(2**self._problem.depth, 1 << 12)
        return distinct_codes(from_levels(self._trace(values, best, stump))), bound

    def _last_splits(self, scores: Floats) -> tuple[Floats, Ints]:
        """For the states of the last stored level: the best split's total, and its code."""
        answers = self._lattice[-1].answers[: None if self._implicit else 0]
        totals = np.empty(len(answers))
        codes = np.empty((len(answers), 3), dtype=np.intp)
        offered = self._problem.offered
        for part in blocks(len(answers), sum(offered.shape), 1 << 17):
            self._check_time()
            state = reach(answers[part], offered), *known(answers[part], offered.shape[1])
            found = stumps(*state, self._offer, scores)
            products = found.totals.argmax(axis=1)
            nodes = np.arange(len(products))
            totals[part] = found.totals[nodes, products]
            codes[part] = np.column_stack([products + 1, -found.leaves(nodes, products)])
        return totals, codes

    def _join(self, present: Floats, absent: Floats) -> Floats:
        """The value of splits, from that of their sides. Column b allows b + 1 leaves."""
        if self._budgets == 1:
            return present + absent
        joined = np.full(present.shape, -np.inf)
        for b in range(self._budgets - 1):
            rest = joined[:, b + 1 :]
            np.maximum(rest, present[:, b, None] + absent[:, : rest.shape[1]], out=rest)
        return joined

    def _trace(self, values: list[Floats], best: list[Floats], stump: Ints) -> list[Ints]:
        """Follow the best arcs down from the best root arcs. Returns the nodes level by level."""
        arcs = np.argsort(-values[0][:, -1], kind="stable")[:TREES_PER_ROUND]
        budgets = np.full(len(arcs), self._budgets - 1)
        nodes = [self._lattice[0].nodes[arcs]]
        states = np.zeros(len(arcs), dtype=np.intp)
        for k, level in enumerate(self._lattice[1:], start=1):
            sides = self._lattice[k - 1].sides(arcs)
            budgets = self._divide(budgets[nodes[-1] > 0], *best[k][sides]).T.ravel()
            states = sides.T.ravel()
            arcs = np.empty(len(states), dtype=np.intp)
            for budget in np.unique(budgets):
                same = budgets == budget
                arcs[same] = level.best_arcs(values[k][:, budget])[states[same]]
            nodes.append(level.nodes[arcs])
        if self._implicit:
            deeper = best[-1][states, budgets] > values[-1][arcs, budgets]
            nodes[-1] = np.where(deeper, stump[states, 0], nodes[-1])
            nodes.append(stump[states[deeper], 1:].ravel())
        return nodes

    def _divide(self, budgets: Ints, present: Floats, absent: Floats) -> Ints:
        """How each split shares its budget between its two sides."""
        if self._budgets == 1:
            return np.zeros((2, len(budgets)), dtype=np.intp)
        rest = budgets[:, None] - 1 - np.arange(self._budgets)
        totals = np.where(rest >= 0, present + np.take_along_axis(absent, rest, axis=1), -np.inf)
        first = totals.argmax(axis=1)
        return np.stack([first, budgets - 1 - first])
