"""Fitting logit classes whose mix and tastes go with the assortment (models/context.py).

The fit minimizes minus the log-likelihood per choice, plus a penalty on the effects, the tastes and
the gates. That is not convex, so it starts from random tastes and takes a fixed number of steps.
Different starts end at different models that fit about equally well, and their mean is better
than any one of them.

The context is the assortment's first principal components, which keeps the effects of low rank.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats, blocks, with_outside
from dfchoice.core.run import Clock, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.lbfgs import minimize
from dfchoice.estimation.logit.components import variation_of
from dfchoice.estimation.logit.mixing import Mixing
from dfchoice.models.context import WIDEST_TASTE, ContextLogit, softmax

_RANK = 64  # further components vary too little for their effects to be learned
_STEPS = 120  # held-out error has stopped falling by then
_NEAR = 1e-3  # what may be left to gain after them, per choice. Sound fits leave far less.
_BLOCK = 1 << 15  # entries of the arrays, which then stay in the processor's cache
_WIDEST_UTILITY = 30.0  # exp must stay in the range of single precision
_FIRST_TASTES = 0.3  # their standard deviation. Classes that start alike would stay alike.
_FIRST_GATES = 0.1
# Which class a customer belongs to is hidden. That leaves about this part of the curvature.
_VISIBLE = 0.3


class Penalties(NamedTuple):
    """Per choice. Each is the noise of the data over the variance of a prior."""

    utilities: float
    effects: float
    tastes: float
    gates: float


class _Parameters(NamedTuple):
    """As in the model, but for a centred context."""

    utilities: Floats
    effects: Floats
    tastes: Floats
    sizes: Floats
    gates: Floats

    def flat(self) -> Floats:
        return np.concatenate([np.ravel(part) for part in self], dtype=np.float64)

    def like(self, values: Floats) -> "_Parameters":
        """A flat vector, cut into these shapes."""
        parts = np.split(values, np.cumsum([part.size for part in self])[:-1])
        return _Parameters._make(x.reshape(own.shape) for x, own in zip(parts, self, strict=True))


class ContextFit:
    """The data, in the form that all fits of it share. Single precision halves their time."""

    def __init__(self, data: ChoiceData) -> None:
        self._products = data.products
        self._mean, axes, variances = variation_of(data, _RANK)
        rank = int((variances > 1e-6).sum())
        self._axes = axes[:, :rank]
        self._variances = variances[:rank]
        self._context = ((data.offered - self._mean) @ self._axes).astype(np.float32)  # M x R
        self._options = with_outside(data.offered).astype(np.float32)
        counts = data.counts / data.counts.sum()
        self._counts = counts.astype(np.float32)
        self._wins = counts.sum(axis=0) + 1e-4 / counts.shape[1]  # none may be 0
        # Each option's share where it is offered, relative to the mean. One that never is gets 1.
        exposure = counts.sum(axis=1) @ self._options
        rates = np.where(exposure > 0, self._wins / np.maximum(exposure, self._wins), 0)
        self._rates = np.where(exposure > 0, rates / rates[exposure > 0].mean(), 1e-3)

    def _loss(self, at: _Parameters) -> tuple[float, Floats]:
        """Without the penalties, and with its gradient."""
        liking = np.exp(np.clip(at.tastes, -WIDEST_TASTE, WIDEST_TASTE))
        loss = 0.0
        gradient = _Parameters._make(map(np.zeros_like, at))
        for rows in blocks(len(self._counts), len(self._wins), _BLOCK):
            z = self._context[rows]
            counts = self._counts[rows]
            utilities = at.utilities + z @ at.effects
            common = np.exp(utilities.clip(-_WIDEST_UTILITY, _WIDEST_UTILITY)) * self._options[rows]
            mixing = Mixing(common, softmax(at.sizes + z @ at.gates), liking)
            shares = mixing.shares + np.float32(1e-20)
            slopes = mixing.slopes(counts / shares)
            loss -= float((counts * np.log(shares)).sum(dtype=np.float64))
            slopes.common[np.abs(utilities) > _WIDEST_UTILITY] = 0  # where the clip holds them
            gradient.utilities[:] += slopes.common.sum(axis=0)
            gradient.effects[:] += z.T @ slopes.common
            gradient.tastes[:] += slopes.liking
            gradient.sizes[:] += slopes.mix.sum(axis=0)
            gradient.gates[:] += z.T @ slopes.mix
        gradient.tastes[np.abs(at.tastes) > WIDEST_TASTE] = 0
        return loss, gradient.flat()

    def solve(
        self, n_classes: int, penalties: Penalties, seed: int, clock: Clock
    ) -> tuple[ContextLogit, Status]:
        """One local optimum, and whether it was reached. Several threads may call this at once."""
        rng = np.random.default_rng([seed, n_classes])
        rank = len(self._variances)
        n_options = len(self._wins)
        start = _Parameters(
            utilities=np.log(self._rates),
            effects=np.zeros((rank, n_options)),
            tastes=rng.normal(0, _FIRST_TASTES, (n_classes, n_options)),
            sizes=np.zeros(n_classes),
            gates=rng.normal(0, _FIRST_GATES, (rank, n_classes)),
        )
        # As in the Halo family, the prior on effects is wider for rare options.
        narrowing = np.sqrt(np.maximum(self._rates, 1e-3))
        penalty = _Parameters(
            utilities=np.full(n_options, penalties.utilities),
            effects=np.tile(penalties.effects * narrowing, (rank, 1)),
            tastes=np.full(start.tastes.shape, penalties.tastes),
            sizes=np.full(n_classes, penalties.gates),
            gates=np.full(start.gates.shape, penalties.gates),
        ).flat()
        per_class = np.full(n_classes, _VISIBLE / n_classes)
        curvature = _Parameters(
            utilities=self._wins,
            effects=np.outer(self._variances, self._wins),
            tastes=np.outer(per_class, self._wins),
            sizes=per_class,
            gates=np.outer(self._variances, per_class),
        ).flat()
        unit = 1 / np.sqrt(curvature + penalty)

        def objective(point: Floats) -> tuple[float, Floats]:
            values = point * unit
            loss, gradient = self._loss(start.like(values.astype(np.float32)))
            pull = penalty * values
            return loss + float(pull @ values) / 2, (gradient + pull) * unit

        best = minimize(
            objective, start.flat() / unit, clock, tolerance=_NEAR, enough=0, iterations=_STEPS
        )
        found = start.like(best.point * unit)
        centre = self._mean @ self._axes
        model = ContextLogit(
            self._products,
            axes=self._axes,
            utilities=found.utilities - centre @ found.effects,
            effects=found.effects,
            tastes=np.clip(found.tastes, -WIDEST_TASTE, WIDEST_TASTE),
            sizes=found.sizes - centre @ found.gates,
            gates=found.gates,
        )
        return model, best.status
