"""The default fit: a blend of smoothed models, chosen by cross-validation (docs/methods.md)."""

import contextlib
import itertools
from typing import Any

import numpy as np

from dfchoice.core.checks import one_of, positive, whole
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.families import (
    PRIOR_TREES,
    Family,
    Halo,
    Logit,
    Regularized,
    Sparse,
    lattice_is_small,
)
from dfchoice.estimation.result import FitResult, ProgressCallback, Run
from dfchoice.estimation.thinning import TOLERANCE, thin
from dfchoice.estimation.validation import Choice, Validation, hedge, walk_path, weigh
from dfchoice.models.base import ChoiceModel

DEFAULT_SECONDS = 300.0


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
    tolerance, seed = positive(tolerance, "tolerance"), whole(seed, "seed")
    validation, families = Validation(data, seed), _families(data, seed)
    choices: list[Choice] = []
    hurried, budget = False, run.clock.part(0.5)
    for done, family in enumerate(families):
        clock = budget.part(min(1, 2 / (len(families) - done)))
        if not (choices and budget.expired):
            choices += walk_path(family, validation, clock, run)
        hurried |= clock.expired
    if validation.inferred:
        weights = hedge(np.array([validation.errors(each.held_out).sum() for each in choices]))
    else:
        weights = weigh(validation.standard_errors(choices))

    members: list[tuple[float, ChoiceModel]] = []
    blend: list[dict[str, Any]] = []
    budget = run.clock.part(0.6)
    for index in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]:
        choice = choices[index]
        with contextlib.suppress(OutOfTime):
            strength, model = _refit(choice, data, budget)
            members.append((float(weights[index]), model))
            blend.append(choice.family.settings | {"strength": strength})
    hurried |= budget.expired
    if not members:
        members, blend = [(1.0, _refit(choices[0], data, budget)[1])], [Logit().settings]
    total = sum(weight for weight, _ in members)
    members = [(weight / total, model) for weight, model in members]
    forest, error = thin(members, data, len(data.products) + 1, tolerance, seed, run)

    held_out = weights @ np.array([choice.held_out for choice in choices])
    settings = {
        "blend": [{"weight": w, **named} for (w, _), named in zip(members, blend, strict=True)],
        "validated_by": validation.by,
        "cv_kl": float(validation.errors(held_out).sum()) if validation.by else None,
        "mnl_cv_kl": float(validation.errors(choices[0].held_out).sum()) if validation.by else None,
        "thinning_kl": error,
    }
    return run.result(forest, data, settings, Status.TIME_LIMIT if hurried else None)


def _families(data: ChoiceData, seed: int) -> list[Family]:
    """The MNL first; then shallow irrational customers, near-rational ones and rational ones."""
    deepest = len(data.products) + 1
    families: list[Family] = [Logit(), Halo()]
    if not lattice_is_small(data, 4):
        families.append(Sparse(4))
    for depth, refits in ((4, 0), (4, 2), (3, 0)):
        if depth <= deepest and lattice_is_small(data, depth):
            families.append(Regularized(0.9, depth, None, seed, refits=refits))
    for irrationality, draws in ((0.2, 1 if deepest <= 13 else 4), (0.0, 4)):
        n_trees = None if deepest <= 7 else draws * PRIOR_TREES
        families.append(Regularized(irrationality, deepest, n_trees, seed, usual=0.01))
    return families


def _refit(choice: Choice, data: ChoiceData, clock: Clock) -> tuple[float | None, ChoiceModel]:
    """The chosen step on all the data, or the last one that time allows."""
    for fitted in itertools.islice(choice.family.path(data, clock), choice.step + 1):
        last = fitted
        if clock.expired:
            break
    return last
