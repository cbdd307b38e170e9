"""The families of forests."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.blend import constants
from dfchoice.estimation.blend.families import Step, plain_fit
from dfchoice.estimation.columns.generation import pricing_problem, starting_trees
from dfchoice.estimation.columns.masters.common import STALL, Stop
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.pricers.chain import PricerChain, PricerOption
from dfchoice.estimation.columns.pricers.insertion import InsertionPricer
from dfchoice.estimation.regularized.model import FlowModel
from dfchoice.estimation.regularized.prior import TreePrior, full_prior, sampled_prior
from dfchoice.estimation.regularized.tilt import Tilt
from dfchoice.estimation.run import Run
from dfchoice.models.forest import forest_of
from dfchoice.models.lattice import count_states

DUALITY_GAP = 1e-5  # per choice, which is far below any held-out error
_ROUGH_GAP = 2e-3  # of the MNL's error. Fits this rough rank the strengths as exact ones do.
_WORK = 2e7  # states x assortments of one lattice


def lattice_is_small(data: ChoiceData, depth: int) -> bool:
    """Whether fits on the full lattice are quick. A state costs as much as 500 assortments do."""
    return count_states(len(data.products), depth) * max(len(data.offered), 500) <= _WORK


@attrs.frozen
class Regularized:
    """The regularized forest (regularized/tilt.py).

    Attributes
    ----------
    irrationality, depth
        Those of the prior.
    n_trees
        None for the full lattice, or else the number of draws whose union is the lattice.
    roughness
        The duality gap at which a fit stops, as a part of the MNL's error.
    """

    irrationality: float
    depth: int
    n_trees: int | None
    seed: int
    strengths: Sequence[float] = constants.STRENGTHS
    usual: float | None = None
    roughness: float = _ROUGH_GAP

    @property
    def prior(self) -> float:
        return constants.IRRATIONAL_PRIOR if self.irrationality > 0.5 else 1.0

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "regularized", "irrationality": self.irrationality, "depth": self.depth}

    @property
    def about(self) -> str:
        if self.irrationality > 0.5:
            return f"check up to {self.depth - 1} products, and may follow any rule (a forest)"
        return f"{'mostly ' * (self.irrationality > 0)}buy the first they find of a list (a forest)"

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        plain = plain_fit(data, clock)
        tolerance = max(DUALITY_GAP, self.roughness * plain.error)
        tilt = Tilt(self._prior(plain.attraction, len(data.offered), clock), data.offered)
        counts = (data.counts / data.counts.sum())[tilt.cells.mask]
        scores: Floats = np.zeros(len(counts))
        for strength in self.strengths:
            scores, gap, status = tilt.solve(counts, strength, scores, tolerance, clock)
            shares = tilt.tilted(scores).shares
            yield Step(strength, FlowModel(data.products, tilt.lattice, shares, gap), status)

    def up_to(self, step: int) -> "Regularized":
        return attrs.evolve(self, strengths=self.strengths[: step + 1], roughness=0.0)

    def _prior(self, attraction: Floats, n_assortments: int, clock: Clock) -> TreePrior:
        """The full prior, or else the union of n_trees draws."""
        clock.check()
        if self.n_trees is None:
            return full_prior(attraction, self.irrationality, self.depth)
        depth = self.depth
        count = self.n_trees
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


def deep_forest(n_products: int, irrationality: float, n_trees: int, seed: int) -> Regularized:
    """Trees of any depth. Their lattice has 3^N states, so above six products it is sampled."""
    draws = None if n_products <= 6 else n_trees
    usual = constants.USUAL_FOREST_STRENGTH
    return Regularized(irrationality, n_products + 1, draws, seed, usual=usual)


@attrs.frozen
class Sparse:
    """Column generation stopped early, for lattices that are too large to hold.

    Its strength is 1 over the number of rounds. With ``rankings`` it adds no other trees.
    """

    usual: ClassVar[float | None] = None
    prior: ClassVar[float] = 1.0
    depth: int
    rankings: bool = False
    rounds: Sequence[int] = (4, 7, 11, 16, 24, 36, 54, 80)

    @property
    def settings(self) -> dict[str, Any]:
        return {"member": "rankings" if self.rankings else "column generation", "depth": self.depth}

    @property
    def about(self) -> str:
        if self.rankings:
            return "buy the first they find of a list (a forest)"
        return "follow one of a list of short trees (a forest)"

    def path(self, data: ChoiceData, clock: Clock) -> Iterator[Step]:
        run = Run.within(clock)
        problem = pricing_problem(data, "likelihood", self.depth, None, 0, run)
        chain = PricerChain(problem, self._pricer(data), exact=False)
        independent = starting_trees(data, problem, None, "likelihood", run)
        # A few single-product customers leave every held-out choice a chance.
        cushion = [(code, 1e-3 * weight + 1e-8) for code, weight in independent.items()]
        trees = independent
        for rounds in self.rounds:
            stop = Stop(STALL, proves=False, most_rounds=rounds)
            trees = maximize_likelihood(data, trees, chain, stop, run)
            forest = forest_of(data.products, [*trees.items(), *cushion])
            yield Step(1 / rounds, forest, run.status)

    def _pricer(self, data: ChoiceData) -> PricerOption:
        if self.rankings:
            return InsertionPricer
        is_affordable = count_states(len(data.products), self.depth) * len(data.offered) <= 3e9
        return "dp" if is_affordable else "greedy"

    def up_to(self, step: int) -> "Sparse":
        return attrs.evolve(self, rounds=self.rounds[: step + 1])
