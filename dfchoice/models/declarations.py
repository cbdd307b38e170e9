"""Checking what a plugin's model declares, as a wrong declaration would prove a wrong answer."""

import math
from numbers import Real

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.errors import PluginError
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.demand import base_of
from dfchoice.models.forest import DecisionForest, RankingModel
from dfchoice.models.logit import LatentClassMNL
from dfchoice.models.structure import declaring_class, members_of, structure_of, trees_of

_PROBES = 32  # assortments on which a declaration is compared with the model's predictions
_ROUNDING = 1e-8  # by which two ways of computing a probability may differ


def _as_declared(model: ChoiceModel) -> ChoiceModel | None:
    """The built-in model that the declaration describes."""
    structure = structure_of(model)
    if trees := trees_of(model):
        return DecisionForest(model.products, *trees)
    if structure.logit_classes:
        return LatentClassMNL(model.products, *structure.logit_classes)
    return Blend(*structure.parts) if structure.parts else None


def check_structure(model: ChoiceModel, offered: Bools | None = None) -> None:
    """Refuse a plugin's model that predicts otherwise than declared, on these assortments.

    By default the check takes a few fixed assortments, and so can run before every optimization.
    """
    base = base_of(model)
    for _, member in members_of(base):
        check_structure(member, offered)
    declaring = declaring_class(base)
    if declaring is None or declaring.__module__.startswith("dfchoice."):
        return
    if (declared := _as_declared(base)) is None:
        return
    if offered is None:
        densities = np.linspace(0, 1, _PROBES)[:, None]  # from no product to the full range
        offered = np.random.default_rng(0).random((_PROBES, len(base.products))) < densities
    error = np.abs(base.predict(offered) - declared.predict(offered)).max()
    if not error <= _ROUNDING:
        raise PluginError(
            f"{type(base).__name__} does not predict as its declared structure does: "
            f"a probability differs by {error:.3g}"
        )


def checked_forest(model: ChoiceModel) -> DecisionForest | RankingModel | None:
    """The forest that the model or its base is or declares, for callers that only show trees."""
    base = base_of(model)
    if isinstance(base, DecisionForest | RankingModel):
        return base
    check_structure(model)
    return structure_of(base).trees


def declared_ceiling(model: ChoiceModel, revenues: Floats) -> float:
    """The ceiling that the model itself gives for these revenues, or infinity."""
    ceiling = structure_of(model).ceiling
    if ceiling is None:
        return math.inf
    value = ceiling(revenues.copy())
    amount = np.asarray(value)[()]  # an array without axes counts as its number
    # The empty assortment earns 0, so no true ceiling is lower, but for rounding.
    if not isinstance(amount, Real) or not float(amount) >= -_ROUNDING * np.abs(revenues).max():
        raise PluginError(
            f"the ceiling of {type(model).__name__} must be a number of at least 0, which the "
            f"empty assortment earns; got {value!r}"
        )
    return max(float(amount), 0.0)


def declares_a_ceiling(model: ChoiceModel) -> bool:
    """Whether the model, or a model inside the model, declares a ceiling of its own."""
    base = base_of(model)
    inner = (declares_a_ceiling(member) for _, member in members_of(base))
    return structure_of(base).ceiling is not None or any(inner)
