"""gurobipy."""

from typing import Any

import numpy as np

from dfchoice.embedding.engines.protocol import Description, is_instance
from dfchoice.embedding.formulation import Formulation


class GurobiEngine:
    @staticmethod
    def accepts(model: object) -> bool:
        return is_instance(model, "gurobipy", "Model")

    def __init__(self, model: Any) -> None:
        import gurobipy

        self._gurobipy: Any = gurobipy
        self._model = model

    def describe(self, variables: list[Any]) -> list[Description | None]:
        """Gurobi tells of new variables only after an update, whose time grows with the model."""
        descriptions = [self._describe(variable) for variable in variables]
        if all(each is not None and each[1:] == (True, 0, 1) for each in descriptions):
            return descriptions
        self._model.update()
        return [self._describe(variable) for variable in variables]

    def _describe(self, variable: Any) -> Description | None:
        if isinstance(variable, self._gurobipy.MVar) and variable.shape == ():
            variable = variable.item()
        if not isinstance(variable, self._gurobipy.Var):
            return None
        try:
            (kind,) = self._model.getAttr("VType", [variable])
        except self._gurobipy.GurobiError:  # another model's, or removed
            return None
        if kind == "B":  # whose bounds may be wider than 0 and 1
            return variable.index, True, max(variable.LB, 0), min(variable.UB, 1)
        return variable.index, kind == "I", variable.LB, variable.UB

    def add(self, formulation: Formulation, offer: list[Any], name: str) -> list[Any]:
        own = slice(len(offer), None)
        kinds = np.where(formulation.integrality[own], "I", "C")
        bounds = formulation.lower[own], formulation.upper[own]
        new = self._model.addMVar(len(kinds), *bounds, vtype=kinds, name=f"{name}_x")
        if self._model.Params.UpdateMode == 0:  # in which a new variable cannot be used at once
            self._model.update()
        variables = [x.item() if isinstance(x, self._gurobipy.MVar) else x for x in offer]
        variables += new.tolist()

        lower = formulation.row_lower
        upper = formulation.row_upper
        senses = np.select([lower == upper, np.isinf(upper)], ["=", ">"], "<")
        limits = np.where(np.isinf(upper), lower, upper)
        self._model.addMConstr(formulation.matrix, variables, senses, limits, name=f"{name}_r")
        return variables

    def expression(self, variables: list[Any], coefficients: list[float]) -> Any:
        return self._gurobipy.LinExpr(coefficients, variables)

    def values(self, variables: list[Any], result: Any) -> list[float] | None:
        try:
            return list(self._model.getAttr("X", variables)) if self._model.SolCount else None
        except self._gurobipy.GurobiError:  # the variables are newer than the solution
            return None
