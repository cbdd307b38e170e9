"""What a reader took from a table, and what it left."""

from collections.abc import Mapping
from typing import Any

import attrs

from dfchoice.core.labels import Label, amount_text, counted, listing, printable


@attrs.frozen(kw_only=True)
class Account:
    """What a reader took from a table, and what it left. Print it to see a summary.

    Attributes
    ----------
    source : str
        The file's name.
    layout : str
        ``"sales"``, ``"stock"``, or the layout of a table of choices.
    columns : dict
        The heading of the column that took each role.
    unused : tuple of str
        The headings of the other columns.
    defaults : dict
        For each role without a column, what stood in for it.
    kept : int
        The number of lines that were used.
    dropped : dict
        The number of other lines, by the reason. Blank lines are not counted.
    total : float
        The units of these products that were sold after returns, or the number of choices.
    stores, periods, products : tuple
        The stores, periods and products that were found. A table of choices has products only.
    notes : tuple of str
        What else was done in reading.
    warnings : tuple of str
        What looks wrong, each with the arguments that would fix it.
    stock : Account or None
        The account of the stock table, if the log has such a table.
    """

    source: str
    layout: str
    columns: Mapping[str, str]
    unused: tuple[str, ...]
    defaults: Mapping[str, str]
    kept: int
    dropped: Mapping[str, int]
    total: float
    stores: tuple[Label, ...] = attrs.field(default=(), repr=False)
    periods: tuple[Any, ...] = attrs.field(default=(), repr=False)
    products: tuple[Label, ...] = attrs.field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    stock: "Account | None" = None

    def __str__(self) -> str:
        return "\n".join(map(printable, sentences_of(self)))


_KINDS = {"sales": "a sales log", "stock": "a stock table"}
_UNITS = {"sales": "unit", "stock": "offer"}


def sentences_of(account: Account) -> list[str]:
    """The read report in a few lines, without its warnings."""
    kind = _KINDS.get(account.layout, f"choices in the layout {account.layout!r}")
    lines = f"{account.kept:,} of {counted(account.kept + sum(account.dropped.values()), 'line')}"
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in account.dropped.items())
    taken = ", ".join(f"{role} from {name!r}" for role, name in account.columns.items())
    unused = f" Not used: {listing(account.unused, 12)}." if account.unused else ""
    sentences = [
        f"Read {account.source} as {kind}, and kept {lines}."
        + (f" Dropped: {reasons}." if reasons else ""),
        f"Columns: {taken}.{unused}",
        " ".join(f"No {role} column: {default}." for role, default in account.defaults.items()),
        *account.notes,
        _found(account),
    ]
    return [*filter(None, sentences), *(sentences_of(account.stock) if account.stock else ())]


def _found(account: Account) -> str:
    noun = _UNITS.get(account.layout, "choice")
    total = f"{amount_text(account.total)} {noun}{'s' * (account.total != 1)}"
    text = f"Found {total} of {counted(len(account.products), 'product')}"
    if account.periods:
        first = account.periods[0]
        last = account.periods[-1]
        text += f", in {counted(len(account.stores), 'store')}"
        text += f" and {counted(len(account.periods), 'period')}"
        text += f" ({first})" if first == last else f" ({first} to {last})"
    return f"{text}."
