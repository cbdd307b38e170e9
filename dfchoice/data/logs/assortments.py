"""When each store was open and what it offered, from the pattern of its sales.

A sale proves that a product was offered. A period without one is weighed against the sales that
were to be expected there: it says much about a best seller, and little about a slow one. Runs of
such periods add up, through the Markov chain of `switching`.

All arrays are stores x periods x products, or the first axes of that.
"""

import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock
from dfchoice.data.logs.switching import Switching, chance_of_no_sale

# These are usual sizes for weekly grocery sales. No benchmark chose them.
_ROUNDS = 12  # of EM; the inferred assortments hardly move after that
# Sales vary more than a Poisson count does. Shape 8 allows about 35% around what is expected.
_SHAPE = 8.0
# A store's taste for a product is the chain's until it has shown about this many purchases.
_TASTE_PRIOR = 4.0
_COUNTED = 10  # whole quantities are pieces, not grams, if one purchase seems smaller than this
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


def purchase_size(units: Floats) -> float:
    """The quantity that counts as one purchase: 1 for counted goods, else a typical small sale.

    The chance of a period without a sale depends on the number of buyers, and not on whether
    their cheese is weighed in grams or in kilograms.
    """
    sold = units[units > 0]
    is_whole = bool((sold == np.round(sold)).all())
    # The smallest sales are single purchases, unless every product sells fast.
    smallest = float(np.quantile(sold, 0.05))
    if is_whole and smallest < _COUNTED:
        return 1.0
    # Then the scatter is the better guide: purchases of size q add up to a variance of q x the
    # mean. It shows best in the slower half, and a median ignores promotions.
    scaled = units / smallest
    pull = (units > 0) * _attraction(scaled, 1.0 * (units > 0), np.ones_like(units[:, :1]))
    shares = pull / np.maximum(pull.sum(axis=2, keepdims=True), 1e-300)
    expected = (units.sum(axis=2, keepdims=True) * shares)[units > 0]
    slow = expected <= np.median(expected)
    scatter = float(np.median(((sold - expected) ** 2 / expected)[slow])) / _MEDIAN_SQUARE
    if is_whole and scatter < _COUNTED:
        return 1.0
    return min(max(scatter, smallest / 100), smallest)


def open_periods(purchases: Floats) -> Bools:
    """Stores x periods: whether the store was open. A tiny store may be open and sell nothing."""
    totals = purchases.sum(axis=2)
    sold = totals > 0
    usual = totals.sum(axis=1) / np.maximum(sold.sum(axis=1), 1)
    # A period's level is judged by the stores that sold. If none did, it counts as usual.
    level = (totals.sum(axis=0) + 1) / (usual @ sold + 1)
    if_open = np.where(sold, 1, chance_of_no_sale(np.outer(usual, level), _SHAPE))
    chain = Switching()
    for _ in range(_ROUNDS):
        chance = chain.presence(if_open.T, 1.0 * ~sold.T).T
    return np.asarray((chance > 0.5) & sold.any(axis=1, keepdims=True))


def offer_chances(
    purchases: Floats, is_open: Bools, listed: Bools, stocked: Bools, covered: Bools, clock: Clock
) -> Floats:
    """The chance that each product was offered.

    Parameters
    ----------
    purchases
        The number of purchases.
    is_open
        Stores x periods. A closed store offers nothing, and says nothing about its assortment.
    listed
        Whether the log has a line for the cell, even one of quantity 0.
    stocked
        What a stock table lists, together with what sold.
    covered
        Stores x periods: where the stock table speaks, so that nothing is inferred.
    clock
        Once it has run out, no further round of inference starts.
    """
    known = np.broadcast_to(covered[..., None], purchases.shape)
    if (covered | ~is_open).all():
        return 1.0 * (stocked & is_open[..., None])
    # A slow seller's launch cannot be dated in one store, but it can in the sum of all stores.
    ceiling: Floats | float = 1.0
    if len(purchases) > 1:
        ceiling = _infer(
            purchases.sum(axis=0, keepdims=True),
            is_open.max(axis=0, keepdims=True),
            listed.max(axis=0, keepdims=True),
            stocked.max(axis=0, keepdims=True),
            known=np.zeros((1, *purchases.shape[1:]), dtype=np.bool_),
            clock=clock,
        )
    return _infer(purchases, is_open, listed, stocked, known, clock, ceiling)


def _infer(
    purchases: Floats,
    is_open: Bools,
    listed: Bools,
    stocked: Bools,
    known: Bools,
    clock: Clock,
    ceiling: Floats | float = 1.0,
) -> Floats:
    """EM: expected sales given the assortments, then the assortments given the expected sales."""
    is_open = np.broadcast_to(is_open[..., None], purchases.shape)
    uncertain = is_open & ~stocked & ~known
    totals = purchases.sum(axis=2, keepdims=True)
    # The evidence is taken given the total T, which so cannot pass for a sign of the assortment.
    # With shape T, a product of share p has P(0) = (1 - p) ^ T exactly. _SHAPE widens that.
    shape = 1 / (1 / _SHAPE + 1 / np.maximum(totals, 1e-9))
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
        attraction = _attraction(purchases, chances, attraction)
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


def _attraction(purchases: Floats, chances: Floats, before: Floats) -> Floats:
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
