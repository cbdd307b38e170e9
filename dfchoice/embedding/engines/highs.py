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

    def describe(self, variable: Any) -> Description | None:
        model = self._model
        if not isinstance(variable, self._highspy.highs_var):
            return None
        try:
            is_own = variable.highs == model  # a weak proxy, which compares as its model
        except ReferenceError:
            is_own = False
        if not is_own or not 0 <= variable.index < model.getNumCol():
            return None
        _, _, lower, upper, _ = model.getCol(variable.index)
        _, kind = model.getColIntegrality(variable.index)
        return variable.index, kind == self._highspy.HighsVarType.kInteger, lower, upper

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
