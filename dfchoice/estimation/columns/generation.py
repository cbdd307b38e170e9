"""Column generation under either loss: the limits on its trees, its start, and its master.

A forest's predictions are linear in its weights, and both losses are convex in the predictions.
So the fit alternates between two steps:

- The *master* finds the best weights for the trees at hand. The slope of the loss there gives
  every cell a dual value. A tree's *total* is the sum of the dual values of the cells that it
  picks, and all trees in use have the same total. That, less another tree's total, is the other
  tree's reduced cost.
- A *pricer* looks for trees of negative reduced cost. If an exact pricer finds none, the forest is
  the best one. Otherwise the lowest reduced cost still bounds what is left to gain.

The pricers' protocol calls the dual values ``scores``, and so does the code here.
"""

from typing import Literal, TypeAlias

import numpy as np

from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.masters.scip import minimize_l1
from dfchoice.estimation.columns.pricers.chain import PricerChain, within_limits
from dfchoice.estimation.columns.pricers.protocol import PricingProblem
from dfchoice.estimation.fit import fit_quietly
from dfchoice.estimation.losses import LOSSES
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import DecisionForest, RankingModel, flat_trees, merge_equal
from dfchoice.models.trees import ranking_code

WarmStart: TypeAlias = Literal["independent", "ranking"] | ChoiceModel | FitResult | None

DEFAULT_DEPTH = 4
BRANCHING_SECONDS = 60.0  # the default limit with max_trees, where a proof can take for ever


def tree_limit(max_trees: int | None, time_limit: float | None) -> tuple[int | None, float | None]:
    """The checked limit on trees, and the time limit that goes with it."""
    if max_trees is None:
        return None, time_limit
    return whole(max_trees, "max_trees", 1), BRANCHING_SECONDS if time_limit is None else time_limit


def pricing_problem(
    data: ChoiceData, loss: str, depth: int | None, max_leaves: int | None, seed: int, run: Run
) -> PricingProblem:
    """Check the limits, and tighten each by what the other and the data imply."""
    limit = len(data.products) + 1
    if max_leaves is not None:
        max_leaves = whole(max_leaves, "max_leaves", 1)
        limit = min(limit, max_leaves)
    if depth is not None or max_leaves is None:
        limit = min(limit, DEFAULT_DEPTH if depth is None else whole(depth, "depth", 1))
    if max_leaves is not None and max_leaves >= 2 ** (limit - 1):
        max_leaves = None
    if one_of(loss, "loss", LOSSES) == "likelihood" and limit == 1 and data.counts[:, 1:].any():
        raise InputError(
            "a single leaf never buys, so the data has no likelihood; "
            "depth and max_leaves must be at least 2"
        )
    seed = whole(seed, "seed")
    return PricingProblem(
        data.products, data.offered, limit, max_leaves, seed, lambda: run.clock.left
    )


def starting_trees(
    data: ChoiceData, problem: PricingProblem, warm_start: WarmStart, loss: str, run: Run
) -> Weighted:
    """Independent demand, which gives every observed choice a chance, and the warm start."""
    counts = data.counts.sum(axis=0) / data.counts.sum()
    start: dict[tuple[int, ...], float] = {(0,): float(counts[0])}
    if problem.depth > 1:
        start |= {ranking_code([p]): float(counts[p + 1]) for p in range(len(data.products))}
    else:
        start[0,] = 1.0
    if isinstance(warm_start, str):
        if one_of(warm_start, "warm_start", ("independent", "ranking")) == "independent":
            return start
        warm_start = fit_quietly(data, "ranking", loss=loss, time_limit=run.clock.left / 2)
    model = warm_start.model if isinstance(warm_start, FitResult) else warm_start
    if model is None:
        return start
    if not isinstance(model, DecisionForest | RankingModel):
        raise InputError(
            "warm_start must be 'independent', 'ranking', a DecisionForest or a RankingModel; "
            f"got {type(model).__name__}. to_forest converts other models"
        )
    nodes = flat_trees(model).nodes
    catalogue = Catalogue(data.products)
    # The warm start numbers the products in its own order.
    numbers = np.zeros(len(model.products) + 1, dtype=np.intp)
    for used in np.unique(nodes[nodes > 0]):
        numbers[used] = catalogue.position(model.products[used - 1]) + 1
    codes = FlatTrees(np.sign(nodes) * numbers[np.abs(nodes)]).codes()
    # The warm start may give an observed choice no chance, which has no likelihood.
    cushion = [(code, 1e-3 * weight) for code, weight in start.items()]
    return merge_equal([*cushion, *zip(codes, model.weights.tolist(), strict=True)])


def allowed_trees(trees: Weighted, problem: PricingProblem) -> Weighted:
    """Those of the trees that are within the problem's limits."""
    codes = list(trees)
    kept = within_limits(FlatTrees.from_codes(codes), problem)
    return {codes[index]: trees[codes[index]] for index in kept}


def generate_columns(
    data: ChoiceData, loss: str, start: Weighted, chain: PricerChain, stop: Stop, run: Run
) -> Weighted:
    """The best weights for the start's trees and whatever the pricers add."""
    chain.known.update(start)
    master = minimize_l1 if loss == "l1" else maximize_likelihood
    return master(data, start, chain, stop, run)
