"""The book-keeping of one fit: its clock, its history and its best bound."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock, Progress, ProgressCallback, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.losses import loss_of
from dfchoice.estimation.result import FitResult, PricerStats
from dfchoice.models.base import ChoiceModel


class Run:
    """The clock, the history and the best bound of one fit.

    Attributes
    ----------
    bound
        The best proven lower bound on the loss, or None.
    proven_by
        The pricer on whose word it rests, if it needs one.
    nodes
        Those of branch-and-price, if that is part of the fit.
    stage
        The name of the running step, for the reports.
    status
        The `verdict` on the step that gave the model. Until one has passed its check, the fit has
        not converged.
    interrupted
        Whether the progress callback has asked to stop.
    """

    def __init__(
        self, time_limit: float | None = None, progress: ProgressCallback | None = None
    ) -> None:
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of one argument; got {progress!r}")
        self.clock = Clock(time_limit)
        self.history: list[Progress] = []
        self.bound: float | None = None
        self.proven_by: str | None = None
        self.nodes: int | None = None
        self.stage = ""
        self.status = Status.STALLED
        self.interrupted = False
        self.is_cut_short = False  # a step stopped early, as it could not have ended in time
        self._progress = progress

    @classmethod
    def within(cls, clock: Clock) -> "Run":
        """A fit inside another, with its own history. It stops when the outer clock does."""
        run = cls()
        run.clock = Clock(None, clock)
        return run

    def prove(self, bound: float | None, pricer: str | None = None) -> None:
        """Take note of a proven lower bound."""
        if bound is not None and (self.bound is None or bound > self.bound):
            self.bound = float(bound)
            self.proven_by = pricer or None

    def gap(self, objective: float) -> float:
        """How much a better model could gain at most."""
        return math.inf if self.bound is None else objective - self.bound

    def report(self, objective: float) -> None:
        """Add a round to the history, and tell the progress callback."""
        bound = self._capped(objective)
        step = Progress(len(self.history) + 1, objective, bound, self.clock.elapsed, self.stage)
        self.history.append(step)
        if self._progress is not None:
            try:
                self._progress(step)
            except StopIteration:
                self.interrupted = True
                self.clock.stop()

    def _capped(self, objective: float) -> float | None:
        return None if self.bound is None else min(self.bound, objective)  # rounding can cross

    def outcome(self) -> Status:
        """The status, short of a proof: an interruption or the time limit, or else the verdict."""
        if self.interrupted:
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self.is_cut_short or self.clock.expired else self.status

    def result(
        self,
        model: ChoiceModel,
        data: ChoiceData,
        settings: Mapping[str, Any],
        pricers: Iterable[PricerStats] = (),
    ) -> FitResult:
        """The result, with the objective recomputed. A closed gap alone makes it optimal."""
        settings = {"loss": "likelihood", **settings}
        objective = loss_of(settings["loss"], data, model.predict(data.offered))
        is_proven = self.gap(objective) <= settings.get("tolerance", -math.inf)
        status = Status.OPTIMAL if is_proven else self.outcome()
        if not self.history or abs(self.history[-1].objective - objective) > 1e-9:
            self.report(objective)
        return FitResult(
            model,
            objective,
            self._capped(objective),
            status,
            self.clock.elapsed,
            tuple(self.history),
            settings,
            pricers=tuple(pricers),
            proven_by=self.proven_by,
            nodes=self.nodes,
        )
