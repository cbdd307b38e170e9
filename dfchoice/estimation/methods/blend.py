"""The blend of smoothed models that cross-validation favours (blend/blending.py)."""

from dfchoice.core.blas import one_blas_thread
from dfchoice.core.checks import one_of, whole
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend.blending import blend
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run


@one_blas_thread()
def fit_blend(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Choose each family's strength, and blend the families that predict well."""
    one_of(loss, "loss", ("likelihood",))
    run = Run(time_limit, progress)
    blended = blend(data, whole(seed, "seed"), run.clock.part(0.9), run)
    return run.result(blended.model(), data, blended.settings())
