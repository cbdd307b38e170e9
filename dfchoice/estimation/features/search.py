"""The rounds of the default fit of cases.

Each round measures the curvature, adjusts the prior, climbs the posterior, and asks for new trees.
After the last round the search runs until its check of convergence passes. Many cases are fitted in
*stages*: most rounds run on a sample of the customers, and the last stage takes all of them.
"""

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.data.cases import Cases, customer_numbers
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.convergence import has_failed
from dfchoice.estimation.features.batches import Batches
from dfchoice.estimation.features.likelihood import Layout, Likelihood
from dfchoice.estimation.features.posterior import Curvature, climb_posterior, information_at
from dfchoice.estimation.features.prior import FeaturePrior, draw_traits
from dfchoice.estimation.features.trees import Fallback, ScoreTest, new_trees
from dfchoice.estimation.run import Run
from dfchoice.models.features.encoding import Encoding
from dfchoice.models.features.prediction import Population
from dfchoice.models.trees import Code

Pricing: TypeAlias = Callable[[Cases], PricerChain | None]  # gives the pricers for some cases

_FIRST_STAGE = 20_000  # cases
_GROWTH = 8  # from one stage to the next
_MOST_PRICED = 200_000  # cases of a stage that looks for trees
_ROUNDS = 4  # of the first stage, at least. The prior changes little after that.
_MOST_ROUNDS = 14  # of a stage
_STEPS = 25  # of L-BFGS in one round
_LAST_STEPS = 200  # of one try at the end
_TRIES = 3


def some_customers(cases: Cases, about: int, rng: np.random.Generator) -> Cases:
    """About so many of the cases, as the earliest ones of customers in a random order."""
    if len(cases) <= 1.5 * about:
        return cases
    customers = customer_numbers(cases)
    turns = rng.permutation(customers.max() + 1)[customers]
    return cases[np.sort(np.argsort(turns, kind="stable")[:about])]


class FeatureSearch:
    """The state of one fit.

    Attributes
    ----------
    parameters, spreads
        The best parameters so far, and the standard deviation of each term of the prior.
    codes
        The trees so far, as their pricers gave them.
    chains
        The pricers of each stage.
    """

    def __init__(
        self, cases: Cases, encoding: Encoding, n_classes: int, tolerance: float, seed: int, run: Run
    ) -> None:
        self._cases = cases
        self._encoding = encoding
        self._tolerance = tolerance
        self._run = run
        self._rng = np.random.default_rng(seed)
        self._traits = draw_traits(n_classes, self._rng)
        self.fallback = Fallback.of(cases.offered, cases.counts)
        self.chains: list[PricerChain] = []
        self.codes: list[Code] = []
        self._build_prior()
        self.parameters = self._prior.start(self._rng)
        self.spreads = self._prior.first_spreads
        self._batches = Batches(some_customers(cases, _FIRST_STAGE, self._rng), encoding)
        self._sample = self._batches  # the last stage that is quick to go through
        self._start_constants()

    def _build_prior(self) -> None:
        n_products = len(self._cases.products)
        self._trees = self.fallback.completed(self.codes, n_products)
        self._layout = Layout(self._encoding, n_products, len(self._traits), len(self.codes))
        self._prior = FeaturePrior(self._encoding, self._layout, self._traits)

    def _start_constants(self) -> None:
        """Begin at the products' popularity. The constants are the prior's first term."""
        counts = self._cases.counts
        seen = counts.sum(axis=1) @ self._cases.offered
        unit = counts[counts > 0].min()
        rates = np.log((counts[:, 1:].sum(axis=0) + unit / 2) / (seen + unit))
        outside = counts[:, 0].sum() / counts.sum()
        self.parameters[: len(rates)] = rates - (np.log(outside) if outside else rates.mean())

    def _likelihood(self, batches: Batches) -> Likelihood:
        return Likelihood(batches, len(self._traits), self._trees)

    def run(self, pricing: Pricing, max_trees: float) -> None:
        """Go through all stages, or as far as the time allows."""
        with contextlib.suppress(OutOfTime):
            self._stage(pricing, max_trees, _ROUNDS)
            while (size := len(self._batches.cases)) < len(self._cases):
                self._run.clock.check()
                more = some_customers(self._cases, _GROWTH * size, self._rng)
                self._batches = Batches(more, self._encoding)
                if len(more) <= _MOST_PRICED:
                    self._sample = self._batches
                    self._stage(pricing, max_trees, 1)
            for _ in range(_TRIES):
                self._run.status = self._round(_LAST_STEPS, adjusts=_ == 0)
                if not has_failed(self._run.status):
                    break

    def _stage(self, pricing: Pricing, max_trees: float, least: int) -> None:
        chain = pricing(self._batches.cases) if len(self.codes) < max_trees else None
        self.chains += [chain] if chain else []
        for number in range(_MOST_ROUNDS):
            self._round(_STEPS, adjusts=bool(self._run.history))
            self._run.clock.check()
            added = []
            if chain and len(self.codes) < max_trees:
                point = self._prior.point(self.parameters)
                test = ScoreTest(self._likelihood(self._batches), point, self.fallback)
                room = min(max_trees - len(self.codes), 1000)
                added = new_trees(test, chain, self.codes)[: int(room)]
            if added:
                self.codes += added
                self._build_prior()
                n_new = len(self._prior.term_of) - len(self.parameters)
                self.parameters = np.append(self.parameters, np.zeros(n_new))
                self.spreads = np.append(
                    self.spreads, self._prior.first_spreads[len(self.spreads) :]
                )
            elif number + 1 >= least:
                return

    def _round(self, steps: int, adjusts: bool) -> Status:
        prior = self._prior
        clock = self._run.clock
        likelihood = self._likelihood(self._batches)
        information = information_at(self._likelihood(self._sample), prior, self.parameters, clock)
        information = information.scaled(self._batches.total / self._sample.total)
        curvature = Curvature(information, self.spreads[prior.term_of])
        if adjusts and self._sample is self._batches:
            self.spreads = prior.adjusted(self.spreads, self.parameters, curvature.variances())
            curvature = Curvature(information, self.spreads[prior.term_of])
        spreads = self.spreads[prior.term_of]
        found = climb_posterior(
            likelihood, prior, spreads, self.parameters, curvature, clock, self._tolerance, steps
        )
        self.parameters = found.point
        penalty = float(((found.point / spreads) ** 2).sum()) / 2
        self._run.report(found.value - penalty / self._batches.total)
        return found.status

    def objective(self) -> float:
        """The loss per choice of the last round, or else of the start."""
        if self._run.history:
            return self._run.history[-1].objective
        value, _ = self._likelihood(self._sample)(self._prior.point(self.parameters), Clock())
        return -value / self._sample.total

    def population(self, step: Floats | float = 0.0) -> Population:
        """The model at the best parameters, or a step away from them."""
        point = self._prior.point(self.parameters + step)
        return Population(self._encoding, self._layout.coefficients(point), self._trees)

    def errors(self, count: int, clock: Clock) -> Floats:
        """Parameters x count: draws whose mean square estimates the posterior's covariance.

        A customer's cases are not independent, so the information is summed by customer here.
        """
        likelihood = self._likelihood(self._sample)
        information = information_at(likelihood, self._prior, self.parameters, clock, True)
        curvature = Curvature(
            information.scaled(self._batches.total / self._sample.total),
            self.spreads[self._prior.term_of],
        )
        return curvature.times(self._rng.choice([-1.0, 1.0], (len(self.parameters), count)))
