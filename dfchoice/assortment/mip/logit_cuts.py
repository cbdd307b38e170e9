"""Cuts that tighten the formulation of a logit class (formulations/logit.py) during a search.

Under a tight limit on size they make SCIP's proof 6 to 14 times as fast.
"""

from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.formulations.program import LogitClass
from dfchoice.core.arrays import Floats
from dfchoice.core.scip import Solver, Variable

_CUTS = 8  # per class, side and round
_CUT_UP_TO = 1000  # products. Looking for cuts takes their square.
_DEEP = 1e-3  # the least violation that is worth a cut


def add_logit_cuts(solver: Solver, classes: list[LogitClass], variables: list[Variable]) -> None:
    """Include one separator for all the classes. ``variables`` has one for each column."""
    if not classes or len(classes[0].shares) > _CUT_UP_TO:
        return
    arguments = [
        (attraction, [variables[k] for k in offer], variables[outside], [variables[k] for k in z])
        for attraction, outside, z, offer in classes
    ]
    solver.add_cuts(lambda: sum(_separate(solver, *each) for each in arguments) > 0)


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
