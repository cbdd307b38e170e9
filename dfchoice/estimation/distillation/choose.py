"""Choosing the forest that stands for a blend, by that forest's own held-out error.

There are three kinds of forest:

- Few products are distilled by column generation (column_generation.py). That stays so close to the
  blend that a test on held-out choices would show mostly noise. The forest's error is the blend's,
  plus their divergence on fresh assortments.
- Many are distilled by sampling (sampling.py), which costs more. So the blend of the first fold is
  distilled too, and scored on that fold's held-out choices. What it loses there is added to the
  blend's error.
- A family that is a listed forest already has a held-out error of its own. It is taken alone if it
  predicts about as well as the distilled blend.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.run import OutOfTime
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend.blending import Blended, refit
from dfchoice.estimation.distillation import constants
from dfchoice.estimation.distillation.column_generation import distill
from dfchoice.estimation.distillation.probes import close_probes
from dfchoice.estimation.distillation.sampling import ForestSize, Sampler
from dfchoice.estimation.losses import divergence
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import mean_of
from dfchoice.models.forest import DecisionForest
from dfchoice.models.structure import parts_of

_TRIAL = 0.45  # of the time left, if it is limited
_LEAST_SECONDS = 2.0  # with less, all of it goes to the forest itself
_UNTESTED = ForestSize(n_contexts=1, n_trees=8000)
_CHECKS = 300

_Members = Sequence[tuple[float, ChoiceModel]]


class Chosen(NamedTuple):
    """A forest, and how good it is."""

    forest: DecisionForest
    way: str
    held_out_error: float | None  # None if there was no time to test it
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
        return Chosen(forest, "one member", listed.error, _divergence(members, forest, data, seed))

    if chosen := listed_if_as_good(blended.error):
        return chosen
    if len(data.products) <= constants.COLUMNS_UP_TO:
        if len(data.products) > constants.EXACT_UP_TO and not blended.validation.inferred:
            tolerance = max(tolerance, constants.NEGLIGIBLE * blended.error)
        forest, distance = distill(members, data, len(data.products) + 1, tolerance, seed, run)
        error = blended.error + distance
        return listed_if_as_good(error) or Chosen(forest, "column generation", error, distance)

    trial = _try_on_first_fold(blended, seed, run)
    if trial.error is not None and (chosen := listed_if_as_good(trial.error)):
        return chosen
    forest = Sampler(members, data, seed, run.clock).forest(trial.size)
    return Chosen(forest, "sampling", trial.error, _divergence(members, forest, data, seed))


def _flattened(members: _Members) -> _Members:
    return [(weight * share, part) for weight, model in members for share, part in parts_of(model)]


class _TestedSize(NamedTuple):
    """The size of a sampled forest, and its held-out error."""

    size: ForestSize
    error: float | None


def _try_on_first_fold(blended: Blended, seed: int, run: Run) -> _TestedSize:
    if run.clock.left < _LEAST_SECONDS:
        run.is_cut_short = True
        return _TestedSize(_UNTESTED, None)
    first = blended.validation.first_fold()
    train, test = first.folds[0]
    members = _flattened([(member.weight, member.choice.model) for member in blended.members])
    clock = run.clock.part(_TRIAL)
    sampler = Sampler(members, train, seed, clock)
    size = sampler.size_for(first)
    own = first.error(first.predict([sampler.forest(size)]))
    error = blended.error + own - first.error(first.pick(mean_of(members, test.offered)))
    run.is_cut_short |= clock.expired
    run.report(error)
    return _TestedSize(size, max(error, 0.0))


def _divergence(members: _Members, forest: DecisionForest, data: ChoiceData, seed: int) -> float:
    probes = close_probes(data, _CHECKS, np.random.default_rng([seed, 3]))
    goal = ChoiceData(data.products, probes, mean_of(members, probes))
    return divergence(goal, np.maximum(forest.predict(goal.offered), 1e-300))
