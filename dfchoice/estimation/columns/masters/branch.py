"""Branch-and-price for the best forest of at most K trees under the L1 loss, and its incumbent.

Each of K slots holds a mixture of trees. The slots are sorted by weight, so that of slot k, from
0, is at most 1 / (k + 1). For each slot and cell:

    flow[k, cell]  is the weight of the slot's trees that pick the cell,
    pick[k, cell]  is binary, one for each assortment, and flow <= pick / (k + 1).

The program minimizes the total shortfall, where for each cell

    shortfall >= share - sum of flows,     shortfall >= share x (1 - sum of picks).

The second row is implied once the picks are whole, but tightens the relaxation. SCIP branches on
the picks, which forces the trees of a slot to agree. Branching reaches pricing only through the
duals, so any pricer works at every node.
"""

import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dfchoice.core.arrays import Floats, with_outside
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import BUILD_SHARE, Ending, Scip, Solver, SolverFailure, add_row
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.masters.common import Weighted
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.masters.scip import (
    EPSILON,
    PRICED,
    TreeColumns,
    abort,
    add_open_row,
)
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.losses import mean_l1
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import merge_equal
from dfchoice.models.trees import Code
from dfchoice.models.voting import vote

_REPORT_SECONDS = 0.2  # between two reports of progress, as a node takes only milliseconds


class FewTrees:
    """Keeps the best forest of at most `size` trees that it was offered."""

    def __init__(self, data: ChoiceData, size: int) -> None:
        self.size = size
        self.objective = math.inf
        self.trees: Weighted = {}
        self._offered = data.offered
        self._shares = data.shares
        self._program = L1Program(data)

    def _predict(self, trees: list[tuple[Code, float]]) -> Floats:
        if not trees:
            return np.zeros(self._shares.shape)
        codes, weights = zip(*trees, strict=True)
        return vote(FlatTrees.from_codes(codes), np.array(weights), self._offered)

    def offer(self, weighted: Iterable[tuple[Code, float]]) -> bool:
        """Keep the heaviest of these trees if they are better than the incumbent."""
        trees = sorted(weighted, key=lambda pair: -pair[1])[: self.size]
        total = sum(weight for _, weight in trees)
        objective = mean_l1(self._shares, self._predict(trees) / total)
        if objective >= self.objective - 1e-12:
            return False
        self.trees = merge_equal((code, weight / total) for code, weight in trees)
        self.objective = objective
        return True

    def search(self, chain: PricerChain, clock: Clock, seed: int) -> None:
        """Descend from the incumbent, and then from random changes to it while they help."""
        rng = np.random.default_rng(seed)
        failures = 0
        start = list(self.trees.items())
        # Small cases have few different optima, and a descent takes longer with more trees.
        patience = min(4 * len(self._offered), 400 // self.size + 5)
        with contextlib.suppress(OutOfTime, SolverFailure):
            while failures < patience and self.objective > 1e-9:
                failures = 0 if self.offer(self._descend(start, chain, clock)) else failures + 1
                # The next start keeps a random few trees. Empty ones share the rest of the weight.
                trees = list(self.trees.items())
                order = rng.permutation(len(trees))[: rng.integers(len(trees))]
                start = [trees[index] for index in order]
                room = 1 - sum(weight for _, weight in start)
                fresh = room * rng.dirichlet(np.ones(self.size - len(start)))
                start = [((0,), weight) for weight in fresh.tolist()] + start

    def _descend(
        self, trees: list[tuple[Code, float]], chain: PricerChain, clock: Clock
    ) -> list[tuple[Code, float]]:
        """Alternate between the best tree for each weight, and the best weights for the trees.

        Given the others, a tree of weight w removes min(w, shortfall) from each cell that it picks,
        so the best one is a pricing problem.
        """
        objective = math.inf
        while True:
            # A slot that has lost its tree gets an empty one, and a small weight to try again.
            trees = trees + [((0,), 0.3 / self.size)] * (self.size - len(trees))
            predicted = self._predict([pair for pair in trees if pair[0] != (0,)])
            for k, (code, weight) in enumerate(trees):
                clock.check()
                if code != (0,):
                    predicted -= self._predict([trees[k]])
                scores = np.clip(self._shares - predicted, 0, weight)
                found = chain.price(scores, -math.inf, most=1)
                trees[k] = (found.codes[0] if found.codes else code, weight)
                predicted += self._predict([trees[k]])
            trees = list(self._program.reweigh(dict(trees), clock).items())
            previous = objective
            objective = mean_l1(self._shares, self._predict(trees))
            if objective > previous - 1e-9:
                return trees
            self.offer(trees)


def _formulate(
    scip: Scip, data: ChoiceData, cells: Cells, size: int, clock: Clock
) -> list[TreeColumns]:
    weights = [scip.addVar(ub=1 / (k + 1)) for k in range(size)]
    add_row(scip, [(weight, 1) for weight in weights], 1, 1)
    slots = []
    flows = []
    picks = []
    for k, weight in enumerate(weights):
        if k:
            add_row(scip, [(weights[k - 1], 1), (weight, -1)], 0)
        flows.append([scip.addVar() for _ in range(len(cells))])
        picks.append([scip.addVar(vtype="B") for _ in range(len(cells))])
        for flow, pick in zip(flows[k], picks[k], strict=True):
            clock.check()
            scip.chgVarBranchPriority(pick, size - k)
            add_row(scip, [(pick, 1 / (k + 1)), (flow, -1)], 0)
            if k == 0:  # the heaviest tree has at least an equal share
                add_row(scip, [(flow, 1), (pick, -1 / size)], 0)
        for numbers in cells.numbers:
            add_row(scip, [(picks[k][cell], 1) for cell in numbers[numbers >= 0]], 1, 1)
        rows = [add_open_row(scip, [(flow, -1)], 0) for flow in flows[k]]
        slots.append(TreeColumns(scip, cells, rows, add_open_row(scip, [(weight, -1)], 0)))
    for cell, share in enumerate(data.shares[cells.mask].tolist()):
        clock.check()
        if share > 0:
            shortfall = scip.addVar(obj=1)
            add_row(scip, [(shortfall, 1), *((flow[cell], 1) for flow in flows)], share)
            add_row(scip, [(shortfall, 1), *((pick[cell], share) for pick in picks)], share)
    return slots


def branch_and_price(
    data: ChoiceData, best: FewTrees, chain: PricerChain, tolerance: float, run: Run
) -> None:
    """Improve the incumbent and raise the run's bound, until they meet or time is up."""
    cells = Cells(data.offered, with_outside(data.offered))
    unit = 2 / len(data.offered)  # the loss per unit of shortfall
    with Solver() as solver:
        scip = solver.scip
        try:
            building = run.clock.part(BUILD_SHARE)
            slots = _formulate(scip, data, cells, best.size, building)
            for slot in slots:
                slot.add(best.trees, building)
            building.check()
            clock = solver.after_building(run.clock)
        except OutOfTime:
            run.is_cut_short = True
            return
        proof_stands = True
        reported = 0.0
        bounding: dict[str, None] = {}  # the names of the pricers on whose bounds the tree rests

        def cutoff() -> float:
            return (best.objective - tolerance / 2) / unit

        def start() -> None:
            for slot in slots:
                slot.start()

        def price(farkas: bool) -> dict[str, Any]:
            nonlocal proof_stands, reported
            added = 0
            worst = 0.0
            for slot in slots:
                duals, total_dual = slot.duals(farkas)
                found = chain.price(cells.table(duals), EPSILON - total_dual)
                added += slot.add(found.codes, clock)
                if found.bound is not None:
                    bounding[str(found.pricer)] = None
                worst = np.inf if found.bound is None else max(worst, found.bound + total_dual)
                if clock.expired:
                    return abort(scip)
            if not added and worst == np.inf:
                proof_stands = False  # SCIP closes this node on a heuristic's word
            if farkas:
                return PRICED
            if not added:
                mixtures = [slot.weights() for slot in slots]
                leaders = [max(mix, key=mix.__getitem__) for mix in mixtures if mix]
                if best.offer(zip(leaders, (sum(m.values()) for m in mixtures if m), strict=True)):
                    scip.setObjlimit(min(cutoff(), scip.getObjlimit()))
            if proof_stands:
                run.prove(unit * min(scip.getDualbound(), cutoff()), ", ".join(bounding))
            if run.clock.elapsed > reported + _REPORT_SECONDS:
                reported = run.clock.elapsed
                run.report(best.objective)
            return PRICED | {"lowerbound": max(scip.getLPObjVal() - worst, -scip.infinity())}

        solver.add_pricer(start, price)
        scip.setParam("branching/pscost/priority", 1_000_000)  # strong branching cannot price
        scip.setObjlimit(cutoff())
        ending = solver.solve(clock)
        run.is_cut_short |= clock.expired
        run.nodes = int(scip.getNTotalNodes())
        if proof_stands and ending in (Ending.SOLVED, Ending.INFEASIBLE):
            # Nothing is below the cutoff.
            run.prove(unit * min(cutoff(), scip.getPrimalbound()), ", ".join(bounding))
