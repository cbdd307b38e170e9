"""The latent-class MNL."""

import numpy as np

from dfchoice.core.blas import one_blas_thread
from dfchoice.core.checks import one_of, whole
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.logit.classes import climb
from dfchoice.estimation.logit.halo import LogitFit
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run
from dfchoice.models.logit import LatentClassMNL


@one_blas_thread()
def fit_latent_class(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    n_classes: int = 5,
    restarts: int = 5,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """The best local optimum of several. The likelihood is not concave, so there is no proof."""
    one_of(loss, "loss", ("likelihood",))
    run = Run(time_limit, progress)
    rng = np.random.default_rng(whole(seed, "seed"))
    n_classes = whole(n_classes, "n_classes", 1)
    restarts = whole(restarts, "restarts", 1)
    centre = np.tile(LogitFit(data).solve(run.clock).utilities, (n_classes, 1))
    best = LatentClassMNL(data.products, centre, np.full(n_classes, 1 / n_classes))
    lowest = cross_entropy(data.counts, best.predict(data.offered))
    for _ in range(restarts):
        if run.clock.expired:
            break
        model = climb(data, centre + rng.normal(size=centre.shape), run.clock)
        if (value := cross_entropy(data.counts, model.predict(data.offered))) < lowest:
            best = model
            lowest = value
        run.report(lowest)
    return run.result(best, data, {"n_classes": n_classes, "restarts": restarts})
