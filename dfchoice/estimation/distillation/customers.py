"""Drawing a group's customers as trees: its context tree, with a ranking in each context.

A logit customer is a race. Option j arrives after an exponential time with the rate of its
attraction, and she takes the first to arrive among those on offer. Her ranking is the order of
arrival.

With n independent customers and k options on offer, the forest is about (k - 1) / 2n from the
logit, in KL divergence. Spreading the customers evenly leaves less than half of that:

1. The winners among the context's *usual* products get their exact shares, up to rounding.
2. Each other product overtakes its exact share of each winner's customers, up to rounding.

Only the rest of a ranking is drawn independently. It counts where a usual product is missing.
"""

import math

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.estimation.distillation import constants
from dfchoice.estimation.distillation.groups import CustomerGroup
from dfchoice.models.flat import FlatTrees

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over [0, 1)
_LONGEST = 200  # products in a ranking


def arrivals(
    rates: Floats, mix: Floats, usual: Bools, count: int, rng: np.random.Generator
) -> Floats:
    """Count x (N + 1) times of arrival. ``rates`` is classes x (N + 1)."""
    totals = (rates * usual).sum(axis=1)
    joint = np.cumsum((rates * usual * (mix / totals)[:, None]).T)  # by winner, and then by class
    turns = np.arange(count)
    picks = np.searchsorted(joint / joint[-1], (turns + rng.random()) / count, side="right")
    winners, classes = np.divmod(np.minimum(picks, len(joint) - 1), len(mix))
    own = rates[classes]
    # Who wins a race says nothing on when it is won.
    won_at = -np.log1p(-((turns * _GOLDEN + rng.random()) % 1)) / totals[classes]

    chances = -np.expm1(-own * won_at[:, None])  # of arriving before the winner
    ends = np.cumsum(chances, axis=0) + rng.random(len(usual))
    overtakes = (np.floor(ends) > np.floor(ends - chances)) & ~usual
    draws = rng.random(own.shape)
    # One that does not overtake starts afresh, as the exponential has no memory.
    times = -np.log1p(-np.where(overtakes, chances * draws, draws)) / own
    times += ~overtakes * won_at[:, None]
    times[turns, winners] = won_at
    return np.asarray(times)


def ranking_nodes(times: Floats, path: tuple[int, ...], presence: Floats) -> tuple[Ints, Bools]:
    """The rankings as rows of nodes, and which of those are used.

    A ranking ends at no purchase, or at a product that the path has found present. One that is cut
    goes straight to that end. If the path has found nothing, a cut would lose a sale that the logit
    makes, so those rankings stay whole.
    """
    products, is_present = np.divmod(np.array(path, dtype=np.intp), 2)
    ends = np.append(0, products[is_present == 1] + 1)
    end = ends[times[:, ends].argmin(axis=1)]
    end_time = times[:, ends].min(axis=1)
    times = times[:, 1:].copy()
    times[:, products] = np.inf

    order = np.argsort(times, axis=1)[:, :_LONGEST]
    is_checked = np.take_along_axis(times, order, axis=1) < end_time[:, None]
    if is_present.any():
        missing = np.cumprod(1 - np.minimum(presence, constants.SUREST)[order], axis=1)[:, :-1]
        # Far down a ranking, only the products that this context offers are worth their nodes.
        is_offered = presence[order[:, 1:]] > constants.RARELY
        is_checked[:, 1:] &= (missing > constants.MISSED) & (
            is_offered | (missing > constants.FAR_DOWN)
        )
    width = int(np.flatnonzero(is_checked.any(axis=0)).max(initial=-1)) + 1
    checks = order[:, :width, None] + 1
    nodes = np.column_stack([(checks * [1, -1]).reshape(len(times), -1), -end])
    used = np.column_stack([is_checked[:, :width].repeat(2, axis=1), np.ones(len(times), np.bool_)])
    return nodes.astype(np.int32), used


def draw_group(group: CustomerGroup, count: int, rng: np.random.Generator) -> FlatTrees:
    """So many trees of equal weight."""
    common, mix = (table.astype(np.float64) for table in group.tables())
    nodes = []
    used = []
    for node in group.contexts.code.tolist():
        if node > 0:
            nodes.append(np.full((count, 1), node, dtype=np.int32))
            used.append(np.ones((count, 1), dtype=np.bool_))
            continue
        context = -node
        presence = group.presence[context]
        usual = np.append(True, presence > 0.5)
        times = arrivals(group.liking * common[context], mix[context], usual, count, rng)
        ranking, is_used = ranking_nodes(times, group.contexts.paths[context], presence)
        nodes.append(ranking)
        used.append(is_used)
    return FlatTrees(np.hstack(nodes)[np.hstack(used)])
