"""What the data itself says about adding a product, whatever model was fitted to it.

A flexible model follows noise, and also bends where the data leaves it free. So a fitted model
shows decoys even if the customers follow an MNL. Refitting on resampled data would repeat the same
bends. The evidence here therefore uses no fitted choice model. It has two sources:

- *Pairs* of assortments that differ by one product. These assume nothing about the customers, but
  data of many products has few pairs.
- The *shifts* of a regression (shifts.py). These need about three times as many assortments as
  there are products.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dfchoice.core.arrays import Bools, Floats, Ints, with_outside
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.estimation.shifts import Shifts
from dfchoice.models.base import ChoiceModel

SIGNIFICANCE = 0.05  # the chance that luck alone supports any rise at all
_CANDIDATES = 8  # assortments in which a shift is compared with the model
_MOST_WORK = 3e8  # operations, about M N³, up to which a fit records its rises: 0.3 s at most


class Rise(NamedTuple):
    """Adding a product to an assortment raises an option's share by between low and high."""

    product: int
    option: int
    offered: Bools  # without the product
    low: float
    high: float


def rise_limits(hits: Floats, totals: Floats, tail: float) -> tuple[Floats, Floats]:
    """Limits on the second row's shares less the first row's. Each fails with a chance of tail.

    The exact limits of each share (Clopper and Pearson) are joined as Newcombe (1998) does, which
    also holds for a handful of choices.
    """
    shares = hits / totals
    misses = totals - hits
    below = shares - np.where(hits > 0, special.betaincinv(hits + 1e-12, misses + 1, tail), 0)
    above = 1 - shares - np.where(misses > 0, special.betaincinv(misses + 1e-12, hits + 1, tail), 0)
    rise = shares[1] - shares[0]
    return rise - np.hypot(below[1], above[0]), rise + np.hypot(above[1], below[0])


def supported_rises(data: ChoiceData, significance: float) -> list[Rise]:
    """The rises that luck does not explain: those of pairs, surest first, then the others.

    Each source gets half of the significance, shared among its comparisons (Bonferroni).
    """
    shifts = Shifts(data)
    in_pairs = _in_pairs(data, shifts.dispersion, significance / 2)
    return [
        *sorted(in_pairs, key=lambda rise: -rise.low),
        *_in_shifts(data, shifts, significance / 2),
    ]


def _in_pairs(data: ChoiceData, dispersion: float, significance: float) -> Iterator[Rise]:
    smaller, larger, products = _pairs(data.offered)
    pair, options = np.nonzero(with_outside(data.offered[smaller]))
    rows = np.stack([smaller[pair], larger[pair]])
    # Choices that vary more than independent ones count as fewer choices.
    hits = data.counts[rows, options] / dispersion
    totals = data.counts.sum(axis=1)[rows] / dispersion
    rising = np.flatnonzero(hits[1] / totals[1] > hits[0] / totals[0])
    lows, highs = rise_limits(hits[:, rising], totals[:, rising], significance / max(len(pair), 1))
    for k, low, high in zip(rising[lows > 0], lows[lows > 0], highs[lows > 0], strict=True):
        product, option = int(products[pair[k]]), int(options[k])
        yield Rise(product, option, data.offered[rows[0, k]], float(low), float(high))


def _in_shifts(data: ChoiceData, shifts: Shifts, significance: float) -> Iterator[Rise]:
    """Each shift above 0, in the option's most typical assortments."""
    size = len(data.products)
    tail = significance / size**2
    for option, is_open in enumerate(with_outside(data.offered).T):
        logs = np.log(shifts.rivals(option, data.offered[is_open]))
        if not len(logs):
            continue
        typical = data.offered[is_open][np.argsort(np.abs(logs - np.median(logs)))[:_CANDIDATES]]
        for product in set(range(size)) - {option - 1}:
            without = typical & (np.arange(size) != product)
            limits = shifts.limits(option, product, shifts.rivals(option, without), tail, 2)
            if limits[0].min() > 0:
                # The limits apply around the log odds halfway through the shift.
                middles = shifts.log_odds(option, without) + limits.mean(axis=0) / 2
                rises = special.expit(middles + limits / 2) - special.expit(middles - limits / 2)
                for offered, (low, high) in zip(without, rises.T.tolist(), strict=True):
                    yield Rise(product, option, offered, low, high)


def _pairs(offered: Bools) -> tuple[Ints, Ints, Ints]:
    """The rows that differ by one product: the smaller rows, the larger rows and the products."""
    # An assortment's key is the sum of its products' random keys, so adding a product adds a key.
    rng = np.random.default_rng(0)
    of_product = rng.integers(2**64, size=(offered.shape[1],), dtype=np.uint64)
    keys: NDArray[np.uint64] = (offered * of_product).sum(axis=1)
    order = np.argsort(keys)
    smaller, products = np.nonzero(~offered)
    wanted = keys[smaller] + of_product[products]
    larger = order[np.searchsorted(keys[order], wanted) % len(order)]
    exists = keys[larger] == wanted
    return smaller[exists], larger[exists], products[exists]


def shares_around(model: ChoiceModel, rises: list[Rise]) -> Floats:
    """Rises x 2: the model's share of the option, without the product and with the product."""
    if not rises:
        return np.zeros((0, 2))
    offered = np.repeat([rise.offered for rise in rises], 2, axis=0)
    offered[np.arange(1, len(offered), 2), [rise.product for rise in rises]] = True
    options = np.repeat([rise.option for rise in rises], 2)
    return np.reshape(model.predict(offered)[np.arange(len(offered)), options], (-1, 2))


def shown_rises(model: ChoiceModel, data: ChoiceData, significance: float) -> list[Rise]:
    """For each product and option, one rise of the data that the model shows too.

    That is the first rise that the model shows within its limits, or else the first at all.
    """
    rises = supported_rises(data, significance)
    changes = np.diff(shares_around(model, rises))[:, 0].tolist()
    shown = [(rise, change) for rise, change in zip(rises, changes, strict=True) if change > 1e-9]
    chosen: dict[tuple[int, int], Rise] = {}
    for rise, _ in sorted(shown, key=lambda pair: not pair[0].low <= pair[1] <= pair[0].high):
        chosen.setdefault((rise.product, rise.option), rise)
    return list(chosen.values())


def with_rises(model: ChoiceModel, data: ChoiceData) -> ChoiceModel:
    """The fitted model, with the rises that its data supports in its metadata."""
    n_assortments, n_products = data.offered.shape
    work = (n_assortments + 5 * n_products) * n_products * max(n_products**2, 1000)
    if not are_counts(data) or work > _MOST_WORK:
        return model
    if tuple(model.products) != tuple(data.products):  # a plugin may order them as it likes
        return model
    rises = [
        rise._asdict() | {"offered": np.flatnonzero(rise.offered).tolist()}
        for rise in shown_rises(model, data, SIGNIFICANCE)
    ]
    return model.with_metadata({"training": {**model.metadata["training"], "rises": rises}})


def recorded_rises(model: ChoiceModel) -> list[Rise] | None:
    """What `with_rises` recorded. None if there is no record, or the record is damaged."""
    positions = range(len(model.products))
    try:
        records: Any = model.metadata["training"]["rises"]
        return [
            Rise(
                positions[record["product"]],
                range(len(positions) + 1)[record["option"]],
                np.isin(positions, record["offered"]),
                float(record["low"]),
                float(record["high"]),
            )
            for record in records
        ]
    except (KeyError, IndexError, TypeError, ValueError):
        return None
