"""What a formulation is given, and how that of a model is found."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs

from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.registry import FORMULATIONS
from dfchoice.core.run import Clock
from dfchoice.core.scip import Expression, Scip, Solver, Variable
from dfchoice.models.base import ChoiceModel, kind_of
from dfchoice.models.demand import DemandModel, base_of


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


def has_formulation(model: ChoiceModel) -> bool:
    return all(kind_of(part) in FORMULATIONS.names() for part in (model, base_of(model)))


def formulation_of(model: ChoiceModel) -> Formulation:
    if isinstance(model, DemandModel):
        formulation_of(model.base)
    if not has_formulation(model):
        raise InputError(
            f"a {type(model).__name__} has no SCIP formulation (these kinds do: "
            f"{', '.join(FORMULATIONS.names())}); optimize it by 'enumerate' or 'tabu', or "
            "convert it with to_forest"
        )
    formulation: Formulation = FORMULATIONS.get(str(kind_of(model)))
    return formulation
