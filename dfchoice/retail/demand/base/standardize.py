"""Turning a log into ordinary choices: the choices of the average store, today, at regular prices.

For each distinct assortment S, with the expected purchases of shares/model.py,

    count of j = T x j's share on S at regular prices x (j's purchases / its expected purchases),

rescaled to the assortment's real total T. The last factor is what that model cannot explain, and so
what the base model is there to learn. With a purchase rate g, no purchase gets T (1 - g) / g.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, blocks, distinct_rows
from dfchoice.core.labels import Label
from dfchoice.data.choices import InferredChoices
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.model import Shares
from dfchoice.retail.demand.totals.no_purchase_share import Rates

_MOST_CELLS = 30_000  # assortments x products for the base estimator; rarer assortments are pooled


class PooledPurchases(NamedTuple):
    """Distinct assortments, with how their purchases divide, and the purchases' weight."""

    offered: Bools  # assortments x N
    shares: Floats  # assortments x N
    sizes: Floats


def standardize(
    panel: Panel, weights: Floats, model: Shares, rng: np.random.Generator
) -> PooledPurchases:
    """The purchases by assortment. ``weights`` is what one counts for in each store-period."""
    used = panel.totals > 0
    bought = (panel.purchases * weights[..., None])[used]
    totals = bought.sum(axis=1)
    expected = totals[:, None] * model.expected(panel)[used]

    offered, group = _pool(panel.offered[used], totals, np.exp(model.intercepts), rng)
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    residual = (members @ bought) / np.maximum(members @ expected, 1e-300)
    shares = model.on_average(offered) * residual
    shares /= shares.sum(axis=1, keepdims=True)

    sizes = members @ totals
    heaviest = max(constants.HEAVIEST_SHARE * sizes.sum(), constants.HEAVIEST_COUNT)
    levelled = sizes / (1 + sizes / heaviest)
    return PooledPurchases(offered, shares, levelled * sizes.sum() / levelled.sum())


def _pool(
    offered: Bools, totals: Floats, shares: Floats, rng: np.random.Generator
) -> tuple[Bools, Ints]:
    """The assortments for the base estimator, and the one to which each store-period belongs.

    If there are too many, some are drawn by their purchases, and each of the others joins the
    most similar of those assortments. The model then bridges what differs, and no purchase is left
    unused.
    """
    first, group = distinct_rows(offered)
    assortments = offered[first]
    most = max(_MOST_CELLS // offered.shape[1], 200)
    if len(assortments) <= most:
        return assortments, group
    sizes = np.bincount(group, totals)
    kept = assortments[
        np.sort(rng.choice(len(assortments), most, replace=False, p=sizes / sizes.sum()))
    ]
    # The product of two rows of signs is highest if the assortments differ only in minor products.
    signs = np.where(kept, 1.0, -1.0) * np.sqrt(shares)
    nearest = np.empty(len(assortments), dtype=np.intp)
    for rows in blocks(len(assortments), most):
        nearest[rows] = (np.where(assortments[rows], 1.0, -1.0) @ signs.T).argmax(axis=1)
    present, position = np.unique(nearest, return_inverse=True)
    return kept[present], position[group]


def untested_products(panel: Panel) -> Bools:
    """The products that were hardly ever missing."""
    return np.asarray((~panel.offered[panel.is_open]).sum(axis=0) < constants.UNTESTED)


def with_assumed(
    real: PooledPurchases, panel: Panel, model: Shares, rng: np.random.Generator
) -> PooledPurchases:
    """Add assortments that the log does not show, with the predictions of the model of shares.

    A flexible model may do anything where it has no data: a forest fitted to one assortment says
    nothing sensible about any other assortment. The assumed assortments make the flexible model
    fall back on that model there. They lack some of the untested products or, if the log has few
    assortments at all, any products.
    """
    n_real, n_products = real.offered.shape
    untested = untested_products(panel)
    n_general = min(max(6 * n_products - n_real, 0), constants.MOST_ASSUMED)
    n_special = min(3 * int(untested.sum()), constants.MOST_ASSUMED)
    droppable = np.repeat([np.ones_like(untested), untested], [n_general, n_special], axis=0)
    starts = real.offered[rng.choice(n_real, len(droppable), p=real.sizes / real.sizes.sum())]
    # Each assumed assortment drops its own share of the products, so that small assortments are
    # covered too.
    dropped = rng.random(droppable.shape) < rng.random((len(droppable), 1))
    offered = np.vstack([real.offered, starts & ~(dropped & droppable)])
    first, _ = distinct_rows(offered)
    assumed = offered[first[n_real:]]
    assumed = assumed[assumed.any(axis=1)]

    # Together the assumed assortments weigh at most a quarter of the data. Fewer than 50 would be
    # lost in rounding.
    size = max(real.sizes.sum() / (4 * max(n_real, len(assumed))), 50.0)
    return PooledPurchases(
        np.vstack([real.offered, assumed]),
        np.vstack([real.shares, model.on_average(assumed)]),
        np.append(real.sizes, np.full(len(assumed), size)),
    )


def as_choices(
    products: tuple[Label, ...], assortments: PooledPurchases, rates: Rates
) -> InferredChoices:
    """The choices for the base estimator, with the no-purchases that the purchase rates imply."""
    buying = np.maximum(rates(assortments.offered), 1e-6)
    counts = assortments.sizes[:, None] * np.column_stack(
        [(1 - buying) / buying, assortments.shares]
    )
    # Estimators read the sample size off whole counts. Rounding running sums keeps each total.
    whole = np.diff(np.round(counts.cumsum(axis=0)), axis=0, prepend=0)
    return InferredChoices(products, assortments.offered, whole)
