"""Tree columns in a SCIP model, for the masters that a PySCIPOpt pricer drives."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyscipopt

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.core.scip import Scip, Variable, add_row
from dfchoice.estimation.cells import Cells
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code

PRICED = {"result": pyscipopt.SCIP_RESULT.SUCCESS}
EPSILON = 2e-7  # just above SCIP's dual tolerance, so that a new column always enters


def abort(scip: Scip) -> dict[str, Any]:
    """Stop from within a pricer. Returning success would claim that no better column exists."""
    scip.interruptSolve()
    return {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN}


def add_open_row(scip: Scip, terms: Iterable[tuple[Variable, float]], value: float) -> Any:
    """An equation that priced columns may enter."""
    return add_row(scip, terms, value, value, modifiable=True, separate=False)


class TreeColumns:
    """Tree variables, with a 1 in the row of each cell that they pick and in a row of totals."""

    def __init__(self, scip: Scip, cells: Cells, cell_rows: list[Any], total_row: Any) -> None:
        self._scip = scip
        self._cells = cells
        self._rows = [*cell_rows, total_row]
        self._variables: dict[Code, Variable] = {}
        self._solving = False

    def start(self) -> None:
        """Switch to the transformed problem: changes to the original one are silently ignored."""
        self._rows = [self._scip.getTransformedCons(row) for row in self._rows]
        self._variables = {c: self._scip.getTransformedVar(v) for c, v in self._variables.items()}
        self._solving = True

    def add(self, codes: Iterable[Code], clock: Clock) -> int:
        """Add the trees that are new, and count them. It stops early if time runs out."""
        fresh = [code for code in codes if code not in self._variables]
        if fresh:
            matrix = self._cells.columns(FlatTrees.from_codes(fresh))
            for code, cells in zip(
                fresh, np.split(matrix.indices, matrix.indptr[1:-1]), strict=True
            ):
                if clock.expired:
                    break
                # With an upper bound, a column at that bound would price out again.
                variable = self._variables[code] = self._scip.addVar(pricedVar=self._solving)
                for row in (*cells.tolist(), -1):
                    self._scip.addCoefLinear(self._rows[row], variable, 1.0)
        return len(fresh)

    def duals(self, farkas: bool = False) -> tuple[Floats, float]:
        """The duals of the cell rows, and of the row of totals."""
        read = self._scip.getDualfarkasLinear if farkas else self._scip.getDualsolLinear
        duals = np.array([read(row) for row in self._rows])
        return duals[:-1], float(duals[-1])

    def weights(self) -> dict[Code, float]:
        """The trees that the current LP solution uses."""
        values = ((code, variable.getLPSol()) for code, variable in self._variables.items())
        return {code: value for code, value in values if value > 1e-12}
