"""When each store was open and what it offered, from the pattern of its sales.

A sale proves that a product was offered. A period without a sale is weighed against the sales that
were to be expected there: such a period says much about a best seller, and little about a slow
seller. Runs of such periods add up, through the Markov chain of `switching`.

All arrays are stores x periods x products, or the first axes of that shape.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock
from dfchoice.retail.logs.shelves.switching import Switching, chance_of_no_sale

# These are usual sizes for weekly grocery sales. No benchmark chose them.
_ROUNDS = 12  # of EM; the inferred assortments hardly move after so many rounds
# Sales vary more than a Poisson count does. Shape 8 allows about 35% around what is expected.
SHAPE = 8.0
# A store's taste for a product is the chain's until the store has shown about this many purchases.
_TASTE_PRIOR = 4.0

# A zero says something about the shelf if a sale is followed by another more often than not, or if
# a sale is of this many purchases.
_MANY_PURCHASES = 4.0
# A log is too thin to show its shelves if a sale is seldom followed by another, and the inferred
# spells on the shelf hold only a few sales each. Such spells merely echo the sales. Of the sweep's
# logs, the thinnest few meet both limits, and so do most categories of a household panel.
_SELDOM = 1 / 3
_FEW_SALES = 5.0


class Shelves(NamedTuple):
    """What the stores offered, as far as the log shows it.

    Attributes
    ----------
    chances
        The chance that each product was offered.
    shows_changes
        Stores x products: whether the product sells often enough there to show when it came and
        went.
    are_assumed
        Whether the log is too thin to show any store's shelves. Each store is then taken to offer
        whatever the chain sold at the time.
    """

    chances: Floats
    shows_changes: Bools
    are_assumed: bool


def open_periods(purchases: Floats) -> Bools:
    """Stores x periods: whether the store was open. A tiny store may be open and sell nothing."""
    totals = purchases.sum(axis=2)
    sold = totals > 0
    when_sold = totals.sum(axis=1) / np.maximum(sold.sum(axis=1), 1)
    # A period's level is judged by the stores that sold. If no store sold, the period counts as
    # usual.
    level = (totals.sum(axis=0) + 1) / (when_sold @ sold + 1)
    # A tiny store's mean is far below the mean of its periods with a sale: by the chance of a sale.
    usual = when_sold
    for _ in range(_ROUNDS):
        usual = np.maximum(when_sold * (1 - chance_of_no_sale(usual, SHAPE)), totals.mean(axis=1))
    if_open = np.where(sold, 1, chance_of_no_sale(np.outer(usual, level), SHAPE))
    chain = Switching()
    for _ in range(_ROUNDS):
        chance = chain.presence(if_open.T, 1.0 * ~sold.T).T
    return np.asarray((chance > 0.5) & sold.any(axis=1, keepdims=True))


def infer_shelves(
    purchases: Floats, is_open: Bools, listed: Bools, stocked: Bools, covered: Bools, clock: Clock
) -> Shelves:
    """What was offered.

    Parameters
    ----------
    purchases
        The number of purchases.
    is_open
        Stores x periods. A closed store offers nothing, and says nothing about its assortment.
    listed
        Whether the log has a line for the cell, even a line of quantity 0.
    stocked
        What a stock table lists, together with what sold.
    covered
        Stores x periods: where the stock table speaks, so that nothing is inferred.
    clock
        Once the time has run out, no further round of inference starts.
    """
    is_inferred = is_open & ~covered
    certain = 1.0 * (stocked & is_open[..., None])
    if not is_inferred.any():
        return Shelves(certain, np.ones_like(stocked[:, 0]), are_assumed=False)
    # A slow seller's launch cannot be dated in one store, but can be dated in the sum of all
    # stores.
    ceiling: Floats | float = 1.0
    if len(purchases) > 1:
        ceiling = infer_shelves(
            purchases.sum(axis=0, keepdims=True),
            is_open.max(axis=0, keepdims=True),
            listed.max(axis=0, keepdims=True),
            stocked.max(axis=0, keepdims=True),
            np.zeros_like(covered[:1]),
            clock,
        ).chances
    known = np.broadcast_to(covered[..., None], purchases.shape)
    chances = _infer(purchases, is_open, listed, stocked, known, clock, ceiling)

    # Lines of quantity 0 show the shelf as sales do, unless there is a line for everything.
    signs = (stocked if listed[is_inferred].all() else stocked | listed) & is_inferred[..., None]
    n_signs = signs.sum(axis=1)
    n_followed, n_spells = _neighbours(signs, chances > 0.5, is_inferred)
    bought = (purchases * signs).sum(axis=1)
    # Two further signs without a purchase or a follower keep a short series from passing by luck.
    shows_changes = (n_followed > (n_signs + 2) / 2) | (bought > _MANY_PURCHASES * (n_signs + 2))
    is_too_thin = bool(
        n_followed.sum() < _SELDOM * n_signs.sum()
        and bought.sum() < _MANY_PURCHASES * n_signs.sum()
        and n_signs.sum() < _FEW_SALES * n_spells
    )
    if is_too_thin:
        chances = np.maximum(certain, ceiling * is_inferred[..., None])
        shows_changes[:] = False
    return Shelves(chances, shows_changes, is_too_thin)


def _neighbours(signs: Bools, offered: Bools, is_used: Bools) -> tuple[Floats, int]:
    """For each store and product, the signs that another follows; and all spells on the shelf.

    A store's periods count as neighbours if only unused periods lie between them.
    """
    n_followed = np.zeros(signs[:, 0].shape)
    n_spells = 0
    for store, periods in enumerate(is_used):
        own = signs[store, periods]
        n_followed[store] = (own[:-1] & own[1:]).sum(axis=0)
        n_spells += int((np.diff(1 * offered[store, periods], axis=0, prepend=0) > 0).sum())
    return n_followed, n_spells


def _infer(
    purchases: Floats,
    is_open: Bools,
    listed: Bools,
    stocked: Bools,
    known: Bools,
    clock: Clock,
    ceiling: Floats | float,
) -> Floats:
    """EM: expected sales given the assortments, then the assortments given the expected sales."""
    is_open = np.broadcast_to(is_open[..., None], purchases.shape)
    uncertain = is_open & ~stocked & ~known
    totals = purchases.sum(axis=2, keepdims=True)
    # The evidence is taken given the total T, which so cannot pass for a sign of the assortment.
    # With shape T, a product of share p has P(0) = (1 - p) ^ T exactly. SHAPE widens that
    # distribution.
    shape = 1 / (1 / SHAPE + 1 / np.maximum(totals, 1e-9))
    # For cells that need no inference: 1 for the case that holds, and 0 for the other.
    surely_present = 1.0 * (stocked | ~is_open)
    surely_absent = 1.0 * (~stocked | ~is_open)

    chances = 1.0 * (stocked & is_open)
    attraction: Floats = np.ones((len(purchases), 1, purchases.shape[2]))
    # Some exports keep a line of quantity 0 for what was on the shelf, some for everything, and
    # most for nothing. So the chance of such a line is learned, for either case.
    line_if_present = 0.6
    line_if_absent = 0.4
    has_idle_lines = bool(listed[uncertain].any())
    chain = Switching()
    for _ in range(_ROUNDS):
        attraction = attractions(purchases, chances, attraction)
        on_offer = chances * attraction
        others = on_offer.sum(axis=2, keepdims=True) - on_offer
        expected = totals * attraction / np.maximum(others, 1e-3 * attraction)
        if_present = chance_of_no_sale(expected, shape) * np.maximum(ceiling, 1e-6)
        if_absent: Floats | float = 1.0
        if has_idle_lines:
            if_present *= np.where(listed, line_if_present, 1 - line_if_present)
            if_absent = np.where(listed, line_if_absent, 1 - line_if_absent)
        by_series = chain.presence(
            _as_series(np.where(uncertain, if_present, surely_present)),
            _as_series(np.where(uncertain, if_absent, surely_absent)),
        )
        chances = by_series.reshape(-1, len(purchases), purchases.shape[2]).swapaxes(0, 1) * is_open
        if clock.expired:
            break
        if has_idle_lines:
            line_if_present = _share(listed[uncertain], chances[uncertain])
            line_if_absent = _share(listed[uncertain], 1 - chances[uncertain])
    return np.where(uncertain, chances.clip(0, 1), stocked & is_open)


def attractions(purchases: Floats, chances: Floats, before: Floats) -> Floats:
    """Stores x 1 x products: each product's pull, after a few steps of proportional fitting.

    The model is: purchases = the store-period's level x chance x attraction.
    """
    attraction = before
    sold = purchases.sum(axis=1)
    totals = purchases.sum(axis=2)
    for _ in range(3):
        on_offer = np.einsum("stp,sp->st", chances, attraction[:, 0])
        exposure = np.einsum("stp,st->sp", chances, totals / np.maximum(on_offer, 1e-300))
        chain_wide = (sold.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 1e-9 * exposure.sum())
        taste = (sold + _TASTE_PRIOR) / (exposure * chain_wide + _TASTE_PRIOR)
        attraction = (chain_wide * taste)[:, None, :]
    return attraction


def _as_series(cells: Floats) -> Floats:
    """Stores x periods x products as periods x series."""
    return cells.swapaxes(0, 1).reshape(cells.shape[1], -1)


def _share(flags: Bools, weights: Floats) -> float:
    """The weighted share of flags, kept off 0 and 1 by half an observation of each."""
    return float((weights[flags].sum() + 0.5) / (weights.sum() + 1))
