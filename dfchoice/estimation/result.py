"""What a fit reports: as it runs, and at the end."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import attrs

from dfchoice.core.labels import printable
from dfchoice.core.run import Status
from dfchoice.models.base import ChoiceModel

if TYPE_CHECKING:
    import typing_extensions  # type checkers bring it. Python's own TypeVar has no default yet.

    _Model = typing_extensions.TypeVar(
        "_Model", bound=ChoiceModel, covariant=True, default=ChoiceModel
    )
else:
    _Model = TypeVar("_Model", bound=ChoiceModel, covariant=True)


@attrs.frozen
class Progress:
    """One round of a fit, as a ``progress`` callback gets it.

    Attributes
    ----------
    round : int
        Counted from 1.
    objective : float
        The loss of the model so far.
    bound : float or None
        The best proven lower bound on the loss so far.
    seconds : float
        Since the fit began.
    stage : str
        In the fit of a log, the step that is running. Each step has its own objective.
    """

    round: int
    objective: float
    bound: float | None
    seconds: float
    stage: str = ""


ProgressCallback: TypeAlias = Callable[[Progress], object]


@attrs.frozen
class FitResult(Generic[_Model]):
    """A fitted model, and how the fit went. Print it to see a summary.

    Attributes
    ----------
    model : ChoiceModel
        What was fitted.
    objective : float
        The loss on the training data: minus the log-likelihood per choice, or the mean L1 error
        per assortment.
    bound : float or None
        A proven lower bound on that loss, among the models allowed.
    status : Status
        Why the fit stopped.
    seconds : float
        How long it took.
    history : tuple of Progress
        Its rounds.
    settings : dict
        The method, its options, and whatever it chose by itself.
    """

    model: _Model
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
