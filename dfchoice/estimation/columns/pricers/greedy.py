"""Top-down induction (Chen and Mišić, Algorithm 2 and its leaf-limited variant)."""

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.estimation.cells import reach
from dfchoice.estimation.columns.pricers.protocol import (
    TREES_PER_ROUND,
    CodePricer,
    PricingProblem,
    distinct_codes,
)
from dfchoice.estimation.columns.pricers.stumps import stumps
from dfchoice.models.flat import FlatTrees
from dfchoice.models.lattice import known
from dfchoice.models.trees import Code


@attrs.define(eq=False)
class _GrowingLeaf:
    """A leaf of a growing tree, with the split that would gain most there."""

    answers: tuple[int, ...]  # its state, as in the lattice
    option: int  # what it buys while it is a leaf
    gain: float = 0.0  # of the split
    product: int = 0  # that the split checks
    options: tuple[int, ...] = ()  # that its present and its absent leaf buy
    children: tuple["_GrowingLeaf", ...] = ()

    def split(self) -> tuple["_GrowingLeaf", ...]:
        self.children = tuple(
            _GrowingLeaf((*self.answers, 2 * self.product + side), option)
            for side, option in zip((1, 0), self.options, strict=True)
        )
        return self.children

    def code(self) -> Code:
        nodes = []
        todo = [self]
        while todo:
            node = todo.pop()
            nodes.append(node.product + 1 if node.children else -node.option)
            todo += node.children[::-1]
        return tuple(nodes)


class GreedyPricer(CodePricer):
    """Splits the leaf that gains most until none gains or a limit is reached.

    The published tree starts with the best root split. The other root splits are grown in the
    same way beside it, which costs little and saves many rounds.
    """

    def __init__(self, problem: PricingProblem) -> None:
        super().__init__(problem)
        self._offer = problem.offered.astype(np.float64)

    def search(self, scores: Floats) -> tuple[list[Code], None]:
        problem = self._problem
        if problem.depth == 1:
            return [(0,)], None
        nothing = np.zeros((1, len(problem.products)), dtype=np.bool_)
        top = stumps(np.ones((1, len(scores)), np.bool_), nothing, nothing, self._offer, scores)
        products = np.argsort(-top.totals[0], kind="stable")[:TREES_PER_ROUND]
        options = top.leaves(np.zeros_like(products), products).tolist()
        roots = [
            _GrowingLeaf((), 0, product=product, options=tuple(pair))
            for product, pair in zip(products.tolist(), options, strict=True)
        ]
        open_leaves = [list(root.split()) for root in roots]
        fresh = [leaf for leaves in open_leaves for leaf in leaves]
        noise = 1e-12 * float(np.abs(scores).sum())
        rounds = problem.depth if problem.max_leaves is None else problem.max_leaves
        for _ in range(rounds - 2):
            self._rate([leaf for leaf in fresh if len(leaf.answers) + 1 < problem.depth], scores)
            fresh = []
            for leaves in open_leaves:
                leaves[:] = sorted((x for x in leaves if x.gain > noise), key=lambda x: -x.gain)
                # Without a limit on leaves their splits are independent, so all go at once.
                count = len(leaves) if problem.max_leaves is None else 1
                children = [child for leaf in leaves[:count] for child in leaf.split()]
                leaves[:] = leaves[count:] + children
                fresh += children
            if not fresh or not problem.seconds_left():
                break
        return distinct_codes(FlatTrees.from_codes(root.code() for root in roots)), None

    def _rate(self, leaves: list[_GrowingLeaf], scores: Floats) -> None:
        """Find each leaf's best split."""
        if not leaves:
            return
        # A path padded with copies of its last answer is the same state.
        width = max(len(leaf.answers) for leaf in leaves)
        answers = np.array([(x.answers + x.answers[-1:] * width)[:width] for x in leaves])
        arrived = reach(answers, self._problem.offered)
        found = stumps(arrived, *known(answers, len(self._problem.products)), self._offer, scores)
        products = found.totals.argmax(axis=1)
        gains = found.totals.max(axis=1) - found.unsplit(np.array([x.option for x in leaves]))
        options = found.leaves(np.arange(len(leaves)), products).tolist()
        for leaf, gain, p, pair in zip(
            leaves, gains.tolist(), products.tolist(), options, strict=True
        ):
            leaf.gain = gain
            leaf.product = p
            leaf.options = tuple(pair)
