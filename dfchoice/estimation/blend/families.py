"""Families of smoothed models. Each is a path: one model per strength, strongest first.

A strength is a penalty per choice, so one list of them suits data of any size.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.estimation.blend import constants
from dfchoice.estimation.logit.halo import NEGLIGIBLE_PENALTY, LogitFit
from dfchoice.estimation.losses import divergence
from dfchoice.models.base import ChoiceModel
from dfchoice.models.logit import MNL

_LOGIT_GAP = 1e-9


class Step(NamedTuple):
    """One model of a path."""

    strength: float | None
    model: ChoiceModel


class Family(Protocol):
    @property
    def usual(self) -> float | None:
        """The strength to keep unless the data speaks against it."""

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


def plain_fit(data: ChoiceData, clock: Clock) -> Plain:
    fitted = LogitFit(data, utility_penalty=utility_penalty(data)).solve(clock, gap=_LOGIT_GAP)
    utilities = np.append(0, fitted.utilities)
    attraction = np.exp(np.maximum(utilities - utilities.max(), -30))  # none may underflow to 0
    model = MNL(data.products, np.log(attraction[1:] / attraction[0]))
    error = divergence(data, model.predict(data.offered))
    return Plain(model, attraction / attraction.mean(), error)
