"""The directions in which the assortments of some data vary."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.data.choices import ChoiceData

EXACT_UP_TO = 500  # products. Finding all directions takes their cube, and cannot be cut short.

_POWER_STEPS = 2


class Variation(NamedTuple):
    """The principal components of the assortments, with each assortment weighted by its choices."""

    mean: Floats  # N
    axes: Floats  # N x R, with a direction in each column, from the widest down
    variances: Floats  # R


def variation_of(data: ChoiceData, rank: int) -> Variation:
    """The widest directions. Products that come and go together share one.

    With many products they are sought in a random subspace, which a few multiplications by the
    covariance turn towards them.
    """
    mass = data.counts.sum(axis=1) / data.counts.sum()
    mean = mass @ data.offered
    spread = (data.offered - mean) * np.sqrt(mass)[:, None]  # its Gram matrix is the covariance
    if len(mean) <= EXACT_UP_TO:
        variances, axes = np.linalg.eigh(spread.T @ spread)
    else:
        basis = np.random.default_rng(0).normal(size=(len(mean), rank))
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(spread.T @ (spread @ basis)).Q
        within = spread @ basis
        variances, turns = np.linalg.eigh(within.T @ within)
        axes = basis @ turns
    return Variation(mean, axes[:, ::-1][:, :rank].copy(), np.maximum(variances[::-1][:rank], 0))
