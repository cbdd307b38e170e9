"""The paper's ground truths, and data drawn from any model."""

import numpy as np

from dfchoice.core.arrays import Bools, distinct_rows, subsets
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData
from dfchoice.models.base import Assortments, ChoiceModel, catalogue_of, offer_matrix
from dfchoice.models.forest import DecisionForest, RankingModel
from dfchoice.models.logit import HaloMNL, LatentClassMNL
from dfchoice.models.random_trees import balanced_trees

FAMILIES = ("latent-class", "halo", "ranking", "forest")


def ground_truth(
    family: str,
    n_products: int = 9,
    *,
    n_classes: int = 5,
    n_trees: int = 50,
    depth: int = 4,
    seed: int = 0,
) -> ChoiceModel:
    """A random model with products 1..N, drawn as in the paper's synthetic experiments.

    ``family`` is ``"latent-class"`` (with ``n_classes``), ``"halo"``, ``"ranking"`` (``n_trees``
    rankings) or ``"forest"`` (``n_trees`` balanced trees of ``depth``).
    """
    size, rng = whole(n_products, "n_products", 1), np.random.default_rng(whole(seed, "seed"))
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
    """Distinct, non-empty assortments, drawn uniformly, as a boolean matrix."""
    size, count = whole(n_products, "n_products", 1), whole(n_assortments, "n_assortments", 1)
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
    """Simulate ``n_choices`` customers, each shown one of the assortments at random.

    With ``n_choices=None`` the data holds the model's exact shares instead.
    """
    matrix = offer_matrix(catalogue_of(model), offered)
    shares = model.predict(matrix)
    if n_choices is None or not len(matrix):
        return ChoiceData(model.products, matrix, shares)
    possible, counts = shares > 0, np.zeros(shares.shape)
    counts[possible] = np.random.default_rng(whole(seed, "seed")).multinomial(
        whole(n_choices, "n_choices", 1), shares[possible] / shares[possible].sum()
    )
    return ChoiceData(model.products, matrix, counts)
