"""The best forest within a limit on depth or leaves, with a proof."""

import contextlib

from dfchoice.core.checks import one_of, positive
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import listing
from dfchoice.core.run import OutOfTime, ProgressCallback
from dfchoice.core.scip import SolverFailure
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.generation import (
    WarmStart,
    allowed_trees,
    generate_columns,
    pricing_problem,
    starting_trees,
    tree_limit,
)
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.flow import flow_is_faster, solve_flow
from dfchoice.estimation.columns.pricers.chain import PricerChain, PricerOption
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.forest import forest_of


def fit_exact(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    depth: int | None = None,
    max_leaves: int | None = None,
    max_trees: int | None = None,
    pricer: PricerOption = "dp",
    master: str = "auto",
    warm_start: WarmStart = None,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Exact column generation, the flow LP or, with max_trees, branch-and-price."""
    max_trees, time_limit = tree_limit(max_trees, time_limit)
    run = Run(time_limit, progress)
    stop = Stop(positive(tolerance, "tolerance"))
    problem = pricing_problem(data, loss, depth, max_leaves, seed, run)
    one_of(master, "master", ("auto", "flow", "scip"))
    if loss != "l1" and master != "auto":
        raise InputError("the option master needs loss='l1'")
    can_flow = loss == "l1" and pricer == "dp" and problem.max_leaves is None
    if master == "flow" and not can_flow:
        raise InputError("master='flow' takes neither max_leaves nor a pricer; use master='scip'")
    if master == "auto":
        flows = can_flow and flow_is_faster(data, problem.depth, run.clock.left)
        master = "flow" if flows else "scip" if loss == "l1" else "newton"
    chain = PricerChain(problem, pricer, exact=True)
    n_given = len(chain.stats)
    start = allowed_trees(starting_trees(data, problem, warm_start, loss, run), problem)

    def fit_unlimited(run: Run) -> Weighted:
        if master == "flow":
            # The flow has no partial answer and may fail, so time is kept for a master with one.
            with contextlib.suppress(OutOfTime, SolverFailure):
                return solve_flow(data, chain, run, run.clock.part(0.75))
        return generate_columns(data, loss, start, chain, stop, run)

    if max_trees is None:
        trees = fit_unlimited(run)
    else:
        from dfchoice.estimation.columns.branching.limit import limit_trees

        trees = limit_trees(data, loss, max_trees, start, fit_unlimited, chain, stop.gap, run)
    settings = {
        "loss": loss,
        "depth": problem.depth,
        "max_leaves": max_leaves,
        "max_trees": max_trees,
        "pricer": chain.names,
        "master": master,
        "tolerance": stop.gap,
    }
    given, joined = chain.stats[:n_given], chain.stats[n_given:]
    if any(stats.columns for stats in joined) and not any(stats.columns for stats in given):
        names = listing(stats.name for stats in given)
        warn(f"{names} found no column; all came from the built-in pricer 'dp'")
    model = forest_of(data.products, trees.items())
    return run.result(model, data, settings, pricers=chain.stats)
