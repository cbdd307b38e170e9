"""Finding a model's compact formulation: the one that follows its structure."""

from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.formulations.plugins import add_plugin
from dfchoice.assortment.formulations.program import Hazard, NotFormulable, ProgramBuilder, Revenue
from dfchoice.core.arrays import Floats
from dfchoice.core.registry import FORMULATIONS
from dfchoice.models.base import ChoiceModel, kind_of
from dfchoice.models.demand import base_of
from dfchoice.models.structure import members_of, parts_of, structure_of

# These formulations read nothing but the declared structure, so a kind alone does not get them.
_OF_STRUCTURES = ("forest", "ranking", "mnl", "latent-class", "blend")


def formulation_name(model: ChoiceModel) -> str | None:
    """The formulation that is registered for the model's kind, or else that of its structure."""
    kind = kind_of(model)
    if kind not in _OF_STRUCTURES and kind in FORMULATIONS.names():
        return kind
    structure = structure_of(model)
    if structure.trees is not None:
        return "forest"
    if structure.logit_classes is not None:
        return "latent-class"
    return None if structure.parts is None else "blend"


def has_attribute_model(base: ChoiceModel) -> bool:
    """Whether the model, or a part of the model, has the attribute model's formulation."""
    return any(formulation_name(part) == "attribute" for _, part in parts_of(base))


def summands_of(model: ChoiceModel) -> list[tuple[float, ChoiceModel]]:
    """The models whose formulations add up to this model's formulation, with their weights."""
    if formulation_name(model) != "blend":
        return [(1.0, model)]
    return [
        (weight * share, part)
        for weight, member in members_of(model)
        for share, part in summands_of(member)
    ]


def part_without_formulation(model: ChoiceModel) -> str | None:
    """The model, or a model inside the model, that has no compact formulation, in words."""
    for part in [*(summand for _, summand in summands_of(base_of(model))), model]:
        if formulation_name(part) is None:
            whose = "" if part is model else f" in the {type(model).__name__}"
            return f"a {type(part).__name__}{whose}"
    return None


def has_formulation(model: ChoiceModel) -> bool:
    return part_without_formulation(model) is None


def add_compact(builder: ProgramBuilder, model: ChoiceModel, vectors: Sequence[Floats]) -> Revenue:
    """Add the model, for these vectors of revenues. The result is exact in any direction."""
    if part := part_without_formulation(model):
        raise NotFormulable(f"{part} has no compact formulation")
    name = str(formulation_name(model))
    formulation = FORMULATIONS.get(name)
    if not FORMULATIONS.is_built_in(name):
        builder.hazards |= Hazard.FRACTIONS  # as far as can be known
        return add_plugin(builder, formulation, model, vectors)
    revenue: Revenue = formulation(builder, model, vectors)
    return revenue


def add_blend(builder: ProgramBuilder, model: ChoiceModel, vectors: Sequence[Floats]) -> Revenue:
    """The weighted sum of the members' formulations, which share the offer variables."""
    members = [(weight, add_compact(builder, part, vectors)) for weight, part in summands_of(model)]

    def revenue(revenues: Floats) -> Floats:
        weighted = [weight * builder.padded(member(revenues)) for weight, member in members]
        return np.asarray(np.sum(weighted, axis=0))

    return revenue
