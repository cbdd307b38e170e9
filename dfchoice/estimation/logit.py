"""Maximum likelihood for the MNL and the Halo MNL."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import number, one_of
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.result import FitResult, ProgressCallback, Run
from dfchoice.estimation.smooth import minimize
from dfchoice.models.logit import MNL, HaloMNL, logit_shares

FAINT = 1e-10  # a ridge per choice that only keeps the utilities of never-chosen products finite


class Effect(NamedTuple):
    """A part of the halo effects: parameters that broadcast to N x N, times an amplitude.

    A share `mirror` of parameter (i, j) also goes to effect (j, i).
    """

    shape: tuple[int, int]
    amplitude: Floats | float = 1.0
    mirror: float = 0.0

    def spread(self, values: Floats) -> Floats:
        table = values.reshape(self.shape)
        return self.amplitude * (table + self.mirror * table.T if self.mirror else table)

    def gather(self, table: Floats) -> Floats:
        """The adjoint of spread."""
        table = table * self.amplitude
        table = table + self.mirror * table.T if self.mirror else table
        return np.ravel(table.sum(axis=tuple(k for k in (0, 1) if self.shape[k] == 1)))


def fit_logit(
    data: ChoiceData,
    clock: Clock,
    parts: Sequence[Effect] = (),
    ridge: float = FAINT,
    utility_ridge: float = FAINT,
) -> tuple[Floats, Floats]:
    """Utilities and effects that minimize loss per choice + ridge / 2 x squared parameters."""
    size, counts = len(data.products), data.counts / data.counts.sum()
    mass, wins = counts.sum(axis=1, keepdims=True), counts.sum(axis=0)
    # Centred features and parameters scaled by their curvature let L-BFGS converge quickly.
    missing = (mass * ~data.offered).sum(axis=0)
    features = ~data.offered - missing
    rates = np.maximum(wins[1:], 1e-3 / size)
    curvature = np.outer(rates, missing * (1 - missing) + 1e-3)
    scales = [1 / np.sqrt(rates)]
    scales += [1 / np.sqrt(p.gather(curvature * p.amplitude) + ridge) for p in parts]
    scale, cuts = np.concatenate(scales), np.cumsum([len(s) for s in scales])[:-1]
    ridges = np.where(np.arange(len(scale)) < size, utility_ridge, ridge)

    def unpack(point: Floats) -> tuple[Floats, Floats]:
        utilities, *rest = np.split(point * scale, cuts)
        effects = np.zeros((size, size) if parts else (0, 0))
        for part, values in zip(parts, rest, strict=True):
            effects += part.spread(values)
        return utilities, effects

    def objective(point: Floats) -> tuple[float, Floats]:
        utilities, effects = unpack(point)
        shares = logit_shares(
            utilities + features @ effects.T if parts else utilities, data.offered
        )
        excess = (mass * shares - counts)[:, 1:]
        slopes = excess.T @ features if parts else effects
        gradient = np.concatenate([excess.sum(axis=0), *(part.gather(slopes) for part in parts)])
        pull = ridges * point * scale
        value = (pull * point * scale).sum() / 2 - (counts * np.log(shares + 1e-300)).sum()
        return float(value), (gradient + pull) * scale

    start = np.zeros(len(scale))
    exposure = np.maximum((mass * data.offered).sum(axis=0), 1e-300)
    start[:size] = np.log(np.minimum(rates / exposure, 1) / max(wins[0], 1e-3)) * (wins[1:] > 0)
    utilities, effects = unpack(minimize(objective, start / scale, clock))
    if parts:
        utilities = utilities - effects @ missing
        np.fill_diagonal(effects, 0)
    return utilities, effects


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
    return run.result(MNL(data.products, fit_logit(data, run.clock)[0]), data, {})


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
    run, size = Run(time_limit, progress), len(data.products)
    per_choice = number(ridge, "ridge", 0) / float(data.counts.sum()) + FAINT
    fitted = fit_logit(data, run.clock, [Effect((size, size))], per_choice)
    return run.result(HaloMNL(data.products, *fitted), data, {"ridge": ridge})
