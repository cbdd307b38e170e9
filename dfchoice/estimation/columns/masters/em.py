"""Column generation for the likelihood loss with EM as its master, as in Chen and Mišić.

With c each cell's part of all choices and v = weights @ columns, a step of EM (van Ryzin and
Vulcano 2017) multiplies each tree's weight by the tree's total under the dual values c / v.

The exact master (likelihood.py) moves all weight to the few trees that fit the data's noise best.
EM takes weight from a tree only slowly, so many trees that fit about equally well all stay, and
their errors on new assortments partly cancel. For the same reason the result is the mean of the
last rounds' forests, which is a forest too. The training loss is higher, and held-out loss lower.
"""

import math

import attrs
import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import one_of
from dfchoice.core.errors import InputError
from dfchoice.core.run import OutOfTime, Status
from dfchoice.data.choices import ChoiceData, are_counts
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.likelihood import NEGLIGIBLE, chosen_cells, first_pool
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees

# Both were chosen by held-out error. Fewer steps and a lower entry fit large data too slowly.
_STEPS = 5  # of EM in a round
_ENTRY = 0.03  # of an even share, for a tree without a weight. EM cannot lift a weight from 0.
_MOST_ROUNDS = 3000
_CLOSE_ENOUGH = 1e-4  # a KL divergence. It stands in for the noise of shares and of huge counts.
_DUST = 1e-6  # of the rarest choice's part. A lighter tree changes no prediction that matters.
_LEAST_GAIN = 1e-4  # a caller who asks for smaller gains wants the optimum, which EM only crawls to


def likelihood_master(master: str, loss: str, min_gain: float) -> str | None:
    """The master of a heuristic fit: "em", "newton", or None under the L1 loss."""
    if loss != "likelihood":
        if master != "auto":
            raise InputError("for this method, a choice of master needs loss='likelihood'")
        return None
    one_of(master, "master", ("auto", "em", "newton"))
    return master if master != "auto" else "em" if min_gain >= _LEAST_GAIN else "newton"


def weigh_by_em(
    data: ChoiceData, start: Weighted, chain: PricerChain | None, stop: Stop, run: Run
) -> Weighted:
    """Weights for the start's trees and whatever the pricers add.

    The start must give every observed choice a chance.
    """
    cells, counts, perfect = chosen_cells(data)
    try:
        codes, columns = first_pool(cells, start, run)
    except OutOfTime:
        run.is_cut_short = True
        return {code: weight for code, weight in start.items() if weight > 0}
    n_free_cells = len(cells) - len(data.offered)
    stop = attrs.evolve(stop, may_idle=False)
    if chain is not None:
        # Even the truth is about (free cells) / (2 choices) away from the data. New trees that can
        # fit perfectly would gain the same share of an ever smaller divergence for many rounds.
        noise = n_free_cells / (2 * data.counts.sum()) if are_counts(data) else 0.0
        stop = attrs.evolve(stop, least_distance=max(noise, _CLOSE_ENOUGH))
    weights = np.array([start[code] for code in codes])
    weights = np.where(weights > 0, np.maximum(weights, NEGLIGIBLE), _ENTRY / len(codes))
    known = set(codes)
    rounds: list[tuple[float, Floats]] = []
    while True:
        for _ in range(_STEPS):
            weights = weights * (columns @ (counts / (weights @ columns)))
            if run.clock.expired:
                break
        fitted = weights @ columns
        objective = -float(counts @ np.log(fitted))
        rounds.append((objective - perfect, weights))
        run.report(objective)
        fresh = []
        if chain is not None and not run.clock.expired:
            found = chain.price(cells.table(counts / fitted), 1 + stop.gap / 2)
            fresh = [code for code in found.codes if code not in known]
        gain_left = math.inf if fresh else (columns @ (counts / fitted)).max() - 1
        if stop.reached(run, objective, perfect, gain_left):
            break
        if len(rounds) == _MOST_ROUNDS:
            run.status = Status.ITERATION_LIMIT
            break
        if fresh:
            known.update(fresh)
            codes += fresh
            added = cells.columns(FlatTrees.from_codes(fresh))
            columns = sparse.vstack([columns, added], format="csr")
            weights = np.append(weights, np.full(len(fresh), _ENTRY / len(codes)))
    mean = _mean_of_close_rounds(rounds, n_free_cells)
    return {
        codes[index]: float(mean[index]) for index in np.flatnonzero(mean > _DUST * counts.min())
    }


def _mean_of_close_rounds(rounds: list[tuple[float, Floats]], n_free_cells: int) -> Floats:
    """The mean weights of the rounds that may differ from the best round by fitted noise alone.

    A round is its divergence from the data, and its weights. If the divergence that is left is
    noise, each free cell has an equal part of it, and each tree has fitted about as much.
    """
    least = min(divergence for divergence, _ in rounds)
    n_trees = len(rounds[-1][1])
    limit = least + max(least, 0) * min(n_trees / max(n_free_cells, 1), 1)
    close = [weights for divergence, weights in rounds if divergence <= limit]
    total = np.zeros(n_trees)
    for weights in close:
        total[: len(weights)] += weights
    return total / len(close)
