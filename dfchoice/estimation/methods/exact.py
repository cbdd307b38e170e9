"""The best forest within a limit on depth or leaves, with a proof."""

import contextlib

from dfchoice.core.checks import one_of, positive, whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import listing
from dfchoice.core.run import OutOfTime
from dfchoice.core.scip import SolverFailure
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.generation import (
    WarmStart,
    allowed_trees,
    generate_columns,
    pricing_problem,
    starting_trees,
)
from dfchoice.estimation.columns.masters.branch import FewTrees, branch_and_price
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.flow import flow_is_faster, solve_flow
from dfchoice.estimation.columns.pricers.chain import PricerChain, PricerOption
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run
from dfchoice.models.forest import forest_of

BRANCHING_SECONDS = 60.0  # the default limit with max_trees, where a proof can take for ever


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
    if max_trees is not None:
        max_trees = whole(max_trees, "max_trees", 1)
        time_limit = BRANCHING_SECONDS if time_limit is None else time_limit
    run = Run(time_limit, progress)
    stop = Stop(positive(tolerance, "tolerance"))
    problem = pricing_problem(data, loss, depth, max_leaves, seed, run)
    one_of(master, "master", ("auto", "flow", "scip"))
    if loss != "l1" and (max_trees is not None or master != "auto"):
        raise InputError("the options max_trees and master need loss='l1'")
    can_flow = loss == "l1" and pricer == "dp" and problem.max_leaves is None
    if master == "flow" and not can_flow:
        raise InputError("master='flow' takes neither max_leaves nor a pricer; use master='scip'")
    if master == "auto":
        flows = can_flow and flow_is_faster(data, problem.depth, run.clock.left)
        master = "flow" if flows else "scip" if loss == "l1" else "newton"
    chain = PricerChain(problem, pricer, exact=True)
    n_given = len(chain.stats)
    start = allowed_trees(starting_trees(data, problem, warm_start, loss, run), problem)

    # With max_trees, the unlimited forest only supplies a bound and a first guess.
    first = run if max_trees is None else Run.within(run.clock.part(1 / 3))
    trees: Weighted | None = None
    if master == "flow":
        # The flow has no partial answer and may fail, so time is kept for a master that has one.
        with contextlib.suppress(OutOfTime, SolverFailure):
            trees = solve_flow(data, chain, first, first.clock.part(0.75))
    if trees is None:
        trees = generate_columns(data, loss, start, chain, stop, first)
    if max_trees is not None:
        run.prove(first.bound, first.proven_by)
        run.nodes = 0
        trees = _limit_trees(data, trees, max_trees, chain, stop, run)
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


def _limit_trees(
    data: ChoiceData, trees: Weighted, max_trees: int, chain: PricerChain, stop: Stop, run: Run
) -> Weighted:
    best = FewTrees(data, max_trees)
    best.offer(trees.items())
    run.report(best.objective)
    if not stop.reached(run, best.objective, 0.0):
        best.search(chain, run.clock.part(0.5), chain.problem.seed)
        run.report(best.objective)
    if not stop.reached(run, best.objective, 0.0):
        branch_and_price(data, best, chain, stop.gap, run)
    return best.trees
