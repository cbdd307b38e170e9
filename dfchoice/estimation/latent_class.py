"""The latent-class MNL, by EM from several starts."""

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import one_of, whole
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.logit import FAINT, fit_logit
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.result import FitResult, ProgressCallback, Run
from dfchoice.estimation.smooth import minimize
from dfchoice.models.logit import LatentClassMNL, logit_shares

_EM_STEPS = 100
_LIMIT = 40.0  # on utilities, so that their exponentials stay in range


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
    run, rng = Run(time_limit, progress), np.random.default_rng(whole(seed, "seed"))
    n_classes, restarts = whole(n_classes, "n_classes", 1), whole(restarts, "restarts", 1)
    centre = np.tile(fit_logit(data, run.clock)[0], (n_classes, 1))
    best = LatentClassMNL(data.products, centre, np.full(n_classes, 1 / n_classes))
    lowest = cross_entropy(data.counts, best.predict(data.offered))
    for _ in range(restarts):
        if run.clock.expired:
            break
        model = _climb(data, centre + rng.normal(size=centre.shape), run.clock)
        if (value := cross_entropy(data.counts, model.predict(data.offered))) < lowest:
            best, lowest = model, value
        run.report(lowest)
    return run.result(best, data, {"n_classes": n_classes, "restarts": restarts})


def _climb(data: ChoiceData, utilities: Floats, clock: Clock) -> LatentClassMNL:
    """EM finds a basin quickly and then crawls, so L-BFGS finishes the climb."""
    counts = data.counts / data.counts.sum()
    options = np.column_stack([np.ones(len(counts)), data.offered])

    def expect(utilities: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
        """The loss and, per class and option, the choices credited to it and those expected."""
        attraction = np.exp(np.pad(np.clip(utilities, -_LIMIT, _LIMIT), ((0, 0), (1, 0))))
        totals = options @ attraction.T
        fitted = (weights / totals) @ attraction + 1e-300
        ratios = counts / fitted
        credited = (weights / totals).T @ ratios * attraction
        visits = ratios @ attraction.T * weights / totals
        expected = (visits / totals).T @ options * attraction
        return -float((counts * np.log(fitted)).sum()), credited, expected

    weights = np.full(len(utilities), 1 / len(utilities))
    for _ in range(_EM_STEPS):
        if clock.expired:
            break
        _, credited, expected = expect(utilities, weights)
        weights = credited.sum(axis=1) + 1e-12
        steps = np.log((credited + 1e-12) / (expected + 1e-12))
        utilities = np.clip(utilities + steps[:, 1:] - steps[:, :1], -_LIMIT, _LIMIT)

    def unpack(point: Floats) -> tuple[Floats, Floats]:
        table = point.reshape(len(weights), -1)
        return table[:, 1:], logit_shares(table[1:, 0], np.ones(len(table) - 1, dtype=np.bool_))

    def objective(point: Floats) -> tuple[float, Floats]:
        utilities, weights = unpack(point)
        value, credited, expected = expect(utilities, weights)
        gradient = expected - credited
        gradient[:, 0] = weights - credited.sum(axis=1)
        gradient[0, 0] = 0  # the first class is the reference
        return value + FAINT * float(point @ point) / 2, gradient.ravel() + FAINT * point

    start = np.column_stack([np.log(weights / weights[0]), utilities]).ravel()
    utilities, weights = unpack(minimize(objective, start, clock, iterations=500))
    return LatentClassMNL(data.products, np.clip(utilities, -_LIMIT, _LIMIT), weights)
