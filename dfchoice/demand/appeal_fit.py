"""Fitting the conditional logit of `appeal`.

With weighted purchases y, their total T in each store-period, and utilities u, it minimizes

    sum of T log(sum over j of chance_j exp(u_j)) - sum of y_j u_j + the priors' squares,

which is convex. Its gradient by u_j is the expected purchases of j less the observed ones.
"""

from collections.abc import Mapping

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.demand.appeal import Appeal
from dfchoice.demand.appeal_design import Design
from dfchoice.demand.panel import Panel
from dfchoice.estimation.lbfgs import minimize

_ITERATIONS = 400
# Fitting stops once a Newton step would gain less log-likelihood than this per parameter. The
# sampling noise of a parameter is worth 0.5.
_GAIN_LEFT = 1e-5


def fit_appeal(
    panel: Panel,
    weights: Floats,
    spreads: Mapping[str, float],
    clock: Clock,
    start: Appeal | None = None,
) -> Appeal:
    """Fit the conditional logit.

    Parameters
    ----------
    panel
        The purchases and their conditions.
    weights
        Stores x periods: what each purchase there counts for.
    spreads
        The prior standard deviations, with the keys of ``USUAL_SPREADS``.
    clock
        The best coefficients so far are returned when it runs out.
    start
        An earlier fit to start from. Groups of another shape start from 0.
    """
    counts = panel.purchases * weights[..., None]
    totals = counts.sum(axis=2, keepdims=True)
    design = Design(panel, counts, spreads)
    groups = design.groups
    # Each coefficient is measured in its own standard errors, so the Hessian's diagonal is near 1.
    scale = np.concatenate([group.curvature.ravel() ** -0.5 for group in groups.values()])
    cuts = np.cumsum([group.curvature.size for group in groups.values()])[:-1]
    gain_left = np.inf

    def unpack(point: Floats) -> dict[str, Floats]:
        parts = zip(groups.items(), np.split(point * scale, cuts), strict=True)
        return {name: part.reshape(group.curvature.shape) for (name, group), part in parts}

    def loss(point: Floats) -> tuple[float, Floats]:
        nonlocal gain_left
        found = unpack(point)
        utilities = np.zeros(counts.shape)
        for name, group in groups.items():
            utilities += group.utilities(found[name])
        utilities.clip(-200, 200, out=utilities)
        value = -float(np.einsum("stn,stn", counts, utilities))
        pull = np.exp(utilities, out=utilities)
        pull *= panel.chances
        sums = np.einsum("stn->st", pull)[..., None] + 1e-300
        value += float((totals * np.log(sums)).sum())
        excess = pull  # expected less observed purchases: the gradient by utility
        excess *= totals / sums
        excess -= counts

        slopes = []
        for name, group in groups.items():
            prior = group.pull(found[name])
            value += float((prior * found[name]).sum()) / 2
            slopes.append((group.gather(excess) + prior).ravel())
        gradient = np.concatenate(slopes) * scale
        gain_left = float((gradient**2).mean()) / 2
        return value, gradient

    first = {name: np.zeros_like(group.curvature) for name, group in groups.items()}
    first["constants"] += design.popularity
    for name, values in start.coefficients.items() if start else ():
        if name in first and first[name].shape == values.shape:
            first[name] = values
    point = np.concatenate([values.ravel() for values in first.values()]) / scale
    point = minimize(
        loss, point, clock, iterations=_ITERATIONS, done=lambda: gain_left < _GAIN_LEFT
    )
    return design.appeal(unpack(point))
