"""Held-out choices, and the errors of models on them.

A model's error is the KL divergence of the held-out shares from its predictions, per choice. It
is a sum over assortments, so two models can be compared assortment by assortment. That paired
difference is far less noisy than either error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.data.choices import ChoiceData, InferredChoices, are_counts
from dfchoice.data.splits import split
from dfchoice.estimation.blend import constants
from dfchoice.models.base import ChoiceModel

_FLOOR = 1e-9  # on a prediction, so that one impossible choice does not make an error infinite
_STACKING_STEPS = 300


class Fold(NamedTuple):
    train: ChoiceData
    test: ChoiceData


class Validation:
    """The held-out choices of some folds, end to end.

    A model's predictions for them are called ``held_out``: a probability for each cell that was
    chosen at least once.

    Attributes
    ----------
    by
        What is held out: ``"assortment"``, ``"transaction"``, or None if nothing can be.
    inferred
        Whether the no-purchases were inferred. Those are no test of a model, so then only the
        purchases are scored.
    """

    def __init__(self, folds: Sequence[Fold], by: str | None) -> None:
        self.folds = folds
        self.by = by
        self.inferred = isinstance(folds[0].test, InferredChoices)
        counts = np.vstack([fold.test.counts for fold in folds])
        counts[:, 0] *= not self.inferred
        self._seen = counts > 0
        self._rows = np.nonzero(self._seen)[0]
        self._mass = counts[self._seen] / counts.sum()
        self._shares = counts[self._seen] / counts.sum(axis=1)[self._rows]

    @property
    def is_ample(self) -> bool:
        """Whether enough assortments are held out to follow small differences in error."""
        return len(self._seen) >= constants.AMPLE and self.by == "assortment"

    def first_fold(self) -> "Validation":
        return Validation(self.folds[:1], self.by)

    def predict(self, models: Sequence[ChoiceModel]) -> Floats:
        """``held_out``, from a model for each fold."""
        pairs = zip(models, self.folds, strict=True)
        return self.pick(np.vstack([model.predict(fold.test.offered) for model, fold in pairs]))

    def pick(self, table: Floats) -> Floats:
        """``held_out``, from all probabilities in the held-out assortments."""
        if self.inferred:
            table = table / np.maximum(table[:, 1:].sum(axis=1, keepdims=True), 1e-300)
        return np.maximum(table[self._seen], _FLOOR)

    def error(self, held_out: Floats) -> float:
        return float(self._mass @ np.log(self._shares / held_out))

    def standard_errors(self, rivals: Sequence[Floats]) -> Floats:
        """How far each is behind the best, in standard errors of the paired difference."""
        terms = (self._mass * np.log(self._shares / held_out) for held_out in rivals)
        errors = np.array([np.bincount(self._rows, each) for each in terms])  # by assortment
        excess = errors - errors[errors.sum(axis=1).argmin()]
        noise = excess.std(axis=1) * np.sqrt(excess.shape[1]) * bool(self.by)
        return np.asarray(excess.sum(axis=1) / (noise + 1e-12))

    def weights(self, families: Sequence[Floats], priors: Sequence[float]) -> Floats:
        """The weight of each family in the blend.

        With many held-out assortments they are learned by stacking. With few that would follow the
        noise, and a weight is in proportion to the family's prior times a power of its error.
        """
        if self.is_ample and not self.inferred:
            weights = _stacked(np.array(families), self._mass)
        else:
            errors = np.maximum([self.error(held_out) for held_out in families], 1e-12)
            power = constants.POWER_IF_INFERRED if self.inferred else constants.POWER
            weights = (errors.min() / errors) ** power * (1 if self.inferred else np.array(priors))
        weights = np.where(weights < constants.LEAST_WEIGHT * weights.sum(), 0, weights)
        return np.asarray(weights / weights.sum())


def _stacked(held_out: Floats, mass: Floats) -> Floats:
    """The weights that make the held-out choices most likely, by EM.

    ``held_out`` is families x cells, and ``mass`` each cell's part of the choices.
    """
    weights = np.full(len(held_out), 1 / len(held_out))
    for _ in range(_STACKING_STEPS):
        weights *= held_out @ (mass / (weights @ held_out))
    return weights


def validation_of(data: ChoiceData, seed: int) -> Validation:
    """A handful of exact shares has no noise to hold out, and is just fitted."""
    if len(data.offered) >= constants.FOLDS:
        needed = -(-constants.AMPLE * constants.FOLDS // len(data.offered))
        by = "assortment"
        pairs = split(data, constants.FOLDS, seed=seed)[:needed]
    elif are_counts(data) and 4 * constants.FOLDS <= data.counts.sum() < 2**62:
        by = "transaction"
        pairs = split(data, constants.FOLDS, by="transaction", seed=seed)
    else:
        return Validation([Fold(data, data)], None)
    return Validation([Fold(*pair) for pair in pairs], by)
