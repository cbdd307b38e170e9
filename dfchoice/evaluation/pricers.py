"""Comparing pricers on the same pricing problems."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import positive, whole
from dfchoice.core.errors import InputError
from dfchoice.core.records import Records, Tabular
from dfchoice.core.run import Clock
from dfchoice.data.choices import Choices, as_choices
from dfchoice.estimation.columns.generation import generate_columns, pricing_problem, starting_trees
from dfchoice.estimation.columns.masters.common import STALL, Stop
from dfchoice.estimation.columns.pricers.chain import (
    Columns,
    PricerChain,
    build_pricer,
    checked_price,
    pricer_name,
)
from dfchoice.estimation.columns.pricers.dynamic import LatticeTooLarge
from dfchoice.estimation.columns.pricers.protocol import PricerFactory, PricingProblem
from dfchoice.estimation.losses import Loss
from dfchoice.estimation.run import Run


@attrs.frozen
class PricerScore(Tabular):
    """How one pricer did on the pricing problems of a fit. Each has an improving column.

    Attributes
    ----------
    name : str
        That of the pricer.
    problems : int
        How many it was given.
    improved : int
        In how many it found a column of negative reduced cost.
    best : int
        In how many it found the best known column.
    quality : float
        The reduced cost of its best column as a part of the best known one, on average.
    bounds : int
        In how many it gave a bound.
    seconds : float
        For all of them, and for building the pricer.
    """

    name: str
    problems: int
    improved: int
    best: int
    quality: float
    bounds: int
    seconds: float


class _PricingRound(NamedTuple):
    """The duals of one round, and the total above which a tree has a negative reduced cost."""

    scores: Floats
    threshold: float


class _Recorder(PricerChain):
    """Keeps the rounds in which a column was found."""

    def __init__(self, problem: PricingProblem, pricer: str) -> None:
        super().__init__(problem, pricer, exact=False)
        self.rounds: list[_PricingRound] = []

    def price(
        self, scores: Floats, threshold: float, attained: float = -math.inf, most: int | None = None
    ) -> Columns:
        found = super().price(scores, threshold, attained, most)
        if found.codes:
            self.rounds.append(_PricingRound(scores.copy(), threshold))
        return found


def compare_pricers(
    data: Choices,
    pricers: Iterable[str | PricerFactory] | Mapping[str, str | PricerFactory] = ("greedy", "dp"),
    *,
    loss: Loss = "likelihood",
    depth: int | None = None,
    max_leaves: int | None = None,
    problems: int = 20,
    time_limit: float = 10.0,
    seed: int = 0,
) -> Records[PricerScore]:
    """Give several pricers the same duals, and compare the columns that they find.

    The duals are those of one run of column generation on the data, from its first round to its
    last. That run uses the exact pricer ``'dp'``, or ``'greedy'`` where that would be too large.

    Parameters
    ----------
    data
        The choices, or a frame that ``read_choices`` reads.
    pricers
        A list of names or Pricer classes, or a mapping from display names to those.
    loss, depth, max_leaves, seed
        As for ``fit``.
    problems
        The most rounds to take.
    time_limit
        Seconds for that run, and for each pricer on each problem.

    Returns
    -------
    list of PricerScore
        In the order of the pricers. It prints as a table, and has ``to_frame``.

    Raises
    ------
    InputError
        If a pricer is unknown, or no column improves the first forest.
    PluginError
        If a pricer returns an invalid tree, or a bound that another's tree exceeds.

    Examples
    --------
    >>> import dfchoice as dc
    >>> greedy, exact = dc.compare_pricers(dc.example()[0], ["greedy", "dp"])
    >>> greedy.quality < exact.quality == 1
    True
    """
    data = as_choices(data)
    named = _named(pricers)
    most = whole(problems, "problems", 1)
    run = Run(positive(time_limit, "time_limit"))
    problem = pricing_problem(data, loss, depth, max_leaves, seed, run)
    try:
        recorder = _Recorder(problem, "dp")
    except LatticeTooLarge:
        recorder = _Recorder(problem, "greedy")
    start = starting_trees(data, problem, None, loss, run)
    generate_columns(data, loss, start, recorder, Stop(STALL), run)
    if not recorder.rounds:
        raise InputError("no column improves the first forest, so there is nothing to price")
    picked = np.linspace(0, len(recorder.rounds) - 1, min(most, len(recorder.rounds)))
    rounds = [recorder.rounds[index] for index in picked.round().astype(np.intp)]

    reference = _replay(
        recorder.names, problem, rounds, time_limit, np.full(len(rounds), -math.inf)
    )
    replays = [
        _replay(pricer, problem, rounds, time_limit, reference.totals) for _, pricer in named
    ]
    thresholds = np.array([each.threshold for each in rounds])
    gains = np.maximum([replay.totals - thresholds for replay in (reference, *replays)], 0)
    parts = gains[1:] / np.maximum(gains.max(axis=0), 1e-300)
    return Records(
        PricerScore(
            name,
            problems=len(rounds),
            improved=int((part > 0).sum()),
            best=int((part > 1 - 1e-6).sum()),
            quality=round(float(part.mean()), 6),
            bounds=replay.bounds,
            seconds=replay.seconds,
        )
        for (name, _), replay, part in zip(named, replays, parts, strict=True)
    )


def _named(pricers: Any) -> list[tuple[str, str | PricerFactory]]:
    if isinstance(pricers, Mapping):
        named = list(pricers.items())
    else:
        is_one = isinstance(pricers, str) or not isinstance(pricers, Iterable)
        named = [(pricer_name(pricer), pricer) for pricer in ([pricers] if is_one else pricers)]
    if not named:
        raise InputError("pricers must name at least one pricer")
    return named


class _Replay(NamedTuple):
    totals: Floats  # of the pricer's best tree in each round
    bounds: int
    seconds: float


def _replay(
    option: str | PricerFactory,
    problem: PricingProblem,
    rounds: list[_PricingRound],
    time_limit: float,
    attained: Floats,
) -> _Replay:
    """Run one pricer on every round. ``attained`` has a total that some tree reaches in each."""
    watch = Clock()
    clock = Clock(time_limit)
    pricer = build_pricer(option, attrs.evolve(problem, seconds_left=lambda: clock.left))
    results = []
    for each, known in zip(rounds, attained.tolist(), strict=True):
        clock = Clock(time_limit)
        results.append(checked_price(pricer, problem, each.scores, known))
    totals = np.array([result.totals.max(initial=-math.inf) for result in results])
    return _Replay(totals, sum(result.bound is not None for result in results), watch.elapsed)
