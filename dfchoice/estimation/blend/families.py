"""Families of smoothed models, and those of logits. A family has one model for each strength.

A strength is a penalty per choice, so one list of them suits data of any size.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.core.threads import side_by_side
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.estimation.blend import constants
from dfchoice.estimation.convergence import worst
from dfchoice.estimation.logit.context import ContextFit, Penalties
from dfchoice.estimation.logit.halo import NEGLIGIBLE_PENALTY, Effect, LogitFit
from dfchoice.estimation.losses import divergence
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.logit import MNL, HaloMNL

_LOGIT_GAP = 1e-9
_HALO_GAP = 1e-7  # and less under a weak penalty, where a small slope can hide a long way
_SECONDS_PER_EFFECT = 3e-7  # for the first steps of a Halo fit, which cannot be cut short


class Step(NamedTuple):
    """One model of a path, and whether its fit settled."""

    strength: float | None
    model: ChoiceModel
    status: Status


class Family(Protocol):
    @property
    def usual(self) -> float | None:
        """The strength to keep unless the data speaks against it."""

    @property
    def prior(self) -> float:
        """The family's weight in a blend of few assortments, before its error is known."""

    @property
    def settings(self) -> dict[str, Any]:
        """What to report about the family."""

    @property
    def about(self) -> str:
        """Its customers, in words."""

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        """Each strength with its model. May raise OutOfTime."""

    def up_to(self, step: int) -> "Family":
        """The family whose path ends at this step, by the best way there and without haste."""


def utility_penalty(data: ChoiceData) -> float:
    """A wide prior on utilities, so that a product unchosen in a few visits keeps a chance."""
    if not are_counts(data):
        return 1e-7
    return max(constants.UTILITY_PENALTY / float(data.counts.sum()), NEGLIGIBLE_PENALTY)


class Plain(NamedTuple):
    """The MNL of some data, from which every family starts."""

    model: MNL
    attraction: Floats  # N + 1, no purchase first, with a mean of 1
    error: float  # its KL divergence from the data
    status: Status


def plain_fit(data: ChoiceData, clock: Clock) -> Plain:
    fitted = LogitFit(data, utility_penalty=utility_penalty(data)).solve(clock, gap=_LOGIT_GAP)
    utilities = np.append(0, fitted.utilities)
    attraction = np.exp(np.maximum(utilities - utilities.max(), -30))  # none may underflow to 0
    model = MNL(data.products, np.log(attraction[1:] / attraction[0]))
    error = divergence(data, model.predict(data.offered))
    return Plain(model, attraction / attraction.mean(), error, fitted.status)


@attrs.frozen
class Logit:
    """The plain MNL."""

    about: ClassVar[str] = "choose in proportion to fixed attractions (a plain logit)"
    prior: ClassVar[float] = 1.0
    usual: ClassVar[float | None] = None

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "mnl"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        plain = plain_fit(data, clock)
        yield Step(None, plain.model, plain.status)

    def up_to(self, step: int) -> "Logit":
        return self


@attrs.frozen
class Halo:
    """A Halo MNL under a Gaussian prior on its effects.

    The prior is wider for rare products: a few more buyers change a small share by a large factor.
    Beside the effect of each pair, the parts below lower the blend's error on real data by 0.4 to
    1%.
    """

    about: ClassVar[str] = "like a product more or less when another is missing (a Halo logit)"
    prior: ClassVar[float] = constants.HALO_PRIOR
    usual: ClassVar[float | None] = constants.USUAL_HALO_STRENGTH
    strengths: Sequence[float] = (1.0, 0.3, *constants.STRENGTHS)

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "halo"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        size = len(data.products)
        if clock.left + 0.1 < _SECONDS_PER_EFFECT * size**2:
            raise OutOfTime
        plain = plain_fit(data, clock)
        spread = np.maximum(plain.attraction, 1e-3)[:, None] ** -0.25
        parts = [
            Effect((size, size), spread[1:], mirror=0.25),  # j on i, and a little of i on j
            Effect((size, 1), spread[1:] / 2),  # the assortment's size on i
            Effect((1, size), spread[:1]),  # j on no purchase
            Effect((1, 1), 2.0),  # the assortment's size on no purchase
        ]
        fit = LogitFit(data, parts, utility_penalty(data))
        for strength in self.strengths:
            fitted = fit.solve(clock, strength, gap=_HALO_GAP * min(strength / 1e-3, 1))
            yield Step(
                strength, HaloMNL(data.products, fitted.utilities, fitted.effects), fitted.status
            )

    def up_to(self, step: int) -> "Halo":
        return Halo(self.strengths[: step + 1])


@attrs.frozen
class Classes:
    """The mean of a few context logits (models/context.py), with few classes and with many.

    A strength of 1 stands for priors with standard deviations of about 0.02 on an effect, 0.35 on
    a taste and 0.7 on a gate. It is measured against the noise of the data, which is taken from the
    MNL's error, as real counts vary far more than independent customers would.
    """

    about: ClassVar[str] = "fall into classes, whose mix goes with the assortment (context logits)"
    prior: ClassVar[float] = 1.0
    usual: ClassVar[float | None] = None
    seed: int
    strengths: Sequence[float] = (10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
    sizes: Sequence[int] = (48, 24, 16, 12)

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "context logits"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        clock.check()
        # With n independent choices, KL divergence is about the number of free cells over 2 n.
        noise = (
            2 * plain_fit(data, clock).error / max(int(data.offered.sum()), 1) + NEGLIGIBLE_PENALTY
        )
        fit = ContextFit(data)
        for strength in self.strengths:
            clock.check()
            unit = strength * noise
            penalties = Penalties(
                utility_penalty(data), effects=2000 * unit, tastes=8 * unit, gates=2 * unit
            )
            solve = functools.partial(fit.solve, penalties=penalties, seed=self.seed, clock=clock)
            fits = side_by_side(solve, self.sizes, data.counts.size, clock)
            mean = Blend([model for model, _ in fits], np.full(len(fits), 1 / len(fits)))
            yield Step(strength, mean, worst(status for _, status in fits))

    def up_to(self, step: int) -> "Classes":
        # Each step starts afresh, as a strong prior makes the classes alike for good.
        return attrs.evolve(self, strengths=self.strengths[step : step + 1])
