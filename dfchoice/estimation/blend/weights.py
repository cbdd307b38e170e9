"""The weight of each family in a blend.

With many held-out assortments the weights are learned from them. With few that predicts worse than
a formula does.
"""

import numpy as np

from dfchoice.core.arrays import Floats

_LEAST_WEIGHT = 0.03  # a lighter member is not worth its refit

_STACKING_STEPS = 300


def stack(held_out: Floats, mass: Floats) -> Floats:
    """The weights that make the held-out choices most likely, by EM.

    ``held_out`` is families x cells, and ``mass`` each cell's part of the choices.
    """
    weights = np.full(len(held_out), 1 / len(held_out))
    for _ in range(_STACKING_STEPS):
        weights *= held_out @ (mass / (weights @ held_out))
    return _without_slivers(weights)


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
