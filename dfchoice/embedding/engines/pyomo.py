"""Pyomo."""

import math
from typing import Any

from dfchoice.assortment.formulations.program import NAME_START, columns_of, rows_of
from dfchoice.core.errors import InputError
from dfchoice.embedding.engines.protocol import Description, is_instance
from dfchoice.embedding.formulation import Formulation

_TOLERANCE = 1e-4  # relative. A solver's own is smaller, but applies to its scaled rows.


class PyomoEngine:
    """Puts the variables and rows into a new block of the caller's model or block."""

    @staticmethod
    def accepts(model: object) -> bool:
        return is_instance(model, "pyomo.core.base.block", "BlockData")

    def __init__(self, model: Any) -> None:
        import pyomo.environ

        if not model.model() or not model.model().is_constructed():
            raise InputError(
                "the Pyomo model must be concrete, and a block must be part of one; "
                "call create_instance first, or assign the block to its model"
            )
        self._pyomo = pyomo.environ
        self._model = model
        self._block = self._pyomo.Block(concrete=True)

    def describe(self, variables: list[Any]) -> list[Description | None]:
        return [self._describe(variable) for variable in variables]

    def _describe(self, variable: Any) -> Description | None:
        if not is_instance(variable, "pyomo.core.base.var", "VarData"):
            return None
        if variable.model() is not self._model.model():
            return None
        lower, upper = variable.bounds
        return (
            id(variable),
            variable.is_integer(),
            -math.inf if lower is None else lower,
            math.inf if upper is None else upper,
        )

    def add(self, formulation: Formulation, offer: list[Any], name: str) -> list[Any]:
        block = self._block
        self._model.add_component(name, block)
        block.x = self._pyomo.VarList()
        block.rows = self._pyomo.ConstraintList()
        variables = list(offer)
        for lower, upper, is_integer in columns_of(formulation, len(offer)):
            variable = block.x.add()
            variable.bounds = lower, upper
            if is_integer:
                variable.domain = self._pyomo.Integers
            variables.append(variable)
        for columns, coefficients, lower, upper in rows_of(formulation):
            body = self.expression([variables[column] for column in columns], coefficients)
            block.rows.add((body, upper) if lower == upper else (lower, body, upper))
        return variables

    def expression(self, variables: list[Any], coefficients: list[float]) -> Any:
        from pyomo.core.expr import LinearExpression, MonomialTermExpression

        terms = zip(coefficients, variables, strict=True)
        return LinearExpression([MonomialTermExpression(term) for term in terms])

    def values(self, variables: list[Any], result: Any) -> list[float] | None:
        """Pyomo keeps old values after a solve without a solution, and no status.

        So unless the result says that all is well, the values must obey the caller's model.
        """
        values = [variable.value for variable in variables]
        if None in values:
            return None
        is_optimal = result is not None and self._pyomo.check_optimal_termination(result)
        return values if is_optimal or self._is_feasible() else None

    def _is_feasible(self) -> bool:
        pyomo = self._pyomo
        for block in self._model.model().block_data_objects(active=True):
            # The other stores' formulations are nearly all of a large model.
            if block.local_name.startswith(NAME_START) and block is not self._block:
                continue
            for variable in block.component_data_objects(pyomo.Var, descend_into=False):
                if _is_outside(variable.value, variable.lb, variable.ub):
                    return False
            for row in block.component_data_objects(pyomo.Constraint, True, descend_into=False):
                if _is_outside(pyomo.value(row.body, exception=False), row.lb, row.ub):
                    return False
        return True


def _is_outside(value: float | None, lower: float | None, upper: float | None) -> bool:
    if value is None:
        return False
    slack = _TOLERANCE * max(1, abs(value))
    return (lower is not None and value < lower - slack) or (
        upper is not None and value > upper + slack
    )
