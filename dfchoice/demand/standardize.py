"""Turning a log into ordinary choices: those of the average store, today, at regular prices.

For each distinct shelf S, with the conditional logit's expected purchases,

    count of j = T x share of j on S at appeal 0 x (j's purchases / j's expected purchases),

rescaled to the shelf's real total T. The last factor is what the logit cannot explain, and so
what the base model is there to learn. With a purchase rate g, no purchase gets T (1 - g) / g.
"""

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, blocks, distinct_rows
from dfchoice.core.labels import Label
from dfchoice.data.choices import InferredChoices
from dfchoice.demand.appeal import Appeal
from dfchoice.demand.panel import Panel
from dfchoice.demand.purchase_rate import PurchaseRate

UNTESTED = 20  # a product that was missing in fewer store-periods has hardly been tested

_MOST_CELLS = 30_000  # shelves x products for the base estimator; rarer shelves are pooled
# A shelf's weight levels off at this share of all purchases, or at this many if that is more.
# Otherwise the usual shelf drowns the others, which alone show substitution.
_HEAVIEST_SHARE = 0.05
_HEAVIEST_COUNT = 2000.0
_HIGHEST_RATE = 0.99


def standardize(
    products: tuple[Label, ...],
    panel: Panel,
    weights: Floats,
    appeal: Appeal,
    rate: PurchaseRate,
    no_purchase_share: float,
    seed: int,
) -> InferredChoices:
    """The choices for the base estimator.

    Parameters
    ----------
    products
        The labels.
    panel, weights
        The log, and what a purchase in each store and period counts for.
    appeal, rate
        Which product a buyer picks, and how many customers buy.
    no_purchase_share
        Its mean over the log's shelves, which sets the scale of the purchase rate.
    seed
        Of the shelves that are drawn.
    """
    rng = np.random.default_rng(seed)
    used = panel.totals > 0
    bought = (panel.purchases * weights[..., None])[used]
    totals = bought.sum(axis=1)
    chances = panel.chances[used]
    shift = (appeal.conditions(panel) + appeal.drift)[used]
    expected = totals[:, None] * appeal.shares(chances, shift)

    shelves, group = _pool(chances > 0.5, totals, appeal.shares(np.ones(len(products))), rng)
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    sizes = members @ totals
    surprise = (members @ bought) / np.maximum(members @ expected, 1e-300)
    shares = appeal.shares(1.0 * shelves) * surprise
    shares /= shares.sum(axis=1, keepdims=True)

    relative = rate.relative(shelves)
    scale = _scale(relative, sizes, no_purchase_share)
    heaviest = max(_HEAVIEST_SHARE * sizes.sum(), _HEAVIEST_COUNT)
    levelled = sizes / (1 + sizes / heaviest)
    sizes = levelled * sizes.sum() / levelled.sum()

    untested = (chances <= 0.5).sum(axis=0) < UNTESTED
    assumed = _assumed_shelves(shelves, sizes, untested, rng)
    # Together they weigh at most a quarter of the data. Fewer than 50 would be lost in rounding.
    assumed_size = max(sizes.sum() / (4 * max(len(shelves), len(assumed))), 50.0)
    shares = np.vstack([shares, appeal.shares(1.0 * assumed)])
    sizes = np.append(sizes, np.full(len(assumed), assumed_size))
    rates = np.minimum(scale * np.append(relative, rate.relative(assumed)), _HIGHEST_RATE)

    counts = sizes[:, None] * np.column_stack([(1 - rates) / rates, shares])
    # Estimators read the sample size off whole counts. Rounding running sums keeps each total.
    whole = np.diff(np.round(counts.cumsum(axis=0)), axis=0, prepend=0)
    return InferredChoices(products, np.vstack([shelves, assumed]), whole)


def _pool(
    offered: Bools, totals: Floats, shares: Floats, rng: np.random.Generator
) -> tuple[Bools, Ints]:
    """The shelves for the base estimator, and the one to which each store-period belongs.

    If there are too many, some are drawn by their purchases, and each of the others joins the
    most similar of those. The logit then bridges what differs, and no purchase is left unused.
    """
    first, group = distinct_rows(offered)
    shelves = offered[first]
    most = max(_MOST_CELLS // offered.shape[1], 200)
    if len(shelves) <= most:
        return shelves, group
    sizes = np.bincount(group, totals)
    kept = shelves[np.sort(rng.choice(len(shelves), most, replace=False, p=sizes / sizes.sum()))]
    # The product of two rows of signs is highest if the shelves differ only in minor products.
    signs = np.where(kept, 1.0, -1.0) * np.sqrt(shares)
    nearest = np.empty(len(shelves), dtype=np.intp)
    for rows in blocks(len(shelves), most):
        nearest[rows] = (np.where(shelves[rows], 1.0, -1.0) @ signs.T).argmax(axis=1)
    present, position = np.unique(nearest, return_inverse=True)
    return kept[present], position[group]


def _scale(relative: Floats, sizes: Floats, no_purchase_share: float) -> float:
    """The factor from relative totals to purchase rates.

    It gives the wanted mean, unless more than the best 2% of the shelves would then pass 0.98.
    """
    customers = sizes / relative
    for_mean = (1 - no_purchase_share) * customers.sum() / sizes.sum()
    high = np.quantile(relative, 0.98, weights=sizes, method="inverted_cdf")
    return float(min(for_mean, 0.98 / high))


def _assumed_shelves(
    shelves: Bools, sizes: Floats, untested: Bools, rng: np.random.Generator
) -> Bools:
    """Shelves that the log does not show, to be labelled with the logit's predictions.

    A flexible model may do anything where it has no data: a forest fitted to one shelf says
    nothing sensible about any other. These shelves make it fall back on the logit there. They
    lack some of the untested products, or any products if the log has few shelves at all.
    """
    n_products = shelves.shape[1]
    n_general = min(max(6 * n_products - len(shelves), 0), 100)
    n_special = min(3 * int(untested.sum()), 100)
    droppable = np.repeat([np.ones_like(untested), untested], [n_general, n_special], axis=0)
    starts = shelves[rng.choice(len(shelves), len(droppable), p=sizes / sizes.sum())]
    # Each drops its own share of the products, so that small shelves are covered too.
    dropped = rng.random(droppable.shape) < rng.random((len(droppable), 1))
    drawn = starts & ~(dropped & droppable)
    first, _ = distinct_rows(np.vstack([shelves, drawn]))
    fresh = drawn[first[first >= len(shelves)] - len(shelves)]
    return np.asarray(fresh[fresh.any(axis=1)])
