"""The default fit: a blend of smoothed models, chosen by cross-validation.

1. Each family walks its path on the folds, and keeps one strength (blend/validation.py).
2. The families get weights by their held-out errors (blend/weights.py).
3. Those with a weight are fitted again, to all the data.
4. Their blend is thinned to one ordinary forest (blend/thinning.py).
"""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import one_of, positive, whole
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend.families import (
    PRIOR_TREES,
    Family,
    Halo,
    Logit,
    Regularized,
    Sparse,
    Step,
    lattice_is_small,
)
from dfchoice.estimation.blend.thinning import TOLERANCE, thin
from dfchoice.estimation.blend.validation import Choice, Validation, walk_path
from dfchoice.estimation.blend.weights import hedge, weigh
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run

DEFAULT_SECONDS = 300.0

# Parts of the time that is left when a step begins. Thinning gets the rest.
_VALIDATING = 0.5
_REFITTING = 0.6


class _Member(NamedTuple):
    weight: float
    family: Family
    fitted: Step


def fit_auto(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Choose each family's strength, blend the families that predict well, and thin the blend."""
    one_of(loss, "loss", ("likelihood",))
    run = Run(DEFAULT_SECONDS if time_limit is None else time_limit, progress)
    tolerance = positive(tolerance, "tolerance")
    seed = whole(seed, "seed")

    validation = Validation(data, seed)
    choices = _choose(_families(data, seed), validation, run)
    if validation.inferred:
        weights = hedge(np.array([validation.errors(each.held_out).sum() for each in choices]))
    else:
        weights = weigh(validation.standard_errors(choices))
    members = _refit_all(choices, weights, data, run)
    parts = [(member.weight, member.fitted.model) for member in members]
    forest, error = thin(parts, data, len(data.products) + 1, tolerance, seed, run)

    held_out = weights @ np.array([choice.held_out for choice in choices])
    settings = {
        "blend": [
            {"weight": member.weight, **member.family.settings, "strength": member.fitted.strength}
            for member in members
        ],
        "validated_by": validation.by,
        "cv_kl": float(validation.errors(held_out).sum()) if validation.by else None,
        "mnl_cv_kl": float(validation.errors(choices[0].held_out).sum()) if validation.by else None,
        "thinning_kl": error,
    }
    return run.result(forest, data, settings, Status.TIME_LIMIT if run.is_cut_short else None)


def _families(data: ChoiceData, seed: int) -> list[Family]:
    """The MNL first; then shallow irrational customers, near-rational ones and rational ones."""
    deepest = len(data.products) + 1
    families: list[Family] = [Logit(), Halo()]
    if not lattice_is_small(data, 4):
        families.append(Sparse(4))
    for depth, refits in ((4, 0), (4, 2), (3, 0)):
        if depth <= deepest and lattice_is_small(data, depth):
            families.append(Regularized(0.9, depth, None, seed, refits=refits))
    # Without a limit on depth the lattice has 3^N states, so above six products it is sampled.
    # Irrational trees branch, and so fewer of them fill as many states.
    for irrationality, draws in ((0.2, 1 if deepest <= 13 else 4), (0.0, 4)):
        n_trees = None if deepest <= 7 else draws * PRIOR_TREES
        families.append(Regularized(irrationality, deepest, n_trees, seed, usual=0.01))
    return families


def _choose(families: list[Family], validation: Validation, run: Run) -> list[Choice]:
    """A step of each family for which there is time. The first family always gets one."""
    choices: list[Choice] = []
    budget = run.clock.part(_VALIDATING)
    for done, family in enumerate(families):
        # Most families end early, so each may take twice its even share.
        clock = budget.part(min(1, 2 / (len(families) - done)))
        if not (choices and budget.expired):
            choices += walk_path(family, validation, clock, run)
        run.is_cut_short |= clock.expired
    return choices


def _refit_all(choices: list[Choice], weights: Floats, data: ChoiceData, run: Run) -> list[_Member]:
    """The members, heaviest first. If there is time for none, the MNL stands in."""
    members = []
    budget = run.clock.part(_REFITTING)
    for index in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]:
        choice = choices[index]
        with contextlib.suppress(OutOfTime):
            fitted = _refit(choice, data, budget)
            members.append(_Member(float(weights[index]), choice.family, fitted))
    run.is_cut_short |= budget.expired
    if not members:
        return [_Member(1.0, choices[0].family, _refit(choices[0], data, budget))]
    total = sum(member.weight for member in members)
    return [member._replace(weight=member.weight / total) for member in members]


def _refit(choice: Choice, data: ChoiceData, clock: Clock) -> Step:
    """The chosen step on all the data, or the last one that time allows."""
    for fitted in itertools.islice(choice.family.path(data, clock), choice.step + 1):
        last = fitted
        if clock.expired:
            break
    return last
