"""Finding a model's compact formulation: the one that follows its structure."""

from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.formulations.plugins import add_plugin
from dfchoice.assortment.formulations.program import NotFormulable, ProgramBuilder, Revenue
from dfchoice.core.arrays import Floats
from dfchoice.core.registry import FORMULATIONS
from dfchoice.models.base import ChoiceModel, kind_of
from dfchoice.models.blend import Blend, parts_of
from dfchoice.models.demand import base_of


def part_without_formulation(model: ChoiceModel) -> str | None:
    """The model, or one inside it, that has no compact formulation, in words."""
    base = base_of(model)
    for part in [*(member for _, member in parts_of(base)), base, model]:
        if kind_of(part) not in FORMULATIONS.names():
            whose = "" if part is model else f" in the {type(model).__name__}"
            return f"a {type(part).__name__}{whose}"
    return None


def has_formulation(model: ChoiceModel) -> bool:
    return part_without_formulation(model) is None


def add_compact(builder: ProgramBuilder, model: ChoiceModel, vectors: Sequence[Floats]) -> Revenue:
    """Add the model, for these vectors of revenues. The result is exact in any direction."""
    if part := part_without_formulation(model):
        raise NotFormulable(f"{part} has no compact formulation")
    kind = str(kind_of(model))
    formulation = FORMULATIONS.get(kind)
    if not FORMULATIONS.is_built_in(kind):
        return add_plugin(builder, formulation, model, vectors)
    revenue: Revenue = formulation(builder, model, vectors)
    return revenue


def add_blend(builder: ProgramBuilder, model: Blend, vectors: Sequence[Floats]) -> Revenue:
    """The weighted sum of the members' formulations, which share the offer variables."""
    members = [(weight, add_compact(builder, part, vectors)) for weight, part in parts_of(model)]

    def revenue(revenues: Floats) -> Floats:
        weighted = [weight * builder.padded(member(revenues)) for weight, member in members]
        return np.asarray(np.sum(weighted, axis=0))

    return revenue
