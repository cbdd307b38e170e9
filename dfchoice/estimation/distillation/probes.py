"""Probes: assortments on which a forest is made to agree with a blend."""

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.distillation import constants
from dfchoice.estimation.losses import divergence

_ANCHORS = 4000  # rows of the data. Finding their neighbours takes their square.


def broad_probes(data: ChoiceData, count: int, rng: np.random.Generator) -> Bools:
    """Count x N assortments that resemble those of the data.

    Each is a row of the data in which a random part of the products, from none to all, is drawn
    again at its own rate of being offered. About one more is flipped, as an optimizer would.
    """
    rows = data.offered[rng.integers(len(data.offered), size=count)]
    rates = 0.05 * rows.mean() + 0.95 * data.offered.mean(axis=0)
    redrawn = rng.random(rows.shape) < rng.random((count, 1))
    flipped = rng.random(rows.shape) < 1 / rows.shape[1]
    return np.asarray(np.where(redrawn, rng.random(rows.shape) < rates, rows) ^ flipped)


def close_probes(data: ChoiceData, count: int, rng: np.random.Generator) -> Bools:
    """Count x N assortments that could be the data's next ones.

    Each is a row of the data that takes most of its products from similar rows. So products that
    come and go together still do, which matters where an assortment tells who its customers are.
    """
    rows = data.offered[rng.permutation(len(data.offered))[:_ANCHORS]]
    ones = rows.astype(np.float32)
    # The distance between two rows, apart from a term that is the same for all neighbours.
    distances = ones.sum(axis=1) - 2 * ones @ ones.T
    n_near = min(constants.NEIGHBOURS, len(rows))
    near = np.argpartition(distances, n_near - 1, axis=1)[:, :n_near].astype(np.int32)
    origins = np.arange(count) % len(rows)
    probes = np.empty((count, rows.shape[1]), dtype=np.bool_)
    for product, column in enumerate(rows.T):
        donors = near[origins, rng.integers(n_near, size=count)]
        probes[:, product] = column[
            np.where(rng.random(count) < constants.BORROWED, donors, origins)
        ]
    return probes ^ (rng.random(probes.shape) < constants.FLIPPED)


def distance_from(checks: ChoiceData, predicted: Floats) -> float:
    """The KL divergence of predictions from a blend's on some probes. It is always finite."""
    return divergence(checks, np.maximum(predicted, 1e-300))
