"""Putting the fitted parts together as a DemandModel, on the scale that the user knows."""

import numpy as np

from dfchoice.core.arrays import Floats, distinct_rows
from dfchoice.core.labels import Label
from dfchoice.data.choices import ChoiceData
from dfchoice.models.coverage import describe_training
from dfchoice.models.demand import DemandModel
from dfchoice.models.market import Market
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.regular_prices import store_values, usual_values
from dfchoice.retail.demand.stages import FittedParts, recent_periods
from dfchoice.retail.demand.totals.no_purchase_share import fullest
from dfchoice.retail.logs.sales_log import CLOSED, SalesLog, last_assortments, purchase_size_of

_MOST_STORES = 100  # of more, an evenly spaced sample gives the share who leave


def assemble(
    log: SalesLog,
    panel: Panel,
    fitted: FittedParts,
    predicted: Floats,
    regular_prices: Floats,
    price_warning: str,
) -> DemandModel:
    """The demand model. ``predicted`` is what ``fitted`` predicts for the panel."""
    # Expected units are customers x probability, so a customer stands for one unit of quantity.
    considering = fitted.customers(panel, predicted) * purchase_size_of(log)
    shoppers = _shoppers(log, panel, fitted, predicted, considering)
    prices = np.full((1, len(log.products)), np.nan) if log.prices is None else log.prices
    prices = prices.reshape(-1, len(log.products))
    market = Market(
        stores=log.stores,
        promotions=tuple(log.promotions),
        response=fitted.shares.response,
        customers=considering / shoppers,
        shoppers=shoppers,
        regular_prices=regular_prices,
        lowest_prices=np.fmin.reduce(prices),
        highest_prices=np.fmax.reduce(prices),
        costs=usual_values(log, log.costs),
        store_prices=store_values(log, log.prices),
        store_costs=store_values(log, log.costs),
        names=tuple(log.names.get(label, "") for label in log.products),
        price_warning=price_warning,
    )
    # The base also saw assumed assortments, but only the real assortments are support for an
    # answer.
    used = panel.totals > 0
    counts = np.column_stack([panel.totals[used], panel.purchases[used]])
    counts[:, 0] *= predicted[used, 0] / np.maximum(1 - predicted[used, 0], 1e-9)
    seen = {"training": describe_training(ChoiceData(log.products, log.offered[used], counts))}
    return DemandModel(fitted.base.model.with_metadata(seen), market).with_metadata(seen)


def _shoppers(
    log: SalesLog, panel: Panel, fitted: FittedParts, predicted: Floats, considering: Floats
) -> Floats:
    """For each store, the share of its counted customers that the base model stands for."""
    shoppers = np.ones(len(log.stores))
    counted = recent_periods(panel.is_open & (panel.visits > 0))
    if counted.any():
        periods = counted.sum(axis=1)
        visits = np.where(counted, panel.visits, 0).sum(axis=1) / np.maximum(periods, 1)
        # A store without a count is taken to be like the others.
        shoppers[:] = considering[periods > 0].sum() / visits.sum()
        np.divide(considering, visits, out=shoppers, where=periods > 0)
    elif log.no_purchase_share is not None:
        assortments = log.offered[fullest(panel, fitted.shares)]
        buying = 1 - fitted.base.model.predict(assortments)[:, 0].mean()
        shoppers[:] = (1 - log.no_purchase_share) / buying
    return np.minimum(shoppers, 1)


def walk_aways(model: DemandModel, log: SalesLog) -> tuple[dict[Label, float], float]:
    """The share of each product's buyers who leave without it, and the same share of all buyers.

    Each product is taken out of the stores' last assortments, as in a plan. A product that is on
    no last assortment is first added to all of them.
    """
    assortments = last_assortments(log)
    is_trading = log.is_open[:, -CLOSED:].any(axis=1)
    stores = np.flatnonzero(is_trading | (not is_trading.any()))
    stores = stores[:: 1 + len(stores) // _MOST_STORES]
    is_listed = np.asarray(assortments[stores].any(axis=0))
    itself = np.eye(len(is_listed), dtype=np.bool_)
    buyers = np.zeros(len(is_listed))
    leaving = np.zeros(len(is_listed))
    for store in stores.tolist():
        local = model.at(log.stores[store])
        rows = np.vstack([assortments[store] | itself & ~is_listed, assortments[store] & ~itself])
        first, group = distinct_rows(rows)
        with_it, without = np.split(local.customers * local.predict(rows[first])[group], 2)
        buyers += np.diag(with_it[:, 1:])
        leaving += without[:, 0] - with_it[:, 0]
    shares = np.divide(leaving, buyers, out=np.zeros(len(buyers)), where=buyers > 1e-9)
    by_product = dict(zip(model.products, shares.tolist(), strict=True))
    return by_product, float(leaving[is_listed].sum() / buyers[is_listed].sum())
