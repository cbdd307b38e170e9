"""The paper's ground truths, and data drawn from any model."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from dfchoice.core.arrays import Bools, distinct_rows, subsets
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData
from dfchoice.models.base import Assortments, ChoiceModel, catalogue_of, offer_matrix
from dfchoice.models.forest import DecisionForest, RankingModel
from dfchoice.models.logit import HaloMNL, LatentClassMNL
from dfchoice.models.random_trees import balanced_trees

Family: TypeAlias = Literal["latent-class", "halo", "ranking", "forest"]
FAMILIES: tuple[str, ...] = get_args(Family)


def ground_truth(
    family: Family,
    n_products: int = 9,
    *,
    n_classes: int = 5,
    n_trees: int = 50,
    depth: int = 4,
    seed: int = 0,
) -> ChoiceModel:
    """Draw a random model, as in Chen and Mišić's synthetic experiments.

    Parameters
    ----------
    family
        ``'latent-class'``, ``'halo'``, ``'ranking'`` or ``'forest'``.
    n_products
        The products are 1 to this number.
    n_classes
        Of a latent-class model.
    n_trees
        The number of rankings, or of trees.
    depth
        Of the trees, which are balanced.
    seed
        Of the random numbers.

    Returns
    -------
    ChoiceModel

    Raises
    ------
    InputError
        If the family is unknown, or a number is below 1.
    """
    size = whole(n_products, "n_products", 1)
    rng = np.random.default_rng(whole(seed, "seed"))
    products = range(1, size + 1)
    if one_of(family, "family", FAMILIES) == "halo":
        effects = rng.uniform(-0.5, 0.5, (size, size)) * (1 - np.eye(size))
        return HaloMNL(products, rng.random(size), effects)
    if family == "latent-class":
        weights = rng.dirichlet(np.ones(whole(n_classes, "n_classes", 1)))
        return LatentClassMNL(products, rng.random((n_classes, size)), weights)
    weights = rng.dirichlet(np.ones(whole(n_trees, "n_trees", 1)))
    if family == "ranking":
        orders = (rng.permutation(size + 1).tolist() for _ in range(n_trees))
        return RankingModel(products, [order[: order.index(0)] for order in orders], weights)
    trees = balanced_trees(size, whole(depth, "depth", 1), n_trees, rng)
    return DecisionForest(products, trees, weights)


def draw_assortments(n_products: int, n_assortments: int, *, seed: int = 0) -> Bools:
    """Draw distinct, non-empty assortments, all equally likely.

    Parameters
    ----------
    n_products
        N.
    n_assortments
        M.
    seed
        Of the random numbers.

    Returns
    -------
    numpy.ndarray
        M x N booleans.

    Raises
    ------
    InputError
        If there are not that many assortments.
    """
    size = whole(n_products, "n_products", 1)
    count = whole(n_assortments, "n_assortments", 1)
    rng = np.random.default_rng(whole(seed, "seed"))
    if count >= 2**size:
        raise InputError(
            f"{size} products have only {2**size - 1} non-empty assortments, not {count}"
        )
    if size < 62:
        return subsets(1 + rng.choice(2**size - 1, count, replace=False), size)
    while True:  # with this many products a repeat is all but impossible
        offered = rng.random((count, size)) < 0.5
        if offered.any(axis=1).all() and len(distinct_rows(offered)[0]) == count:
            return offered


def draw_choices(
    model: ChoiceModel, offered: Assortments, n_choices: int | None, *, seed: int = 0
) -> ChoiceData:
    """Simulate customers, each of whom is shown one of the assortments at random.

    Parameters
    ----------
    model
        How they choose.
    offered
        The assortments, in any form that ``predict`` takes.
    n_choices
        The number of customers in all. With None, the data holds the model's exact shares.
    seed
        Of the random numbers.

    Returns
    -------
    ChoiceData

    Raises
    ------
    InputError
        If there is no assortment, or a label is unknown.

    Examples
    --------
    >>> import dfchoice as dc
    >>> truth = dc.ground_truth("forest", 6)
    >>> dc.draw_choices(truth, dc.draw_assortments(6, 20), 5000)
    ChoiceData(6 products, 20 assortments, 5,000 choices)
    """
    matrix = offer_matrix(catalogue_of(model), offered)
    shares = model.predict(matrix)
    if n_choices is None or not len(matrix):
        return ChoiceData(model.products, matrix, shares)
    possible = shares > 0
    counts = np.zeros(shares.shape)
    counts[possible] = np.random.default_rng(whole(seed, "seed")).multinomial(
        whole(n_choices, "n_choices", 1), shares[possible] / shares[possible].sum()
    )
    return ChoiceData(model.products, matrix, counts)
