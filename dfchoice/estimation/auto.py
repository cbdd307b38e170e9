"""The default fit: a blend of smoothed models, chosen by cross-validation (docs/methods.md)."""

import contextlib
import itertools
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import one_of, positive, whole
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.data.splits import split
from dfchoice.estimation.families import (
    PRIOR_TREES,
    Family,
    Halo,
    Logit,
    Regularized,
    Sparse,
    lattice_is_small,
)
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.result import FitResult, ProgressCallback, Run
from dfchoice.estimation.thinning import TOLERANCE, thin
from dfchoice.models.base import ChoiceModel

DEFAULT_SECONDS = 300.0

_FOLDS = 5
_HELD_OUT = 150  # assortments that are enough to compare settings; further folds are skipped
_LEAST_WEIGHT = 0.03

_Folds = list[tuple[ChoiceData, ChoiceData]]


@attrs.frozen(eq=False)
class _Choice:
    """A family's best step, and its held-out probabilities of the observed choices."""

    family: Family
    step: int
    held_out: Floats


class _Validation:
    """The held-out choices of all folds, end to end."""

    def __init__(self, folds: _Folds) -> None:
        self.folds = folds
        counts = np.vstack([test.counts for _, test in folds])
        self._seen = counts > 0
        self._rows, self._mass = np.nonzero(self._seen)[0], counts[self._seen] / counts.sum()
        self._shares = np.vstack([test.shares for _, test in folds])[self._seen]

    def predict(self, models: list[ChoiceModel]) -> Floats:
        tests = (test.offered for _, test in self.folds)
        tables = [model.predict(offered) for model, offered in zip(models, tests, strict=True)]
        return np.maximum(np.vstack(tables)[self._seen], 1e-9)

    def errors(self, held_out: Floats) -> Floats:
        """Each assortment's part of the KL divergence."""
        return np.bincount(self._rows, self._mass * np.log(self._shares / held_out)).astype(float)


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
    by, folds = _folds(data, seed)
    validation, families = _Validation(folds), _families(data, seed)
    choices: list[_Choice] = []
    clocks, budget = [], run.clock.part(0.55)
    for done, family in enumerate(families):
        clocks.append(budget.part(min(1, 1.5 / (len(families) - done))))
        choices += _walk(family, validation, clocks[-1], run)
        hurried = any(clock.expired for clock in clocks)
        clocks = [Clock(0)] if hurried else []
    weights = _weigh(np.array([validation.errors(choice.held_out) for choice in choices]))

    members: list[tuple[float, ChoiceModel]] = []
    blend: list[dict[str, Any]] = []
    budget = run.clock.part(0.5)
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
    forest, error = thin(members, data, len(data.products) + 1, tolerance, seed, run.clock)

    held_out = weights @ np.array([choice.held_out for choice in choices])
    settings = {
        "blend": [{"weight": w, **named} for (w, _), named in zip(members, blend, strict=True)],
        "validated_by": by,
        "cv_kl": float(validation.errors(held_out).sum()) if by else None,
        "mnl_cv_kl": float(validation.errors(choices[0].held_out).sum()) if by else None,
        "thinning_kl": error,
    }
    return run.result(forest, data, settings, Status.TIME_LIMIT if hurried else None)


def _folds(data: ChoiceData, seed: int) -> tuple[str | None, _Folds]:
    """What is held out. A handful of exact shares has no noise to hold out, and is just fitted."""
    if len(data.offered) >= _FOLDS:
        needed = -(-_HELD_OUT * _FOLDS // len(data.offered))
        return "assortment", split(data, _FOLDS, seed=seed)[:needed]
    if are_counts(data) and 4 * _FOLDS <= data.counts.sum() < 2**62:
        return "transaction", split(data, _FOLDS, by="transaction", seed=seed)
    return None, [(data, data)]


def _families(data: ChoiceData, seed: int) -> list[Family]:
    """The MNL first; then near-rational, rational and shallow irrational customers."""
    deepest = len(data.products) + 1
    draws = None if deepest <= 7 else PRIOR_TREES * (1 if deepest <= 13 else 4)
    families: list[Family] = [Logit(), Halo()]
    for depth in (3, 4, 5):
        if depth < deepest and lattice_is_small(data, depth + (depth == 5)):
            families.append(Regularized(0.9, depth, None, seed))
        elif depth == 4 < deepest:
            families.append(Sparse(depth))
    rational = Regularized(0.0, deepest, draws and 4 * PRIOR_TREES, seed)
    return [*families, Regularized(0.2, deepest, draws, seed), rational]


def _walk(family: Family, validation: _Validation, clock: Clock, run: Run) -> list[_Choice]:
    """Weaken the family's strength until its held-out error stops falling."""
    best: list[_Choice] = []
    lowest, misses = np.inf, 0
    paths = [family.path(train, clock) for train, _ in validation.folds]
    with contextlib.suppress(OutOfTime):
        for step, fitted in enumerate(zip(*paths, strict=True)):
            models = [model for _, model in fitted]
            held_out = validation.predict(models)
            error = validation.errors(held_out).sum()
            misses = 0 if error < 0.995 * lowest else misses + 1
            if error < lowest:
                best, lowest = [_Choice(family, step, held_out)], error
            train = validation.folds[0][0]
            run.report(cross_entropy(train.counts, models[0].predict(train.offered)))
            if clock.expired or (misses >= 2 and step >= 3):
                break
    return best


def _weigh(errors: Floats) -> Floats:
    """Weigh families by how plausibly each is the best, from their errors per assortment.

    A family whose error is z standard errors above the lowest gets exp(-z^2 / 2).
    """
    excess = errors - errors[errors.sum(axis=1).argmin()]
    noise = excess.std(axis=1) * np.sqrt(excess.shape[1]) + 1e-12
    weights = np.exp(-((excess.sum(axis=1) / noise) ** 2) / 2)
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return np.asarray(weights / weights.sum())


def _refit(choice: _Choice, data: ChoiceData, clock: Clock) -> tuple[float | None, ChoiceModel]:
    """The chosen step on all the data, or the last one that time allows."""
    for fitted in itertools.islice(choice.family.path(data, clock), choice.step + 1):
        last = fitted
        if clock.expired:
            break
    return last
