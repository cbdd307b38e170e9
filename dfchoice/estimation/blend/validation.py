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
from dfchoice.estimation.blend.weights import hedge, stack, weigh
from dfchoice.models.base import ChoiceModel

_FOLDS = 5
_FLOOR = 1e-9  # on a prediction, so that one impossible choice does not make an error infinite
_HELD_OUT = 150  # assortments that are enough to compare settings; further folds are skipped
# A family that is z standard errors behind the best gets the weight e^(-z²). From here that is 0.
_CLEARLY = 3.0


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
        return len(self._seen) >= _HELD_OUT and self.by == "assortment"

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

    def is_clearly_behind(self, held_out: Floats, leader: Floats) -> bool:
        return bool(self.standard_errors([held_out, leader])[0] > _CLEARLY)

    def weights(self, families: Sequence[Floats]) -> Floats:
        """The weight of each family in the blend. The first one is the MNL."""
        if self.inferred:
            return hedge(np.array([self.error(held_out) for held_out in families]))
        if self.is_ample:
            return stack(np.array(families), self._mass)
        return weigh(self.standard_errors(families))


def validation_of(data: ChoiceData, seed: int) -> Validation:
    """A handful of exact shares has no noise to hold out, and is just fitted."""
    if len(data.offered) >= _FOLDS:
        needed = -(-_HELD_OUT * _FOLDS // len(data.offered))
        by = "assortment"
        pairs = split(data, _FOLDS, seed=seed)[:needed]
    elif are_counts(data) and 4 * _FOLDS <= data.counts.sum() < 2**62:
        by = "transaction"
        pairs = split(data, _FOLDS, by="transaction", seed=seed)
    else:
        return Validation([Fold(data, data)], None)
    return Validation([Fold(*pair) for pair in pairs], by)
