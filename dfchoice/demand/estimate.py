"""The steps from a panel to a base model, and what that model predicts for the panel."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.core.labels import Label
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.demand.appeal import Appeal, fit_appeal
from dfchoice.demand.panel import RECENT, Panel
from dfchoice.demand.purchase_rate import USUAL_WALK, WALK_SPREAD, PurchaseRate, fit_purchase_rate
from dfchoice.demand.standardize import standardize
from dfchoice.demand.tuning import Tuning
from dfchoice.estimation.result import FitResult
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import MOST_APPEAL, tilted

BaseFitter: TypeAlias = Callable[[ChoiceData, Clock], FitResult]

# Limits on the base model's mean no-purchase share. Near 0, the error in the purchase rate would
# be as large as the share itself.
_SHARES = 0.1, 0.9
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

    def predict(self, panel: Panel) -> Floats:
        """Stores x periods x (N + 1): probabilities on the likeliest shelves."""
        weights = np.exp(self.appeal.conditions(panel).clip(-MOST_APPEAL, MOST_APPEAL))
        return tilted(_base_shares(self.base.model, panel.chances > 0.5), weights)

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


def fullest(panel: Panel, appeal: Appeal) -> Bools:
    """Stores x periods: the tenth of the shelves that offer most."""
    attraction = (panel.chances > 0.5) @ np.exp(appeal.constants)
    least = np.quantile(attraction[panel.is_open], 0.9, method="higher")
    return np.asarray(panel.is_open & (attraction >= least * (1 - 1e-9)))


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
    appeal = fit_appeal(panel, weights, recipe.tuning.spreads, clock.part(0.2))
    begin("lost sales")
    rate = fit_purchase_rate(panel, appeal, USUAL_WALK, clock.part(0.2))
    stated = _stated_share(panel, appeal, rate, recipe.no_purchase_share)
    if stated is not None and not tells_walk(rate):
        rate = fit_purchase_rate(panel, appeal, stated, clock.part(0.2))
        stated = _stated_share(panel, appeal, rate, recipe.no_purchase_share)
    begin("substitution")
    share = _base_share(rate, stated, recipe.base_is_logit)
    choices = standardize(recipe.products, panel, weights, appeal, rate, share, recipe.seed)
    return Estimate(appeal, rate, fit_base(choices, clock))


def _stated_share(
    panel: Panel, appeal: Appeal, rate: PurchaseRate, on_fullest: float | None
) -> float | None:
    """The mean no-purchase share that the user gave, by visits or directly, or None."""
    counted = panel.is_open & (panel.visits > 0)
    if counted.any():
        return max(1 - float(panel.totals[counted].sum() / panel.visits[counted].sum()), 0.0)
    if on_fullest is None:
        return None
    relative = rate.relative(panel.chances[panel.is_open] > 0.5)
    best = relative[fullest(panel, appeal)[panel.is_open]].mean()
    return max(1 - (1 - on_fullest) * float(relative.mean() / best), 0.0)


def _base_share(rate: PurchaseRate, stated: float | None, base_is_logit: bool) -> float:
    """The mean no-purchase share to give the base model.

    Sales cannot reveal how many people never buy, so this is free to choose. In the demand model
    it is also the lift of a price cut, so it is set to that, and the base learns `walk` from the
    shelves. A plain logit cannot: its share is its `walk`, and that matters more.
    """
    share, error = rate.lift, rate.lift_error
    if base_is_logit or rate.lift_evidence > rate.walk_evidence + WALK_SPREAD:
        share, error = rate.walk, rate.walk_error
    share = min(max(share, _SHARES[0]), _SHARES[1])
    # A stated share that the log does not contradict is used. A lower one has to be, as people
    # who never buy can be added to the base model but not taken from it.
    if stated is not None and stated <= min(share + 2 * error, _SHARES[1]):
        return stated
    return share


def _base_shares(base: ChoiceModel, offered: Bools) -> Floats:
    rows = offered.reshape(-1, offered.shape[2])
    first, group = distinct_rows(rows)
    return base.predict(rows[first])[group].reshape(*offered.shape[:2], -1)
