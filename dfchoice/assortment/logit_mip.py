"""MNL and latent-class models on SCIP (docs/methods.md).

Per class, z_j is product j's share divided by the most that it can have. It is 0 if j is absent,
and otherwise a multiple of the no-purchase share.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.formulation import FormulationContext, solver_of
from dfchoice.core.arrays import Floats
from dfchoice.core.scip import Expression, Solver, Variable, add_row, weighted_sum
from dfchoice.models.logit import MNL, LatentClassMNL, classes_of

_TIER = math.log(1e4)  # the widest range of attractions that one reference share can carry
_CUTS = 8  # per class, side and round
_MOST_RULES = 50


def formulate_logit(
    context: FormulationContext, model: MNL | LatentClassMNL, revenues: Floats
) -> Expression:
    """McCormick rows with bounds from the size limit, the rules multiplied out, and cuts."""
    terms: list[tuple[Variable, float]] = []
    separators, solver = [], solver_of(context)
    classes = classes_of(model)
    assert classes is not None
    for utilities, weight in zip(*classes, strict=True):
        most = np.exp(utilities - np.logaddexp(0, utilities))
        z = [context.scip.addVar(ub=1) for _ in utilities]
        outside = context.scip.addVar(ub=1)
        add_row(context.scip, [(outside, 1), *zip(z, most, strict=True)], 1, 1)
        terms += zip(z, weight * most * revenues, strict=True)
        if utilities.max() > _TIER:
            _add_tiers(context, utilities, outside, z)
            continue
        _add_class(context, np.exp(utilities), outside, z)
        if solver is not None and len(z) <= 1000:
            separators.append(
                functools.partial(_separate, solver, np.exp(utilities), context.offer, outside, z)
            )
    if solver is not None and separators:
        solver.add_cuts(lambda: sum(separate() for separate in separators) > 0)
    return weighted_sum(terms)


def _link(
    context: FormulationContext,
    j: int,
    z: Variable,
    share: Variable,
    factor: float,
    least_with: float = 0.0,
    least_without: float = 0.0,
) -> None:
    """z = factor * share * x_j, given lower bounds on the share with and without product j."""
    context.checkpoint()
    scip, x = context.scip, context.offer[j]
    add_row(scip, [(x, 1), (z, -1)], 0)
    add_row(scip, [(z, 1), (x, -factor * least_with)], 0)
    add_row(scip, [(share, factor), (z, -1), (x, factor * least_without)], factor * least_without)
    add_row(scip, [(share, factor), (z, -1), (x, factor)], None, factor)


def _add_class(
    context: FormulationContext, attraction: Floats, outside: Variable, z: Sequence[Variable]
) -> None:
    matrix, limits = context.matrix, context.limits
    sizes = limits[(matrix == 1).all(axis=1)]
    size = max(int(sizes.min(initial=len(z)) + 1e-6), 1)
    sums = 1 + np.append(0, np.cumsum(np.sort(attraction)[::-1]))
    with_it = np.minimum(sums[size], sums[size - 1] + attraction)
    without = np.minimum(sums[size], sums[-1] - attraction)
    for j, v in enumerate(attraction):
        _link(context, j, z[j], outside, 1 + v, 1 / with_it[j], 1 / without[j])
    for row in np.flatnonzero(np.count_nonzero(matrix, axis=1) > 2)[:_MOST_RULES]:
        shares = (term for term in zip(z, matrix[row] / (1 + attraction), strict=True) if term[1])
        add_row(context.scip, [(outside, -limits[row]), *shares], None, 0)


def _add_tiers(
    context: FormulationContext, utilities: Floats, outside: Variable, z: Sequence[Variable]
) -> None:
    """Beside a very attractive product, the no-purchase share is below SCIP's tolerance.

    So products go into tiers, each with the share of its weakest member as reference. That is tied
    to the tier below whenever a product of this tier or a higher one is offered.
    """
    scip, base, share, active = context.scip, 0.0, outside, None
    for j in np.argsort(utilities).tolist():
        if utilities[j] > base + _TIER:
            ratio, below, below_active = math.exp(base - utilities[j]), share, active
            base, share, active = utilities[j], scip.addVar(ub=1), scip.addVar(ub=1)
            add_row(scip, [(below, 1), (share, -ratio)], 0)
            add_row(scip, [(below, 1), (share, -ratio), (active, 1)], None, 1)
            if below_active is not None:
                add_row(scip, [(below_active, 1), (active, -1)], 0)
        if active is not None:
            add_row(scip, [(active, 1), (context.offer[j], -1)], 0)
        _link(context, j, z[j], share, math.exp(np.logaddexp(0, utilities[j]) - base))


def _separate(
    solver: Solver, v: Floats, offer: Sequence[Variable], outside: Variable, z: Sequence[Variable]
) -> bool:
    """Cuts from multiplying the sum of shares by x_j.

    With y_j = x_j y_0, that gives x_j = (1 + v_j) y_j + sum of v_t x_j y_t over the other t, and
    each x_j y_t lies between max(0, y_j + y_t - y_0) and min(y_j, y_t).
    """
    x, y = np.array([[a.getLPSol(), b.getLPSol()] for a, b in zip(offer, z, strict=True)]).T
    y, y0, others = y / (1 + v), outside.getLPSol(), ~np.eye(len(v), dtype=np.bool_)
    smaller, overlapping = (y < y[:, None]) * v, (y + y[:, None] > y0) * others * v
    rest, shared = (others * v - smaller).sum(axis=1), overlapping.sum(axis=1)
    found = False
    for sign, table, own, base in ((1, smaller, rest, 0 * v), (-1, overlapping, shared, shared)):
        np.fill_diagonal(table, 1 + v + own)
        violation = sign * (x - (table * y).sum(axis=1) + base * y0)
        for j in np.argsort(-violation * v)[:_CUTS]:
            if violation[j] > 1e-3:
                shares = (
                    (z[t], -sign * table[j, t] / (1 + v[t]))
                    for t in np.flatnonzero(table[j]).tolist()
                )
                # The allowance covers coefficients so small that SCIP drops them.
                solver.cut([(offer[j], sign), (outside, sign * base[j]), *shares], 1e-9 * len(v))
                found = True
    return found
