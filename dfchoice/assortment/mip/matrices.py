"""Copying a formulation's matrices into a SCIP model."""

from collections.abc import Sequence

from dfchoice.assortment.formulations.program import (
    IntegerProgram,
    columns_of,
    finite_or_none,
    fragile_columns,
    rows_of,
)
from dfchoice.core.run import Clock
from dfchoice.core.scip import Scip, Variable, add_row


def add_program(
    scip: Scip, program: IntegerProgram, offer: Sequence[Variable], name: str, clock: Clock
) -> list[Variable]:
    """Add the program on these offer variables. Returns the variable of every column."""
    variables = list(offer)
    for lower, upper, is_integer in columns_of(program, len(offer)):
        clock.check()
        kind = "I" if is_integer else "C"
        bounds = finite_or_none(lower), finite_or_none(upper)
        variables.append(scip.addVar(f"{name}_x{len(variables)}", kind, *bounds))
    for column in fragile_columns(program):
        scip.markDoNotAggrVar(variables[column])
        scip.markDoNotMultaggrVar(variables[column])
    for number, (columns, coefficients, lower, upper) in enumerate(rows_of(program)):
        clock.check()
        terms = zip((variables[column] for column in columns), coefficients, strict=True)
        limits = finite_or_none(lower), finite_or_none(upper)
        add_row(scip, terms, *limits, name=f"{name}_r{number}")
    return variables
