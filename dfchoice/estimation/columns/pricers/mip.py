"""Exact pricing by the integer program in the appendix of Chen and Mišić, on SCIP."""

import numpy as np

from dfchoice.core.arrays import Floats, with_outside
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import BUILD_SHARE, Ending, Scip, Solver, Variable, add_row
from dfchoice.estimation.columns.pricers.protocol import PricingProblem, PricingResult
from dfchoice.models.trees import Leaf, Split, Tree, repair_tree

_MOST_VARIABLES = 2_000_000


class MipPricer:
    """Optimizes over balanced trees that may repeat products, and then repairs the repeats.

    Nodes are numbered as in a heap: the root is 1, and node n has children 2n (present) and
    2n + 1 (absent). It is far slower than the dynamic program, and serves as its cross-check.
    """

    def __init__(self, problem: PricingProblem) -> None:
        if problem.max_leaves is not None:
            raise InputError("the pricer 'mip' limits depth only; for max_leaves use 'dp'")
        self._problem = problem
        self._width = 1 << (problem.depth - 1)
        if self._width * int(with_outside(problem.offered).sum()) > _MOST_VARIABLES:
            raise InputError(
                f"the pricer 'mip' would need over {_MOST_VARIABLES:,} variables; "
                "lower the depth, or use the pricer 'dp' or 'greedy'"
            )

    def price(self, scores: Floats) -> PricingResult:
        clock = Clock(self._problem.seconds_left())
        scale = float(np.abs(scores).max()) or 1.0
        with Solver() as solver:
            scip = solver.scip
            # Scores can be tiny, and then this propagator can cut off the best tree.
            scip.setParam("propagating/pseudoobj/freq", -1)
            try:
                labels = self._formulate(scip, scores / scale, clock.part(BUILD_SHARE))
                clock = solver.after_building(clock)
            except OutOfTime:
                return PricingResult(())
            proved = solver.solve(clock) == Ending.SOLVED
            trees = [
                self._tree({n: int(np.argmax([sol[y] for y in ys])) for n, ys in labels.items()})
                for sol in scip.getSols()[:10]
            ]
            return PricingResult(trees, scale * scip.getDualbound() if proved else None)

    def _formulate(self, scip: Scip, scores: Floats, clock: Clock) -> dict[int, list[Variable]]:
        """Returns the paper's y: per node, which product it checks or which option it buys."""
        n_products = len(self._problem.products)
        width = self._width
        splits = range(1, width)
        leaves = range(width, 2 * width)
        labels = {
            node: [scip.addVar(vtype="B") for _ in range(n_products + (node >= width))]
            for node in range(1, 2 * width)
        }
        for node_labels in labels.values():
            add_row(scip, [(y, 1) for y in node_labels], 1, 1)
        under = {
            node: [leaf for leaf in leaves if node in (leaf >> k for k in range(leaf.bit_length()))]
            for node in labels
        }
        for leaf in leaves:
            found = [split for split in splits if leaf in under[2 * split]]
            for p in range(n_products):
                add_row(scip, [(labels[leaf][p + 1], -1), *((labels[s][p], 1) for s in found)], 0)
        for options, score in zip(with_outside(self._problem.offered), scores, strict=True):
            clock.check()
            offered = np.flatnonzero(options).tolist()
            arrives = {leaf: scip.addVar(vtype="B") for leaf in leaves}
            add_row(scip, [(w, 1) for w in arrives.values()], 1, 1)
            for split in splits:
                for child, sign, most in ((2 * split, -1, 0), (2 * split + 1, 1, 1)):
                    terms = [(labels[split][o - 1], sign) for o in offered[1:]]
                    add_row(scip, terms + [(arrives[leaf], 1) for leaf in under[child]], None, most)
            for leaf in leaves:
                buys = [scip.addVar(vtype="B", obj=score[o]) for o in offered]
                add_row(scip, [(arrives[leaf], -1), *((u, 1) for u in buys)], 0, 0)
                for o, u in zip(offered, buys, strict=True):
                    add_row(scip, [(labels[leaf][o], 1), (u, -1)], 0)
        scip.setMaximize()
        return labels

    def _tree(self, picks: dict[int, int]) -> Tree:
        products = self._problem.products
        built = dict[int, Tree]()
        for node in sorted(picks, reverse=True):
            if node >= self._width:
                built[node] = Leaf((None, *products)[picks[node]])
            else:
                built[node] = Split(products[picks[node]], built[2 * node], built[2 * node + 1])
        return repair_tree(built[1])
