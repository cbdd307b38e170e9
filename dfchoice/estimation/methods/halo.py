"""The Halo MNL."""

from dfchoice.core.blas import one_blas_thread
from dfchoice.core.checks import number, one_of
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.logit.halo import NEGLIGIBLE_PENALTY, Effect, LogitFit
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run
from dfchoice.models.logit import HaloMNL


@one_blas_thread()
def fit_halo(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    ridge: float = 0.0,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """The Halo MNL. ridge / 2 x the squared effects is taken off the total log-likelihood."""
    one_of(loss, "loss", ("likelihood",))
    run = Run(time_limit, progress)
    size = len(data.products)
    per_choice = number(ridge, "ridge", 0) / float(data.counts.sum()) + NEGLIGIBLE_PENALTY
    fitted = LogitFit(data, [Effect((size, size))]).solve(run.clock, per_choice)
    return run.result(HaloMNL(data.products, *fitted), data, {"ridge": ridge})
