"""Pyomo."""

import contextlib
import math
from typing import Any

from dfchoice.assortment.formulations.program import (
    NAME_START,
    columns_of,
    rows_of,
    with_implied_bounds,
)
from dfchoice.core.errors import InputError
from dfchoice.embedding.engines.protocol import Description, is_instance
from dfchoice.embedding.formulation import Formulation

_TOLERANCE = 1e-4  # relative. A solver's own is smaller, but applies to its scaled rows.
_DIGITS = 1e-6  # the relative error of a value that was read from a file. CBC writes 8 digits.


class PyomoEngine:
    """Puts the variables and rows into a new block of the caller's model or block."""

    @staticmethod
    def accepts(model: object) -> bool:
        return is_instance(model, "pyomo.core.base.block", "BlockData")

    def __init__(self, model: Any) -> None:
        import pyomo.environ

        if not model.model() or not model.parent_component().is_constructed():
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
        # Pyomo's transformations, such as gdp.bigm, need a bound on every variable.
        for lower, upper, is_integer in columns_of(with_implied_bounds(formulation), len(offer)):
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
        is_optimal = False
        if hasattr(result, "solution_loader"):  # from APPSI or pyomo.contrib.solver
            with contextlib.suppress(Exception):  # each kind says "no solution" in its own way
                loader = result.solution_loader
                primals = (getattr(loader, "get_vars", None) or loader.get_primals)(variables)
                return [primals[variable] for variable in variables]
        elif hasattr(result, "solver"):
            is_optimal = self._pyomo.check_optimal_termination(result)
            # A solve that loads takes the solution out of the result, and load_from its symbols.
            is_pending = len(result.solution) and vars(result).get("_smap", True) is not None
            if is_pending and not self._holds(result):
                raise InputError(
                    "the model does not hold this result's solution; call "
                    "model.solutions.load_from(result) first"
                )
        elif result is not None:
            raise InputError(f"result must be what a solve returned; got {type(result).__name__}")
        values = [variable.value for variable in variables]
        return values if None not in values and (is_optimal or self._is_feasible()) else None

    def _holds(self, result: Any) -> bool:
        """Whether the model's values can be the result's: feasible, and with that objective."""
        objectives = self._model.model().component_data_objects(self._pyomo.Objective, active=True)
        now = [self._pyomo.value(objective, exception=False) for objective in objectives]
        # Solvers differ in which of the two ends is the solution's, and some give neither.
        ends = [
            x for x in (result.problem.lower_bound, result.problem.upper_bound) if x is not None
        ]
        is_off = len(ends) == 2 and any(_is_outside(x, min(ends), max(ends)) for x in now)
        return not is_off and self._is_feasible()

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
                value = pyomo.value(row.body, exception=False)
                if _is_outside(value, row.lb, row.ub) and _is_outside(
                    value, row.lb, row.ub, _rounding_of(row.body)
                ):
                    return False
        return True


def _rounding_of(body: Any) -> float:
    """How far rounded values can move a row. That grows with the row's linear terms."""
    from pyomo.repn import generate_standard_repn

    terms = generate_standard_repn(body, quadratic=False)
    pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    return _DIGITS * float(sum(abs(factor * variable.value) for factor, variable in pairs))


def _is_outside(
    value: float | None, lower: float | None, upper: float | None, error: float = 0.0
) -> bool:
    if value is None:
        return False
    slack = _TOLERANCE * max(1, abs(value)) + error
    return (lower is not None and value < lower - slack) or (
        upper is not None and value > upper + slack
    )
