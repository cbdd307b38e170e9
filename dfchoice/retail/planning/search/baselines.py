"""Simple rules that fill each store's places without a model, for a plan to be compared with."""

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.retail.demand.constants import RECENT
from dfchoice.retail.logs.sales_log import purchase_size_of
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.inputs.validation import PlanInputs


def top_earners(inputs: PlanInputs, sizes: Ints) -> Bools:
    """The products with the highest margin x rate of sale, which is shrunk towards the chain's."""
    log = inputs.log
    rows = inputs.today.stores
    periods = log.offered[rows, -RECENT:].sum(axis=1)
    sold = log.units[rows, -RECENT:].sum(axis=1) / purchase_size_of(log)
    # Expected sales are the store's size x the product's popularity, by proportional fitting.
    store_sizes = np.ones(len(rows))
    for _ in range(5):
        popularity = sold.sum(axis=0) / np.maximum(store_sizes @ periods, 1e-300)
        store_sizes = sold.sum(axis=1) / np.maximum(periods @ popularity, 1e-300)
    expected = np.outer(store_sizes, popularity)
    rates = (
        expected
        * (sold + constants.PRIOR_PURCHASES)
        / (expected * periods + constants.PRIOR_PURCHASES)
    )
    return _first(rates * inputs.worth.margins, 2 * inputs.required - 1 * inputs.barred, sizes)


def best_sellers(inputs: PlanInputs, sizes: Ints) -> Bools:
    """The products that sell fastest in the store, among the store's products of today."""
    log = inputs.log
    today = inputs.today
    periods = np.maximum(log.offered[today.stores].sum(axis=1), 1)
    speed = log.units[today.stores].sum(axis=1) / periods
    return _first(speed, 2 * inputs.required + today.assortments - inputs.barred, sizes)


def _first(scores: Floats, tiers: Ints, sizes: Ints) -> Bools:
    """Stores x N: so many products in each store, by tier and then by score."""
    order = np.lexsort((-scores, -tiers), axis=1)
    return np.asarray(np.argsort(order, axis=1) < sizes[:, None])
