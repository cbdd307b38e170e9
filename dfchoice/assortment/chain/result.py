"""What ``optimize_chain`` returns."""

import math

import attrs

from dfchoice.assortment.rules import Rule
from dfchoice.core.labels import Label, counted, printable
from dfchoice.core.records import Row, Tabular, row_of
from dfchoice.core.run import Status


def gap_between(objective: float, bound: float) -> float:
    """How far a bound is above an objective, as a part of the objective's size."""
    if bound <= objective:
        return 0.0
    return (bound - objective) / abs(objective) if objective else math.inf


@attrs.frozen
class ChainResult(Tabular):
    """The best assortments found for a chain, and how far from the best they can be.

    Print it to see a summary. Its frame has a row for each store.

    Attributes
    ----------
    assortments : dict or None
        The labels in each store's assortment, or None if no allowed answer was found.
    objective : float or None
        What the chain earns in one period, after all fixed costs and listing fees.
    bound : float or None
        No allowed answer's objective is above it. It is None if no useful bound is known, and a
        warning then says why.
    gap : float or None
        The bound less the objective, as a part of the objective's size, such as 0.004.
    status : Status
        ``optimal`` means that the gap is at most 1e-6. ``converged`` means that the search and the
        bound ran to their end, and left a gap.
    seconds : float
        How long it took.
    reason : str
        If there are no assortments, why not. It names the rules in conflict, with their stores.
    conflict : tuple of Rule
        If the status is ``infeasible``, the rules that cannot hold together.
    warnings : tuple of str
        What was guessed, and what the answer or the bound cannot show.
    """

    assortments: dict[Label, tuple[Label, ...]] | None
    objective: float | None
    bound: float | None
    gap: float | None
    status: Status
    seconds: float
    reason: str = ""
    conflict: tuple[Rule, ...] = ()
    warnings: tuple[str, ...] = ()

    def _rows(self) -> list[Row]:
        numbers: dict[tuple[Label, ...], int] = {}
        return [
            row_of(
                {
                    "store": store,
                    "range": numbers.setdefault(labels, len(numbers) + 1),
                    "size": len(labels),
                    "assortment": labels,
                }
            )
            for store, labels in (self.assortments or {}).items()
        ]

    def __str__(self) -> str:
        rows = [("status", f"{self.status} ({self.seconds:.2f} s)")]
        if self.assortments is None:
            rows.append(("reason", printable(self.reason)))
        else:
            ranges = set(self.assortments.values())
            listed = counted(len(set().union(*ranges)), "product")
            stores = counted(len(self.assortments), "store")
            known = "none known" if self.gap is None else f"{self.bound:.6g} (gap {self.gap:.2%})"
            rows += [("objective", f"{self.objective:.6g}"), ("bound", known)]
            rows.append(("assortments", f"{counted(len(ranges), 'range')} of {listed} in {stores}"))
        return "\n".join(f"{name:13}{value}" for name, value in rows)
