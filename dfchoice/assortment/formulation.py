"""Putting a choice model into a SCIP model: ours, or the caller's own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from dfchoice.assortment.trimming import without_faint_terms
from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.labels import PerProduct, listing
from dfchoice.core.registry import FORMULATIONS
from dfchoice.core.run import Clock
from dfchoice.core.scip import Expression, Scip, Solver, Variable
from dfchoice.models.base import ChoiceModel, catalogue_of, kind_of
from dfchoice.models.demand import DemandModel, base_of


@attrs.frozen(eq=False)
class FormulationContext:
    """Where a formulation adds its variables and constraints.

    ``scip`` is the PySCIPOpt model, and ``offer`` its binaries in the order of the choice model's
    products. Every assortment obeys ``matrix @ offer <= limits``, which a formulation may use to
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


@attrs.frozen(eq=False)
class Embedding:
    """A choice model inside a SCIP model. ``revenue`` is the expression to maximize."""

    revenue: Expression


def add_to_scip(
    scip_model: Scip, model: ChoiceModel, offer_vars: Mapping[Any, Variable], revenues: PerProduct
) -> Embedding:
    """Add a choice model to the caller's own PySCIPOpt model, as often as wanted.

    ``offer_vars`` maps each product's label to its binary variable. Only continuous variables and
    linear constraints are added: the objective and all settings stay as they are. With revenues
    of 1, the result's ``revenue`` is the purchase probability.
    """
    catalogue, formulation = catalogue_of(model), formulation_of(model)
    prices = catalogue.vector(revenues, "revenues")
    if not hasattr(scip_model, "getStageName") or scip_model.getStageName() != "PROBLEM":
        raise InputError("scip_model must be an unsolved pyscipopt.Model; call freeTransform first")
    if not hasattr(offer_vars, "items"):
        raise InputError("offer_vars must map product labels to binary variables")
    by_position = {catalogue.find(label): variable for label, variable in offer_vars.items()}
    if missing := [label for k, label in enumerate(catalogue.products) if k not in by_position]:
        raise InputError(f"offer_vars has no variable for {listing(missing)}")
    offer = [by_position[k] for k in range(len(catalogue))]
    own = {variable.ptr() for variable in scip_model.getVars()}
    for label, x in zip(catalogue.products, offer, strict=True):
        if not (
            hasattr(x, "vtype")
            and x.ptr() in own
            and x.vtype() != "CONTINUOUS"
            and 0 <= x.getLbOriginal() <= x.getUbOriginal() <= 1
        ):
            raise InputError(f"offer_vars[{label!r}] must be a binary variable of scip_model")
    context = FormulationContext(scip_model, offer, np.zeros((0, len(offer))), np.zeros(0))
    return Embedding(without_faint_terms(formulation(context, model, prices)))
