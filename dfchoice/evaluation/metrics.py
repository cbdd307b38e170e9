"""How far a model's predictions are from data, or from another model's."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, all_subsets, blocks, with_outside
from dfchoice.core.checks import number, whole
from dfchoice.core.errors import InputError
from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData, as_data
from dfchoice.estimation.losses import cross_entropy, mean_l1
from dfchoice.models.base import ChoiceModel, as_model, catalogue_of, predict_for

EXACT_UP_TO = 14  # products for which a mean over all assortments is computed in full


class Compared(NamedTuple):
    """Observed counts and predicted probabilities, with a row for each assortment or case."""

    counts: Floats
    predicted: Floats
    offered: Bools

    @property
    def shares(self) -> Floats:
        return np.asarray(self.counts / self.counts.sum(axis=1, keepdims=True))

    def loss(self, floor: float) -> float:
        """Minus the log-likelihood per choice."""
        least = number(floor, "floor", 0, 1) * with_outside(self.offered)
        return cross_entropy(self.counts, self.predicted.clip(least))

    def divergence(self, floor: float) -> float:
        return max(self.loss(floor) - cross_entropy(self.counts, self.shares), 0.0)


def compared(model: ChoiceModel, data: ChoiceData | Cases) -> Compared:
    if isinstance(data, Cases):
        return compared_cases(model, data, as_model(model).predict(data))
    predicted = predict_for(model, as_data(data).products, data.offered)
    return Compared(data.counts, predicted, data.offered)


def compared_cases(model: ChoiceModel, cases: Cases, predicted: Floats) -> Compared:
    """The cases that have a choice. ``predicted`` follows the model's products."""
    rows = np.flatnonzero(cases.counts.any(axis=1))
    if not len(rows):
        raise InputError("the cases record no choices to compare with")
    columns = [0, *(k + 1 for k in catalogue_of(model).positions(cases.products))]
    return Compared(cases.counts[rows], predicted[rows][:, columns], cases.offered[rows])


def kl_divergence(model: ChoiceModel, data: ChoiceData | Cases, floor: float = 0.0) -> float:
    """How far predictions are from the observed shares, per choice (Chen and Mišić, section 6.1).

    It is the mean over all observed choices of log(observed share / predicted share). So it is
    0 for a perfect fit, and large if common choices were thought to be rare.

    Parameters
    ----------
    model
        Any choice model that knows the products of the data.
    data
        The observed choices. Cases are predicted as those of new customers.
    floor
        Predictions below this are raised to it. Without one, an observed choice that has no
        chance makes the result infinite.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If the model lacks a product of the data.

    Examples
    --------
    >>> import dfchoice as dc
    >>> data = dc.ChoiceData(["cola"], [[1]], [[25, 75]])
    >>> round(dc.kl_divergence(dc.MNL(["cola"], [0.0]), data), 3)
    0.131
    """
    return compared(model, data).divergence(floor)


def log_likelihood(model: ChoiceModel, data: ChoiceData | Cases, floor: float = 0.0) -> float:
    """The sum over all observed choices of the logarithm of their predicted probability.

    Parameters
    ----------
    model
        Any choice model that knows the products of the data.
    data
        The observed choices. Cases are predicted as those of new customers.
    floor
        Predictions below this are raised to it. Without one, an observed choice that has no
        chance makes the result infinite.

    Returns
    -------
    float
        At most 0. Higher is better.

    Raises
    ------
    InputError
        If the model lacks a product of the data.
    """
    return -compared(model, data).loss(floor) * float(data.counts.sum())


def l1_error(model: ChoiceModel, data: ChoiceData | Cases) -> float:
    """The sum of the differences between predicted and observed shares, averaged over assortments.

    Parameters
    ----------
    model
        Any choice model that knows the products of the data.
    data
        The observed choices. Cases are predicted as those of new customers.

    Returns
    -------
    float
        From 0 to 2. Half of it is the share of customers who are put on the wrong option.

    Raises
    ------
    InputError
        If the model lacks a product of the data.
    """
    both = compared(model, data)
    return mean_l1(both.predicted, both.shares)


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
    """The L1 error between two models, averaged over all assortments.

    Parameters
    ----------
    truth
        The model whose products count.
    model
        The other one.
    samples
        How many assortments to draw. By default all are used up to 14 products, and beyond that
        20,000 are drawn.
    seed
        Of that sample.

    Returns
    -------
    float
        From 0 to 2.

    Raises
    ------
    InputError
        If the model lacks a product of the truth.
    """
    products = as_model(truth, "truth").products
    offered = all_or_sample(len(products), samples, 20_000, seed)
    total = 0.0
    for rows in blocks(len(offered), len(products)):
        part = offered[rows]
        total += len(part) * mean_l1(truth.predict(part), predict_for(model, products, part))
    return total / len(offered)
