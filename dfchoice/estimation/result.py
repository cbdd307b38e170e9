"""What a fit reports: as it runs, and at the end."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import attrs

from dfchoice.core.labels import printable
from dfchoice.core.records import Row, Tabular, html_table, row_of, rows_of, text_table
from dfchoice.core.run import Progress, Status
from dfchoice.models.base import ChoiceModel

if TYPE_CHECKING:
    import typing_extensions  # type checkers bring it. Python's own TypeVar has no default yet.

    _Model = typing_extensions.TypeVar(
        "_Model", bound=ChoiceModel, covariant=True, default=ChoiceModel
    )
else:
    _Model = TypeVar("_Model", bound=ChoiceModel, covariant=True)


@attrs.frozen
class PricerStats(Tabular):
    """What one pricer did in a fit.

    Attributes
    ----------
    name : str
        That of the pricer.
    calls : int
        How often it was asked.
    columns : int
        The improving trees that it was the first to find. Those of the first forest do not count.
    bounds : int
        The calls in which it gave a bound.
    seconds : float
        For building it, for its calls, and for checking what they returned.
    """

    name: str
    calls: int
    columns: int
    bounds: int
    seconds: float


@attrs.frozen
class FitResult(Tabular, Generic[_Model]):
    """A fitted model, and how the fit went. Print it to see a summary. Its frame has one row.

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
    pricers : tuple of PricerStats
        For exact, hcg and ranking: what each pricer did, in the order in which they were asked.
    proven_by : str or None
        The pricer on whose bounds ``bound`` rests. None if it needs none, as when the fit is
        perfect, or the patterns of branch-and-price alone give the bound.
    nodes : int or None
        With ``max_trees``: the nodes of branch-and-price.
    """

    model: _Model
    objective: float
    bound: float | None = None
    status: Status = attrs.field(default=Status.CONVERGED, converter=Status)
    seconds: float = 0.0
    history: tuple[Progress, ...] = attrs.field(default=(), repr=False)
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    pricers: tuple[PricerStats, ...] = attrs.field(default=(), repr=False, kw_only=True)
    proven_by: str | None = attrs.field(default=None, repr=False, kw_only=True)
    nodes: int | None = attrs.field(default=None, repr=False, kw_only=True)

    def _fields(self) -> dict[str, Any]:
        return {
            "model": repr(self.model),
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "proven_by": self.proven_by,
            "nodes": self.nodes,
            "seconds": self.seconds,
            **self.settings,
        }

    def _rows(self) -> list[Row]:
        fields = self._fields()
        for name, value in fields.items():
            if isinstance(value, list | dict):
                fields[name] = "; ".join(map(_show, value if isinstance(value, list) else [value]))
        return [row_of(fields)]

    def _repr_html_(self) -> str:
        tables = self._rows(), rows_of(self.pricers)
        return "".join(html_table(rows) for rows in tables if rows)

    def __str__(self) -> str:
        rows = self._fields() | {"seconds": round(self.seconds, 2)}
        width = max(map(len, rows))
        lines = []
        for name, value in rows.items():
            items = value if isinstance(value, list) else [] if value is None else [value]
            for index, item in enumerate(items):
                lines.append(f"{'' if index else name:{width}}  {_show(item)}")
        if self.pricers:
            lines += ["", text_table(rows_of(self.pricers))]
        return "\n".join(lines)


def _show(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k} {_show(v)}" for k, v in value.items() if v is not None)
    return f"{value:.6g}" if isinstance(value, float) else printable(value)
