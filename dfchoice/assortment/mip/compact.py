"""Copying formulations into a SCIP model that maximizes them, such as the optimizer's own."""

from collections.abc import Sequence

import attrs
import pyscipopt

from dfchoice.assortment.formulations.compact import add_compact, formulation_name, summands_of
from dfchoice.assortment.formulations.plugins import FormulationContext
from dfchoice.assortment.formulations.program import (
    IntegerProgram,
    ProgramBuilder,
    columns_of,
    finite_or_none,
    fragile_columns,
    rows_of,
    unique_name,
)
from dfchoice.assortment.mip.logit_cuts import add_logit_cuts
from dfchoice.core.arrays import Floats
from dfchoice.core.registry import FORMULATIONS
from dfchoice.core.run import Clock
from dfchoice.core.scip import Expression, Scip, Solver, Variable, add_row, weighted_sum
from dfchoice.models.base import ChoiceModel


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


@attrs.frozen(eq=False)
class Target:
    """A SCIP model, with the offer variables and the rules in one choice model's order."""

    scip: Scip
    offer: Sequence[Variable]
    rules: Floats
    limits: Floats
    clock: Clock
    solver: Solver | None  # ours, which takes callbacks. None for a caller's model.


def add_model(target: Target, model: ChoiceModel, vectors: Sequence[Floats]) -> list[Expression]:
    """For each vector of revenues, an expression whose greatest value is the expected revenue."""
    by_member = [
        _add_member(target, member, [weight * vector for vector in vectors])
        for weight, member in summands_of(model)
    ]
    return [pyscipopt.quicksum(expressions) for expressions in zip(*by_member, strict=True)]


def _add_member(target: Target, model: ChoiceModel, vectors: Sequence[Floats]) -> list[Expression]:
    scip = target.scip
    name = str(formulation_name(model))
    if not FORMULATIONS.is_built_in(name):
        # Nothing is read back here, so a plugin may write any constraint that SCIP has.
        context = FormulationContext(scip, target.offer, target.rules, target.limits, target.clock)
        return [FORMULATIONS.get(name)(context, model, vector) for vector in vectors]

    builder = ProgramBuilder(
        target.rules,
        target.limits,
        negligible=scip.getParam("numerics/feastol") / 10,
        needs_probabilities=False,
        clock=target.clock,
    )
    revenue = add_compact(builder, model, vectors)
    variables = add_program(scip, builder.finish(), target.offer, unique_name(), target.clock)
    if target.solver is not None:
        add_logit_cuts(target.solver, builder.logit_classes, variables)
    return [weighted_sum(zip(variables, revenue(vector), strict=True)) for vector in vectors]
