"""Families of smoothed models. Each is a path: one model per strength, strongest first.

A strength is a penalty per choice, so one list of them suits data of any size. The constants
here are the same for all data. Those without a derivation were chosen by held-out error, on the
data sets that docs/methods.md names.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.estimation.columns.masters.common import STALL, Stop
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.columns.starts import pricing_problem, starting_trees
from dfchoice.estimation.logit.halo import FAINT, Effect, fit_logit
from dfchoice.estimation.regularized.model import FlowModel
from dfchoice.estimation.regularized.prior import Prior, full_prior, sampled_prior
from dfchoice.estimation.regularized.tilt import Tilt
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.forest import forest_of
from dfchoice.models.lattice import count_states
from dfchoice.models.logit import MNL, HaloMNL

# Real data is fitted best near 1e-2, and clean simulated data near 1e-4. Steps of three are close
# enough for each fit to start the next.
STRENGTHS = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
DUALITY_GAP = 1e-5  # per choice, which is far below any held-out error
PRIOR_TREES = 5000

_CALIBRATIONS = 2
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

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        """Each strength with its model. May raise OutOfTime."""


def _utility_ridge(data: ChoiceData) -> float:
    """A wide prior on utilities, so that a product unchosen in a few visits keeps a chance.

    A ridge of 0.03 on the total log-likelihood is a standard deviation of about 6.
    """
    return max(0.03 / float(data.counts.sum()), FAINT) if are_counts(data) else 1e-7


def _attraction(data: ChoiceData, clock: Clock) -> Floats:
    """The N + 1 attractions of the MNL, no purchase first, with a mean of 1."""
    utilities = np.append(0, fit_logit(data, clock, utility_ridge=_utility_ridge(data)).utilities)
    attraction = np.exp(np.maximum(utilities - utilities.max(), -30))  # none may underflow to 0
    return np.asarray(attraction / attraction.mean())


def lattice_is_small(data: ChoiceData, depth: int) -> bool:
    """Whether fits on the full lattice are quick. A state costs as much as 500 assortments do."""
    return count_states(len(data.products), depth) * max(len(data.offered), 500) <= _WORK


@attrs.frozen
class Logit:
    """The plain MNL."""

    usual: ClassVar[float | None] = None

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "mnl"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        attraction = _attraction(data, clock)
        yield Step(None, MNL(data.products, np.log(attraction[1:] / attraction[0])))


@attrs.frozen
class Halo:
    """A Halo MNL under a Gaussian prior on its effects.

    The prior is wider for rare products: a few more buyers change a small share by a large factor.
    """

    usual: ClassVar[float | None] = 0.03
    strengths: Sequence[float] = (1.0, 0.3, *STRENGTHS)

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "halo"}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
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
            yield Step(strength, HaloMNL(data.products, *fitted))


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
    """

    irrationality: float
    depth: int
    n_trees: int | None
    seed: int
    strengths: Sequence[float] = STRENGTHS
    refits: int = 0
    usual: float | None = None

    @property
    def settings(self) -> dict[str, Any]:
        member = "refitted regularized" if self.refits else "regularized"
        return {"member": member, "irrationality": self.irrationality, "depth": self.depth}

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        tilt = self._calibrated(data, clock)
        counts = (data.counts / data.counts.sum())[tilt.cells.mask]
        # The fit and each refit start from their own scores at the last strength.
        starts: list[Floats] = [np.zeros(len(counts))] * (1 + self.refits)
        for strength in self.strengths:
            current = tilt
            for refit, start in enumerate(starts):
                starts[refit], gap = current.solve(counts, strength, start, DUALITY_GAP, clock)
                shares = current.tilted(starts[refit]).shares
                if refit < self.refits:
                    current = tilt.favouring(shares)
            yield Step(strength, FlowModel(data.products, tilt.lattice, shares, gap))

    def _calibrated(self, data: ChoiceData, clock: Clock) -> Tilt:
        """A prior with about the observed market shares, which irrational steps would shift."""
        counts = data.counts / data.counts.sum()
        attraction = _attraction(data, clock)
        for _ in range(_CALIBRATIONS if self.irrationality > 0 else 0):
            prior = self._prior(attraction, len(counts), clock)
            tilt = Tilt(prior, data.offered)
            expected = counts.sum(axis=1) @ tilt.cells.table(tilt.predict(prior.shares))
            # A share that irrational steps alone exceed cannot be reached, so steps are limited.
            attraction = attraction * np.clip(counts.sum(axis=0) / (expected + 1e-300), 1 / 3, 3)
        return Tilt(self._prior(attraction, len(counts), clock), data.offered)

    def _prior(self, attraction: Floats, n_assortments: int, clock: Clock) -> Prior:
        clock.check()
        if self.n_trees is None:
            return full_prior(attraction, self.irrationality, self.depth)
        count = self.n_trees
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

    Its strength is the gain per round at which it stops.
    """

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
        for gain in (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4):
            trees = maximize_likelihood(data, trees, chain, Stop(STALL, gain, proves=False), run)
            yield Step(gain, forest_of(data.products, [*trees.items(), *cushion]))
