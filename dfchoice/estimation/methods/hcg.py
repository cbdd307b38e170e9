"""HCG: Chen and Mišić's heuristic column generation."""

import attrs

from dfchoice.core.checks import number
from dfchoice.core.run import ProgressCallback
from dfchoice.core.threads import one_blas_thread
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.generation import (
    WarmStart,
    generate_columns,
    pricing_problem,
    starting_trees,
)
from dfchoice.estimation.columns.masters.common import MIN_GAIN, STALL, Stop
from dfchoice.estimation.columns.masters.em import likelihood_master, weigh_by_em
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.masters.squares import reweigh_squares
from dfchoice.estimation.columns.pricers.chain import PricerChain, PricerOption
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.forest import forest_of

_WARM_UP_FROM = 300  # cells
_ROUGH = 100  # times min_gain, at which the warm-up stops
_USUAL_ERROR = 0.05  # a closer fit's gains are measured against this L1 error


def fit_hcg(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    depth: int | None = None,
    max_leaves: int | None = None,
    pricer: PricerOption = "greedy",
    master: str = "auto",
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
    chosen = likelihood_master(master, loss, stop.min_gain)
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
    elif chosen == "em":
        chain.known.update(start)
        trees = weigh_by_em(data, start, chain, stop, run)
    else:
        trees = generate_columns(data, loss, start, chain, stop, run)
    settings = {"loss": loss, "depth": problem.depth, "max_leaves": max_leaves, "master": chosen}
    model = forest_of(data.products, trees.items())
    return run.result(model, data, settings | {"pricer": chain.names}, pricers=chain.stats)
