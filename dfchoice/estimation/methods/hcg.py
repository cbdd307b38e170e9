"""Chen and Mišić's two heuristics: column generation, and randomized tree sampling."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from dfchoice.core.checks import number, whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Catalogue, Label
from dfchoice.core.run import OutOfTime, Status
from dfchoice.core.scip import SolverFailure
from dfchoice.core.threads import one_blas_thread
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.generation import (
    WarmStart,
    generate_columns,
    pricing_problem,
    starting_trees,
)
from dfchoice.estimation.columns.masters.common import MIN_GAIN, STALL, Stop, Weighted
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.masters.squares import reweigh_squares
from dfchoice.estimation.columns.pricers.chain import PricerChain, PricerOption
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import forest_of
from dfchoice.models.random_trees import balanced_trees
from dfchoice.models.trees import Tree, encode

_WARM_UP_FROM = 300  # cells
_ROUGH = 100  # times min_gain, at which the warm-up stops
_USUAL_ERROR = 0.05  # a closer fit's gains are measured against this L1 error
TreeSampler: TypeAlias = Callable[[tuple[Label, ...], np.random.Generator], Tree]


def fit_hcg(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    depth: int | None = None,
    max_leaves: int | None = None,
    pricer: PricerOption = "greedy",
    warm_start: WarmStart = None,
    min_gain: float = MIN_GAIN,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Heuristic column generation (Chen and Mišić, section 5.1). It proves nothing."""
    run = Run(time_limit, progress)
    stop = Stop(STALL, number(min_gain, "min_gain", 0), proves=False)
    problem = pricing_problem(data, loss, depth, max_leaves, seed, run)
    chain = PricerChain(problem, pricer, exact=False)
    start = starting_trees(data, problem, warm_start, loss, run)
    if loss == "l1" and problem.depth > 1 and data.offered.sum() > _WARM_UP_FROM:
        # Simplex rounds on this many rows are slow. A rough fit of the same shares under the
        # likelihood finds most of the useful trees, and least squares then takes over.
        shares = attrs.evolve(data, counts=data.shares)
        warm_up = Run.within(run.clock.part(0.5))
        rough = attrs.evolve(stop, min_gain=_ROUGH * max(stop.min_gain, MIN_GAIN))
        stop = attrs.evolve(stop, least_distance=_USUAL_ERROR)
        chain.known.update(start)
        with one_blas_thread():
            start = maximize_likelihood(shares, start, chain, rough, warm_up)
            trees = reweigh_squares(data, start, chain, stop, run)
    else:
        trees = generate_columns(data, loss, start, chain, stop, run)
    settings = {"loss": loss, "depth": problem.depth, "max_leaves": max_leaves}
    model = forest_of(data.products, trees.items())
    return run.result(model, data, settings | {"pricer": chain.names}, pricers=chain.stats)


def fit_rts(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    depth: int | None = None,
    n_trees: int = 2000,
    sampler: TreeSampler | None = None,
    warm_start: WarmStart = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Randomized tree sampling (Chen and Mišić, section 5.2): the best weights for drawn trees."""
    run = Run(time_limit, progress)
    n_trees = whole(n_trees, "n_trees", 1)
    problem = pricing_problem(data, loss, depth, None, seed, run)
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
    if loss == "likelihood":
        trees = maximize_likelihood(data, trees, None, Stop(STALL, proves=False), run)
    else:
        try:
            trees = L1Program(data).reweigh(trees, run.clock)
            run.status = Status.CONVERGED  # the LP solver has proven these weights the best
        except OutOfTime:
            run.is_cut_short = True
        except SolverFailure as failure:
            warn(f"the drawn trees got no weights, so the model is its start: {failure}")
    settings = {"loss": loss, "depth": drawn.depth, "n_trees": n_trees}
    return run.result(forest_of(data.products, trees.items()), data, settings)
