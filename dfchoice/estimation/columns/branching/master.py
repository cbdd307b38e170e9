"""The master of branch-and-price: a linear program on SCIP, whose pricer adds patterns and trees.

For one cost table (patterns.py), it holds a mixture of patterns for each assortment and a mixture
of trees for each slot. The two must agree on how much each slot picks each cell:

    minimize    the cost of the patterns
    subject to  the trees of slot k that pick the cell  =  the patterns in which k picks the cell
                each assortment's patterns sum to 1, and so do each slot's trees

Slot k's duals of the first rows are the scores of the usual pricing problem. The nodes of the
search differ only in their costs, so one program serves them all, with its columns and its basis.
SCIP lets costs change in its probing mode.
"""

from typing import Any, NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.run import Clock
from dfchoice.core.scip import Solver, Variable
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.columns.branching.bounds import Duals
from dfchoice.estimation.columns.branching.patterns import Patterns
from dfchoice.estimation.columns.masters.scip import (
    EPSILON,
    PRICED,
    TreeColumns,
    abort,
    add_open_row,
)
from dfchoice.estimation.columns.pricers.chain import Columns, PricerChain
from dfchoice.models.trees import Code

_PATTERNS_PER_ROUND = 4  # for each assortment
_SCALE = 20  # times M, on all costs. SCIP's tolerance on each row then sums to 1e-8 of the loss.


class MasterSolution(NamedTuple):
    """The optimum of the master."""

    duals: Duals | None  # None if the pricers gave no bound
    mixtures: list[dict[Code, float]]  # for each slot


class SlotMaster:
    """Built in an empty solver. `solve` works while the solver is probing."""

    def __init__(
        self, solver: Solver, cells: Cells, patterns: Patterns, chain: PricerChain, clock: Clock
    ) -> None:
        self._solver = solver
        self._scip = scip = solver.scip
        self._cells = cells
        self._patterns = patterns
        self._chain = chain
        self._clock = clock  # of the running call
        self._scale = _SCALE * len(cells.offered)
        n_slots = patterns.members.shape[1]
        # The rows of no purchase follow from the others, and would be the densest.
        purchases = cells.mask.copy()
        purchases[:, 0] = False
        self._bought = Cells(cells.offered, purchases)
        self._row_of_cell = self._bought.numbers[cells.mask]
        self._assortment_rows = [add_open_row(scip, [], 1) for _ in cells.offered]
        self._slots = []
        for _ in range(n_slots):
            clock.check()
            rows = [add_open_row(scip, [], 0) for _ in range(len(self._bought))]
            self._slots.append(TreeColumns(scip, self._bought, rows, add_open_row(scip, [], 1)))
        self._variables: dict[tuple[int, ...], Variable] = {}
        self._listed: Ints = np.zeros((0, n_slots), dtype=np.intp)  # the variables' patterns
        self._costs: Floats = np.zeros(0)  # as SCIP has them
        self._table: Floats | None = None
        self._last: tuple[Floats, list[Columns]] | None = None
        self._is_solving = False
        # Trees that never buy, with their patterns, make every later program feasible.
        self._add_patterns(cells.numbers[:, :1].repeat(n_slots, axis=1))
        for slot in self._slots:
            slot.add([(0,)], clock)
        clock.check()
        solver.add_pricer(self._start, self._price)
        scip.setParam("lp/pricing", "d")  # devex: a quarter faster than the default here

    def solve(self, table: Floats, clock: Clock) -> MasterSolution:
        """Generate columns for these costs until none improves. Raises OutOfTime."""
        self._clock = clock
        self._table = table * self._scale
        costs = self._patterns.costs(self._table, self._listed)
        for variable, old, new in zip(
            self._variables.values(), self._costs.tolist(), costs.tolist(), strict=True
        ):
            if new != old:
                self._scip.chgVarObjProbing(variable, new)
        self._costs = costs
        self._last = None
        self._solver.solve_probing_lp(clock)
        assert self._last is not None  # SCIP calls the pricer before it calls a program solved
        duals = Duals.priced(*self._last, unit=1 / self._scale)
        return MasterSolution(duals, [slot.weights() for slot in self._slots])

    def _start(self) -> None:
        """Switch to the transformed problem, as `TreeColumns.start` does."""
        scip = self._scip
        self._assortment_rows = [scip.getTransformedCons(row) for row in self._assortment_rows]
        self._variables = {key: scip.getTransformedVar(x) for key, x in self._variables.items()}
        for slot in self._slots:
            slot.start()
        self._is_solving = True

    def _add_patterns(self, patterns: Ints) -> int:
        """Add those that are new, and count them."""
        is_new = [key not in self._variables for key in map(tuple, patterns.tolist())]
        fresh = patterns[np.array(is_new, dtype=np.bool_)]
        costs: Floats = np.zeros(len(fresh))
        if self._table is not None:
            costs = self._patterns.costs(self._table, fresh)
        for pattern, cost in zip(fresh, costs.tolist(), strict=True):
            variable = self._scip.addVar(obj=cost, pricedVar=self._is_solving)
            self._variables[tuple(pattern.tolist())] = variable
            own_row = self._assortment_rows[self._cells.rows[pattern[0]]]
            self._scip.addCoefLinear(own_row, variable, 1.0)
            for slot, row in zip(self._slots, self._row_of_cell[pattern].tolist(), strict=True):
                if row >= 0:
                    self._scip.addCoefLinear(slot.rows[row], variable, -1.0)
        self._listed = np.vstack([self._listed, fresh])
        self._costs = np.append(self._costs, costs)
        return len(fresh)

    def _price(self) -> dict[str, Any]:
        if self._table is None:  # SCIP solves the first program before it lets anyone probe
            return PRICED
        if self._clock.expired:
            return abort(self._scip)
        slot_duals, totals = zip(*(slot.duals() for slot in self._slots), strict=True)
        duals = np.zeros((len(self._slots), len(self._cells)))
        duals[:, self._row_of_cell >= 0] = slot_duals

        # Patterns first, as they are far cheaper to price than trees.
        reduced = self._table + self._patterns.members @ duals
        patterns, costs = self._patterns.cheapest(reduced, _PATTERNS_PER_ROUND)
        even = np.array([self._scip.getDualsolLinear(row) for row in self._assortment_rows])
        if self._add_patterns(patterns[costs < even[self._cells.rows[patterns[:, 0]]] - EPSILON]):
            return PRICED
        priced = []
        for slot, own, total in zip(self._slots, duals, totals, strict=True):
            found = self._chain.price(self._cells.table(own), EPSILON - total, -total)
            slot.add(found.codes, self._clock)
            priced.append(found)
        self._last = duals, priced
        return abort(self._scip) if self._clock.expired else PRICED
