"""A plan's models in the form that try.js computes with."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.logit import MNL, HaloMNL
from dfchoice.models.states import StateModel
from dfchoice.models.structure import parts_of
from dfchoice.retail.planning.constants import STUDENT_90
from dfchoice.retail.planning.result.plan import Plan, assortments_of, ensemble_of
from dfchoice.retail.planning.uncertainty.rounded_likeness import STEP, steps_of
from dfchoice.retail.planning.uncertainty.store_models import StoreBases
from dfchoice.retail.planning.wording import Money

# With more numbers of four bytes, the page would exceed 10 MB. The page then holds only the central
# model, and no intervals.
_MOST_NUMBERS = 2_000_000


def browser_models(plan: Plan) -> dict[str, Any]:
    """JSON values. Tables of stores x products are flat, store after store."""
    ensemble = ensemble_of(plan)
    stores, size = ensemble.margins.shape
    if len(ensemble.models) * (2 * stores + size / 4) * size > _MOST_NUMBERS:
        ensemble = ensemble.alone()
    return {
        "nProducts": len(plan.products),
        "nStores": len(plan.stores),
        "ninety": STUDENT_90,
        "step": STEP,
        "affixes": Money(plan.basis, plan.currency).affixes,
        "today": _packed(assortments_of(plan, plan.current), "u1"),
        "plan": _packed(assortments_of(plan, plan.assortments), "u1"),
        "margins": _packed(ensemble.margins, "f8"),
        "fixedCosts": _packed(ensemble.fixed_costs, "f8"),
        "fees": _packed(ensemble.fees, "f8"),
        "members": [
            {
                **_base(model.base),
                "weights": _packed(model.weights(ensemble.stores), "f4"),
                "customers": _packed(model.customers, "f8"),
            }
            for model in ensemble.models
        ],
    }


def _packed(values: ArrayLike, dtype: str) -> dict[str, str]:
    """Single precision is ample for the digits shown, and halves the page."""
    content = np.asarray(values).astype(f"<{dtype}").tobytes()
    return {"dtype": dtype, "base64": base64.b64encode(content).decode()}


def _base(base: ChoiceModel | StoreBases) -> dict[str, Any]:
    if not isinstance(base, StoreBases):
        return {"parts": _parts(base, 1.0)}
    own = {"utilities": _packed(base.utilities, "f4"), "walk": _packed(base.walk_away, "f4")}
    if (steps := steps_of(base.likeness)) is not None:
        return {"byStore": own | {"steps": _packed(steps, "i2")}}
    pairs = base.likeness[np.triu_indices(len(base.likeness), 1)]
    return {"byStore": own | {"pairs": _packed(pairs, "f4")}}


def _parts(base: ChoiceModel, weight: float) -> list[dict[str, Any]]:
    """The base as a weighted list of logits and forests."""
    if isinstance(base, Blend):
        return [part for share, model in parts_of(base) for part in _parts(model, weight * share)]
    if isinstance(base, MNL | HaloMNL):
        effects = _packed(base.effects, "f4") if isinstance(base, HaloMNL) else None
        return [{"weight": weight, "utilities": _packed(base.utilities, "f8"), "effects": effects}]
    assert isinstance(base, StateModel)
    index = "u2" if len(base.parents) < 1 << 16 else "i4"
    return [
        {
            "weight": weight,
            "parents": _packed(base.parents, index),
            "answers": _packed(base.answers, "u2"),
            "states": _packed(base.states, index),
            "bought": _packed(base.bought, "u2"),
            "flows": _packed(base.flows, "f4"),
        }
    ]
