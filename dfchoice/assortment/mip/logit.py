"""MNL and latent-class models on SCIP.

In a class with attractions v, let y0 be the no-purchase share. Product j's share is v[j] x[j] y0,
and all shares sum to 1. The most that j can have is v[j] / (1 + v[j]), and z[j] is its share as a
part of that, so that every variable lies between 0 and 1:

    z[j] = (1 + v[j]) x[j] y0.

Four McCormick rows make that product exact for a binary x[j]. They are tighter, the higher the
known lower bounds on y0 are, with and without j.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.mip.formulation import FormulationContext, solver_of
from dfchoice.core.arrays import Floats
from dfchoice.core.scip import Expression, Solver, Variable, add_row, weighted_sum
from dfchoice.models.logit import MNL, LatentClassMNL, classes_of

_WIDEST = math.log(1e4)  # of the utilities for which the no-purchase share alone is the reference
_STEP = math.log(100)  # from one tier to the next
_CUTS = 8  # per class, side and round
_MOST_RULES = 50  # that are multiplied out, as each adds a dense row to every class
_CUT_UP_TO = 1000  # products. Looking for cuts takes their square.
_DEEP = 1e-3  # the least violation that is worth a cut


def formulate_logit(
    context: FormulationContext, model: MNL | LatentClassMNL, revenues: Floats
) -> Expression:
    """McCormick rows with bounds from the size limit, the rules multiplied out, and cuts."""
    terms: list[tuple[Variable, float]] = []
    separators = []
    solver = solver_of(context)
    # A share below SCIP's tolerance takes nothing from the others, as presolving can mistake such
    # a coefficient, and lose the optimum. The product still earns its own revenue.
    faint = context.scip.getParam("numerics/feastol") / 10
    classes = classes_of(model)
    assert classes is not None
    for utilities, weight in zip(*classes, strict=True):
        most = np.exp(utilities - np.logaddexp(0, utilities))
        z = [_add_share(context) for _ in utilities]
        outside = _add_share(context)
        add_row(
            context.scip,
            [(outside, 1), *((z[j], most[j]) for j in np.flatnonzero(most >= faint))],
            1,
            1,
        )
        terms += zip(z, weight * most * revenues, strict=True)
        if utilities.max() > _WIDEST:
            _add_tiers(context, utilities, outside, z, faint)
            continue
        attraction = np.exp(utilities) * (most >= faint)
        _add_class(context, attraction, outside, z)
        if solver is not None and len(z) <= _CUT_UP_TO:
            separators.append(
                functools.partial(_separate, solver, attraction, context.offer, outside, z)
            )
    if solver is not None and separators:
        solver.add_cuts(lambda: sum(separate() for separate in separators) > 0)
    return weighted_sum(terms)


def _add_share(context: FormulationContext, least: float = 0.0) -> Variable:
    """A variable up to 1 that presolving may not replace by others.

    Replacing it multiplies small coefficients, until SCIP takes them for 0 and loses the optimum.
    """
    share = context.scip.addVar(lb=least, ub=1)
    context.scip.markDoNotAggrVar(share)
    context.scip.markDoNotMultaggrVar(share)
    return share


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
    scip = context.scip
    x = context.offer[j]
    add_row(scip, [(x, 1), (z, -1)], 0)
    add_row(scip, [(z, 1), (x, -factor * least_with)], 0)
    add_row(scip, [(share, factor), (z, -1), (x, factor * least_without)], factor * least_without)
    add_row(scip, [(share, factor), (z, -1), (x, factor)], None, factor)


def _add_class(
    context: FormulationContext, attraction: Floats, outside: Variable, z: Sequence[Variable]
) -> None:
    """The rows of one class.

    At most ``size`` products fit, so y0 is at least 1 / (1 + the largest attractions that do). Each
    rule a . x <= b is also multiplied by y0, which gives a row on the shares.
    """
    matrix = context.matrix
    limits = context.limits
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
    context: FormulationContext,
    utilities: Floats,
    outside: Variable,
    z: Sequence[Variable],
    faint: float,
) -> None:
    """Beside a very attractive product, the no-purchase share is below SCIP's tolerance.

    So products go into tiers, each a constant factor above the last. A tier's reference is the
    share that a product at its foot would have. Only that of the highest tier on the shelf is a
    free variable, and it is never tiny. The references below are fixed parts of it, or else 0.
    """
    scip = context.scip
    tiers = np.maximum(utilities // _STEP, 0)
    references = {}
    tops: dict[float, Variable] = {}  # a tier's reference if it is the highest offered, or else 0
    above: list[tuple[Variable, float]] = []  # 1 if a higher tier is offered
    for tier in sorted({0.0, *tiers.tolist()}, reverse=True):
        top = _add_share(context)
        is_reached = _add_share(context, least=float(tier == 0))
        tops[tier] = top
        own = [context.offer[j] for j in np.flatnonzero(tiers == tier).tolist()]
        add_row(scip, [(top, 1), (is_reached, -1), *above], None, 0)
        if tier:
            for offered in own:
                add_row(scip, [(is_reached, 1), (offered, -1)], 0)
            add_row(scip, [*((x, 1) for x in own), *above, (is_reached, -1)], 0)
        above = [(is_reached, 1)]
        references[tier] = _add_share(context) if tier else outside
        parts = ((variable, math.exp(_STEP * (tier - higher))) for higher, variable in tops.items())
        add_row(scip, [(references[tier], -1), *(part for part in parts if part[1] >= faint)], 0, 0)
    for j, tier in enumerate(tiers.tolist()):
        factor = math.exp(np.logaddexp(0, utilities[j]) - tier * _STEP)
        _link(context, j, z[j], references[tier], factor)


def _separate(
    solver: Solver, v: Floats, offer: Sequence[Variable], outside: Variable, z: Sequence[Variable]
) -> bool:
    """Cuts from multiplying the sum of shares by x_j.

    With y_j = x_j y_0, that gives x_j = (1 + v_j) y_j + sum of v_t x_j y_t over the other t, and
    each x_j y_t lies between max(0, y_j + y_t - y_0) and min(y_j, y_t).
    """
    x, y = np.array([[a.getLPSol(), b.getLPSol()] for a, b in zip(offer, z, strict=True)]).T
    y = y / (1 + v)
    y0 = outside.getLPSol()
    others = ~np.eye(len(v), dtype=np.bool_)
    smaller = (y < y[:, None]) * v
    overlapping = (y + y[:, None] > y0) * others * v
    rest = (others * v - smaller).sum(axis=1)
    shared = overlapping.sum(axis=1)
    found = False
    # Row j of a table holds the coefficients of y in the upper, or the lower, bound on x_j.
    for sign, table, own, base in ((1, smaller, rest, 0 * v), (-1, overlapping, shared, shared)):
        np.fill_diagonal(table, 1 + v + own)
        violation = sign * (x - (table * y).sum(axis=1) + base * y0)
        for j in np.argsort(-violation * v)[:_CUTS]:
            if violation[j] > _DEEP:
                shares = (
                    (z[t], -sign * table[j, t] / (1 + v[t]))
                    for t in np.flatnonzero(table[j]).tolist()
                )
                # The allowance covers coefficients so small that SCIP drops them.
                solver.cut([(offer[j], sign), (outside, sign * base[j]), *shares], 1e-9 * len(v))
                found = True
    return found
