"""Families of smoothed models. Each is a path: one model per strength, strongest first.

A strength is a penalty per choice, so one list of them suits data of any size. The constants
here are the same for all data. Those without a derivation were chosen by held-out error, on the
data sets that docs/methods.md names.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.threads import side_by_side
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.estimation.columns.masters.common import STALL, Stop
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.columns.starts import pricing_problem, starting_trees
from dfchoice.estimation.logit.context import ContextFit, Ridges
from dfchoice.estimation.logit.halo import FAINT, Effect, LogitFit
from dfchoice.estimation.losses import divergence
from dfchoice.estimation.regularized.model import FlowModel
from dfchoice.estimation.regularized.prior import Prior, full_prior, sampled_prior
from dfchoice.estimation.regularized.tilt import Tilt
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.forest import forest_of
from dfchoice.models.lattice import count_states
from dfchoice.models.logit import MNL, HaloMNL

# Real data is fitted best near 1e-2, and clean simulated data near 1e-4. Steps of three are close
# enough for each fit to start the next.
STRENGTHS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
DUALITY_GAP = 1e-5  # per choice, which is far below any held-out error
PRIOR_TREES = 5000

_ROUGH_GAP = 2e-3  # of the MNL's error. Fits this rough rank the strengths as exact ones do.
_LOGIT_GAP = 1e-9
_HALO_GAP = 1e-7  # and less under a weak ridge, where a small slope can hide a long way
_CALIBRATIONS = 2
_CALIBRATING_TREES = 1000  # show a sampled prior's market shares well enough
_SECONDS_PER_EFFECT = 3e-7  # for the first steps of a Halo fit, which cannot be cut short
_WORK = 2e7  # states x assortments of one lattice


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


def _utility_ridge(data: ChoiceData) -> float:
    """A wide prior on utilities, so that a product unchosen in a few visits keeps a chance.

    A ridge of 0.03 on the total log-likelihood is a standard deviation of about 6.
    """
    return max(0.03 / float(data.counts.sum()), FAINT) if are_counts(data) else 1e-7


class _Plain(NamedTuple):
    """The MNL of some data, from which every family starts."""

    model: MNL
    attraction: Floats  # N + 1, no purchase first, with a mean of 1
    error: float  # its KL divergence from the data


def _plain(data: ChoiceData, clock: Clock) -> _Plain:
    fitted = LogitFit(data, utility_ridge=_utility_ridge(data)).solve(clock, gap=_LOGIT_GAP)
    utilities = np.append(0, fitted.utilities)
    attraction = np.exp(np.maximum(utilities - utilities.max(), -30))  # none may underflow to 0
    model = MNL(data.products, np.log(attraction[1:] / attraction[0]))
    error = divergence(data, model.predict(data.offered))
    return _Plain(model, attraction / attraction.mean(), error)


def lattice_is_small(data: ChoiceData, depth: int) -> bool:
    """Whether fits on the full lattice are quick. A state costs as much as 500 assortments do."""
    return count_states(len(data.products), depth) * max(len(data.offered), 500) <= _WORK


@attrs.frozen
class Logit:
    """The plain MNL."""

    about: ClassVar[str] = "choose in proportion to fixed attractions (a plain logit)"
    usual: ClassVar[float | None] = None

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "mnl"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        yield Step(None, _plain(data, clock).model)


@attrs.frozen
class Halo:
    """A Halo MNL under a Gaussian prior on its effects.

    The prior is wider for rare products: a few more buyers change a small share by a large factor.
    """

    about: ClassVar[str] = "like a product more or less when another is missing (a Halo logit)"
    usual: ClassVar[float | None] = 0.03
    strengths: Sequence[float] = (1.0, 0.3, *STRENGTHS)

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "halo"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        size = len(data.products)
        if clock.left + 0.1 < _SECONDS_PER_EFFECT * size**2:
            raise OutOfTime
        plain = _plain(data, clock)
        spread = np.maximum(plain.attraction, 1e-3)[:, None] ** -0.25
        parts = [
            Effect((size, size), spread[1:], mirror=0.25),  # j on i, and a little of i on j
            Effect((size, 1), spread[1:] / 2),  # the assortment's size on i
            Effect((1, size), spread[:1]),  # j on no purchase
            Effect((1, 1), 2.0),  # the assortment's size on no purchase
        ]
        fit = LogitFit(data, parts, _utility_ridge(data))
        for strength in self.strengths:
            fitted = fit.solve(clock, strength, gap=_HALO_GAP * min(strength / 1e-3, 1))
            yield Step(strength, HaloMNL(data.products, *fitted))


@attrs.frozen
class Classes:
    """The mean of a few context logits (models/context.py), with few classes and with many.

    A strength of 1 stands for priors with standard deviations of about 0.02 on an effect, 0.35 on
    a taste and 0.7 on a gate. It is measured against the noise of the data, which is taken from the
    MNL's error, as real counts vary far more than independent customers would.
    """

    about: ClassVar[str] = "fall into classes, whose mix goes with the shelf (context logits)"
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
        noise = 2 * _plain(data, clock).error / max(int(data.offered.sum()), 1) + FAINT
        fit = ContextFit(data)
        for strength in self.strengths:
            clock.check()
            unit = strength * noise
            ridges = Ridges(
                _utility_ridge(data), effects=2000 * unit, tastes=8 * unit, gates=2 * unit
            )
            solve = functools.partial(fit.solve, ridges=ridges, seed=self.seed, clock=clock)
            models = side_by_side(solve, self.sizes, data.counts.size, clock)
            yield Step(strength, Blend(models, np.full(len(models), 1 / len(models))))


@attrs.frozen
class Regularized:
    """The regularized forest (regularized/tilt.py).

    Attributes
    ----------
    irrationality, depth
        Those of the prior.
    n_trees
        None for the full lattice, or else the number of draws whose union is the lattice.
    refits
        Further fits, each with a prior that favours the last fit's arcs. That suits few types.
    roughness
        The duality gap at which a fit stops, as a part of the MNL's error.
    """

    irrationality: float
    depth: int
    n_trees: int | None
    seed: int
    strengths: Sequence[float] = STRENGTHS
    refits: int = 0
    usual: float | None = None
    roughness: float = _ROUGH_GAP

    @property
    def settings(self) -> dict[str, Any]:
        member = "refitted regularized" if self.refits else "regularized"
        return {"member": member, "irrationality": self.irrationality, "depth": self.depth}

    @property
    def about(self) -> str:
        if self.irrationality > 0.5:
            return f"check up to {self.depth - 1} products, and may follow any rule (a forest)"
        return f"{'mostly ' * (self.irrationality > 0)}buy the first they find of a list (a forest)"

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        plain = _plain(data, clock)
        tolerance = max(DUALITY_GAP, self.roughness * plain.error)
        tilt = self._calibrated(data, plain.attraction, clock)
        counts = (data.counts / data.counts.sum())[tilt.cells.mask]
        # The fit and each refit start from their own scores at the last strength.
        starts: list[Floats] = [np.zeros(len(counts))] * (1 + self.refits)
        for strength in self.strengths:
            current = tilt
            for refit, start in enumerate(starts):
                starts[refit], gap = current.solve(counts, strength, start, tolerance, clock)
                shares = current.tilted(starts[refit]).shares
                if refit < self.refits:
                    current = tilt.favouring(shares)
            yield Step(strength, FlowModel(data.products, tilt.lattice, shares, gap))

    def _calibrated(self, data: ChoiceData, attraction: Floats, clock: Clock) -> Tilt:
        """A prior with about the observed market shares, which irrational steps would shift."""
        counts = data.counts / data.counts.sum()
        for _ in range(_CALIBRATIONS if self.irrationality > 0 else 0):
            prior = self._prior(attraction, len(counts), _CALIBRATING_TREES, clock)
            tilt = Tilt(prior, data.offered)
            expected = counts.sum(axis=1) @ tilt.cells.table(tilt.predict(prior.shares))
            # A share that irrational steps alone exceed cannot be reached, so steps are limited.
            attraction = attraction * np.clip(counts.sum(axis=0) / (expected + 1e-300), 1 / 3, 3)
        return Tilt(self._prior(attraction, len(counts), self.n_trees or 0, clock), data.offered)

    def _prior(self, attraction: Floats, n_assortments: int, count: int, clock: Clock) -> Prior:
        """The full prior, or else the union of count draws."""
        clock.check()
        if self.n_trees is None:
            return full_prior(attraction, self.irrationality, self.depth)
        depth = self.depth
        rng = np.random.default_rng(self.seed)
        # The last term is room for the single-product customers, who are always there.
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

    Its strength is 1 over the number of rounds.
    """

    about: ClassVar[str] = "follow one of a list of short trees (a forest)"
    usual: ClassVar[float | None] = None
    depth: int

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "column generation", "depth": self.depth}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        run = Run.within(clock)
        problem = pricing_problem(data, "likelihood", self.depth, None, 0, run)
        is_affordable = count_states(len(data.products), self.depth) * len(data.offered) <= 3e9
        chain = PricerChain(problem, "dp" if is_affordable else "greedy", exact=False)
        independent = starting_trees(data, problem, None, "likelihood", run)
        # A few single-product customers leave every held-out choice a chance.
        cushion = [(code, 1e-3 * weight + 1e-8) for code, weight in independent.items()]
        trees = independent
        for rounds in (4, 7, 11, 16, 24, 36, 54, 80):
            stop = Stop(STALL, proves=False, most_rounds=rounds)
            trees = maximize_likelihood(data, trees, chain, stop, run)
            yield Step(1 / rounds, forest_of(data.products, [*trees.items(), *cushion]))
