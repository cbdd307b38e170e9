"""Choosing a family's strength on held-out choices, with no more fits than it takes."""

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.estimation.blend import constants
from dfchoice.estimation.blend.families import Family, Step
from dfchoice.estimation.blend.forest_families import Sparse
from dfchoice.estimation.blend.validation import Validation
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel

_MIXED_IN = (0.003, 0.01, 0.03, 0.1, 0.3)  # the shares of a family that `_adds_to` tries


@attrs.frozen(eq=False)
class TunedFamily:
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
    family: Family,
    validation: Validation,
    clock: Clock,
    run: Run,
    leader: TunedFamily | None = None,
) -> TunedFamily | None:
    """Weaken the family's strength until its held-out error stops falling, and pick a step.

    Returns None if there is no time, or if the family cannot catch up with the leader.
    """
    steps: list[TunedFamily] = []
    paths = [family.path(fold.train, clock) for fold in validation.folds]
    # On inferred data every family gets a weight, so one is given up only where it is slow.
    is_slow = len(validation.folds[0].train.products) > constants.DEEP_UP_TO
    races = (is_slow or not validation.inferred) and not isinstance(family, Sparse)
    try:
        if leader is not None and isinstance(family, Sparse):
            paths[0], trial = itertools.tee(paths[0])
            if not _adds_to(leader, trial, validation.first_fold(), clock):
                return None
        for fitted in zip(*paths, strict=True):
            held_out = validation.predict([step.model for step in fitted])
            error = validation.error(held_out)
            strength, model, _ = fitted[0]
            steps.append(TunedFamily(family, len(steps), strength, model, held_out, error))
            run.report(error)
            if leader is not None and races and _is_hopeless(steps, leader, validation):
                return None
            if clock.expired or _has_levelled_off([step.error for step in steps]):
                break
    except OutOfTime:
        run.is_cut_short = True
    return _pick(steps, validation) if steps else None


def _has_levelled_off(errors: Sequence[float]) -> bool:
    if len(errors) < constants.LEAST_STEPS:
        return False
    if errors[-1] > constants.RISE * min(errors):
        return True
    earlier = errors[: -constants.PATIENCE]
    recent = errors[-constants.PATIENCE :]
    return len(errors) > constants.LEAST_STEPS and min(recent) > constants.GAIN * min(earlier)


def _is_hopeless(steps: Sequence[TunedFamily], leader: TunedFamily, validation: Validation) -> bool:
    if len(steps) < constants.LEAST_STEPS:
        return False
    best = min(steps, key=lambda step: step.error)
    # Errors are compared as ratios, as a family that fits well gains by factors.
    gain = max(steps[-2].error / max(steps[-1].error, 1e-300), 1)
    could_reach = best.error / min(gain, 1e3) ** constants.GAINS_LEFT
    behind = validation.standard_errors([best.held_out, leader.held_out])[0]
    return could_reach > leader.error and behind > constants.CLEARLY_BEHIND


def _pick(steps: Sequence[TunedFamily], validation: Validation) -> TunedFamily:
    """Of the steps within one standard error of the best, the nearest to the usual strength.

    Cross-validation on few assortments is too noisy to be followed further than that.
    """
    behind = validation.standard_errors([step.held_out for step in steps])
    usual = steps[0].family.usual
    if usual is None or not validation.by or validation.is_ample:
        return steps[int(behind.argmin())]
    distances = np.abs(np.log([(step.strength or 1) / usual for step in steps]))
    return steps[int(np.where(behind <= 1, distances, np.inf).argmin())]


def _adds_to(leader: TunedFamily, path: Iterator[Step], first: Validation, clock: Clock) -> bool:
    """Whether some early step on the first fold lowers the leader's error, by more than chance.

    Column generation starts far behind on any data, and takes long to show where it will end. So
    it is not raced against the leader. Its first steps are mixed into the leader's predictions.
    """
    for step in itertools.islice(path, constants.LEAST_STEPS + 1):
        held_out = first.predict([step.model])
        own = leader.held_out[: len(held_out)]
        alone = first.error(own)
        mixed = min(first.error((1 - share) * own + share * held_out) for share in _MIXED_IN)
        if mixed < constants.PROMISING * alone:
            return True
        if mixed > constants.HOPELESS * alone or clock.expired:
            break
    return False
