"""Putting a choice model into the caller's own SCIP model."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.assortment.mip.formulation import (
    FormulationContext,
    formulation_of,
)
from dfchoice.assortment.mip.trimming import without_faint_terms
from dfchoice.core.errors import InputError
from dfchoice.core.labels import PerProduct, listing
from dfchoice.core.scip import Expression, Scip, Variable
from dfchoice.models.base import ChoiceModel, catalogue_of


@attrs.frozen(eq=False)
class Embedding:
    """A choice model inside a SCIP model.

    Attributes
    ----------
    revenue : pyscipopt.Expr
        The expression to maximize. For a fixed assortment, its greatest value is the expected
        revenue per customer.
    """

    revenue: Expression


def add_to_scip(
    scip_model: Scip, model: ChoiceModel, offer_vars: Mapping[Any, Variable], revenues: PerProduct
) -> Embedding:
    """Add a choice model to the caller's own PySCIPOpt model, as often as wanted.

    Only continuous variables and linear constraints are added. The objective and all settings
    stay as they are.

    Parameters
    ----------
    scip_model
        A ``pyscipopt.Model`` that has not been solved.
    model
        A choice model whose kind has a formulation.
    offer_vars
        Each product's binary variable in ``scip_model``, by label.
    revenues
        As for ``optimize``. With revenues of 1, the expression is the purchase probability.

    Returns
    -------
    Embedding

    Raises
    ------
    InputError
        If a variable is missing or is no binary of that SCIP model, or the choice model has no
        formulation.

    Examples
    --------
    >>> import dfchoice as dc
    >>> import pyscipopt
    >>> model = dc.MNL(["cheap", "dear"], [0.0, 0.0])
    >>> scip = pyscipopt.Model()
    >>> scip.hideOutput()
    >>> offer = {label: scip.addVar(vtype="B") for label in model.products}
    >>> scip.setObjective(dc.add_to_scip(scip, model, offer, [1, 4]).revenue, "maximize")
    >>> scip.optimize()
    >>> [label for label in offer if scip.getVal(offer[label]) > 0.5]
    ['dear']
    """
    catalogue = catalogue_of(model)
    formulation = formulation_of(model)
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
