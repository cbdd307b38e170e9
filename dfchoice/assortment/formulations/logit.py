"""MNL and latent-class models.

In a class with attractions v, let y0 be the no-purchase share. Product j's share is v[j] x[j] y0,
and all shares sum to 1. The most that j can have is v[j] / (1 + v[j]), and z[j] is its share as a
part of that, so that every variable lies between 0 and 1:

    z[j] = (1 + v[j]) x[j] y0.

Four McCormick rows make that product exact for a binary x[j]. They are tighter, the higher the
known lower bounds on y0 are, with and without j.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dfchoice.assortment.formulations.program import Hazard, LogitClass, ProgramBuilder, Revenue
from dfchoice.core.arrays import Floats, Ints
from dfchoice.models.base import ChoiceModel
from dfchoice.models.structure import classes_of

_WIDEST = math.log(1e4)  # of the utilities for which the no-purchase share alone is the reference
_STEP = math.log(100)  # from one tier to the next
_SAFE = -10, 5  # utilities. Beyond them, HiGHS now and then calls a worse assortment optimal.
_MOST_RULES = 50  # that are multiplied out, as each adds a dense row to every class


def add_logit(builder: ProgramBuilder, model: ChoiceModel, vectors: Sequence[Floats]) -> Revenue:
    """McCormick rows with bounds from the size limit, and the rules multiplied out."""
    classes = classes_of(model)
    assert classes is not None
    return add_classes(builder, *classes, builder.offer, np.arange(len(builder.offer)))


def add_classes(
    builder: ProgramBuilder, all_utilities: Floats, weights: Floats, offer: Ints, products: Ints
) -> Revenue:
    """The classes over some offer variables, of which those of one product add up to its own."""
    most_shares = np.exp(all_utilities - np.logaddexp(0, all_utilities))
    if all_utilities.min() < _SAFE[0] or all_utilities.max() > _SAFE[1]:
        builder.hazards |= Hazard.EXTREMES
    columns = []
    for utilities, most in zip(all_utilities, most_shares, strict=True):
        z = add_shares(builder, len(utilities))
        (no_purchase,) = add_shares(builder, 1).tolist()
        columns.append(z)
        # A negligible share takes nothing from the others. The product still earns its revenue.
        counts = most >= builder.negligible
        builder.add_row([(no_purchase, 1), (z[counts], most[counts])], 1, 1)
        if utilities.max() > _WIDEST:
            _add_tiers(builder, utilities, no_purchase, z, offer)
        else:
            own = LogitClass(np.exp(utilities) * counts, no_purchase, z, offer)
            _add_class(builder, own, builder.rules[:, products])
    return lambda revenues: builder.vector(columns, weights[:, None] * most_shares * revenues)


def add_shares(builder: ProgramBuilder, count: int, least: float = 0.0) -> Ints:
    """Variables up to 1 that presolving should not replace by others.

    Replacing one multiplies small coefficients, until SCIP takes them for 0 and loses the optimum.
    """
    shares = builder.add_variables(count, lower=least)
    builder.fragile += shares.tolist()
    builder.hazards |= Hazard.FRACTIONS
    return shares


def link_shares(
    builder: ProgramBuilder,
    z: Ints,
    share: ArrayLike,
    factor: Floats,
    least_with: Floats | float = 0.0,
    least_without: Floats | float = 0.0,
    offer: Ints | None = None,
) -> None:
    """z[j] = factor[j] * share * x[j], given lower bounds on the share with and without j."""
    x = builder.offer if offer is None else offer
    builder.add_rows([(x, 1), (z, -1)], 0)
    builder.add_rows([(z, 1), (x, -factor * least_with)], 0)
    least = factor * least_without
    builder.add_rows([(z, -1), (share, factor), (x, least)], least)
    builder.add_rows([(z, -1), (share, factor), (x, factor)], upper=factor)


def _add_class(builder: ProgramBuilder, columns: LogitClass, rules: Floats) -> None:
    """The rows of one class.

    At most ``size`` products fit, so y0 is at least 1 / (1 + the largest attractions that do). Each
    rule a . x <= b is also multiplied by y0, which gives a row on the shares.
    """
    attraction, no_purchase, z, offer = columns
    limits = builder.limits
    sizes = limits[(rules == 1).all(axis=1)]
    size = max(int(sizes.min(initial=len(z)) + 1e-6), 1)
    sums = 1 + np.append(0, np.cumsum(np.sort(attraction)[::-1]))
    with_it = np.minimum(sums[size], sums[size - 1] + attraction)
    without = np.minimum(sums[size], sums[-1] - attraction)
    link_shares(builder, z, no_purchase, 1 + attraction, 1 / with_it, 1 / without, offer)
    for row in np.flatnonzero(np.count_nonzero(rules, axis=1) > 2)[:_MOST_RULES]:
        builder.add_row([(no_purchase, -limits[row]), (z, rules[row] / (1 + attraction))], upper=0)
    builder.logit_classes.append(columns)


def _add_tiers(
    builder: ProgramBuilder, utilities: Floats, no_purchase: int, z: Ints, offer: Ints
) -> None:
    """Beside a very attractive product, the no-purchase share is below an engine's tolerance.

    So products go into tiers, each a constant factor above the last. A tier's reference is the
    share that a product at its foot would have. Only that of the highest tier on offer is a free
    variable, and it is never tiny. The references below are fixed parts of it, or else 0.
    """
    tiers = np.maximum(utilities // _STEP, 0)
    references = np.zeros(len(tiers), dtype=np.intp)  # that of each product's tier
    tops: dict[float, int] = {}  # a tier's reference if it is the highest offered, or else 0
    above: list[tuple[int, float]] = []  # 1 if a higher tier is offered
    for tier in sorted({0.0, *tiers.tolist()}, reverse=True):
        (top,) = add_shares(builder, 1).tolist()
        (is_reached,) = add_shares(builder, 1, least=float(tier == 0)).tolist()
        tops[tier] = top
        own = offer[tiers == tier]
        builder.add_row([(top, 1), (is_reached, -1), *above], upper=0)
        reference = no_purchase
        if tier:
            builder.add_rows([(own, -1), (is_reached, 1)], 0)
            builder.add_row([(own, 1), *above, (is_reached, -1)], 0)
            (reference,) = add_shares(builder, 1).tolist()
        above = [(is_reached, 1)]
        references[tiers == tier] = reference
        parts = ((column, math.exp(_STEP * (tier - higher))) for higher, column in tops.items())
        kept = (part for part in parts if part[1] >= builder.negligible)
        builder.add_row([(reference, -1), *kept], 0, 0)
    link_shares(
        builder, z, references, np.exp(np.logaddexp(0, utilities) - tiers * _STEP), offer=offer
    )
