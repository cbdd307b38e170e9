"""Adapters from any model to a forest, and from a forest of rankings back."""

import math

import numpy as np

from dfchoice.core.arrays import Floats, all_subsets, blocks
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData
from dfchoice.models.base import ChoiceModel, as_model
from dfchoice.models.declarations import check_structure
from dfchoice.models.forest import DecisionForest, RankingModel, flat_trees, forest_of
from dfchoice.models.lattice import known, peel, push, ranking_lattice
from dfchoice.models.logit import logit_shares
from dfchoice.models.perfect import perfect_forest
from dfchoice.models.structure import classes_of, trees_of
from dfchoice.models.trees import Code, ranking_code

EXACT_ANY = 10  # products: an arbitrary model takes up to N 2^(N-1) trees of 2^N leaves
EXACT_LOGIT = 12  # products: a logit model takes as many trees, but each is a ranking
_DEFAULT_TREES = 5000


def to_forest(model: ChoiceModel, *, n_trees: int | None = None, seed: int = 0) -> DecisionForest:
    """Convert a model to a forest that chooses as it does.

    That is exact for rankings (Chen and Mišić, Proposition 1), for any model of up to 10
    products (Theorem 1), and for MNL and latent-class models of up to 12. Larger logit models
    become sampled rankings.

    Parameters
    ----------
    model
        Any choice model.
    n_trees
        How many rankings to sample from a logit model. Giving it asks for sampling at any size.
        The default is 5,000.
    seed
        Of that sample.

    Returns
    -------
    DecisionForest
        Its ``metadata['conversion']['error']`` bounds each probability's error with 95%
        confidence.

    Raises
    ------
    InputError
        If the model is too large to convert exactly, and is no logit model.

    Examples
    --------
    >>> import dfchoice as dc
    >>> forest = dc.to_forest(dc.MNL(["cola", "tea"], [0.0, 0.0]))
    >>> round(forest.probabilities(["cola", "tea"])["tea"], 4)
    0.3333
    """
    size = len(as_model(model).products)
    error = 0.0
    if type(model) is DecisionForest:
        return model
    check_structure(model)
    if trees := trees_of(model):
        forest = DecisionForest(model.products, *trees)
    elif classes := classes_of(model):
        if n_trees is None and size <= EXACT_LOGIT:
            forest = forest_of(model.products, _logit_flow(*classes))
        else:
            count = _DEFAULT_TREES if n_trees is None else whole(n_trees, "n_trees", 1)
            codes = _logit_draws(*classes, count, whole(seed, "seed"))
            forest = forest_of(model.products, ((code, 1.0) for code in codes))
            error = math.sqrt(math.log(2 / 0.05) / (2 * count))  # Hoeffding's inequality
    elif size <= EXACT_ANY and n_trees is None:
        offered = all_subsets(size)
        forest = perfect_forest(ChoiceData(model.products, offered, model.predict(offered)))
    else:
        raise InputError(
            f"a {type(model).__name__} converts only exactly, without n_trees and for up to "
            f"{EXACT_ANY} products; it has {size}. Draw choices from it with draw_choices, and "
            "fit a forest to those"
        )
    return forest.with_metadata(model.metadata | {"conversion": {"error": error}})


def _logit_flow(utilities: Floats, weights: Floats) -> list[tuple[Code, float]]:
    """A logit customer's next favourite is a logit choice among the products not yet tried."""
    size = utilities.shape[1]
    lattice = ranking_lattice(size, size)
    flows: list[Floats] = [np.zeros(len(level.nodes)) for level in lattice]
    for row, weight in zip(utilities, weights, strict=True):
        shares = []
        for level in lattice:
            share = logit_shares(row, ~known(level.answers, size)[1])
            shares.append(np.where(level.nodes < 0, 1, share[level.source, np.abs(level.nodes)]))
        flows = [a + weight * b for a, b in zip(flows, push(lattice, shares), strict=True)]
    return list(peel(lattice, flows, 1e-17))


def _logit_draws(utilities: Floats, weights: Floats, count: int, seed: int) -> list[Code]:
    """Rankings by utility plus Gumbel noise, cut off at no purchase."""
    rng = np.random.default_rng(seed)
    codes = []
    for part in blocks(count, utilities.shape[1]):
        drawn = utilities[rng.choice(len(weights), part.stop - part.start, p=weights)]
        drawn = drawn + rng.gumbel(size=drawn.shape) - rng.gumbel(size=(len(drawn), 1))
        for order, length in zip(np.argsort(-drawn), (drawn > 0).sum(axis=1), strict=True):
            codes.append(ranking_code(order[:length].tolist()))
    return codes


def to_ranking(forest: DecisionForest) -> RankingModel:
    """Convert a forest of rankings back to a ranking model.

    Parameters
    ----------
    forest
        A forest whose trees all buy the first product that they find.

    Returns
    -------
    RankingModel

    Raises
    ------
    InputError
        If a tree finds a product and passes it by.
    """
    if not isinstance(forest, DecisionForest):
        raise InputError(f"forest must be a DecisionForest; got {type(forest).__name__}")
    rankings = []
    for index, code in enumerate(flat_trees(forest).pruned().codes()):
        order = [node - 1 for node in code if node > 0]
        if code != ranking_code(order):
            raise InputError(f"tree {index} is not a ranking: it finds a product but passes it by")
        rankings.append([forest.products[p] for p in order])
    return RankingModel(forest.products, rankings, forest.weights).with_metadata(forest.metadata)
