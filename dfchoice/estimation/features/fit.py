"""The methods that fit cases: the default, its classes alone, and the plain logit."""

import contextlib
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, distinct_rows
from dfchoice.core.checks import one_of, positive, whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import counted, listing
from dfchoice.core.records import Records
from dfchoice.core.run import OutOfTime, ProgressCallback, Status
from dfchoice.core.threads import one_blas_thread
from dfchoice.data.cases import Cases, arguments_of, customer_numbers
from dfchoice.estimation.columns.generation import pricing_problem
from dfchoice.estimation.columns.pricers.chain import PricerChain, PricerOption
from dfchoice.estimation.features.batches import Batches
from dfchoice.estimation.features.dispersion import Dispersion
from dfchoice.estimation.features.doubts import contrary_worths, rising_prices
from dfchoice.estimation.features.effects import PriceEffects, price_effects
from dfchoice.estimation.features.findings import findings_in
from dfchoice.estimation.features.nodes import encoding_of
from dfchoice.estimation.features.plain import ConditionalLogit
from dfchoice.estimation.features.result import FeatureFit
from dfchoice.estimation.features.search import FeatureSearch, some_customers
from dfchoice.estimation.features.trees import codes_among
from dfchoice.estimation.features.words import classes_in_words
from dfchoice.estimation.fit import (
    Estimator,
    check_options,
    find_estimator,
    fit_choices,
    fit_quietly,
    name_of,
    warn_if_unsettled,
)
from dfchoice.estimation.result import FitResult, PricerStats
from dfchoice.estimation.run import Run
from dfchoice.models.coverage import NOBODY_WALKS_AWAY, describe_training
from dfchoice.models.features.encoding import Encoding
from dfchoice.models.features.model import FeatureModel
from dfchoice.models.features.prediction import Population

_CLASSES = 24, 64  # by default: the fewest and the most
_CUSTOMERS_PER_CLASS = 15  # who return, and so can tell classes apart
_CLASS_OPTIONS = 260  # classes x options, beyond which further classes cost too much time
TOLERANCE = 1e-5
_DRAWS = 48  # of the parameters' error. A standard error from so many is good to a tenth.
_MOST_CHECKED = 10_000  # cases, about, against which the model is checked
_GRACE = 0.5  # seconds after the time limit, for the standard errors


def fit_cases(cases: Cases, method: str | Estimator, **options: Any) -> FitResult:
    """Fit cases, and warn of what looks wrong."""
    if method not in tuple(_METHODS):
        find_estimator(method, options)
        warn(
            f"the method {name_of(method)!r} sees only which products were offered. The methods "
            "that use prices, features and customers are 'auto', 'latent-class' and 'mnl'"
        )
        return fit_choices(cases.pooled(), method, **options)
    result = fit_cases_quietly(cases, method, **options)
    assert isinstance(result, FeatureFit)
    warn_if_unsettled(result.status)
    for note in result.warnings:
        warn(note)
    return result


def fit_cases_quietly(cases: Cases, method: str | Estimator, **options: Any) -> FitResult:
    """Fit without warning about the data, for callers that fit many parts of it."""
    estimator = estimator_of_cases(method, options)
    if estimator not in _METHODS.values():
        return fit_quietly(cases.pooled(), method, **options)
    result = estimator(cases, **options)
    return attrs.evolve(result, settings={"method": method, **result.settings})


def estimator_of_cases(method: str | Estimator, options: Iterable[str] = ()) -> Estimator:
    """The method's estimator for cases, once it is known to take these options."""
    if not isinstance(method, str) or method not in _METHODS:
        return find_estimator(method, options)
    check_options(_METHODS[method], f"for cases, method {method!r}", options)
    return _METHODS[method]


def prepared_cases(cases: Cases, is_linear: bool) -> tuple[Cases, Encoding, list[str]]:
    """The cases that have a choice, their encoding, and notes on what looks wrong."""
    has_choice = cases.counts.any(axis=1)
    if not has_choice.any():
        raise InputError("the cases record no choices, so there is nothing to fit")
    notes = []
    if not has_choice.all():
        notes.append(f"the fit leaves out {counted((~has_choice).sum(), 'case')} without a choice")
        cases = cases[np.flatnonzero(has_choice)]
    if not cases.counts[:, 1:].any():
        raise InputError("no case records a purchase, so there is nothing to fit")
    name = cases.account.columns.get("price", "price") if cases.account else "price"
    encoding = encoding_of(cases, name, is_linear)
    return cases, encoding, [*notes, *findings_in(cases, encoding)]


def _usual_classes(cases: Cases) -> int:
    """More classes predict a large panel's returning customers better, and a small table worse."""
    n_returning = int((np.bincount(customer_numbers(cases)) > 1).sum())
    wanted = min(n_returning // _CUSTOMERS_PER_CLASS, _CLASS_OPTIONS // (len(cases.products) + 1))
    return int(np.clip(wanted, *_CLASSES))


@one_blas_thread()
def _fit_default(
    cases: Cases,
    *,
    loss: str = "likelihood",
    n_classes: int | None = None,
    pricer: PricerOption = "greedy",
    depth: int | None = None,
    max_leaves: int | None = None,
    max_trees: int | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FeatureFit:
    """Classes, and trees beside them."""
    one_of(loss, "loss", ("likelihood",))
    run = Run(time_limit, progress)
    n_classes = _usual_classes(cases) if n_classes is None else whole(n_classes, "n_classes", 1)
    tolerance = positive(tolerance, "tolerance")
    most_trees = math.inf if max_trees is None else whole(max_trees, "max_trees")
    cases, encoding, notes = prepared_cases(cases, is_linear=False)

    def pricing(stage: Cases) -> PricerChain | None:
        problem = pricing_problem(stage.pooled(), loss, depth, max_leaves, seed, run)
        chain = PricerChain(problem, pricer, exact=False)
        # A tree tells assortments apart, so a single assortment needs none.
        return chain if len(distinct_rows(stage.offered)[0]) > 1 else None

    search = FeatureSearch(cases, encoding, n_classes, tolerance, whole(seed, "seed"), run)
    search.run(pricing, most_trees)
    status = run.outcome()
    errors: Floats = np.zeros((0, 0))
    if encoding.price is not None:
        with contextlib.suppress(OutOfTime):
            errors = search.errors(_DRAWS, run.clock.with_grace(_GRACE))
    settings = {"loss": loss, "n_classes": n_classes, "tolerance": tolerance}
    grace = run.clock.with_grace(_GRACE)
    population = search.population()
    effects = price_effects(cases, search.population, errors, grace)
    sample = some_customers(cases, _MOST_CHECKED, np.random.default_rng(seed))
    rising = [] if effects.doubt or grace.expired else rising_prices(sample, population).tolist()
    notes += contrary_worths(sample, effects.worth, search.unit, grace)
    fitted = _Fitted(population, effects, search.objective(), status, search.unit, rising)
    return attrs.evolve(
        _result(cases, fitted, settings, notes, run),
        classes=classes_in_words(cases, population, codes_among(search.columns)),
        pricers=_added_up(chain.stats for chain in search.chains),
        seconds=run.clock.elapsed,
    )


def _fit_classes(
    cases: Cases,
    *,
    loss: str = "likelihood",
    n_classes: int | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FeatureFit:
    """The default without trees."""
    return _fit_default(
        cases,
        loss=loss,
        n_classes=n_classes,
        max_trees=0,
        tolerance=tolerance,
        time_limit=time_limit,
        seed=seed,
        progress=progress,
    )


@one_blas_thread()
def _fit_logit(
    cases: Cases,
    *,
    loss: str = "likelihood",
    constants: bool = True,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FeatureFit:
    """The plain conditional logit."""
    one_of(loss, "loss", ("likelihood",))
    if not isinstance(constants, bool):
        raise InputError(f"constants must be True or False; got {constants!r}")
    run = Run(time_limit, progress)
    cases, encoding, notes = prepared_cases(cases, is_linear=True)
    dispersion = Dispersion(cases)
    logit = ConditionalLogit(Batches(cases, encoding, dispersion.least), constants, run)
    status = run.outcome()
    size = len(logit.estimates)
    unit = dispersion.unit(logit.population(), size)
    factor = unit / dispersion.least
    # Few coefficients get an exact set of draws: the columns of their covariance's factor.
    signs = np.random.default_rng(whole(seed, "seed")).choice([-1.0, 1.0], (size, 2 * _DRAWS))
    draws = np.eye(size) * np.sqrt(size) if size <= 2 * _DRAWS else signs
    errors = logit.factor @ draws / np.sqrt(factor)
    effects = price_effects(cases, logit.population, errors, run.clock.with_grace(_GRACE))
    fitted = _Fitted(logit.population(), effects, run.history[-1].objective, status, unit, [])
    settings = {"loss": loss, "constants": constants}
    result = _result(cases, fitted, settings, notes + logit.notes, run)
    return attrs.evolve(result, coefficients=logit.coefficients(factor))


class _Fitted(NamedTuple):
    population: Population
    effects: PriceEffects
    objective: float
    status: Status
    unit: float  # of the counts
    rising: list[int]  # the products whose sales rise with their price


def _result(
    cases: Cases, fitted: _Fitted, settings: dict[str, Any], notes: list[str], run: Run
) -> FeatureFit:
    population, effects, objective, status, unit, rising = fitted
    doubt = effects.doubt
    is_cut_short = status in (Status.TIME_LIMIT, Status.INTERRUPTED)
    if population.encoding.price is not None and is_cut_short and (doubt or not run.history):
        effects = PriceEffects(Records(), Records(), "")
        doubt = "the fit was stopped before it could show what prices do"
    notes = [*notes, *[f"the effect of a price cannot be trusted: {doubt}"] * bool(doubt)]
    if labels := [cases.products[position] for position in rising]:
        notes.append(
            f"in the data, {listing(labels)} sells more at higher prices, which the model cannot "
            "show. It has no elasticity, and no prices can be recommended for it"
        )
    encoding = attrs.evolve(population.encoding, price_warning=doubt)
    model = FeatureModel(cases.products, attrs.evolve(population, encoding=encoding))
    training = describe_training(cases.pooled()) | {"rising_prices": rising}
    if unit != 1:
        settings = settings | {"effective_choices": unit * float(cases.counts.sum())}
    return FeatureFit(
        model.with_metadata({"training": training, "reading": arguments_of(cases)}),
        objective,
        status=status,
        seconds=run.clock.elapsed,
        history=tuple(run.history),
        settings=settings,
        elasticities=Records(each for each in effects.elasticities if each.name not in labels),
        worth=effects.worth,
        warnings=(*notes, *[NOBODY_WALKS_AWAY] * (not encoding.walks_away)),
    )


def _added_up(stages: Iterable[list[PricerStats]]) -> tuple[PricerStats, ...]:
    """What each pricer did in all stages."""
    rows = ([attrs.astuple(stats) for stats in own] for own in zip(*stages, strict=True))
    return tuple(
        PricerStats(own[0][0], *map(sum, list(zip(*own, strict=True))[1:])) for own in rows
    )


_METHODS: dict[str, Estimator] = {
    "auto": _fit_default,
    "latent-class": _fit_classes,
    "mnl": _fit_logit,
}
