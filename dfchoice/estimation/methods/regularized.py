"""The regularized forest at one setting. regularized/tilt.py states the problem."""

from dfchoice.core.checks import number, one_of, positive, whole
from dfchoice.core.run import OutOfTime, ProgressCallback
from dfchoice.core.threads import one_blas_thread
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend.constants import PRIOR_TREES, STRENGTHS
from dfchoice.estimation.blend.forest_families import Regularized, lattice_is_small
from dfchoice.estimation.columns.generation import pricing_problem, starting_trees
from dfchoice.estimation.distillation.column_generation import distill
from dfchoice.estimation.distillation.constants import TOLERANCE
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.regularized.model import FlowModel
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.forest import forest_of


@one_blas_thread()
def fit_regularized(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    strength: float = 3e-3,
    irrationality: float = 0.2,
    depth: int | None = None,
    n_trees: int | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Maximize log-likelihood per choice - strength x KL(forest || prior), then distill the result.

    The lattice is the full one when it is small, unless n_trees asks for that many prior draws.
    """
    one_of(loss, "loss", ("likelihood",))
    run = Run(time_limit, progress)
    strength = positive(strength, "strength")
    irrationality = number(irrationality, "irrationality", 0, 1)
    tolerance = positive(tolerance, "tolerance")
    limit = len(data.products) + 1 if depth is None else whole(depth, "depth", 2)
    problem = pricing_problem(data, loss, limit, None, seed, run)
    if n_trees is not None:
        n_trees = whole(n_trees, "n_trees", 1)
    elif not lattice_is_small(data, problem.depth):
        n_trees = PRIOR_TREES
    strengths = [*(s for s in STRENGTHS if s > strength), strength]
    family = Regularized(
        irrationality, problem.depth, n_trees, problem.seed, strengths, roughness=0
    )
    settings = {"strength": strength, "irrationality": irrationality, "depth": problem.depth}
    clock = run.clock.part(0.6)  # the rest is for distillation
    try:
        for _, flow, status in family.path(data, clock):  # each strength starts the next
            run.status = status
            run.report(cross_entropy(data.counts, flow.predict(data.offered)))
    except OutOfTime:
        start = starting_trees(data, problem, None, loss, run)
        run.is_cut_short = True
        return run.result(forest_of(data.products, start.items()), data, settings)
    assert isinstance(flow, FlowModel)
    model, error = distill([(1.0, flow)], data, problem.depth, tolerance, problem.seed, run)
    found = {"n_trees": n_trees, "duality_gap": flow.gap, "thinning_kl": error}
    return run.result(model, data, settings | found)
