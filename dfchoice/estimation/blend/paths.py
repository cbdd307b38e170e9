"""Choosing a family's strength on held-out choices, with no more fits than it takes."""

from collections.abc import Sequence

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.estimation.blend.families import Family
from dfchoice.estimation.blend.validation import Validation
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel

_LEAST_STEPS = 3  # as the strongest ones all predict about as the prior does
_GAIN = 0.995  # of the lowest error so far, which a step must beat to count as a gain
_PATIENCE = 2  # steps without a gain that end a path
_RISE = 1.01  # of the lowest error. The curve has one dip, so it will not come back from there.
# Gains shrink along a path, so what is left to gain is at most a few times the last one.
_GAINS_LEFT = 3


@attrs.frozen(eq=False)
class Choice:
    """A step of a family's path, and how its fits to the folds did.

    Attributes
    ----------
    step
        Its position in the path.
    model
        The fit to the first fold.
    held_out, error
        As in Validation.
    """

    family: Family
    step: int
    strength: float | None
    model: ChoiceModel
    held_out: Floats
    error: float


def walk_path(
    family: Family, validation: Validation, clock: Clock, run: Run, leader: Choice | None = None
) -> Choice | None:
    """Weaken the family's strength until its held-out error stops falling, and pick a step.

    Returns None if there is no time, or if the family cannot catch up with the leader.
    """
    steps: list[Choice] = []
    paths = [family.path(fold.train, clock) for fold in validation.folds]
    try:
        for fitted in zip(*paths, strict=True):
            held_out = validation.predict([step.model for step in fitted])
            error = validation.error(held_out)
            strength, model = fitted[0]
            steps.append(Choice(family, len(steps), strength, model, held_out, error))
            run.report(error)
            if leader is not None and _is_hopeless(steps, leader, validation):
                return None
            if clock.expired or _has_levelled_off([step.error for step in steps]):
                break
    except OutOfTime:
        run.is_cut_short = True
    return _pick(steps, validation) if steps else None


def _has_levelled_off(errors: Sequence[float]) -> bool:
    if len(errors) < _LEAST_STEPS:
        return False
    if errors[-1] > _RISE * min(errors):
        return True
    return len(errors) > _LEAST_STEPS and min(errors[-_PATIENCE:]) > _GAIN * min(
        errors[:-_PATIENCE]
    )


def _is_hopeless(steps: Sequence[Choice], leader: Choice, validation: Validation) -> bool:
    if len(steps) < _LEAST_STEPS:
        return False
    best = min(steps, key=lambda step: step.error)
    # Errors are compared as ratios, as a family that fits well gains by factors.
    gain = max(steps[-2].error / max(steps[-1].error, 1e-300), 1)
    could_reach = best.error / min(gain, 1e3) ** _GAINS_LEFT
    return could_reach > leader.error and validation.is_clearly_behind(
        best.held_out, leader.held_out
    )


def _pick(steps: Sequence[Choice], validation: Validation) -> Choice:
    """Of the steps within one standard error of the best, the nearest to the usual strength.

    Cross-validation on few assortments is too noisy to be followed further than that.
    """
    behind = validation.standard_errors([step.held_out for step in steps])
    usual = steps[0].family.usual
    if usual is None or not validation.by or validation.is_ample:
        return steps[int(behind.argmin())]
    distances = np.abs(np.log([(step.strength or 1) / usual for step in steps]))
    return steps[int(np.where(behind <= 1, distances, np.inf).argmin())]
