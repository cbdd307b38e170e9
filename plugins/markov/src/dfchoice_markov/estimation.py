"""Maximum likelihood for the Markov chain model, by EM."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import dfchoice as dc
from dfchoice_markov.model import Array, MarkovChain, blocks, outcomes, passages, visits

_LEAK = 1e-4  # the least chance to leave at each move, which keeps the visits bounded
_ROUNDS = 5000


class _Round(NamedTuple):
    """A chain's loss, and how often its customers are expected to have come and moved."""

    objective: float
    arrivals: Array  # N + 1
    moves: Array  # N x (N + 1)


def fit_markov(
    data: dc.ChoiceData,
    *,
    loss: str = "likelihood",
    tolerance: float = 1e-7,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[dc.Progress], object] | None = None,
) -> dc.FitResult:
    """Start from the MNL, which is a Markov chain, and stop when a round gains under tolerance."""
    if loss != "likelihood":
        raise dc.InputError(f"loss must be 'likelihood'; got {loss!r}")
    started = time.monotonic()
    logit = dc.fit(data, "mnl", time_limit=time_limit)
    deadline = started + (math.inf if time_limit is None else time_limit)
    arrivals = logit.model.predict([data.products])[0] + 1e-8
    arrivals /= arrivals.sum()
    moves = np.tile(arrivals, (len(data.products), 1))
    best = (arrivals, moves.copy())
    objective = logit.objective
    history: list[dc.Progress] = []
    status = dc.Status.ITERATION_LIMIT
    while len(history) < _ROUNDS:
        np.fill_diagonal(moves[:, 1:], 0)
        transitions = (1 - _LEAK) * moves / moves.sum(axis=1, keepdims=True)
        transitions[:, 0] += _LEAK
        expected = _expect(data, arrivals, transitions, deadline)
        if expected is None:
            status = dc.Status.TIME_LIMIT
            break
        best = (arrivals, transitions)
        objective = expected.objective
        history.append(dc.Progress(len(history) + 1, objective, None, time.monotonic() - started))
        try:
            if progress is not None:
                progress(history[-1])
        except StopIteration:
            status = dc.Status.INTERRUPTED
            break
        if len(history) > 1 and history[-2].objective - objective < tolerance:
            status = dc.Status.CONVERGED
            break
        moves = expected.moves + 1e-12 * arrivals
        arrivals = (expected.arrivals + 1e-12) / (expected.arrivals + 1e-12).sum()
    model = MarkovChain(data.products, *best)
    return dc.FitResult(model, objective, None, status, time.monotonic() - started, tuple(history))


def _expect(
    data: dc.ChoiceData, arrivals: Array, transitions: Array, deadline: float
) -> _Round | None:
    """The E step, or None if the deadline passes first."""
    total = data.counts.sum()
    objective = 0.0
    arrival_gains = np.zeros_like(arrivals)
    move_gains = np.zeros_like(transitions)
    for rows in blocks(data.offered):
        if time.monotonic() >= deadline:
            return None
        offered = data.offered[rows]
        counts = data.counts[rows] / total
        system = passages(transitions, offered)
        seen = visits(arrivals, system)
        shares = np.maximum(outcomes(arrivals, transitions, offered, seen), 1e-300)
        objective -= float((counts * np.log(shares)).sum())
        # worth[m, j]: how much the likelihood gains from a customer who stands at option j.
        ratios = counts / shares
        ends = np.where(offered, ratios[:, 1:], ratios[:, :1] * transitions[:, 0])
        worth = np.column_stack([ratios[:, 0], np.linalg.solve(system, ends[..., None])[..., 0]])
        arrival_gains += worth.sum(axis=0)
        move_gains += (seen * ~offered).T @ worth
    return _Round(
        objective, arrivals * np.maximum(arrival_gains, 0), transitions * np.maximum(move_gains, 0)
    )
