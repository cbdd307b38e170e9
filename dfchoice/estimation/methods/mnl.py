"""The multinomial logit model."""

from dfchoice.core.blas import one_blas_thread
from dfchoice.core.checks import one_of
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.logit.halo import LogitFit
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run
from dfchoice.models.logit import MNL


@one_blas_thread()
def fit_mnl(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """The multinomial logit model."""
    one_of(loss, "loss", ("likelihood",))
    run = Run(time_limit, progress)
    return run.result(MNL(data.products, LogitFit(data).solve(run.clock).utilities), data, {})
