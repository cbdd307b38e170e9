"""Maximum likelihood for the MNL and the Halo MNL.

In assortment m, product i has the utility

    U[m, i] = utilities[i] + sum over j of effects[i, j] x absent[m, j],

and no purchase has 0. The MNL has no effects. With c[m, i] each cell's part of all choices and P
the logit probabilities, the fit minimizes the convex

    -sum of c log P  +  penalty / 2 x the sum of the squared parameters.

Its slope in U[m, i] is n[m] P[m, i] - c[m, i], where n[m] is the assortment's part of all choices.

The Hessian in the effects is close to a Kronecker product: each product's share, times the
covariance of the assortments. So L-BFGS works on the principal components of the assortments, with
each parameter in units of its curvature. Its first step is then nearly Newton's, however strongly
the products come and go together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.lbfgs import minimize
from dfchoice.estimation.logit.components import EXACT_UP_TO, variation_of

# A penalty per choice that only keeps the utilities of never-chosen products finite.
NEGLIGIBLE_PENALTY = 1e-10
# A logit has converged if less than this is left to gain per choice. The sampling noise of one
# parameter is worth as much in five million choices.
SETTLED = 1e-7

_LEAST = 1e-3  # of a share or a variance, where it only serves to scale or to start from


class Effect(NamedTuple):
    """A part of the halo effects: parameters that broadcast to N x N, times an amplitude.

    All parameters have the same penalty, so the amplitude is a prior's relative standard deviation.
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
    """The parameters of a Halo MNL, and whether their fit settled."""

    utilities: Floats  # N
    effects: Floats  # N x N, or empty for an MNL
    status: Status


class LogitFit:
    """The likelihood of some data, for effects that are a sum of these parts.

    Each solution starts the next, so a path of penalties is cheap.
    """

    def __init__(
        self,
        data: ChoiceData,
        parts: Sequence[Effect] = (),
        utility_penalty: float = NEGLIGIBLE_PENALTY,
    ) -> None:
        self._offered = data.offered
        self._parts = parts
        self._utility_penalty = utility_penalty
        self._size = len(data.products)
        self._counts = data.counts / data.counts.sum()  # M x (N + 1)
        self._mass = self._counts.sum(axis=1, keepdims=True)  # M x 1
        self._is_chosen = self._counts > 0
        wins = self._counts.sum(axis=0)
        rates = np.maximum(wins[1:], _LEAST / self._size)

        curvatures = [rates]
        if parts:
            self._presence = self._mass[:, 0] @ data.offered
            self._absent = self._presence - data.offered  # M x N, and centred
            self._axes = None  # with very many products, each is taken to vary by itself
            self._variances = np.maximum(self._presence * (1 - self._presence), 0)
            if self._size <= EXACT_UP_TO:
                _, self._axes, self._variances = variation_of(data, self._size)
            curvatures += [self._curvature(part, rates, wins[0]) for part in parts]
        self._curvatures = np.concatenate(curvatures)
        self._cuts = np.cumsum([len(each) for each in curvatures])[:-1]

        # A product starts at the log odds of its share where offered, against no purchase.
        exposure = np.maximum((self._mass * data.offered).sum(axis=0), 1e-300)
        odds = np.minimum(rates / exposure, 1) / max(wins[0], _LEAST)
        self._parameters: Floats = np.zeros(len(self._curvatures))
        self._parameters[: self._size] = np.log(odds) * (wins[1:] > 0)

    def _curvature(self, part: Effect, rates: Floats, leaving: float) -> Floats:
        """For each parameter of the part: the variance of its choice, times that of its feature."""
        rows, columns = part.shape
        variances = self._variances
        if columns == 1:  # the feature is the assortment's size
            variances = self._mass.T @ np.square(self._absent.sum(axis=1))
        # One row moves all products alike, which only the choice to buy can feel.
        shares = rates if rows > 1 else np.array([max(leaving * (1 - leaving), _LEAST)])
        return np.ravel(np.outer(shares, variances + _LEAST) * np.square(part.amplitude))

    def _turned(self, part: Effect, values: Floats, back: bool = False) -> Floats:
        """From principal components to products, or back. A penalty is the same in both."""
        if part.shape[1] == 1 or self._axes is None:
            return values
        return np.ravel(values.reshape(part.shape) @ (self._axes if back else self._axes.T))

    def _unpack(self, parameters: Floats) -> tuple[Floats, Floats]:
        utilities, *rest = np.split(parameters, self._cuts)
        effects = np.zeros((self._size, self._size) if rest else (0, 0))
        for part, values in zip(self._parts, rest, strict=True):
            effects += part.spread(self._turned(part, values))
        return utilities, effects

    def _loss(self, parameters: Floats) -> tuple[float, Floats]:
        """Without the penalty, and with its gradient."""
        utilities, effects = self._unpack(parameters)
        if self._parts:
            utilities = utilities + self._absent @ effects.T
        log_shares = np.zeros(self._counts.shape)
        log_shares[:, 1:] = np.where(self._offered, utilities, -np.inf)
        log_shares -= log_shares.max(axis=1, keepdims=True)
        shares = np.exp(log_shares)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
        # Taken from the utilities, as the logarithm of a share that underflows has no slope.
        chosen = self._counts[self._is_chosen] @ log_shares[self._is_chosen]
        loss = float(np.vdot(self._mass, np.log(totals)) - chosen)
        excess = (self._mass * shares - self._counts)[:, 1:]
        gradient = [excess.sum(axis=0)]
        if self._parts:
            slopes = excess.T @ self._absent
            gradient += [self._turned(part, part.gather(slopes), back=True) for part in self._parts]
        return loss, np.concatenate(gradient)

    def solve(self, clock: Clock, penalty: float = NEGLIGIBLE_PENALTY, gap: float = 0.0) -> Logits:
        """The best parameters under this penalty on the effects, to within about ``gap``."""
        is_utility = np.arange(len(self._parameters)) < self._size
        penalties = np.where(is_utility, self._utility_penalty, penalty)
        unit = 1 / np.sqrt(self._curvatures + penalty * ~is_utility)

        def objective(point: Floats) -> tuple[float, Floats]:
            parameters = point * unit
            loss, gradient = self._loss(parameters)
            pull = penalties * parameters
            return loss + float((pull * parameters).sum()) / 2, (gradient + pull) * unit

        start = self._parameters / unit
        found = minimize(objective, start, clock, tolerance=max(gap, SETTLED), enough=gap)
        self._parameters = unit * found.point
        utilities, effects = self._unpack(self._parameters)
        if self._parts:
            utilities = utilities - effects @ (1 - self._presence)  # undoes the centring
            np.fill_diagonal(effects, 0)
        return Logits(utilities, effects, found.status)
