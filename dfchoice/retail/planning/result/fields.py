"""What a plan says: its public fields, and the rows of its tables.

A ``gain`` is a relative change, such as 0.04 for 4%, and an ``interval`` holds the gain with 90%
confidence. Amounts and units are per period, at regular prices and without promotions.
"""

from collections.abc import Mapping
from typing import NamedTuple

import attrs

from dfchoice.core.labels import Label
from dfchoice.models.demand import DemandModel
from dfchoice.retail.demand.effects import AttributeEffect
from dfchoice.retail.planning.uncertainty.ensemble import GainEstimate, Interval


class StoreChange(NamedTuple):
    """What the plan does in one store.

    Attributes
    ----------
    add, drop
        The products that come and go.
    sold_lately
        The additions that the store sold in its last few periods. These products may be out of
        stock rather than unlisted.
    cluster
        The number of its range, from 1. Stores with equal assortments have equal numbers.
    earnings
        What the store earns today.
    gain, interval
        The change, relative to those earnings.
    """

    add: tuple[Label, ...]
    drop: tuple[Label, ...]
    sold_lately: tuple[Label, ...]
    cluster: int
    earnings: float
    gain: float
    interval: Interval


class ProductFacts(NamedTuple):
    """What one product brings to the chain.

    The last five fields compare today's assortments with and without the product. If no store has
    the product today, the fields describe putting the product in all stores.

    Attributes
    ----------
    stores_today, stores_planned
        How many stores offer the product.
    units_today, units_planned
        What the product sells in all stores.
    margin
        What one unit earns, on average over the stores. The margin is NaN for a discontinued
        product without a price or a cost, whose sales then count as earning nothing.
    missing
        The open store-periods in which the product was not on the shelf. These gaps are the
        evidence for the figures below.
    stores_tested
        The stores that were seen both with and without the product.
    incremental, incremental_interval
        The share of the product's units that the category loses without the product. The share is
        above 1 if the product helps others to sell, and below 0 if the others sell more in total
        without the product.
    transfers
        The share of the product's units that each other product gets. None stands for the buyers
        who leave.
    gain, interval
        The change of the chain's earnings if the product goes.
    """

    stores_today: int
    stores_planned: int
    units_today: float
    units_planned: float
    margin: float
    missing: int
    stores_tested: int
    incremental: float
    incremental_interval: Interval
    transfers: dict[Label | None, float]
    gain: float
    interval: Interval


class DropStep(NamedTuple):
    """The next product to drop from all stores, with the gain of all steps so far."""

    product: Label
    gain: float
    interval: Interval


class Move(NamedTuple):
    """One of the first changes to make, in all the stores where the plan makes it.

    Attributes
    ----------
    product
        The product that is added or dropped, or None for the changes that the rules demand.
    add, drop
        In how many stores each product comes and goes. The counts include the products that make
        room.
    gain, interval
        Of all moves so far.
    """

    product: Label | None
    add: dict[Label, int]
    drop: dict[Label, int]
    gain: float
    interval: Interval


class SizePoint(NamedTuple):
    """The gain of the best assortments of at most ``size`` products, under the other rules."""

    size: int
    gain: float
    interval: Interval


class Alternative(NamedTuple):
    """Another way to choose the assortments, under the same rules.

    Attributes
    ----------
    kind
        ``"stores"`` for an assortment per store, or ``"clusters"`` for shared ranges. ``"top
        earners"`` fills each store's planned places by margin x rate of sale, and ``"best
        sellers"`` by units.
    shelves
        The number of distinct assortments.
    is_plan
        Whether this is the plan itself.
    gain, interval
        Against today.
    cost, cost_interval
        What the alternative earns less than the plan, as a part of today's earnings.
    """

    kind: str
    shelves: int
    is_plan: bool
    gain: float
    interval: Interval
    cost: float
    cost_interval: Interval


class Trial(NamedTuple):
    """A test in some stores that would settle an open choice of the plan.

    Attributes
    ----------
    product
        The one to take out.
    replacement
        The product to put in its place, or None.
    stores, periods
        Where, and for how long. A lone store is without the product in every other period.
    gain, interval
        What the change is now thought to do to such a store's earnings.
    precision
        Half the width of that interval after the trial.
    settles
        Whether the trial halves the interval. If not, this is the largest trial that is sensible.
    """

    product: Label
    replacement: Label | None
    stores: tuple[Label, ...]
    periods: int
    gain: float
    interval: Interval
    precision: float
    settles: bool


class Check(NamedTuple):
    """How well a fit to the earlier periods predicted the last quarter of them.

    Attributes
    ----------
    periods
        How many were predicted. Their assortments, prices and promotions were known.
    misplaced, flat_misplaced
        The part of each store-period's units that was put on the wrong product: by the model, and
        by the store's recent shares.
    total_error, flat_total_error
        The error of each store-period's total: of the model, and of the store's recent mean.
    sold, predicted
        Each product's units in those periods, in the stores that were checked.
    """

    periods: int
    misplaced: float
    flat_misplaced: float
    total_error: float
    flat_total_error: float
    sold: dict[Label, float]
    predicted: dict[Label, float]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class PlanFields:
    """The public fields of a Plan, whose docstring describes them."""

    assortments: Mapping[Label, tuple[Label, ...]]
    current: Mapping[Label, tuple[Label, ...]]
    gain: float
    interval: Interval
    earnings: float
    basis: str
    period_name: str
    periods_per_year: float | None
    currency: str
    forced: int
    passed_over: GainEstimate | None
    stores: Mapping[Label, StoreChange]
    products: Mapping[Label, ProductFacts]
    drop_order: tuple[DropStep, ...]
    size_curve: tuple[SizePoint, ...]
    alternatives: tuple[Alternative, ...]
    trial: Trial | None
    check: Check | None
    warnings: tuple[str, ...]
    notes: Mapping[str, tuple[str, ...]]
    model: DemandModel
    # Plans that were saved without these fields have none of what they hold.
    moves: tuple[Move, ...] = ()
    new_products: tuple[Label, ...] = ()
    attributes: Mapping[str, AttributeEffect] = attrs.Factory(dict)
    attribute_values: Mapping[str, Mapping[Label, str]] = attrs.Factory(dict)
    evidence: Mapping[Label, float] = attrs.Factory(dict)
    alarm: str = ""
    gap: float | None = None
