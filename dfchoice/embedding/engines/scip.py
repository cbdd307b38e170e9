"""PySCIPOpt."""

import gc
from typing import Any

import pyscipopt

from dfchoice.assortment.mip.compact import add_program
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock
from dfchoice.core.scip import Expression, Scip, Variable, weighted_sum
from dfchoice.embedding.engines.protocol import Description
from dfchoice.embedding.formulation import Formulation

_STAGES_WITH_VALUES = ("SOLVING", "SOLVED", "PRESOLVING", "PRESOLVED")


class ScipEngine:
    @staticmethod
    def accepts(model: object) -> bool:
        return isinstance(model, pyscipopt.Model)

    def __init__(self, model: Scip) -> None:
        if model.getStageName() != "PROBLEM":
            raise InputError("the pyscipopt.Model must be unsolved; call freeTransform first")
        self._model = model

    def describe(self, variables: list[Any]) -> list[Description | None]:
        return [self._describe(variable) for variable in variables]

    def _describe(self, variable: Any) -> Description | None:
        if not isinstance(variable, pyscipopt.Variable) or not self._owns(variable):
            return None
        is_integer = variable.vtype() != "CONTINUOUS"
        return variable.ptr(), is_integer, variable.getLbOriginal(), variable.getUbOriginal()

    def _owns(self, variable: Variable) -> bool:
        """Whether the variable is this model's. Reading another's can crash the process.

        `getVars` takes longer with each store that is added. So look first in the model's own map
        from addresses to variables, which only the garbage collector shows.
        """
        address = variable.ptr()
        maps = (item for item in gc.get_referents(self._model) if isinstance(item, dict))
        if any(known.get(address) is variable for known in maps):
            return True
        return any(own.ptr() == address for own in self._model.getVars())

    def add(self, formulation: Formulation, offer: list[Variable], name: str) -> list[Variable]:
        return add_program(self._model, formulation, offer, name, Clock())

    def expression(self, variables: list[Variable], coefficients: list[float]) -> Expression:
        return weighted_sum(zip(variables, coefficients, strict=True))

    def values(self, variables: list[Variable], result: Any) -> list[float] | None:
        model = self._model
        if result is None:
            # After freeTransform, SCIP still counts the solutions of the model as it was.
            if model.getStageName() not in _STAGES_WITH_VALUES or not model.getNSols():
                return None
            result = model.getBestSol()
        elif not isinstance(result, pyscipopt.scip.Solution):
            raise InputError(f"result must be a SCIP solution or None; got {type(result).__name__}")
        return [model.getSolVal(result, variable) for variable in variables]
