"""A plugin's formulation, read into matrices so that every engine can take it.

A plugin writes its rows in PySCIPOpt's notation. Here it writes them into a draft model, which is
read back and never solved.

It promises only that the *greatest* value of its expression f[r] is the revenue R. So it is asked
for the revenues -r as well, and then f[r] <= R and f[-r] <= -R. Most plugins give the same rows
both times, with f[-r] = -f[r]. Then f[r] is R wherever the rows hold, and one copy is enough.
Otherwise both copies are added with the row f[r] + f[-r] >= 0, which holds each at its greatest.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
import pyscipopt

from dfchoice.assortment.formulations.program import NotFormulable, ProgramBuilder, Revenue
from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.errors import PluginError
from dfchoice.core.run import Clock
from dfchoice.core.scip import Expression, Scip, Solver, Variable
from dfchoice.models.base import ChoiceModel


@attrs.frozen(eq=False)
class FormulationContext:
    """Where a plugin's formulation adds its variables and constraints.

    Attributes
    ----------
    scip : pyscipopt.Model
        The model to add them to. For ``embed`` it is a draft, whose rows go into any engine.
    offer : sequence
        Its binary variables, in the order of the choice model's products.
    matrix, limits : numpy.ndarray
        Every assortment obeys ``matrix @ offer <= limits``, which a formulation may use to
        tighten itself.
    """

    scip: Scip
    offer: Sequence[Variable]
    matrix: Floats
    limits: Floats
    _clock: Clock = attrs.field(factory=Clock, alias="clock")

    def checkpoint(self) -> None:
        """Call this in long loops. It abandons the building once the time limit has passed."""
        self._clock.check()


PluginFormulation: TypeAlias = Callable[[FormulationContext, Any, Floats], Expression]


class NotLinear(NotFormulable):
    """A plugin's formulation that only SCIP can take."""


class _DraftRows(NamedTuple):
    """What a plugin wrote. The columns are the offers, the constant, and then its own."""

    columns: tuple[tuple[float, float, bool], ...]  # its own: bounds, and whether integer
    entries: tuple[tuple[int, int, float], ...]
    limits: tuple[tuple[float, float], ...]


def add_plugin(
    builder: ProgramBuilder,
    formulation: PluginFormulation,
    model: ChoiceModel,
    vectors: Sequence[Floats],
) -> Revenue:
    """Add what these vectors of revenues need. Others are served if they need no more."""
    shared: dict[_DraftRows, Ints] = {}
    known: dict[bytes, Floats] = {}

    def add(rows: _DraftRows) -> Ints:
        if builder.is_finished:
            raise NotFormulable(
                f"the rows of the formulation of a {type(model).__name__} depend on the revenues, "
                "so it gives no probabilities. Use formulation='table', or embed the model again "
                "with a revenue of 1 for the products that count, and 0 for the others"
            )
        return _add_rows(builder, rows)

    def exact(revenues: Floats) -> Floats:
        rows, gain = _draft(builder, formulation, model, revenues)
        opposite_rows, loss = _draft(builder, formulation, model, -revenues)
        if rows == opposite_rows and np.array_equal(gain, -loss):
            if rows not in shared:
                shared[rows] = add(rows)
            return builder.vector(shared[rows], gain)
        columns = add(rows)
        opposite_columns = add(opposite_rows)
        expression = builder.vector(columns, gain)
        both = expression + builder.vector(opposite_columns, loss)
        builder.add_limit(both / (np.abs(revenues).max() or 1.0), -builder.negligible)
        return expression

    def revenue(revenues: Floats) -> Floats:
        key = revenues.tobytes()
        if key not in known:
            known[key] = exact(revenues)
        return known[key]

    for vector in vectors:
        revenue(vector)
    return revenue


def _add_rows(builder: ProgramBuilder, rows: _DraftRows) -> Ints:
    """Copy a draft's rows. Returns the builder's column for each of the draft's."""
    lower, upper, integer = np.reshape(rows.columns, (-1, 3)).T
    own = builder.add_variables(len(lower), lower, upper, integer=integer)
    columns = np.concatenate([builder.offer, [builder.one], own])
    row, column, coefficient = np.reshape(rows.entries, (-1, 3)).T
    entries = row.astype(np.intp), columns[column.astype(np.intp)], coefficient
    row_lower, row_upper = np.reshape(rows.limits, (-1, 2)).T
    builder.add_entries(len(rows.limits), [entries], row_lower, row_upper)
    return columns


def _draft(
    builder: ProgramBuilder, formulation: PluginFormulation, model: ChoiceModel, revenues: Floats
) -> tuple[_DraftRows, Floats]:
    """The plugin's rows for these revenues, and the coefficients of its expression."""
    who = f"the formulation of a {type(model).__name__}"
    with Solver() as solver:
        scip = solver.scip
        offer = [scip.addVar(vtype="B") for _ in builder.offer]
        context = FormulationContext(scip, offer, builder.rules, builder.limits)
        expression = formulation(context, model, revenues)
        if not isinstance(expression, pyscipopt.Expr | pyscipopt.scip.GenExpr | int | float):
            raise PluginError(f"{who} returned {type(expression).__name__}, not an expression")
        expression = pyscipopt.Expr() + expression
        if expression.degree() > 1 or not all(row.isLinear() for row in scip.getConss()):
            raise NotLinear(f"{who} is not linear")
        return _read(scip, offer, expression)


def _read(scip: Scip, offer: list[Variable], expression: Expression) -> tuple[_DraftRows, Floats]:
    def number(value: float) -> float:
        return float(np.sign(value) * np.inf) if scip.isInfinity(abs(value)) else value

    constant = len(offer)
    own = sorted(scip.getVars(), key=lambda variable: variable.getIndex())[len(offer) :]
    column_of = {variable.ptr(): k for k, variable in enumerate(offer)}
    column_of |= {variable.ptr(): k for k, variable in enumerate(own, constant + 1)}
    columns = [
        (number(x.getLbOriginal()), number(x.getUbOriginal()), x.vtype() != "CONTINUOUS")
        for x in own
    ]
    entries = []
    limits = []
    for row, constraint in enumerate(scip.getConss()):
        terms = zip(scip.getConsVars(constraint), scip.getConsVals(constraint), strict=True)
        entries += [(row, column_of[variable.ptr()], value) for variable, value in terms]
        limits.append((number(scip.getLhs(constraint)), number(scip.getRhs(constraint))))
    # A plugin may also have fixed an offer variable through its bounds.
    for column, variable in enumerate(offer):
        if variable.getLbOriginal() == variable.getUbOriginal():
            entries.append((len(limits), column, 1.0))
            limits.append((variable.getLbOriginal(), variable.getUbOriginal()))

    coefficients = np.zeros(constant + 1 + len(own))
    for term, coefficient in expression.terms.items():
        coefficients[column_of[term[0].ptr()] if len(term) else constant] += coefficient
    return _DraftRows(tuple(columns), tuple(entries), tuple(limits)), coefficients
