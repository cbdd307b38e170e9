"""RTS: Chen and Mišić's randomized tree sampling."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Catalogue, Label
from dfchoice.core.run import OutOfTime, ProgressCallback, Status
from dfchoice.core.scip import SolverFailure
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.generation import (
    WarmStart,
    pricing_problem,
    starting_trees,
)
from dfchoice.estimation.columns.masters.common import MIN_GAIN, STALL, Stop, Weighted
from dfchoice.estimation.columns.masters.em import likelihood_master, weigh_by_em
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import forest_of
from dfchoice.models.random_trees import balanced_trees
from dfchoice.models.trees import Tree, encode

TreeSampler: TypeAlias = Callable[[tuple[Label, ...], np.random.Generator], Tree]


def fit_rts(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    depth: int | None = None,
    n_trees: int = 2000,
    sampler: TreeSampler | None = None,
    master: str = "auto",
    warm_start: WarmStart = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Randomized tree sampling (Chen and Mišić, section 5.2): weights for drawn trees."""
    run = Run(time_limit, progress)
    n_trees = whole(n_trees, "n_trees", 1)
    problem = pricing_problem(data, loss, depth, None, seed, run)
    chosen = likelihood_master(master, loss, MIN_GAIN)
    rng = np.random.default_rng(problem.seed)
    if sampler is None:
        drawn = balanced_trees(len(data.products), problem.depth, n_trees, rng)
    elif not callable(sampler) or depth is not None:
        raise InputError("sampler must be a function of (products, rng), given without depth")
    else:
        catalogue = Catalogue(data.products)
        codes = (encode(sampler(data.products, rng), catalogue) for _ in range(n_trees))
        drawn = FlatTrees.from_codes(codes)
        drawn.check(data.products)
    trees: Weighted = starting_trees(data, problem, warm_start, loss, run)
    trees = {**dict.fromkeys(drawn.pruned().codes(), 0.0), **trees}
    if chosen == "em":
        trees = weigh_by_em(data, trees, None, Stop(STALL, MIN_GAIN, proves=False), run)
    elif chosen == "newton":
        trees = maximize_likelihood(data, trees, None, Stop(STALL, proves=False), run)
    else:
        try:
            trees = L1Program(data).reweigh(trees, run.clock)
            run.status = Status.CONVERGED  # the LP solver has proven these weights the best
        except OutOfTime:
            run.is_cut_short = True
        except SolverFailure as failure:
            warn(f"the drawn trees got no weights, so the model is its start: {failure}")
    settings = {"loss": loss, "depth": drawn.depth, "n_trees": n_trees, "master": chosen}
    return run.result(forest_of(data.products, trees.items()), data, settings)
