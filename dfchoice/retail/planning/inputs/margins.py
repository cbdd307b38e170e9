"""What one unit earns in each store: its margin, or else its price, or else 1."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.checks import number
from dfchoice.core.errors import InputError, warn
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue, PerProduct, listing
from dfchoice.retail.demand.regular_prices import store_values
from dfchoice.retail.logs.sales_log import SalesLog


class UnitMargins(NamedTuple):
    """What a plan maximizes. Arrays are all of the log's stores x products."""

    basis: str  # "profit", "revenue" or "units"
    reason: str  # a sentence on where the margins come from
    margins: Floats
    prices: Floats  # NaN where the log shows none
    costs: Floats | None  # price less margin, or None if the plan is not for profit
    is_unknown: Bools  # N: the products whose margin is 0 for want of a price or a cost


def unit_margins(
    log: SalesLog, margins: PerProduct | None, costs: PerProduct | None, needed: Bools
) -> UnitMargins:
    """The margins. Only the ``needed`` products must have a margin, and the others may earn 0."""
    catalogue = Catalogue(log.products)
    prices = store_values(log, log.prices)

    def require(values: Floats, problem: str) -> Floats:
        lacking = catalogue.labels(np.isnan(values).any(axis=0) & needed)
        if sold := [str(label) for label in lacking if label not in log.new_products]:
            column = log.account.columns.get("group") or log.account.columns["product"]
            leave_out = hint(exclude={column: sold[:8]})
            raise InputError(
                f"{problem.format(listing(lacking))}. If that is no merchandise, give " + leave_out
            )
        if lacking:
            raise InputError(
                f"{problem.format(listing(lacking))}. A new product takes its price and cost from "
                "the product table, where 0 counts as a blank"
            )
        return values

    def worth(basis: str, reason: str, earned: Floats, paid: Floats | None = None) -> UnitMargins:
        is_unknown = np.asarray(np.isnan(earned).any(axis=0))
        return UnitMargins(basis, reason, np.nan_to_num(earned), prices, paid, is_unknown)

    if margins is not None:
        if costs is not None:
            raise InputError("give margins or costs, not both")
        given = np.tile(_partial(catalogue, margins, "margins"), (len(prices), 1))
        given = require(given, "the margins have no value for {}")
        implied = np.where(prices >= given, prices - given, np.nan)
        return worth(
            "profit", "It plans for profit, at the margins that were given.", given, implied
        )

    if log.prices is None:
        if costs is not None:
            raise InputError("the log has no prices to take the costs from; give margins instead")
        reason = "It plans for units, as the log has no prices. Give margins to plan for profit."
        return worth("units", reason, np.ones_like(prices))

    takings = require(prices, "the log shows no price for {}; give the margins of all products")
    if costs is None and log.costs is None:
        reason = "It plans for revenue, as the log has no costs. Give costs to plan for profit."
        return worth("revenue", reason, takings)

    paid = store_values(log, log.costs)
    own = "the log's" if "cost" in log.account.columns else "the product table's"
    source = f"{own} costs"
    if costs is not None:
        given = _partial(catalogue, costs, "costs", least=0)
        paid = np.where(np.isnan(given), paid, given)
        source = "the costs that were given" + f", or else {own}" * bool(np.isnan(given).any())
    paid = require(paid, "there is no cost for {}; add it to the costs")
    reason = f"It plans for profit: each store's regular prices, less {source}."
    return worth("profit", reason, takings - paid, paid)


def _partial(catalogue: Catalogue, values: PerProduct, name: str, least: float = -np.inf) -> Floats:
    """One number for each product, or NaN for the products that a mapping leaves out."""
    if not hasattr(values, "items"):
        values = dict(zip(catalogue.products, catalogue.vector(values, name), strict=True))
    vector = np.full(len(catalogue), np.nan)
    for label, value in values.items():
        if (position := catalogue.find(label)) is not None:
            vector[position] = number(value, f"{name}[{label!r}]", least)
    if np.isnan(vector).all():
        raise InputError(f"the {name} name none of the products ({listing(catalogue.products)})")
    point_out_unused(dict(values.items()), name, catalogue)
    return vector


def point_out_unused(labels: Iterable[object], name: str, catalogue: Catalogue) -> None:
    """Warn of amounts for products that the log lacks, as a label may be mistyped."""
    if unknown := [label for label in labels if catalogue.find(label) is None]:
        warn(f"the log lacks {listing(unknown)}, so those {name} are not used")
