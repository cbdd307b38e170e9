"""The steps from a panel to a base model, and what that model predicts for the panel."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.labels import Label
from dfchoice.core.run import Clock, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.convergence import verdict, worst
from dfchoice.estimation.losses import loss_of
from dfchoice.estimation.result import FitResult
from dfchoice.models.attributes import LEAST_WALK, WIDEST, AttributeModel, predict_with
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import LARGEST_SHIFT, tilted
from dfchoice.models.distances import Value, distances_between
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.base.standardize import as_choices, standardize, with_assumed
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.design import Design
from dfchoice.retail.demand.shares.fit import (
    first_guess,
    fit_round,
    with_learned_priors,
    with_priors_of,
    without_passing_drift,
)
from dfchoice.retail.demand.shares.likeness import Attributes, insistence_of
from dfchoice.retail.demand.shares.model import Shares
from dfchoice.retail.demand.totals.no_purchase_share import purchase_rates, stated_share
from dfchoice.retail.demand.totals.purchase_rate import Near, PurchaseRate, fit_purchase_rate
from dfchoice.retail.demand.totals.walk_rate import WalkRateScale

BaseFitter: TypeAlias = Callable[[ChoiceData, Clock], FitResult]

ATTRIBUTES = "attributes"  # the method that keeps the model of the shares as the base
# Open store-periods x products, beyond which a sample of the stores is enough.
SAMPLED_CELLS = 600_000

# What the last round may gain for each coefficient. One coefficient's sampling noise is worth 0.5.
_NEAR = 0.05
_NOISE = 0.5
_MOST_ROUNDS = 6
_MOST_PAIRS = 50_000  # pairs that an attribute model keeps: all pairs of up to 316 products


@attrs.frozen
class Recipe:
    """What stays the same whichever part of a log is fitted.

    Attributes
    ----------
    products, attributes
        The labels, and each attribute's values.
    fit_base
        The estimator of a flexible base, or None for the attribute model.
    base_is_logit
        Whether that estimator gives a plain MNL.
    no_purchase_share
        What the user knows of the no-purchase share on the fullest assortments, or None.
    seed
        Of all random steps.
    holds_likeness
        Whether the likeness stays the prior's. What is left to fit is a plain conditional logit.
    """

    products: tuple[Label, ...]
    attributes: Mapping[str, tuple[Value, ...]]
    fit_base: BaseFitter | None
    base_is_logit: bool
    no_purchase_share: float | None
    seed: int
    holds_likeness: bool = False


@attrs.frozen(eq=False)
class FittedParts:
    """The fitted parts of a demand model."""

    attributes: tuple[str, ...]  # the names, in the order of the likeness
    shares: Shares
    rate: PurchaseRate
    base: FitResult
    stated_too_low: bool  # the log contradicts the no-purchase share that the user gave
    is_hurried: bool  # time ran out while the shares were fitted
    status: Status  # the worst of the shares, the purchase rate and the base

    def predict(self, panel: Panel) -> Floats:
        """Stores x periods x (N + 1): probabilities on the likeliest assortments."""
        shifts = self.shares.conditions(panel)
        if isinstance(base := self.base.model, AttributeModel):
            tastes = self.shares.response.tastes[:, None]
            regular = predict_with(base, tastes, panel.offered)
            shifts -= tastes
        else:
            regular = _base_shares(base, panel.offered)
        return tilted(regular, np.exp(shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT)))

    def customers(self, panel: Panel, predicted: Floats) -> Floats:
        """For each store, the customers per period that give its recent purchases.

        The seasons are taken out, so that a store that opened just before Christmas is not
        mistaken for a large store.
        """
        recent = recent_periods(panel.is_open)
        season = (
            self.rate.season
            / self.rate.season[panel.is_open.any(axis=0)][-constants.RECENT :].mean()
        )
        expected = (recent * season * predicted[..., 1:].sum(axis=2)).sum(axis=1)
        # Half a purchase keeps a store that sold nothing lately from having no customers.
        return np.asarray(
            np.maximum((recent * panel.totals).sum(axis=1), 0.5) / np.maximum(expected, 1e-3)
        )


def recent_periods(is_open: Bools) -> Bools:
    """Stores x periods: the last periods in which each store was open."""
    return np.asarray(is_open & (np.cumsum(is_open[:, ::-1], axis=1)[:, ::-1] <= constants.RECENT))


def tells_walk_rate(rate: PurchaseRate) -> bool:
    """Whether assortments or prices said anything on how many customers leave."""
    return rate.walk_error < constants.TELLING * constants.WALK_RATE_DEVIATION


def estimate(
    panel: Panel, recipe: Recipe, clock: Clock, begin: Callable[[str], None] = lambda _: None
) -> FittedParts:
    """Fit the shares, the purchase rate and the base model. ``begin`` is told each step's name.

    Shares and totals depend on each other a little, so they take turns. In a large chain the
    priors and the likeness are learned on a sample of the stores.
    """
    size = len(recipe.products)
    distances = np.reshape([*map(distances_between, recipe.attributes.values())], (-1, size, size))
    attributes = Attributes.of(distances)
    is_flexible = recipe.fit_base is not None
    budget = clock.part(0.5 if is_flexible else 0.9)

    def rate_near(panel: Panel, shares: Shares, near: Near) -> PurchaseRate:
        begin("lost sales")
        rate = fit_purchase_rate(
            panel, shares, near, constants.USUAL_WALK_RATE, is_flexible, clock.part(0.2)
        )
        stated = stated_share(panel, shares, recipe.no_purchase_share)
        if stated is None or tells_walk_rate(rate):
            return rate
        return fit_purchase_rate(panel, shares, near, stated.share, is_flexible, clock.part(0.2))

    def refitted(shares: Shares, walk_rate: Floats) -> Shares:
        if budget.expired:
            return attrs.evolve(shares, walk_rates=walk_rate, status=Status.TIME_LIMIT)
        begin("attributes")
        start = attrs.evolve(with_learned_priors(sample, shares), walk_rates=walk_rate)
        return fit_round(sample, design, start, budget, recipe.holds_likeness)

    begin("prices and store tastes")
    sample = panel.sample(SAMPLED_CELLS, recipe.seed)
    if sample is not panel:
        whole = Design(panel, distances, has_halo=is_flexible)
        of_all = fit_round(panel, whole, first_guess(panel, whole, attributes), budget)
    design = Design(sample, distances, has_halo=is_flexible)
    shares = fit_round(sample, design, first_guess(sample, design, attributes), budget)
    is_hurried = budget.expired
    shares = refitted(
        shares,
        WalkRateScale.of(sample).rates_for(shares, constants.USUAL_WALK_RATE, np.zeros(size)),
    )
    rate = rate_near(sample, shares, Near())
    shares = refitted(shares, rate.walk_rates(shares))
    # A round takes its scale, its priors and its first choices from its start. So its own check
    # only counts if the round started near where the round ended.
    for _ in range(_MOST_ROUNDS):
        shares = refitted(shares, rate.walk_rates(shares))
        if shares.gained < _NEAR or budget.expired:
            break
    statuses = [shares.status, verdict(0.0, shares.gained, _NOISE, budget, is_out_of_steps=True)]
    last = without_passing_drift(shares)
    if sample is not panel:
        last = with_priors_of(last, of_all)
    if last is not shares:
        begin("prices and store tastes")
        shares = fit_round(
            panel, design if sample is panel else whole, last, budget, holds_likeness=True
        )
    if sample is not panel or not budget.expired:
        rate = rate_near(panel, shares, rate.near)
    status = worst([*statuses, shares.status, rate.status])

    begin("substitution")
    choices, too_low = base_choices(panel, recipe, shares.weights(panel), shares, rate)
    if recipe.fit_base is not None:
        base = recipe.fit_base(choices, clock)
    else:
        model = attribute_model(panel, recipe, shares, rate)
        loss = loss_of("likelihood", choices, model.predict(choices.offered))
        settings = {"method": ATTRIBUTES, "loss": "likelihood"}
        base = FitResult(model, loss, None, status, clock.elapsed, (), settings)
    status = worst([status, base.status])
    return FittedParts(tuple(recipe.attributes), shares, rate, base, too_low, is_hurried, status)


def base_choices(
    panel: Panel, recipe: Recipe, weights: Floats, shares: Shares, rate: PurchaseRate
) -> tuple[ChoiceData, bool]:
    """What a base model is fitted to, and whether the log contradicts the stated share."""
    stated = stated_share(panel, shares, recipe.no_purchase_share)
    rates, too_low = purchase_rates(panel, shares, rate, stated, recipe.base_is_logit)
    rng = np.random.default_rng(recipe.seed)
    assortments = standardize(panel, weights, shares, rng)
    if not recipe.base_is_logit:
        assortments = with_assumed(assortments, panel, shares, rng)
    return as_choices(recipe.products, assortments, rates), too_low


def attribute_model(
    panel: Panel, recipe: Recipe, shares: Shares, rate: PurchaseRate
) -> AttributeModel:
    """The model of the shares as a choice model, with the level that the totals show."""
    labels = recipe.products
    size = len(labels)
    likeness = shares.likeness
    first, second = np.triu_indices(size, 1)
    effects = likeness.beyond_attributes[first, second].clip(-WIDEST, WIDEST)
    largest = np.argsort(-np.abs(effects), kind="stable")[:_MOST_PAIRS]
    return AttributeModel(
        labels,
        first_utilities(panel, recipe, shares, rate),
        recipe.attributes,
        dict(zip(recipe.attributes, insistence_of(likeness.aversions).tolist(), strict=True)),
        np.maximum(likeness.walk_rates(rate.walk_rates(shares)), LEAST_WALK),
        {(labels[first[k]], labels[second[k]]): effects[k] for k in largest if effects[k]},
    )


def first_utilities(panel: Panel, recipe: Recipe, shares: Shares, rate: PurchaseRate) -> Floats:
    """N: the intercepts, against a utility of 0 for not buying."""
    stated = stated_share(panel, shares, recipe.no_purchase_share)
    rates, _ = purchase_rates(panel, shares, rate, stated, for_logit=False)
    buying = float(rates(np.ones((1, len(shares.walk_rates)), dtype=np.bool_))[0])
    return np.asarray(shares.intercepts + np.log(buying / (1 - buying)))


def _base_shares(base: ChoiceModel, offered: Bools) -> Floats:
    rows = offered.reshape(-1, offered.shape[2])
    first, group = distinct_rows(rows)
    return base.predict(rows[first])[group].reshape(*offered.shape[:2], -1)
