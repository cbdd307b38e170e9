"""The rounds of the default fit of cases.

Each round measures the curvature, adjusts the prior, climbs the posterior, and asks for new trees.
After the last round the search runs until its check of convergence passes. Many cases are fitted in
*stages*: most rounds run on a sample of the customers, and the last stage takes all of them.
"""

import contextlib
import sys
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime, Status
from dfchoice.data.cases import Cases, customer_numbers
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.convergence import has_failed
from dfchoice.estimation.features.batches import Batches
from dfchoice.estimation.features.dispersion import Dispersion
from dfchoice.estimation.features.likelihood import Layout, Likelihood
from dfchoice.estimation.features.posterior import (
    Curvature,
    Information,
    climb_posterior,
    information_at,
)
from dfchoice.estimation.features.prior import FeaturePrior, draw_traits
from dfchoice.estimation.features.trees import (
    Fallback,
    ScoreTest,
    TreeColumn,
    boosts_among,
    codes_among,
    needless,
    new_columns,
)
from dfchoice.estimation.run import Run
from dfchoice.models.features.coefficients import shapes_of
from dfchoice.models.features.encoding import Encoding
from dfchoice.models.features.prediction import Population

Pricing: TypeAlias = Callable[[Cases], PricerChain | None]  # gives the pricers for some cases

_FIRST_STAGE = 20_000  # cases
_GROWTH = 8  # from one stage to the next
_MOST_PRICED = 200_000  # cases of a stage that looks for trees
_ROUNDS = 3  # of the first stage, at least. The prior changes little after that.
_MOST_ROUNDS = 14  # of a stage
_STEPS = 25  # of L-BFGS in one round
_LAST_STEPS = 200  # of one try at the end
_TRIES = 3
_RISING = 1.3  # a rise of the unit of counts by this factor calls for another round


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
    columns
        The trees so far, and then the boosts.
    chains
        The pricers of each stage.
    """

    def __init__(
        self,
        cases: Cases,
        encoding: Encoding,
        n_classes: int,
        tolerance: float,
        seed: int,
        run: Run,
    ) -> None:
        self._cases = cases
        self._encoding = encoding
        self._tolerance = tolerance
        self._run = run
        self._rng = np.random.default_rng(seed)
        self._traits = draw_traits(n_classes, self._rng)
        self._fallback = Fallback.of(cases.offered, cases.counts)
        self.chains: list[PricerChain] = []
        self.columns: list[TreeColumn] = []
        self._removed: set[TreeColumn] = set()
        self._build_prior()
        self.parameters = self._prior.start(self._rng)
        self.spreads = self._prior.first_spreads
        first = some_customers(cases, _FIRST_STAGE, self._rng)
        self._dispersion = Dispersion(first)
        self._batches = Batches(first, encoding, self._dispersion.least)
        self._sample = self._batches  # the last stage that is quick to go through
        self._start_constants()

    def _build_prior(self) -> None:
        n_products = len(self._cases.products)
        self._trees = self._fallback.completed(codes_among(self.columns), n_products)
        self._boosts = boosts_among(self.columns, n_products)
        sizes = n_products, len(self._traits), len(self._trees or ()), len(self._boosts)
        self._layout = Layout(self._encoding, shapes_of(self._encoding, *sizes))
        self._prior = FeaturePrior(self._encoding, self._layout, self._traits)

    def _term_keys(self) -> list[object]:
        """A key for each term, which it keeps when columns come and go."""
        firsts = {"tree_odds": 0, "boosts": len(self._trees or ())}
        return [
            (term.kind, self.columns[firsts[term.array] + term.first_column])
            if term.array in firsts
            else number
            for number, term in enumerate(self._prior.terms)
        ]

    def _set_columns(self, columns: list[TreeColumn]) -> None:
        """Change the columns, and keep what the terms that stay have learnt."""
        ends = np.cumsum([term.size for term in self._prior.terms])
        learnt = zip(np.split(self.parameters, ends[:-1]), self.spreads, strict=True)
        before = dict(zip(self._term_keys(), learnt, strict=True))
        self.columns = sorted(columns, key=lambda column: column.is_boost)
        self._build_prior()
        anew = zip(self._term_keys(), self._prior.terms, self._prior.first_spreads, strict=True)
        after = [before.get(key, (np.zeros(term.size), spread)) for key, term, spread in anew]
        self.parameters = np.concatenate([parameters for parameters, _ in after])
        self.spreads = np.array([spread for _, spread in after])

    def _start_constants(self) -> None:
        """Begin at the products' popularity. The constants are the prior's first term."""
        counts = self._cases.counts
        seen = counts.sum(axis=1) @ self._cases.offered
        unit = counts[counts > 0].min()
        rates = np.log((counts[:, 1:].sum(axis=0) + unit / 2) / (seen + unit))
        outside = counts[:, 0].sum() / counts.sum()
        self.parameters[: len(rates)] = rates - (np.log(outside) if outside else rates.mean())

    def _likelihood(self, batches: Batches) -> Likelihood:
        return Likelihood(batches, self._layout, self._trees, self._boosts)

    def run(self, pricing: Pricing, max_trees: float) -> None:
        """Go through all stages, or as far as the time allows."""
        with contextlib.suppress(OutOfTime):
            self._stage(pricing, max_trees, _ROUNDS)
            while (size := len(self._batches.cases)) < len(self._cases):
                self._run.clock.check()
                more = some_customers(self._cases, _GROWTH * size, self._rng)
                self._batches = Batches(more, self._encoding, self.unit)
                if len(more) <= _MOST_PRICED:
                    self._sample = self._batches
                    self._dispersion = Dispersion(more)
                    self._stage(pricing, max_trees, 1)
            for attempt in range(_TRIES):
                self._run.status = self._round(_LAST_STEPS, adjusts=not attempt)
                if not has_failed(self._run.status):
                    break

    def _stage(self, pricing: Pricing, max_trees: float, least: int) -> None:
        chain = pricing(self._batches.cases) if max_trees else None
        self.chains += [chain] if chain else []
        for number in range(_MOST_ROUNDS):
            unit = self.unit
            self._round(_STEPS, adjusts=bool(self._run.history))
            self._run.clock.check()
            added = []
            if chain and len(self.columns) < max_trees:
                point = self._prior.point(self.parameters)
                test = ScoreTest(self._likelihood(self._batches), point, self._fallback)
                room = min(max_trees - len(self.columns), sys.maxsize)
                added = new_columns(test, chain, self.columns, self._removed)[: int(room)]
            if added:
                self._set_columns(self.columns + added)
            elif number + 1 >= least and self.unit < _RISING * unit and not self._remove_needless():
                return

    def _remove_needless(self) -> bool:
        """Whether any column was removed. A tree's weight vanishes as its log falls by about 1."""
        if not self.columns:
            return False
        prior = self._prior
        terms = [k for k, term in enumerate(prior.terms) if term.kind in ("tree", "boost")]
        own = np.flatnonzero(np.isin(prior.term_of, terms))
        is_boost = [column.is_boost for column in self.columns]
        curvature = Curvature(self._information(), self.spreads[prior.term_of])
        gone = needless(np.where(is_boost, self.parameters[own], 1), curvature.covariance(own))
        self._removed.update(self.columns[k] for k in gone)
        self._set_columns([column for column in self.columns if column not in self._removed])
        return bool(gone)

    def _information(self, clock: Clock | None = None, by_run: bool = False) -> Information:
        """That of the present stage, from the last stage that is quick to go through."""
        likelihood = self._likelihood(self._sample)
        clock = clock or self._run.clock
        information = information_at(likelihood, self._prior, self.parameters, clock, by_run)
        return information.scaled(self._batches.total / self._sample.total)

    def _round(self, steps: int, adjusts: bool) -> Status:
        prior = self._prior
        clock = self._run.clock
        information = self._information()
        curvature = Curvature(information, self.spreads[prior.term_of])
        if adjusts and self._sample is self._batches:
            variances = curvature.variances()
            self.spreads, n_parameters = prior.adjusted(self.spreads, self.parameters, variances)
            if (unit := self._dispersion.unit(self.population(), n_parameters)) != self.unit:
                information = information.scaled(unit / self.unit)
                self._batches = self._sample = Batches(self._sample.cases, self._encoding, unit)
            curvature = Curvature(information, self.spreads[prior.term_of])
        spreads = self.spreads[prior.term_of]
        likelihood = self._likelihood(self._batches)
        found = climb_posterior(
            likelihood, prior, spreads, self.parameters, curvature, clock, self._tolerance, steps
        )
        self.parameters = found.point
        penalty = float(((found.point / spreads) ** 2).sum()) / 2
        self._run.report(found.value - penalty / self._batches.total)
        return found.status

    @property
    def unit(self) -> float:
        """The independent choices that a count of 1 is worth."""
        return self._batches.unit

    def objective(self) -> float:
        """The loss per choice of the last round, or else of the start."""
        if self._run.history:
            return self._run.history[-1].objective
        value, _ = self._likelihood(self._sample)(self._prior.point(self.parameters), Clock())
        return -value / self._sample.total

    def population(self, step: Floats | float = 0.0) -> Population:
        """The model at the best parameters, or a step away from them."""
        point = self._prior.point(self.parameters + step)
        coefficients = self._layout.coefficients(point)
        return Population(self._encoding, coefficients, self._trees, self._boosts)

    def errors(self, count: int, clock: Clock) -> Floats:
        """Parameters x count: draws whose mean square estimates the posterior's covariance.

        A customer's cases are not independent, so the information is summed by run here.
        """
        information = self._information(clock, by_run=True)
        curvature = Curvature(information, self.spreads[self._prior.term_of])
        return curvature.times(self._rng.choice([-1.0, 1.0], (len(self.parameters), count)))
