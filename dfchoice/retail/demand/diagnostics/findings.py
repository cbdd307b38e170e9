"""What a log could and could not tell, in plain words."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats, distinct_rows
from dfchoice.core.labels import counted, listing
from dfchoice.estimation.convergence import has_failed, why_unsettled
from dfchoice.models.attributes import AttributeModel
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.demand import DemandModel, market_of, shoppers_of
from dfchoice.models.forest import DecisionForest
from dfchoice.models.logit import MNL
from dfchoice.reporting.names import names_in
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.base.standardize import untested_products
from dfchoice.retail.demand.diagnostics.held_out import HeldOut
from dfchoice.retail.demand.diagnostics.price_evidence import NO_PRICES, UNCHANGED, PriceEvidence
from dfchoice.retail.demand.panel import Panel, changes_within_a_store
from dfchoice.retail.demand.result import attribute_effects
from dfchoice.retail.demand.shares.likeness import insistence_of
from dfchoice.retail.demand.stages import FittedParts, tells_walk_rate
from dfchoice.retail.demand.totals.purchase_rate import PurchaseRate
from dfchoice.retail.logs.sales_log import (
    TOO_THIN,
    SalesLog,
    has_assumed_shelves,
    is_recorded,
    named_listing,
)

_MOST_NAMED = 6
_KINDS = {DecisionForest: "forest", Blend: "blend", AttributeModel: "attribute model"}
_TIGHTER = 1.25  # times its attribute's aversion, from which a level is worth naming
_ABOUT = 0.1  # shares that differ by less are about the same
_SPARSE = 0.3  # the share of offered cells without a sale from which the user is warned


class Finding(NamedTuple):
    """A few sentences. A finding that the user must not miss is also issued as a warning."""

    text: str
    is_warning: bool = False


def on_settling(fitted: FittedParts) -> Iterator[Finding]:
    """Whether the fit stopped short of its optimum, although it had time."""
    if has_failed(fitted.status):
        yield Finding(
            f"The fit did not settle: {why_unsettled(fitted.status)}, and further tries did "
            "no better. Do not rely on its figures. Fewer attributes, fewer products "
            "(top) or longer periods (every) may help.",
            is_warning=True,
        )


def on_sparse_sales(log: SalesLog) -> Iterator[Finding]:
    """Whether so much goes unsold, and unrecorded, that assortments or prices are guesses."""
    if has_assumed_shelves(log):
        yield Finding(TOO_THIN, is_warning=True)
    offered = log.offer_chances * log.units.any(axis=2, keepdims=True)
    unsold = offered * (log.units == 0) / offered.sum()
    lacking = []
    if unsold[~is_recorded(log)].sum() > _SPARSE and not has_assumed_shelves(log):
        lacking.append("that it was offered")
    lacks_prices = log.prices is not None and unsold[np.isnan(log.prices)].sum() > _SPARSE
    if lacking := lacking + ["its price"] * bool(lacks_prices):
        yield Finding(
            f"Thin sales: a product on the shelf sells nothing in {unsold.sum():.0%} of the "
            f"periods, and then the log does not show {' or '.join(lacking)}. "
            + "That tends to overstate the effect of offers. " * bool(lacks_prices)
            + "Longer periods (every) or fewer products (top) would help.",
            is_warning=True,
        )


def on_lost_sales(
    log: SalesLog, fitted: FittedParts, walk_away: float, interval: tuple[float, float]
) -> Iterator[Finding]:
    """How many leave, and where that figure comes from."""
    rate = fitted.rate
    low, high = interval
    share = f"about {walk_away:.0%} of a missing product's buyers leave"
    span = f"(90% interval: {low:.0%} to {high:.0%})"
    assortments = "the assortments change too little to show them"
    if len(distinct_rows(log.offered[log.is_open])[0]) == 1:
        assortments = "the assortments never change"
    if rate.walk_evidence < constants.WALK_RATE_DEVIATION:
        yield Finding(
            f"Lost sales: {share}, and the others take another product {span}. This comes from "
            "how each store's total moves with its assortment."
        )
    elif tells_walk_rate(rate):
        yield Finding(
            f"Lost sales: {assortments}. Judging by how the totals move with prices and "
            f"promotions, {share} {span}. A trial would be better evidence.",
            is_warning=True,
        )
    else:
        stated = log.visits is not None or log.no_purchase_share is not None
        basis = "from the no-purchase share" if stated else "for want of a no-purchase share"
        yield Finding(
            f"Lost sales: the log cannot tell, as {assortments} and prices do not help. The model "
            f"assumes, {basis}, that {share} {span}.",
            is_warning=True,
        )
    if rate.raw_walk_rate < constants.WALK_RATE_LIMITS[0]:
        yield Finding(
            "Lost sales: taken at face value, the totals hardly fall when products are missing. "
            "That is rare, and trusting it would strip the assortments, so the model keeps to at "
            f"least {constants.WALK_RATE_LIMITS[0]:.0%}. Products may have changed their codes, "
            "or be missing when trade is busiest. A trial would be better evidence.",
            is_warning=True,
        )
    if low < 0 or high > 1:
        yield Finding(
            "Lost sales: above 100%, products help each other to sell. Below 0%, the others sell "
            "more in total without them."
        )


def on_substitution(log: SalesLog, panel: Panel, fitted: FittedParts) -> Iterator[Finding]:
    """Which attributes matter, and how much of the transfers is assumed."""
    effects = attribute_effects(fitted)
    if learned := {name: x for name, x in effects.items() if x.evidence >= constants.LEARNED}:
        parts = [f"{x.insistence:.0%} for {name!r}" for name, x in learned.items()]
        yield Finding(
            "Attributes: the log shows by how much a substitute's chance falls if it differs from "
            f"the missing product: {', '.join(parts[:_MOST_NAMED])}"
            + ", and less for the others" * (len(parts) > _MOST_NAMED)
            + "."
        )
    if assumed := [name for name in effects if name not in learned]:
        yield Finding(
            f"Attributes: the log says little on how much {listing(assumed)} "
            f"{'matter' if len(assumed) > 1 else 'matters'}. That rests mostly on the prior, which "
            "is what is usual among grocery shoppers."
        )
    yield from _on_tight_levels(log, fitted)
    is_sold = panel.purchases.any(axis=(0, 1))
    if untested := list(itertools.compress(log.products, untested_products(panel) & is_sold)):
        which = "each of " * (len(untested) > 1) + named_listing(log, untested)
        which = "every product" if len(untested) == is_sold.sum() else which
        by = "by their shares" + " and their attributes" * bool(effects)
        yield Finding(
            f"Substitution: {which} was missing in fewer than {constants.UNTESTED} store-periods. "
            f"The model mostly assumes that its buyers would spread over the others {by}."
        )
    if log.new_products:
        yield Finding(
            f"New products: the sales of {named_listing(log, log.new_products)} are "
            "forecasts. They come from the products with the same attributes, and know nothing of "
            "quality or advertising."
        )


def _on_tight_levels(log: SalesLog, fitted: FittedParts) -> Iterator[Finding]:
    """The values of an attribute to which buyers keep clearly more than to other values."""
    likeness = fitted.shares.likeness
    attributes = likeness.attributes
    of_attributes, of_levels = np.split(likeness.aversion_intervals(), [attributes.count])
    texts = log.attributes
    parts = []
    for level in np.argsort(-of_levels[:, 1], kind="stable").tolist():
        owner = attributes.owners[level]
        name = fitted.attributes[owner]
        low, aversion, _ = of_levels[level]
        if name in texts and low > _TIGHTER * of_attributes[owner, 1]:
            value = texts[name].get(log.products[attributes.members[:, level].argmax()])
            parts.append(f"{float(insistence_of(aversion)):.0%} for {value!r} of {name!r}")
    if parts:
        yield Finding(
            "Attributes: the buyers of some products insist more than the others do: "
            f"{', '.join(parts[:_MOST_NAMED])}."
        )


def on_prices(model: DemandModel, evidence: PriceEvidence, rate: PurchaseRate) -> Iterator[Finding]:
    """The mean elasticity, or why no prices are recommended."""
    if evidence.warning == NO_PRICES:
        yield Finding("Prices: the log has none, so the model knows nothing of their effect.")
        return
    if evidence.warning:
        yield Finding(
            f"Prices: {evidence.warning}. No prices will be recommended.",
            is_warning=evidence.warning != UNCHANGED,
        )
        return
    elasticities = model.elasticities()
    shares = model.probabilities(model.products)
    mean = np.average(
        list(elasticities.values()), weights=[shares[p] + 1e-12 for p in elasticities]
    )
    margin = constants.NORMAL_90 * evidence.error * mean / evidence.slope
    expansion = 1 - (1 - shares[None]) / shoppers_of(model)
    yield Finding(
        f"Prices: raising one by 1% costs that product about {-mean:.1f}% of its units (90% "
        f"interval: {-mean - margin:.1f}% to {-mean + margin:.1f}%). "
        f"{_on_expansion(expansion, rate)} Short offers overstate what a lasting change of price "
        "does."
    )
    names = names_in(model)
    if rising := [names[label] for label, elasticity in elasticities.items() if elasticity >= 0]:
        yield Finding(
            f"Prices: for {listing(rising)}, higher prices seem to sell more. No price will be "
            "recommended there.",
            is_warning=True,
        )


def _on_expansion(in_model: float, rate: PurchaseRate) -> str:
    """How many of the units that a price moves leave the category, and who says so."""
    if rate.expansion_evidence >= constants.WALK_RATE_DEVIATION:
        return (
            f"The model assumes that about {in_model:.0%} of those units leave the category, as "
            "the totals do not show it."
        )
    shown = min(max(rate.expansion, 0.0), 1.0)
    text = f"About {in_model:.0%} of those units leave the category."
    if abs(in_model - shown) > max(constants.SURE * rate.expansion_error, _ABOUT):
        text = (
            f"By the totals, about {shown:.0%} of those units leave the category, but the model "
            f"assumes {in_model:.0%}: its share who never buy also serves lost sales."
        )
    return text


def on_promotions(log: SalesLog, model: DemandModel) -> Iterator[Finding]:
    """What each promotion column does to a product's units, at its regular price."""
    everything = np.ones((1, len(model.products)), dtype=np.bool_)
    before = model.predict(everything)[0, 1:]
    for name, values in log.promotions.items():
        amounts = values[~np.isnan(values)]
        if not changes_within_a_store(values):
            yield Finding(
                f"Promotions: {name!r} never changes within a store, so its effect is unknown."
            )
            continue
        usual = float(np.quantile(amounts[amounts != 0], 0.5, method="higher"))
        after = [
            model.at(promotions={name: {label: usual}}).predict(everything)[0, 1 + position]
            for position, label in enumerate(model.products)
        ]
        amount = "" if usual == 1 else f" of {usual:.3g}"
        yield Finding(
            f"Promotions: {name!r}{amount} changes a product's units by about "
            f"{sum(after) / before.sum() - 1:+.0%}, apart from any price cut."
        )


def on_stores(model: DemandModel, shares: Floats) -> Iterator[Finding]:
    """How much tastes differ. ``shares`` weighs the products."""
    if len(model.stores) == 1:
        yield Finding(
            "Stores: there is only one, so a season can be mistaken for an assortment's effect."
        )
        return
    tastes = market_of(model).response.tastes
    tastes = tastes - (tastes @ shares)[:, None]
    deviation = math.sqrt(float(tastes.var(axis=0) @ shares))
    yield Finding(
        f"Stores: a product's share typically differs by {math.expm1(deviation):.0%} from that in "
        "the average store."
    )


def on_scale(log: SalesLog, fitted: FittedParts) -> Iterator[Finding]:
    """What the no-purchase probability and the number of customers mean."""
    if log.visits is None and log.no_purchase_share is None:
        yield Finding(
            "Customers: nobody counted them, so their number and the chance of no purchase are "
            "only a scale. Expected units and decisions do not depend on it."
        )
    elif fitted.stated_too_low and log.visits is not None:
        yield Finding(
            "Customers: there are too few visits for the ups and downs of the totals, so the model "
            "counts more customers than that. If visitors buy several units, count lines instead "
            "(per='line').",
            is_warning=True,
        )
    elif fitted.stated_too_low:
        yield Finding(
            "Customers: no_purchase_share is too low for the ups and downs of the totals. The "
            "model obeys it, and so understates how many sales can be won or lost. Leave it out "
            "unless you are sure of it.",
            is_warning=True,
        )


def on_held_out(
    base: ChoiceModel, held_out: HeldOut | None, has_periods: bool, is_hurried: bool
) -> Iterator[Finding]:
    """The errors on later periods, and whether the base model earns its keep."""
    if held_out is None:
        cause = "time ran out" if is_hurried else "the fit to the earlier ones did not settle"
        if not has_periods:
            cause = "the log has too few that can be compared"
        yield Finding(f"Check: predictions were not tested on later periods, as {cause}.")
        return
    yield Finding(
        f"Check on the last {counted(held_out.periods, 'period')}, from the earlier ones: the "
        f"error in what was bought (KL x 100) is {100 * held_out.kl:.2f}, against "
        f"{100 * held_out.price_logit_kl:.2f} for a plain price logit and "
        f"{100 * held_out.store_logit_kl:.2f} for one with store tastes. Totals are off by "
        f"{held_out.total_error:.0%}, against {held_out.flat_total_error:.0%} for each store's "
        "recent mean."
    )
    if type(base) is MNL:
        return
    name = _KINDS.get(type(base), "base model")
    if held_out.base_helps:
        saved = 1 - held_out.kl / held_out.store_logit_kl
        yield Finding(
            f"The {name} cuts that error by {saved:.0%}: customers substitute unlike a logit."
        )
    elif type(base) is AttributeModel:
        yield Finding(
            "That check says little about transfers: a logit without attributes predicts those "
            "periods about as well."
        )
    elif held_out.kl > 1.05 * held_out.store_logit_kl:
        yield Finding(f"The {name} adds nothing here: a logit (method 'mnl') predicts better.")
    else:
        yield Finding(f"The {name} adds nothing here: a logit (method 'mnl') predicts as well.")
