"""Choosing each family's strength, and its weight in a blend, on held-out choices."""

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.data.choices import ChoiceData, InferredChoices, are_counts
from dfchoice.data.splits import split
from dfchoice.estimation.families import Family
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.result import Run
from dfchoice.models.base import ChoiceModel

_FOLDS = 5
_HELD_OUT = 150  # assortments that are enough to compare settings; further folds are skipped
_LEAST_WEIGHT = 0.03

_Folds = list[tuple[ChoiceData, ChoiceData]]


@attrs.frozen(eq=False)
class Choice:
    """A step of a family's path, and its held-out probabilities of the observed choices."""

    family: Family
    step: int
    strength: float | None
    held_out: Floats


class Validation:
    """The held-out choices of all folds, end to end.

    Inferred no-purchases are no test of a model, so then only the purchases are scored.
    """

    def __init__(self, data: ChoiceData, seed: int) -> None:
        self.by, folds = _folds(data, seed)
        self.folds = folds
        self.inferred = isinstance(data, InferredChoices)
        counts = np.vstack([test.counts for _, test in folds])
        counts[:, 0] *= not self.inferred
        self._seen = counts > 0
        self._rows, self._mass = np.nonzero(self._seen)[0], counts[self._seen] / counts.sum()
        self._shares = counts[self._seen] / counts.sum(axis=1)[self._rows]

    def predict(self, models: list[ChoiceModel]) -> Floats:
        tests = (test.offered for _, test in self.folds)
        tables = [model.predict(offered) for model, offered in zip(models, tests, strict=True)]
        table = np.vstack(tables)
        if self.inferred:
            table /= np.maximum(table[:, 1:].sum(axis=1, keepdims=True), 1e-300)
        return np.maximum(table[self._seen], 1e-9)

    def errors(self, held_out: Floats) -> Floats:
        """Each assortment's part of the KL divergence."""
        return np.bincount(self._rows, self._mass * np.log(self._shares / held_out)).astype(float)

    def standard_errors(self, choices: list[Choice]) -> Floats:
        """How far each choice is behind the best, in standard errors of the paired difference."""
        errors = np.array([self.errors(choice.held_out) for choice in choices])
        excess = errors - errors[errors.sum(axis=1).argmin()]
        noise = excess.std(axis=1) * np.sqrt(excess.shape[1]) * bool(self.by)
        return np.asarray(excess.sum(axis=1) / (noise + 1e-12))


def _folds(data: ChoiceData, seed: int) -> tuple[str | None, _Folds]:
    """What is held out. A handful of exact shares has no noise to hold out, and is just fitted."""
    if len(data.offered) >= _FOLDS:
        needed = -(-_HELD_OUT * _FOLDS // len(data.offered))
        return "assortment", split(data, _FOLDS, seed=seed)[:needed]
    if are_counts(data) and 4 * _FOLDS <= data.counts.sum() < 2**62:
        return "transaction", split(data, _FOLDS, by="transaction", seed=seed)
    return None, [(data, data)]


def walk_path(family: Family, validation: Validation, clock: Clock, run: Run) -> list[Choice]:
    """Weaken the family's strength until its held-out error stops falling, and pick a step.

    Cross-validation on few assortments is noisy. So of the steps within one standard error of the
    best, the one nearest to the family's usual strength is taken.
    """
    steps: list[Choice] = []
    lowest, misses = np.inf, 0
    paths = [family.path(train, clock) for train, _ in validation.folds]
    try:
        for fitted in zip(*paths, strict=True):
            models = [model for _, model in fitted]
            steps.append(Choice(family, len(steps), fitted[0][0], validation.predict(models)))
            error = float(validation.errors(steps[-1].held_out).sum())
            lowest, misses = min(lowest, error), 0 if error < 0.995 * lowest else misses + 1
            train = validation.folds[0][0]
            run.report(cross_entropy(train.counts, models[0].predict(train.offered)))
            if clock.expired or (misses >= 2 and len(steps) >= 4):
                break
    except OutOfTime:
        run.is_cut_short = True
    if not steps:
        return []
    behind = validation.standard_errors(steps)
    if family.usual is None or not validation.by:
        return [steps[int(behind.argmin())]]
    distances = np.abs(np.log([(step.strength or 1) / family.usual for step in steps]))
    return [steps[int(np.where(behind <= 1, distances, np.inf).argmin())]]


def weigh(behind: Floats) -> Floats:
    """A family that is z standard errors behind the best gets a weight in proportion to e^(-z²).

    The MNL, which comes first, is contained in the others, and so counts only if it beats them.
    """
    weights = np.exp(-(behind**2))
    weights[0] *= behind.argmin() == 0
    return _without_slivers(weights)


def hedge(errors: Floats) -> Floats:
    """Weights in proportion to 1 / error², for data whose no-purchases were inferred.

    Families that predict purchases about equally well can still disagree on who leaves a small
    shelf, and the data cannot say which is right. So none is dropped for being a little behind.
    """
    errors = np.maximum(errors, 1e-12)
    return _without_slivers((errors.min() / errors) ** 2)


def _without_slivers(weights: Floats) -> Floats:
    weights = np.where(weights < _LEAST_WEIGHT * weights.sum(), 0, weights)
    return np.asarray(weights / weights.sum())
