"""Families of smoothed models. Each is a path: one model per strength, strongest first."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Protocol

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.estimation.logit import FAINT, Effect, fit_logit
from dfchoice.estimation.masters.common import Stop
from dfchoice.estimation.masters.likelihood import maximize_likelihood
from dfchoice.estimation.pricers.chain import PricerChain
from dfchoice.estimation.prior import Prior, full_prior, sampled_prior
from dfchoice.estimation.result import Run
from dfchoice.estimation.starts import pricing_problem, starting_trees
from dfchoice.estimation.tilt import FlowModel, Tilt
from dfchoice.models.base import ChoiceModel
from dfchoice.models.forest import forest_of
from dfchoice.models.lattice import count_states
from dfchoice.models.logit import MNL, HaloMNL

STRENGTHS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
DUALITY_GAP = 1e-5
PRIOR_TREES = 5000

_CALIBRATIONS = 2
_SECONDS_PER_EFFECT = 3e-7  # for the first steps of a Halo fit, which cannot be cut short
_WORK = 2e7  # states x assortments of one lattice


class Family(Protocol):
    @property
    def usual(self) -> float | None:
        """The strength to keep unless the data speaks against it."""

    @property
    def settings(self) -> dict[str, Any]:
        """What to report about the family."""

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[tuple[float | None, ChoiceModel]]:
        """Each strength with its model. May raise OutOfTime."""


def _utility_ridge(data: ChoiceData) -> float:
    """A wide prior on utilities, so that a product unchosen in a few visits keeps a chance."""
    return max(0.03 / float(data.counts.sum()), FAINT) if are_counts(data) else 1e-7


def _attraction(data: ChoiceData, clock: Clock) -> Floats:
    """Logit attractions with mean 1, no purchase first."""
    utilities = np.append(0, fit_logit(data, clock, utility_ridge=_utility_ridge(data))[0])
    attraction = np.exp(np.maximum(utilities - utilities.max(), -30))
    return np.asarray(attraction / attraction.mean())


def lattice_is_small(data: ChoiceData, depth: int) -> bool:
    """Whether fits on the full lattice are quick."""
    return count_states(len(data.products), depth) * max(len(data.offered), 500) <= _WORK


@attrs.frozen
class Logit:
    """The plain MNL."""

    usual: ClassVar[float | None] = None

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "mnl"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[tuple[float | None, ChoiceModel]]:
        attraction = _attraction(data, clock)
        yield None, MNL(data.products, np.log(attraction[1:] / attraction[0]))


@attrs.frozen
class Halo:
    """A Halo MNL under a Gaussian prior on its effects, which docs/methods.md explains."""

    usual: ClassVar[float | None] = 0.03
    strengths: Sequence[float] = (1.0, 0.3, *STRENGTHS)

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "halo"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[tuple[float | None, ChoiceModel]]:
        size = len(data.products)
        if clock.left + 0.1 < _SECONDS_PER_EFFECT * size**2:
            raise OutOfTime
        spread = np.maximum(_attraction(data, clock), 1e-3)[:, None] ** -0.25
        parts = [
            Effect((size, size), spread[1:], mirror=0.25),  # j on i, and a little of i on j
            Effect((size, 1), spread[1:] / 2),  # the assortment's size on i
            Effect((1, size), spread[:1]),  # j on no purchase
            Effect((1, 1), 2.0),  # the assortment's size on no purchase
        ]
        for strength in self.strengths:
            fitted = fit_logit(data, clock, parts, strength, _utility_ridge(data))
            yield strength, HaloMNL(data.products, *fitted)


@attrs.frozen
class Regularized:
    """The regularized forest, on the full lattice or on that of n_trees draws from the prior."""

    irrationality: float
    depth: int
    n_trees: int | None
    seed: int
    strengths: Sequence[float] = STRENGTHS
    refits: int = 0  # each with a prior that favours the last fit's arcs, which suits few types
    usual: float | None = None

    @property
    def settings(self) -> dict[str, Any]:
        member = "refitted regularized" if self.refits else "regularized"
        return {"member": member, "irrationality": self.irrationality, "depth": self.depth}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[tuple[float | None, FlowModel]]:
        counts = data.counts / data.counts.sum()
        attraction, wins = _attraction(data, clock), counts.sum(axis=0)
        for remaining in reversed(range(1 + _CALIBRATIONS * (self.irrationality > 0))):
            clock.check()
            prior = self._prior(attraction, len(counts), clock)
            tilt = Tilt(prior, data.offered)
            if remaining:  # irrational steps shift the market shares; shift them back
                expected = counts.sum(axis=1) @ tilt.cells.table(tilt.predict(prior.shares))
                attraction = attraction * np.clip(wins / (expected + 1e-300), 1 / 3, 3)
        seen = counts[tilt.cells.mask]
        starts: list[Floats] = [np.zeros(len(seen))] * (1 + self.refits)
        for strength in self.strengths:
            current = tilt
            for k, start in enumerate(starts):
                starts[k], gap = current.solve(seen, strength, start, DUALITY_GAP, clock)
                shares = current.shares(starts[k])[1]
                current = tilt.favouring(shares) if k < self.refits else tilt
            yield strength, FlowModel(data.products, prior.lattice, shares, gap)

    def _prior(self, attraction: Floats, n_assortments: int, clock: Clock) -> Prior:
        if self.n_trees is None:
            return full_prior(attraction, self.irrationality, self.depth)
        count, depth, rng = self.n_trees, self.depth, np.random.default_rng(self.seed)
        most = int(min(200_000, 5 * _WORK / n_assortments)) + 8 * len(attraction)
        while not (
            prior := sampled_prior(attraction, self.irrationality, depth, count, most, rng, clock)
        ):
            if depth > 8:  # too large: first shorten the longest trees, then draw fewer
                depth = depth * 2 // 3
            else:
                count //= 2
        return prior


@attrs.frozen
class Sparse:
    """Column generation stopped early, for lattices that are too large to hold.

    Its strength is the gain per round at which it stops.
    """

    usual: ClassVar[float | None] = None
    depth: int

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "column generation", "depth": self.depth}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[tuple[float | None, ChoiceModel]]:
        run = Run.within(clock)
        problem = pricing_problem(data, "likelihood", self.depth, None, 0, run)
        exact = count_states(len(data.products), self.depth) * len(data.offered) <= 3e9
        chain = PricerChain(problem, "dp" if exact else "greedy", exact=False)
        trees = independent = starting_trees(data, problem, None, "likelihood", run)
        for gain in (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4):
            trees = maximize_likelihood(data, trees, chain, Stop(1e-6, gain, proves=False), run)
            cushion = [(code, 1e-3 * weight + 1e-8) for code, weight in independent.items()]
            yield gain, forest_of(data.products, [*trees.items(), *cushion])
