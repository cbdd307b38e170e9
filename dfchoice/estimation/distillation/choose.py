"""Choosing the forest that stands for a blend.

There are three kinds of forest:

- Few products are distilled by column generation (column_generation.py).
- Many are distilled by sampling (sampling.py), which stays further from the blend.
- A family that is a listed forest already has a held-out error of its own. It is taken alone if it
  predicts about as well as the distilled blend.

A distilled forest's error is taken to be the blend's, plus their divergence on fresh assortments.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.run import OutOfTime
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend.blending import Blended, refit
from dfchoice.estimation.distillation import constants
from dfchoice.estimation.distillation.column_generation import distill
from dfchoice.estimation.distillation.probes import close_probes, distance_from
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import mean_of
from dfchoice.models.forest import DecisionForest
from dfchoice.models.structure import parts_of

_CHECKS = 300

_Members = Sequence[tuple[float, ChoiceModel]]


class Chosen(NamedTuple):
    """A forest, and how good it is."""

    forest: DecisionForest
    way: str
    held_out_error: float
    divergence: float  # from the blend, on fresh assortments


def choose_forest(
    blended: Blended, data: ChoiceData, tolerance: float, seed: int, run: Run
) -> Chosen:
    """The blend distilled, or else its best listed forest alone."""
    members = _flattened([(member.weight, member.model) for member in blended.members])
    forests = [choice for choice in blended.choices if isinstance(choice.model, DecisionForest)]
    listed = min(forests, key=lambda choice: choice.error, default=None)

    def listed_if_as_good(error: float) -> Chosen | None:
        if listed is None or listed.error > constants.SIMPLER * error:
            return None
        fitted = [member for member in blended.members if member.choice is listed]
        try:
            member = fitted[0] if fitted else refit(listed, 1.0, data, run.clock.part(0.7))
        except OutOfTime:
            return None
        forest = member.model
        assert isinstance(forest, DecisionForest)
        run.status = member.status
        checks = _checks(members, data, seed)
        distance = distance_from(checks, forest.predict(checks.offered))
        return Chosen(forest, "one member", listed.error, distance)

    if chosen := listed_if_as_good(blended.error):
        return chosen
    if len(data.products) <= constants.COLUMNS_UP_TO:
        if len(data.products) > constants.EXACT_UP_TO and not blended.validation.inferred:
            tolerance = max(tolerance, constants.NEGLIGIBLE * blended.error)
        forest, distance = distill(members, data, len(data.products) + 1, tolerance, seed, run)
        error = blended.error + distance
        return listed_if_as_good(error) or Chosen(forest, "column generation", error, distance)

    from dfchoice.estimation.distillation.sampling import Sampler  # few products never load it

    sampler = Sampler(members, data, seed, run.clock)
    checks = _checks(members, data, seed)
    size, distance = sampler.size_for(checks, blended.error)
    if chosen := listed_if_as_good(blended.error + distance):
        return chosen
    forest = sampler.forest(size)
    run.is_cut_short |= sampler.is_cut_short
    distance = distance_from(checks, forest.predict(checks.offered))
    error = blended.error + distance
    return listed_if_as_good(error) or Chosen(forest, "sampling", error, distance)


def _flattened(members: _Members) -> _Members:
    return [(weight * share, part) for weight, model in members for share, part in parts_of(model)]


def _checks(members: _Members, data: ChoiceData, seed: int) -> ChoiceData:
    """The blend's predictions on assortments that no forest is fitted to."""
    probes = close_probes(data, _CHECKS, np.random.default_rng([seed, 3]))
    return ChoiceData(data.products, probes, mean_of(members, probes))
