"""What a formulation is given, and how that of a model is found."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import pyscipopt

from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.registry import FORMULATIONS
from dfchoice.core.run import Clock
from dfchoice.core.scip import Expression, Scip, Solver, Variable
from dfchoice.models.base import ChoiceModel, kind_of
from dfchoice.models.blend import Blend, parts_of
from dfchoice.models.demand import base_of


@attrs.frozen(eq=False)
class FormulationContext:
    """Where a formulation adds its variables and constraints.

    Attributes
    ----------
    scip : pyscipopt.Model
        The model to add them to.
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
    _solver: Solver | None = attrs.field(default=None, alias="solver")

    def checkpoint(self) -> None:
        """Call this in long loops. It abandons the building once the time limit has passed."""
        self._clock.check()


def solver_of(context: FormulationContext) -> Solver | None:
    """Our solver, which takes callbacks; None inside a caller's SCIP model."""
    return context._solver


# Given revenues by product, a formulation returns an expression whose greatest value, for any
# fixed assortment, is that assortment's expected revenue.
Formulation: TypeAlias = Callable[[FormulationContext, Any, Floats], Expression]


def _parts(model: ChoiceModel) -> list[ChoiceModel]:
    """The model, and all those inside it."""
    base = base_of(model)
    return [model, base, *(member for _, member in parts_of(base))]


def has_formulation(model: ChoiceModel) -> bool:
    return all(kind_of(part) in FORMULATIONS.names() for part in _parts(model))


def formulation_of(model: ChoiceModel) -> Formulation:
    for part in reversed(_parts(model)):
        if kind_of(part) not in FORMULATIONS.names():
            whose = "" if part is model else f" in the {type(model).__name__}"
            raise InputError(
                f"a {type(part).__name__}{whose} has no SCIP formulation (these kinds do: "
                f"{', '.join(FORMULATIONS.names())}); optimize it by 'enumerate' or 'tabu', or "
                "use a forest, as from to_forest or the default fit"
            )
    formulation: Formulation = FORMULATIONS.get(str(kind_of(model)))
    return formulation


def formulate_blend(context: FormulationContext, model: Blend, revenues: Floats) -> Expression:
    """The weighted sum of the members' formulations, which share the offer variables."""
    return pyscipopt.quicksum(
        formulation_of(member)(context, member, weight * revenues)
        for weight, member in parts_of(model)
    )
