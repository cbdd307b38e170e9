"""The directions in which the shelves of some data vary."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.data.choices import ChoiceData


class Variation(NamedTuple):
    """The principal components of the shelves, with each shelf weighted by its choices."""

    mean: Floats  # N
    axes: Floats  # N x N, with a direction in each column, from the widest down
    variances: Floats  # N


def variation_of(data: ChoiceData) -> Variation:
    """Products that come and go together share a direction."""
    mass = data.counts.sum(axis=1) / data.counts.sum()
    mean = mass @ data.offered
    centred = data.offered - mean
    variances, axes = np.linalg.eigh((centred.T * mass) @ centred)
    return Variation(mean, axes[:, ::-1].copy(), np.maximum(variances[::-1], 0))
