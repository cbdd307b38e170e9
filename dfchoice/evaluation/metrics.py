"""How far a model's predictions are from data, or from another model's."""

import numpy as np

from dfchoice.core.arrays import Bools, Floats, all_subsets, blocks, with_outside
from dfchoice.core.checks import number, whole
from dfchoice.data.choices import ChoiceData, as_data
from dfchoice.estimation.losses import cross_entropy, divergence, mean_l1
from dfchoice.models.base import ChoiceModel, as_model, predict_for

EXACT_UP_TO = 14  # products for which a mean over all assortments is computed in full


def _predicted(model: ChoiceModel, data: ChoiceData, floor: float = 0.0) -> Floats:
    predicted = predict_for(model, as_data(data).products, data.offered)
    return predicted.clip(number(floor, "floor", 0, 1) * with_outside(data.offered))


def kl_divergence(model: ChoiceModel, data: ChoiceData, floor: float = 0.0) -> float:
    """KL divergence per choice from the observed shares (Chen and Mišić, section 6.1).

    It is infinite if the model gives an observed choice no chance, unless predictions are raised
    to a ``floor``.
    """
    return divergence(data, _predicted(model, data, floor))


def log_likelihood(model: ChoiceModel, data: ChoiceData, floor: float = 0.0) -> float:
    """The total log-likelihood of the choices. ``floor`` is as in ``kl_divergence``."""
    predicted = _predicted(model, data, floor)
    return -cross_entropy(data.counts, predicted) * float(data.counts.sum())


def l1_error(model: ChoiceModel, data: ChoiceData) -> float:
    """The L1 distance between predicted and observed shares, averaged over assortments."""
    return mean_l1(_predicted(model, data), data.shares)


def all_or_sample(n_products: int, samples: int | None, default: int, seed: int) -> Bools:
    """Every assortment if there are few and no sample is asked for; else a uniform sample."""
    if samples is None and n_products <= EXACT_UP_TO:
        return all_subsets(n_products)
    count = default if samples is None else whole(samples, "samples", 1)
    return np.random.default_rng(whole(seed, "seed")).integers(
        2, size=(count, n_products), dtype=np.bool_
    )


def l1_distance(
    truth: ChoiceModel, model: ChoiceModel, *, samples: int | None = None, seed: int = 0
) -> float:
    """The paper's L1 error between two models, averaged over all of the truth's assortments.

    Beyond 14 products, or if ``samples`` is given, it is estimated from a uniform sample of
    assortments (default 20,000).
    """
    products = as_model(truth, "truth").products
    offered, total = all_or_sample(len(products), samples, 20_000, seed), 0.0
    for rows in blocks(len(offered), len(products)):
        part = offered[rows]
        total += len(part) * mean_l1(truth.predict(part), predict_for(model, products, part))
    return total / len(offered)
