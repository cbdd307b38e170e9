"""The methods that fit one logit model: the MNL, the Halo MNL and latent classes."""

import numpy as np

from dfchoice.core.checks import number, one_of, whole
from dfchoice.core.run import ProgressCallback
from dfchoice.core.threads import one_blas_thread
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.logit.classes import climb
from dfchoice.estimation.logit.halo import NEGLIGIBLE_PENALTY, Effect, LogitFit
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.logit import MNL, HaloMNL, LatentClassMNL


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
    utilities, _, run.status = LogitFit(data).solve(run.clock)
    return run.result(MNL(data.products, utilities), data, {})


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
    utilities, effects, run.status = LogitFit(data, [Effect((size, size))]).solve(
        run.clock, per_choice
    )
    return run.result(HaloMNL(data.products, utilities, effects), data, {"ridge": ridge})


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
    utilities, _, run.status = LogitFit(data).solve(run.clock)
    centre = np.tile(utilities, (n_classes, 1))
    best = LatentClassMNL(data.products, centre, np.full(n_classes, 1 / n_classes))
    lowest = cross_entropy(data.counts, best.predict(data.offered))
    for _ in range(restarts):
        if run.clock.expired:
            break
        model, status = climb(data, centre + rng.normal(size=centre.shape), run.clock)
        if (value := cross_entropy(data.counts, model.predict(data.offered))) < lowest:
            best = model
            lowest = value
            run.status = status
        run.report(lowest)
    return run.result(best, data, {"n_classes": n_classes, "restarts": restarts})
