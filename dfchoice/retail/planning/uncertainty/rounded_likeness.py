"""A replicate's likeness in whole steps of its logarithm, which take about a byte for each pair.

A plan has a likeness of N x N for each replicate, and in full precision those matrices would be
most of a large plan's files. A replicate is a random draw, whose pairs scatter by tens of percent.
Rounding moves a pair by at most 1.6%, and is done when the replicate is drawn. So a saved plan
holds exactly the models that gave its figures.
"""

import numpy as np
from numpy.typing import NDArray

from dfchoice.core.arrays import Floats
from dfchoice.models.attributes import WIDEST, likeness_from

STEP = 1 / 32  # of log K. Plan files hold such steps, so it must not change.


def _nearest_steps(likeness: Floats) -> NDArray[np.int16]:
    pairs = likeness[np.triu_indices(len(likeness), 1)].clip(np.exp(-WIDEST), np.exp(WIDEST))
    return np.asarray(np.round(np.log(pairs) / STEP), dtype=np.int16)


def from_steps(steps: NDArray[np.int16], size: int) -> Floats:
    """N x N, from the steps of each pair i < j, row after row."""
    logs = np.zeros((size, size))
    logs[np.triu_indices(size, 1)] = STEP * steps.astype(np.float64)
    return likeness_from(logs + logs.T)


def in_whole_steps(likeness: Floats) -> Floats:
    return from_steps(_nearest_steps(likeness), len(likeness))


def steps_of(likeness: Floats) -> NDArray[np.int16] | None:
    """The steps, if they give exactly this likeness. A central model's likeness is not rounded."""
    steps = _nearest_steps(likeness)
    return steps if np.array_equal(from_steps(steps, len(likeness)), likeness) else None
