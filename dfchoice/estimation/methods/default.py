"""The blend (blend/blending.py), and the default fit, which distills it into one forest."""

from dfchoice.core.checks import one_of, positive, whole
from dfchoice.core.run import Clock, ProgressCallback
from dfchoice.core.threads import one_blas_thread
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend.blending import blend
from dfchoice.estimation.distillation.choose import choose_forest
from dfchoice.estimation.distillation.constants import SECONDS_PER_PRODUCT, TOLERANCE
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run

_BLENDING = 0.6  # of the time, if it is limited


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


@one_blas_thread()
def fit_auto(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Fit the blend, and find the forest that predicts held-out choices most nearly as well."""
    one_of(loss, "loss", ("likelihood",))
    run = Run(time_limit, progress)
    tolerance = positive(tolerance, "tolerance")
    seed = whole(seed, "seed")
    spare = max(run.clock.left - SECONDS_PER_PRODUCT * len(data.products), 0)
    blended = blend(data, seed, Clock(_BLENDING * spare, run.clock), run)
    chosen = choose_forest(blended, data, tolerance, seed, run)
    settings = blended.settings()
    settings["blend_cv_kl"] = settings["cv_kl"]
    settings["cv_kl"] = chosen.held_out_error if blended.validation.by else None
    settings["thinning"] = chosen.way
    settings["thinning_kl"] = chosen.divergence
    return run.result(chosen.forest, data, settings)
