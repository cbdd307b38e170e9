"""The steps from a panel to a base model, and what that model predicts for the panel."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.labels import Label
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.demand.appeal import Appeal
from dfchoice.demand.appeal_fit import fit_appeal
from dfchoice.demand.panel import RECENT, Panel
from dfchoice.demand.purchase_rate import USUAL_WALK, WALK_SPREAD, PurchaseRate, fit_purchase_rate
from dfchoice.demand.scale import purchase_rates, stated_share
from dfchoice.demand.standardize import as_choices, standardize, with_assumed
from dfchoice.demand.tuning import Tuning
from dfchoice.estimation.result import FitResult
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import MOST_APPEAL, tilted

BaseFitter: TypeAlias = Callable[[ChoiceData, Clock], FitResult]

_TELLING = 0.8  # the log tells something about walk if it cuts the prior's spread to this part


@attrs.frozen
class Recipe:
    """What stays the same whichever part of a log is fitted.

    Attributes
    ----------
    products
        The labels.
    tuning
        The settings of the conditional logit.
    no_purchase_share
        What the user knows of it on the fullest shelves, or None.
    base_is_logit
        Whether the base model will be a plain MNL.
    seed
        Of all random steps.
    """

    products: tuple[Label, ...]
    tuning: Tuning
    no_purchase_share: float | None
    base_is_logit: bool
    seed: int


@attrs.frozen(eq=False)
class Estimate:
    """The fitted parts of a demand model."""

    appeal: Appeal
    rate: PurchaseRate
    base: FitResult
    stated_too_low: bool  # the log contradicts the no-purchase share that the user gave
    is_hurried: bool  # time ran out while the appeal was fitted

    def predict(self, panel: Panel) -> Floats:
        """Stores x periods x (N + 1): probabilities on the likeliest shelves."""
        weights = np.exp(self.appeal.conditions(panel).clip(-MOST_APPEAL, MOST_APPEAL))
        return tilted(_base_shares(self.base.model, panel.offered), weights)

    def customers(self, panel: Panel, predicted: Floats) -> Floats:
        """For each store, the customers per period that give its recent purchases.

        The seasons are taken out, so that a store that opened just before Christmas is not
        mistaken for a large one.
        """
        recent = recent_periods(panel.is_open)
        season = self.rate.season / self.rate.season[panel.is_open.any(axis=0)][-RECENT:].mean()
        expected = (recent * season * predicted[..., 1:].sum(axis=2)).sum(axis=1)
        # Half a purchase keeps a store that sold nothing lately from having no customers.
        return np.asarray(
            np.maximum((recent * panel.totals).sum(axis=1), 0.5) / np.maximum(expected, 1e-3)
        )


def recent_periods(is_open: Bools) -> Bools:
    """Stores x periods: the last periods in which each store was open."""
    return np.asarray(is_open & (np.cumsum(is_open[:, ::-1], axis=1)[:, ::-1] <= RECENT))


def tells_walk(rate: PurchaseRate) -> bool:
    """Whether shelves or prices said anything on how many customers leave."""
    return rate.walk_error < _TELLING * WALK_SPREAD


def estimate(
    panel: Panel,
    recipe: Recipe,
    fit_base: BaseFitter,
    clock: Clock,
    begin: Callable[[str], None] = lambda _: None,
) -> Estimate:
    """Fit the appeal, the purchase rate and the base model. ``begin`` is told each step's name."""
    weights = recipe.tuning.weights(panel)
    begin("prices and store tastes")
    budget = clock.part(0.4)
    appeal = fit_appeal(panel, weights, recipe.tuning.spreads, budget)
    is_hurried = budget.expired
    begin("lost sales")
    rate = fit_purchase_rate(panel, appeal, USUAL_WALK, clock.part(0.2))
    stated = stated_share(panel, appeal, recipe.no_purchase_share)
    if stated is not None and not tells_walk(rate):
        rate = fit_purchase_rate(panel, appeal, stated.share, clock.part(0.2))
    begin("substitution")
    choices, too_low = base_choices(panel, recipe, weights, appeal, rate)
    return Estimate(appeal, rate, fit_base(choices, clock), too_low, is_hurried)


def base_choices(
    panel: Panel, recipe: Recipe, weights: Floats, appeal: Appeal, rate: PurchaseRate
) -> tuple[ChoiceData, bool]:
    """What the base model is fitted to, and whether the log contradicts the stated share."""
    stated = stated_share(panel, appeal, recipe.no_purchase_share)
    rates, too_low = purchase_rates(panel, appeal, rate, stated, recipe.base_is_logit)
    rng = np.random.default_rng(recipe.seed)
    shelves = standardize(panel, weights, appeal, rng)
    if not recipe.base_is_logit:
        shelves = with_assumed(shelves, panel, appeal, rng)
    return as_choices(recipe.products, shelves, rates), too_low


def _base_shares(base: ChoiceModel, offered: Bools) -> Floats:
    rows = offered.reshape(-1, offered.shape[2])
    first, group = distinct_rows(rows)
    return base.predict(rows[first])[group].reshape(*offered.shape[:2], -1)
