"""The losses, as functions of data and an M x (N+1) array of predictions."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import one_of
from dfchoice.data.choices import ChoiceData

Loss: TypeAlias = Literal["likelihood", "l1"]
LOSSES: tuple[str, ...] = get_args(Loss)


def cross_entropy(counts: Floats, predicted: Floats) -> float:
    """Negative log-likelihood per choice. It is infinite if an observed choice has no chance."""
    seen = counts > 0
    with np.errstate(divide="ignore"):
        return float(-(counts[seen] / counts.sum() * np.log(predicted[seen])).sum()) + 0.0


def divergence(data: ChoiceData, predicted: Floats) -> float:
    """KL divergence per choice, from the observed shares to the predicted ones."""
    excess = cross_entropy(data.counts, predicted) - cross_entropy(data.counts, data.shares)
    return max(excess, 0.0)


def mean_l1(first: Floats, second: Floats) -> float:
    """The L1 distance between rows, averaged."""
    return float(np.abs(first - second).sum(axis=1).mean())


def loss_of(loss: str, data: ChoiceData, predicted: Floats) -> float:
    if one_of(loss, "loss", LOSSES) == "l1":
        return mean_l1(data.shares, predicted)
    return cross_entropy(data.counts, predicted)
