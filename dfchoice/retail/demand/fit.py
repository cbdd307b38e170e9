"""Fitting a demand model to a till log: the order of the steps, and their share of the time."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError, warn
from dfchoice.core.run import Clock, Progress, Status
from dfchoice.core.threads import one_blas_thread
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.convergence import has_failed, worst
from dfchoice.estimation.fit import Estimator, find_estimator, fit_quietly, name_of, takes
from dfchoice.estimation.losses import cross_entropy
from dfchoice.estimation.methods.logits import fit_mnl
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.distances import Value, checked_values
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.assemble import assemble, walk_aways
from dfchoice.retail.demand.base.blender import Blender
from dfchoice.retail.demand.diagnostics import findings
from dfchoice.retail.demand.diagnostics.held_out import HeldOut, hold_out
from dfchoice.retail.demand.diagnostics.price_evidence import (
    HURRIED,
    NO_PRICES,
    UNCHANGED,
    PriceEvidence,
    weigh_prices,
)
from dfchoice.retail.demand.effects import PRICE_LEVEL
from dfchoice.retail.demand.panel import Panel, build_panel
from dfchoice.retail.demand.regular_prices import usual_values
from dfchoice.retail.demand.result import DemandFit, attribute_effects
from dfchoice.retail.demand.stages import ATTRIBUTES, SAMPLED_CELLS, FittedParts, Recipe, estimate
from dfchoice.retail.logs.sales_log import SalesLog, attribute_values, with_assortments

MOST_PRODUCTS = 1000
MOST_PERIODS = 10_000


@attrs.frozen
class _BaseFitter:
    """Runs the base estimator within a step's clock, and passes its progress on."""

    method: str | Estimator
    options: Mapping[str, Any]
    run: Run

    def __call__(self, choices: ChoiceData, clock: Clock) -> FitResult:
        estimator = find_estimator(self.method)
        options = dict(self.options)
        options.pop("progress", None)
        if takes(estimator, "progress") and not self.run.interrupted:
            options["progress"] = self._relay
        # Without a limit the estimator keeps its own default, which the user's math.inf lifts.
        if takes(estimator, "time_limit") and clock.left < math.inf:
            options["time_limit"] = clock.left
        result = fit_quietly(choices, self.method, **options)
        if tuple(result.model.products) != choices.products:
            raise InputError("the estimator's model must keep the products of the data, in order")
        return result

    def _relay(self, step: Progress) -> None:
        self.run.report(step.objective)
        if self.run.interrupted:
            raise StopIteration


class FitDetails(NamedTuple):
    """A fit with the steps behind it, from which a plan fits further models."""

    result: DemandFit
    panel: Panel
    recipe: Recipe
    fitted: FittedParts
    held_out: HeldOut | None
    price_error: float  # the standard error of the mean price slope
    findings: list[findings.Finding]  # all but the findings on the later periods


def fit_log(log: SalesLog, method: str | Estimator, **options: Any) -> DemandFit:
    """Fit a demand model, test it on later periods, and say what was found."""
    details = fit_in_detail(log, method, options)
    for finding in details.findings:
        if finding.is_warning:
            warn(finding.text)
    return details.result


@one_blas_thread()
def fit_in_detail(
    log: SalesLog, method: str | Estimator, options: Mapping[str, Any], holds_likeness: bool = False
) -> FitDetails:
    """The work behind `fit_log`. The warnings stay in the findings."""
    recipes, run = _recipes(log, method, options)
    recipes = [attrs.evolve(recipe, holds_likeness=holds_likeness) for recipe in recipes]
    check_size(log)

    def begin(stage: str) -> None:
        run.stage = stage
        # Until a step has an objective of its own, progress reports the objective of a blind guess.
        run.report(run.history[-1].objective if run.history else math.log(len(log.products)))

    begin("shelves")
    budget = run.clock.part(0.25)
    log = with_assortments(log, budget)
    hurried = budget.expired
    regular_prices = usual_values(log, log.prices)
    panel = build_panel(log, regular_prices)
    recipe = recipes[0]
    fitted = estimate(panel, recipe, run.clock.part(0.6), begin)

    begin("check on later periods")
    parts = panel.sample(SAMPLED_CELLS, recipe.seed).split()
    held_out = None
    # The check repeats the fit, whose steps have a least time, and then scores three models.
    has_time = run.clock.left > run.clock.elapsed / 4
    budget = run.clock.part(0.8)
    if parts is not None and has_time:
        held_out = hold_out(*parts, recipe, budget.part(1 / len(recipes)))
        for rival in recipes[1:]:
            tried = hold_out(*parts, rival, budget.part(0.5))
            if held_out and tried and tried.beats(held_out) and not budget.expired:
                refitted = estimate(panel, rival, budget, begin)
                if not has_failed(refitted.status):
                    recipe, held_out, fitted = rival, tried, refitted
    if run.interrupted:
        held_out = None  # the earlier periods' fit was cut short, and would not describe this model
    hurried |= fitted.is_hurried or budget.expired or not has_time

    evidence = _price_evidence(log, panel, fitted)
    predicted = fitted.predict(panel)
    model = assemble(log, panel, fitted, predicted, regular_prices, evidence.warning)
    by_product, walk_away = walk_aways(model, log)
    interval = _interval(walk_away, fitted)
    found = [
        *findings.on_settling(fitted),
        *findings.on_sparse_sales(log),
        *findings.on_lost_sales(log, fitted, walk_away, interval),
        *findings.on_substitution(log, panel, fitted),
        *findings.on_prices(model, evidence, fitted.rate),
        *findings.on_promotions(log, model),
        *findings.on_stores(model, np.exp(fitted.shares.intercepts)),
        *findings.on_scale(log, fitted),
    ]
    checked = findings.on_held_out(model.base, held_out, parts is not None, hurried)
    texts = tuple(finding.text for finding in (*found, *checked))
    result = DemandFit(
        model=model.with_metadata({"findings": list(texts)}),
        objective=_purchase_loss(panel, predicted),
        status=_status(run, fitted, hurried),
        seconds=run.clock.elapsed,
        history=tuple(run.history),
        settings={
            **fitted.base.settings,
            "spreads": fitted.shares.deviations,
            "herding": fitted.shares.herding,
            "walk": fitted.rate.walk_rate,
            "lift": fitted.rate.expansion,
        },
        findings=texts,
        walk_away=walk_away,
        walk_away_interval=interval,
        walk_away_by_product=by_product,
        elasticities=model.elasticities() if panel.log_prices.any() else {},
        held_out=_errors(held_out),
        base_result=fitted.base,
        attributes=attribute_effects(fitted),
    )
    return FitDetails(result, panel, recipe, fitted, held_out, evidence.error, found)


def base_estimator(method: str | Estimator, options: Iterable[str]) -> Estimator:
    """As `find_estimator`. The attribute model needs no estimator, and takes an MNL's options."""
    return find_estimator("mnl" if method == ATTRIBUTES else method, options)


def _recipes(
    log: SalesLog, method: str | Estimator, options: Mapping[str, Any]
) -> tuple[list[Recipe], Run]:
    """The way to fit the log, and then any rival that replaces that way by predicting better."""
    estimator = base_estimator(method, options)
    run = Run(options.get("time_limit"), options.get("progress"))
    seed = whole(options.get("seed", 0), "seed")
    own = Recipe(log.products, compared_in(log), None, False, log.no_purchase_share, seed)
    fit_base = _BaseFitter(method, options, run)
    flexible = attrs.evolve(
        own, attributes=attribute_values(log), fit_base=fit_base, base_is_logit=estimator is fit_mnl
    )
    is_free = method == "auto" or isinstance(method, Blender)
    if method == ATTRIBUTES or (is_free and log.new_products):
        return [own], run
    if log.new_products:
        raise InputError(
            f"the method {name_of(method)!r} cannot forecast a product that never sold; use "
            f"{ATTRIBUTES!r}, or leave the new products out"
        )
    is_small = len(log.products) <= constants.FLEXIBLE_UP_TO
    if is_free and log.attributes:
        return [own, flexible] if is_small else [own], run
    return [own] if isinstance(method, Blender) and not is_small else [flexible], run


def compared_in(log: SalesLog) -> dict[str, tuple[Value, ...]]:
    """The attributes, and the regular price.

    Buyers keep to their price level. A plan moves buyers from cheap products to dear products, and
    without price as an attribute the plan would expect too many buyers to follow.
    """
    attributes = attribute_values(log)
    prices = usual_values(log, log.prices)
    if len(np.unique(prices[prices > 0])) > 1:
        # A new product far outside the others' range would make all the other products look alike.
        sold = prices[: len(prices) - len(log.new_products)]
        if (sold > 0).any():
            prices = prices.clip(np.nanmin(sold), np.nanmax(sold))
        attributes.setdefault(PRICE_LEVEL, checked_values(prices, PRICE_LEVEL, len(prices)))
    return attributes


def _interval(walk_away: float, fitted: FittedParts) -> tuple[float, float]:
    """The walk rate's 90% interval, moved to the lost share of the whole model."""
    low, high = (walk_away + end - fitted.rate.walk_rate for end in fitted.rate.walk_interval)
    return max(low, min(walk_away, 0.0)), min(high, max(walk_away, 1.0))


def check_size(log: SalesLog) -> None:
    """Refuse a log that is too small or too large to fit."""
    if len(log.products) < 2:
        raise InputError(
            f"the log has only the product {log.products[0]!r}, and demand is learned from the "
            "choice between two or more"
        )
    if len(log.products) > MOST_PRODUCTS:
        raise InputError(
            f"the log has {len(log.products):,} products, and the limit is {MOST_PRODUCTS:,}; keep "
            "to one category (where), to the best sellers (top), or to brands (group)"
        )
    if len(log.periods) > MOST_PERIODS:
        raise InputError(
            f"the log has {len(log.periods):,} periods, and the limit is {MOST_PERIODS:,}; make "
            "them longer (every), or keep fewer (start)"
        )


def _price_evidence(log: SalesLog, panel: Panel, fitted: FittedParts) -> PriceEvidence:
    if log.prices is None:
        warning = NO_PRICES
    elif not panel.log_prices.any():
        warning = UNCHANGED
    elif fitted.is_hurried:
        warning = HURRIED
    else:
        return weigh_prices(panel, fitted.shares)
    return PriceEvidence(0.0, math.inf, warning)


def _purchase_loss(panel: Panel, predicted: Floats) -> float:
    bought = predicted[..., 1:]
    return cross_entropy(
        panel.purchases, bought / np.maximum(bought.sum(axis=2)[..., None], 1e-300)
    )


def _status(run: Run, fitted: FittedParts, hurried: bool) -> Status:
    if run.interrupted:
        return Status.INTERRUPTED
    return worst([fitted.status, Status.TIME_LIMIT]) if hurried else fitted.status


def _errors(held_out: HeldOut | None) -> dict[str, float] | None:
    if held_out is None:
        return None
    return {name: value for name, value in held_out._asdict().items() if type(value) is float}
