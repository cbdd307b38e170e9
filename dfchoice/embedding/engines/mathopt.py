"""OR-Tools MathOpt."""

from typing import Any

from dfchoice.assortment.formulations.program import columns_of, rows_of
from dfchoice.core.errors import InputError
from dfchoice.embedding.engines.protocol import Description, is_instance
from dfchoice.embedding.formulation import Formulation


class MathOptEngine:
    on_fractions = (
        "CP-SAT cannot solve this compact formulation. It puts continuous variables on a grid, and "
        "then reports a false optimum or no solution. The HiGHS in OR-Tools gives a false optimum "
        "about once in a thousand programs. Solve with SolverType.GSCIP"
    )

    @staticmethod
    def accepts(model: object) -> bool:
        return is_instance(model, "ortools.math_opt.python.model", "Model")

    def __init__(self, model: Any) -> None:
        from ortools.math_opt.python import mathopt

        self._mathopt: Any = mathopt
        self._model = model

    def describe(self, variables: list[Any]) -> list[Description | None]:
        return [self._describe(variable) for variable in variables]

    def _describe(self, variable: Any) -> Description | None:
        if not isinstance(variable, self._mathopt.Variable):
            return None
        try:
            self._model.check_compatible(variable)
            return variable.id, variable.integer, variable.lower_bound, variable.upper_bound
        except ValueError:  # another model's, or deleted
            return None

    def add(self, formulation: Formulation, offer: list[Any], name: str) -> list[Any]:
        model = self._model
        variables = list(offer)
        for lower, upper, is_integer in columns_of(formulation, len(offer)):
            own = f"{name}_x{len(variables)}"
            variables.append(
                model.add_variable(lb=lower, ub=upper, is_integer=is_integer, name=own)
            )
        for number, (columns, coefficients, lower, upper) in enumerate(rows_of(formulation)):
            row = model.add_linear_constraint(lb=lower, ub=upper, name=f"{name}_r{number}")
            for column, coefficient in zip(columns, coefficients, strict=True):
                row.set_coefficient(variables[column], coefficient)
        return variables

    def expression(self, variables: list[Any], coefficients: list[float]) -> Any:
        return self._mathopt.fast_sum(map(self._mathopt.LinearTerm, variables, coefficients))

    def values(self, variables: list[Any], result: Any) -> list[float] | None:
        if not isinstance(result, self._mathopt.SolveResult):
            raise InputError(
                "a MathOpt model holds no solution: pass what mathopt.solve returned, as in "
                "assortment(result)"
            )
        if not result.has_primal_feasible_solution():
            return None
        try:
            return list(result.variable_values(variables))
        except KeyError:  # the result is another model's, or older than these variables
            return None
