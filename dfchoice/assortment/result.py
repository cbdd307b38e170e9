"""What an optimization returns."""

import attrs

from dfchoice.assortment.rules import Rule
from dfchoice.core.labels import Label, printable
from dfchoice.core.records import Row, Tabular, row_of
from dfchoice.core.run import Status


@attrs.frozen
class Change(Tabular):
    """From today's assortment to the new one.

    Attributes
    ----------
    add, drop : tuple
        The products that come and go.
    revenue : float
        The gain per customer.
    shares : dict
        Each option's probability before and after, with the key None for no purchase.
    """

    add: tuple[Label, ...]
    drop: tuple[Label, ...]
    revenue: float
    shares: dict[Label | None, tuple[float, float]]

    def _rows(self) -> list[Row]:
        return [row_of({"add": self.add, "drop": self.drop, "revenue": self.revenue})]


@attrs.frozen
class AssortmentResult(Tabular):
    """The best assortment found, and how sure that is. Print it to see a summary.

    Attributes
    ----------
    assortment : tuple or None
        The labels, or None if none was found. Then ``revenue`` and ``objective`` are None too.
    revenue : float or None
        Per arriving customer, recomputed from the model.
    objective : float or None
        The revenue less any fixed costs.
    bound : float or None
        No allowed assortment's objective is above it.
    status : Status
        ``optimal`` means that the bound is within 1e-6 of the objective, as a part of it.
    seconds : float
        How long it took.
    method : str
        The method that ran.
    change : Change or None
        Set if ``current`` was given.
    conflict : tuple of Rule
        If the status is ``infeasible``, the rules that cannot hold together.
    warnings : tuple of str
        What the answer leans on without support in the training data.
    prices : dict or None
        From ``optimize_prices``, the price of each product in the assortment.
    """

    assortment: tuple[Label, ...] | None
    revenue: float | None
    objective: float | None
    bound: float | None
    status: Status
    seconds: float
    method: str
    change: Change | None = None
    conflict: tuple[Rule, ...] = ()
    warnings: tuple[str, ...] = ()
    prices: dict[Label, float] | None = None

    def __str__(self) -> str:
        rows = [("status", f"{self.status} ({self.method}, {self.seconds:.2f} s)")]
        if self.assortment is not None:
            rows += [("assortment", _names(self.assortment)), ("revenue", f"{self.revenue:.6g}")]
            if self.objective != self.revenue:
                rows.append(("after costs", f"{self.objective:.6g}"))
            rows.append(("bound", f"{self.bound:.6g}"))
        if self.prices:
            listed = (f"{printable(label)} {price:.6g}" for label, price in self.prices.items())
            rows.append(("prices", ", ".join(listed)))
        if self.change is not None:
            rows += [("add", _names(self.change.add)), ("drop", _names(self.change.drop))]
            rows.append(("revenue gain", f"{self.change.revenue:+.6g}"))
        rows += [("in conflict", repr(rule)) for rule in self.conflict]
        return "\n".join(f"{name:13}{value}" for name, value in rows)


def _names(labels: tuple[Label, ...]) -> str:
    return ", ".join(map(printable, labels)) or "(nothing)"
