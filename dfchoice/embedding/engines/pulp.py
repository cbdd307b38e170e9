"""PuLP."""

import math
from typing import Any

from dfchoice.assortment.formulations.program import columns_of, finite_or_none, rows_of
from dfchoice.embedding.engines.protocol import Description, is_instance
from dfchoice.embedding.formulation import Formulation


class PulpEngine:
    on_fractions = (
        "CBC, which is PuLP's default solver, now and then gives a false optimum or no solution "
        "for this compact formulation. Solve with pulp.HiGHS()"
    )

    @staticmethod
    def accepts(model: object) -> bool:
        return is_instance(model, "pulp", "LpProblem")

    def __init__(self, model: Any) -> None:
        import pulp

        self._pulp = pulp
        self._model = model

    def describe(self, variables: list[Any]) -> list[Description | None]:
        return [self._describe(variable) for variable in variables]

    def _describe(self, variable: Any) -> Description | None:
        """A variable of PuLP belongs to every problem that uses it, and is known by its name."""
        if not isinstance(variable, self._pulp.LpVariable):
            return None
        return (
            variable.name,
            variable.cat != self._pulp.LpContinuous,
            -math.inf if variable.lowBound is None else variable.lowBound,
            math.inf if variable.upBound is None else variable.upBound,
        )

    def add(self, formulation: Formulation, offer: list[Any], name: str) -> list[Any]:
        pulp = self._pulp
        new_variable = getattr(self._model, "add_variable", pulp.LpVariable)  # new in PuLP 3.3.1
        variables = list(offer)
        for lower, upper, is_integer in columns_of(formulation, len(offer)):
            kind = pulp.LpInteger if is_integer else pulp.LpContinuous
            bounds = finite_or_none(lower), finite_or_none(upper)
            variables.append(new_variable(f"{name}_x{len(variables)}", *bounds, kind))
        for number, (columns, coefficients, lower, upper) in enumerate(rows_of(formulation)):
            body = self.expression([variables[column] for column in columns], coefficients)
            if math.isinf(upper):
                row = body >= lower
            else:
                row = body == upper if lower == upper else body <= upper
            self._model.addConstraint(row, f"{name}_r{number}")
        return variables

    def expression(self, variables: list[Any], coefficients: list[float]) -> Any:
        return self._pulp.LpAffineExpression(list(zip(variables, coefficients, strict=True)))

    def values(self, variables: list[Any], result: Any) -> list[float] | None:
        solved = self._pulp.LpSolutionOptimal, self._pulp.LpSolutionIntegerFeasible
        values = [variable.varValue for variable in variables]
        return values if self._model.sol_status in solved and None not in values else None
