"""Choosing each family's strength on held-out choices.

A model's error is the KL divergence of the held-out shares from its predictions, per choice. It
is a sum over assortments, so two models can be compared assortment by assortment. That paired
difference is far less noisy than either error.
"""

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.data.choices import ChoiceData, InferredChoices, are_counts
from dfchoice.data.splits import split
from dfchoice.estimation.blend.families import Family
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel

_FOLDS = 5
_FLOOR = 1e-9  # on a prediction, so that one impossible choice does not make an error infinite
_PROGRESS = 0.995  # of the lowest error so far, which a step must beat to count as a gain
_PATIENCE = 2  # steps without a gain that end a path
_LEAST_STEPS = 4  # as the strongest ones all predict about as the prior does
_HELD_OUT = 150  # assortments that are enough to compare settings; further folds are skipped

_Folds = list[tuple[ChoiceData, ChoiceData]]


@attrs.frozen(eq=False)
class Choice:
    """A step of a family's path, and what its fits to the folds predicted.

    Attributes
    ----------
    step
        Its position in the path.
    held_out
        The probability of each held-out cell that was chosen at least once.
    """

    family: Family
    step: int
    strength: float | None
    held_out: Floats


class Validation:
    """The held-out choices of all folds, end to end.

    Attributes
    ----------
    by
        What is held out: ``"assortment"``, ``"transaction"``, or None if nothing can be.
    folds
        The training and the test part of each fold.
    inferred
        Whether the no-purchases were inferred. Those are no test of a model, so then only the
        purchases are scored.
    """

    def __init__(self, data: ChoiceData, seed: int) -> None:
        self.by, self.folds = _folds(data, seed)
        self.inferred = isinstance(data, InferredChoices)
        counts = np.vstack([test.counts for _, test in self.folds])
        counts[:, 0] *= not self.inferred
        self._seen = counts > 0
        self._rows = np.nonzero(self._seen)[0]
        self._mass = counts[self._seen] / counts.sum()
        self._shares = counts[self._seen] / counts.sum(axis=1)[self._rows]

    def predict(self, models: list[ChoiceModel]) -> Floats:
        """The probabilities of the chosen cells, from a model for each fold."""
        tests = (test.offered for _, test in self.folds)
        tables = [model.predict(offered) for model, offered in zip(models, tests, strict=True)]
        table = np.vstack(tables)
        if self.inferred:
            table /= np.maximum(table[:, 1:].sum(axis=1, keepdims=True), 1e-300)
        return np.maximum(table[self._seen], _FLOOR)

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
    lowest = np.inf
    misses = 0
    paths = [family.path(train, clock) for train, _ in validation.folds]
    try:
        for fitted in zip(*paths, strict=True):
            models = [step.model for step in fitted]
            steps.append(Choice(family, len(steps), fitted[0].strength, validation.predict(models)))
            error = float(validation.errors(steps[-1].held_out).sum())
            misses = 0 if error < _PROGRESS * lowest else misses + 1
            lowest = min(lowest, error)
            train = validation.folds[0][0]
            run.report(cross_entropy(train.counts, models[0].predict(train.offered)))
            if clock.expired or (misses >= _PATIENCE and len(steps) >= _LEAST_STEPS):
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
