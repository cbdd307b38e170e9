"""What one unit earns in each store: its margin, or else its price, or else 1."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.checks import number
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, PerProduct, listing
from dfchoice.data.logs.sales_log import SalesLog
from dfchoice.demand.regular import store_values


class Worth(NamedTuple):
    """What a plan maximizes. Arrays are all of the log's stores x products."""

    basis: str  # "profit", "revenue" or "units"
    reason: str  # a sentence on where the margins come from
    margins: Floats
    prices: Floats  # NaN where the log shows none


def worth_of(
    log: SalesLog, margins: PerProduct | None, costs: PerProduct | None, needed: Bools
) -> Worth:
    """The margins. Only the ``needed`` products must have one, and the others may earn 0."""
    catalogue = Catalogue(log.products)
    prices = store_values(log, log.prices)

    def complete(values: Floats, problem: str) -> Floats:
        if lacking := catalogue.labels(np.isnan(values).any(axis=0) & needed):
            raise InputError(problem.format(listing(lacking)))
        return np.nan_to_num(values)

    if margins is not None:
        if costs is not None:
            raise InputError("give margins or costs, not both")
        given = np.tile(_partial(catalogue, margins, "margins"), (len(prices), 1))
        given = complete(given, "the margins have no value for {}")
        return Worth(
            "profit", "It plans for profit, at the margins that were given.", given, prices
        )

    if log.prices is None:
        if costs is not None:
            raise InputError("the log has no prices to take the costs from; give margins instead")
        reason = "It plans for units, as the log has no prices. Give margins to plan for profit."
        return Worth("units", reason, np.ones_like(prices), prices)

    takings = complete(prices, "the log shows no price for {}; give the margins of all products")
    if costs is None and log.costs is None:
        reason = "It plans for revenue, as the log has no costs. Give costs to plan for profit."
        return Worth("revenue", reason, takings, prices)

    paid = store_values(log, log.costs)
    source = "the log's costs"
    if costs is not None:
        given = _partial(catalogue, costs, "costs", least=0)
        paid = np.where(np.isnan(given), paid, given)
        source = "the costs that were given" + ", or else the log's" * bool(np.isnan(given).any())
    paid = complete(paid, "there is no cost for {}; add it to the costs")
    reason = f"It plans for profit: each store's regular prices, less {source}."
    return Worth("profit", reason, takings - paid, prices)


def _partial(catalogue: Catalogue, values: PerProduct, name: str, least: float = -np.inf) -> Floats:
    """One number for each product, or NaN for those that a mapping leaves out."""
    if not hasattr(values, "items"):
        values = dict(zip(catalogue.products, catalogue.vector(values, name), strict=True))
    vector = np.full(len(catalogue), np.nan)
    for label, value in values.items():
        if (position := catalogue.find(label)) is not None:
            vector[position] = number(value, f"{name}[{label!r}]", least)
    if np.isnan(vector).all():
        raise InputError(f"the {name} name none of the products ({listing(catalogue.products)})")
    return vector
