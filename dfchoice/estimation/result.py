"""What a fit reports: as it runs, and at the end."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs

from dfchoice.core.errors import InputError
from dfchoice.core.labels import printable
from dfchoice.core.run import Clock, Status
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.losses import loss_of
from dfchoice.models.base import ChoiceModel


@attrs.frozen
class Progress:
    """One round of a fit. ``bound`` is the best proven lower bound so far, or None.

    A progress callback that raises StopIteration ends the fit with the best model so far. In the
    fit of a log, ``stage`` names the step that is running, and each step has its own objective.
    """

    round: int
    objective: float
    bound: float | None
    seconds: float
    stage: str = ""


ProgressCallback: TypeAlias = Callable[[Progress], object]


@attrs.frozen
class FitResult:
    """A fitted model, and how the fit went.

    ``objective`` is the training loss: negative log-likelihood per choice, or mean L1 error per
    assortment. ``bound`` is a proven lower bound on it among the models allowed, or None.
    ``settings`` holds the method, its options and whatever it chose by itself.
    """

    model: ChoiceModel
    objective: float
    bound: float | None = None
    status: Status = attrs.field(default=Status.CONVERGED, converter=Status)
    seconds: float = 0.0
    history: tuple[Progress, ...] = attrs.field(default=(), repr=False)
    settings: Mapping[str, Any] = attrs.field(factory=dict)

    def __str__(self) -> str:
        rows = {
            "model": repr(self.model),
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "seconds": round(self.seconds, 2),
            **self.settings,
        }
        width = max(map(len, rows))
        lines = []
        for name, value in rows.items():
            items = value if isinstance(value, list) else [] if value is None else [value]
            for index, item in enumerate(items):
                lines.append(f"{'' if index else name:{width}}  {_show(item)}")
        return "\n".join(lines)


def _show(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k} {_show(v)}" for k, v in value.items() if v is not None)
    return f"{value:.6g}" if isinstance(value, float) else printable(value)


class Run:
    """The clock, the history and the best bound of one fit."""

    def __init__(
        self, time_limit: float | None = None, progress: ProgressCallback | None = None
    ) -> None:
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of one argument; got {progress!r}")
        self.clock = Clock(time_limit)
        self.history: list[Progress] = []
        self.bound: float | None = None
        self.stage = ""
        self.interrupted = False
        self.is_cut_short = False  # a step stopped early, as it could not have ended in time
        self._progress = progress

    @classmethod
    def within(cls, clock: Clock) -> "Run":
        """A fit inside another, with its own history. It stops when the outer clock does."""
        run = cls()
        run.clock = Clock(None, clock)
        return run

    def prove(self, bound: float | None) -> None:
        if bound is not None and (self.bound is None or bound > self.bound):
            self.bound = float(bound)

    def gap(self, objective: float) -> float:
        return math.inf if self.bound is None else objective - self.bound

    def report(self, objective: float) -> None:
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

    def result(
        self,
        model: ChoiceModel,
        data: ChoiceData,
        settings: Mapping[str, Any],
        status: Status | None = None,
    ) -> FitResult:
        """The result, with the objective recomputed. A closed gap alone makes it optimal."""
        settings = {"loss": "likelihood", **settings}
        objective = loss_of(settings["loss"], data, model.predict(data.offered))
        if self.gap(objective) <= settings.get("tolerance", -math.inf):
            status = Status.OPTIMAL
        elif self.interrupted:
            status = Status.INTERRUPTED
        elif status is None:
            is_late = self.is_cut_short or self.clock.expired
            status = Status.TIME_LIMIT if is_late else Status.CONVERGED
        if not self.history or abs(self.history[-1].objective - objective) > 1e-9:
            self.report(objective)
        bound, history = self._capped(objective), tuple(self.history)
        return FitResult(model, objective, bound, status, self.clock.elapsed, history, settings)
