"""Branch-and-price for the best forest of at most K trees under the L1 loss.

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

from typing import Any

import numpy as np

from dfchoice.core.arrays import with_outside
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import BUILD_SHARE, Ending, Scip, Solver, add_row
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.masters.few_trees import FewTrees
from dfchoice.estimation.columns.masters.priced import (
    EPSILON,
    PRICED,
    TreeColumns,
    abort,
    add_open_row,
)
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.run import Run

_REPORT_SECONDS = 0.2  # between two reports of progress, as a node takes only milliseconds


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
