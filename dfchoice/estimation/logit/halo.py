"""Maximum likelihood for the MNL and the Halo MNL.

In assortment m, product i has the utility

    U[m, i] = utilities[i] + sum over j of effects[i, j] x absent[m, j],

and no purchase has 0. The MNL has no effects. With c[m, i] each cell's part of all choices and P
the logit probabilities, the fit minimizes the convex

    -sum of c log P  +  ridge / 2 x the sum of the squared parameters.

Its slope in U[m, i] is n[m] P[m, i] - c[m, i], where n[m] is the assortment's part of all choices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.lbfgs import minimize
from dfchoice.models.logit import logit_shares

FAINT = 1e-10  # a ridge per choice that only keeps the utilities of never-chosen products finite

_LEAST = 1e-3  # of a share or a variance, where it only serves to scale or to start from


class Effect(NamedTuple):
    """A part of the halo effects: parameters that broadcast to N x N, times an amplitude.

    All parameters have the same ridge, so the amplitude is a prior's relative standard deviation.
    A share ``mirror`` of parameter (i, j) also goes to effect (j, i).
    """

    shape: tuple[int, int]
    amplitude: Floats | float = 1.0
    mirror: float = 0.0

    def spread(self, values: Floats) -> Floats:
        """The effects of these parameters."""
        table = values.reshape(self.shape)
        return self.amplitude * (table + self.mirror * table.T if self.mirror else table)

    def gather(self, table: Floats) -> Floats:
        """The adjoint of `spread`: from slopes in the effects to slopes in the parameters."""
        table = table * self.amplitude
        table = table + self.mirror * table.T if self.mirror else table
        return np.ravel(table.sum(axis=tuple(k for k in (0, 1) if self.shape[k] == 1)))


class Logits(NamedTuple):
    """The parameters of a Halo MNL."""

    utilities: Floats  # N
    effects: Floats  # N x N, or empty for an MNL


def fit_logit(
    data: ChoiceData,
    clock: Clock,
    parts: Sequence[Effect] = (),
    ridge: float = FAINT,
    utility_ridge: float = FAINT,
) -> Logits:
    """The best utilities, and the best effects that are a sum of these parts."""
    size = len(data.products)
    counts = data.counts / data.counts.sum()  # M x (N + 1)
    mass = counts.sum(axis=1, keepdims=True)  # M x 1
    wins = counts.sum(axis=0)  # N + 1

    # L-BFGS converges quickly if the features are centred, and each parameter is in units of its
    # curvature. That is about a product's share, times the variance of the feature.
    missing = (mass * ~data.offered).sum(axis=0)
    features = ~data.offered - missing  # M x N
    rates = np.maximum(wins[1:], _LEAST / size)
    curvature = np.outer(rates, missing * (1 - missing) + _LEAST)
    units = [1 / np.sqrt(rates)]
    units += [1 / np.sqrt(part.gather(curvature * part.amplitude) + ridge) for part in parts]
    unit = np.concatenate(units)
    cuts = np.cumsum([len(each) for each in units])[:-1]
    ridges = np.where(np.arange(len(unit)) < size, utility_ridge, ridge)

    def unpack(point: Floats) -> Logits:
        utilities, *rest = np.split(point * unit, cuts)
        effects = np.zeros((size, size) if parts else (0, 0))
        for part, values in zip(parts, rest, strict=True):
            effects += part.spread(values)
        return Logits(utilities, effects)

    def objective(point: Floats) -> tuple[float, Floats]:
        utilities, effects = unpack(point)
        if parts:
            utilities = utilities + features @ effects.T
        shares = logit_shares(utilities, data.offered)
        excess = (mass * shares - counts)[:, 1:]
        slopes = excess.T @ features if parts else effects
        gradient = np.concatenate([excess.sum(axis=0), *(part.gather(slopes) for part in parts)])
        pull = ridges * point * unit
        value = (pull * point * unit).sum() / 2 - (counts * np.log(shares + 1e-300)).sum()
        return float(value), (gradient + pull) * unit

    # A product starts at the log odds of its share where offered, against no purchase.
    exposure = np.maximum((mass * data.offered).sum(axis=0), 1e-300)
    start = np.zeros(len(unit))
    start[:size] = np.log(np.minimum(rates / exposure, 1) / max(wins[0], _LEAST)) * (wins[1:] > 0)
    utilities, effects = unpack(minimize(objective, start / unit, clock))
    if parts:
        utilities = utilities - effects @ missing  # undoes the centring
        np.fill_diagonal(effects, 0)
    return Logits(utilities, effects)
