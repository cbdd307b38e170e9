"""Maximum likelihood for the Markov chain model, by EM."""

import time
from collections.abc import Callable

import numpy as np

import dfchoice as dc
from dfchoice_markov.model import MarkovChain, outcomes, passages, visits

_LEAK = 1e-4  # the least chance to leave at each move, which keeps the visits bounded
_ROUNDS = 5000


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
    started, offered, counts = time.monotonic(), data.offered, data.counts / data.counts.sum()
    logit = dc.fit(data, "mnl", time_limit=time_limit).model
    arrivals = logit.predict([data.products])[0] + 1e-9
    arrivals /= arrivals.sum()
    moves = np.tile(arrivals, (len(data.products), 1))
    history: list[dc.Progress] = []
    while True:
        np.fill_diagonal(moves[:, 1:], 0)
        transitions = (1 - _LEAK) * moves / moves.sum(axis=1, keepdims=True)
        transitions[:, 0] += _LEAK
        system = passages(transitions, offered)
        seen = visits(arrivals, system)
        shares = np.maximum(outcomes(arrivals, transitions, offered, seen), 1e-300)
        objective, seconds = -float((counts * np.log(shares)).sum()), time.monotonic() - started
        history.append(dc.Progress(len(history) + 1, objective, None, seconds))
        if progress is not None:
            progress(history[-1])
        if status := _reason_to_stop(history, tolerance, time_limit):
            model = MarkovChain(data.products, arrivals, transitions)
            return dc.FitResult(model, objective, None, status, seconds, tuple(history))
        # worth[m, j]: how much the likelihood gains from a customer who stands at option j.
        ratios = counts / shares
        ends = np.where(offered, ratios[:, 1:], ratios[:, :1] * transitions[:, 0])
        worth = np.column_stack([ratios[:, 0], np.linalg.solve(system, ends[..., None])[..., 0]])
        moves = transitions * np.maximum((seen * ~offered).T @ worth, 0) + 1e-12 * arrivals
        arrivals = arrivals * np.maximum(worth.sum(axis=0), 0) + 1e-12
        arrivals /= arrivals.sum()


def _reason_to_stop(
    history: list[dc.Progress], tolerance: float, time_limit: float | None
) -> dc.Status | None:
    if len(history) > 1 and history[-2].objective - history[-1].objective < tolerance:
        return dc.Status.CONVERGED
    if time_limit is not None and history[-1].seconds >= time_limit:
        return dc.Status.TIME_LIMIT
    return dc.Status.ITERATION_LIMIT if len(history) >= _ROUNDS else None
