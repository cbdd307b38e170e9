"""highspy."""

from typing import Any, NamedTuple

import numpy as np

from dfchoice.assortment.formulations.program import unique_name
from dfchoice.core.arrays import Floats
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.embedding.engines.protocol import Description, is_instance
from dfchoice.embedding.formulation import Formulation


class _NamedColumn(NamedTuple):
    """A column with a name, by which a move of the column shows."""

    position: int
    name: str


class HighsEngine:
    @staticmethod
    def accepts(model: object) -> bool:
        return is_instance(model, "highspy", "Highs")

    def __init__(self, model: Any) -> None:
        import highspy

        self._highspy = highspy
        self._model = model
        self._last: _NamedColumn | None = None  # of the formulation's columns
        self._totals: dict[bytes, _NamedColumn] = {}

    def describe(self, variables: list[Any]) -> list[Description | None]:
        indices = [variable.index if self._owns(variable) else None for variable in variables]
        columns = sorted({index for index in indices if index is not None})
        # Each question about bounds makes HiGHS read its whole matrix, so there is only one.
        *_, lower, upper, _ = self._model.getCols(len(columns), columns)
        known: dict[int | None, Description] = {}
        for k, column in enumerate(columns):
            _, kind = self._model.getColIntegrality(column)
            known[column] = column, kind == self._highspy.HighsVarType.kInteger, lower[k], upper[k]
        return [known.get(index) for index in indices]

    def _owns(self, variable: Any) -> bool:
        if not isinstance(variable, self._highspy.highs.highs_var):
            return False
        try:  # the variable holds a weak proxy, which compares as its model does
            return bool(variable.highs == self._model and variable.index < self._model.getNumCol())
        except ReferenceError:
            return False

    def add(self, formulation: Formulation, offer: list[Any], name: str) -> list[Any]:
        model = self._model
        own = slice(len(offer), None)
        count = len(formulation.lower[own])
        new = model.getNumCol() + np.arange(count)
        columns = np.append([variable.index for variable in offer], new).astype(np.int32)
        integers = columns[own][formulation.integrality[own]]
        matrix = formulation.matrix
        statuses = [
            model.addVars(count, formulation.lower[own], formulation.upper[own]),
            model.addRows(
                matrix.shape[0],
                formulation.row_lower,
                formulation.row_upper,
                matrix.nnz,
                matrix.indptr,
                columns[matrix.indices],
                matrix.data,
            ),
        ]
        if self._highspy.HighsStatus.kError in statuses:
            raise DFChoiceError("HiGHS refused the formulation; its log says why")
        for column in integers.tolist():
            model.changeColIntegrality(column, self._highspy.HighsVarType.kInteger)
        self._last = self._mark(name)
        return [*offer, *(self._highspy.highs.highs_var(column, model) for column in new.tolist())]

    def _mark(self, name: str) -> _NamedColumn:
        """Name the last column."""
        mark = _NamedColumn(self._model.getNumCol() - 1, name)
        self._model.passColName(*mark)
        return mark

    def _stands(self, mark: _NamedColumn | None) -> bool:
        """Deleting a variable moves all later columns, and highspy does not tell their holders."""
        if mark is None or mark.position >= self._model.getNumCol():
            return False
        return bool(self._model.getColName(mark.position)[1] == mark.name)

    def _check_positions(self) -> None:
        if not self._stands(self._last):
            raise InputError(
                "a variable of the HiGHS model was deleted after embed, which has moved the "
                "embedding's columns; fix that variable at 0 instead, or delete it before embed"
            )

    def expression(self, variables: list[Any], coefficients: list[float]) -> Any:
        """One variable that equals the sum, or else the sum itself.

        Where a caller's row has two sums over the same columns, highspy leaves round-off in place
        of the terms that cancel, and then refuses the row. A solved model gets no new variable,
        which would discard the solution.
        """
        self._check_positions()
        model = self._model
        columns = np.array([variable.index for variable in variables], dtype=np.int32)
        unit = max(map(abs, coefficients))
        key = columns.tobytes() + np.array(coefficients).tobytes()
        is_unsolved = model.getModelStatus() == self._highspy.HighsModelStatus.kNotset
        if not self._stands(self._totals.get(key)) and len(columns) > 1 and is_unsolved:
            model.addVar(-np.inf, np.inf)
            self._totals[key] = self._mark(unique_name())
            places = np.append(columns, self._totals[key].position).astype(np.int32)
            model.addRow(0, 0, len(places), places, np.append(coefficients, -unit) / unit)
        has_total = self._stands(self._totals.get(key))
        expression = self._highspy.highs.highs_linear_expression()
        expression.idxs = [self._totals[key].position] if has_total else columns.tolist()
        expression.vals = [unit] if has_total else coefficients
        return expression

    def values(self, variables: list[Any], result: Any) -> Floats | None:
        self._check_positions()
        status = self._model.getInfo().primal_solution_status
        if status != self._highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        return np.array(self._model.vals(variables))
