"""highspy."""

from typing import Any

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.errors import DFChoiceError
from dfchoice.embedding.engines.protocol import Description, is_instance
from dfchoice.embedding.formulation import Formulation


class HighsEngine:
    @staticmethod
    def accepts(model: object) -> bool:
        return is_instance(model, "highspy", "Highs")

    def __init__(self, model: Any) -> None:
        import highspy

        self._highspy = highspy
        self._model = model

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
        if not isinstance(variable, self._highspy.highs_var):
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
        return [*offer, *(self._highspy.highs_var(column, model) for column in new.tolist())]

    def expression(self, variables: list[Any], coefficients: list[float]) -> Any:
        expression = self._highspy.highs_linear_expression()
        expression.idxs = [variable.index for variable in variables]
        expression.vals = coefficients
        return expression

    def values(self, variables: list[Any], result: Any) -> Floats | None:
        status = self._model.getInfo().primal_solution_status
        if status != self._highspy.SolutionStatus.kSolutionStatusFeasible:
            return None
        return np.array(self._model.vals(variables))
