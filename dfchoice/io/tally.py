"""Collecting choices by label into ChoiceData."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Label, natural_order
from dfchoice.data.account import Account
from dfchoice.data.choices import ChoiceData, with_account
from dfchoice.io.tables.base.table import Table
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values import spelling

MOST_CELLS = 100_000_000


class Tally:
    """Counts by assortment and choice. The result does not depend on the order of the rows."""

    def __init__(self, listed: Iterable[str] = ()) -> None:
        self.counts: dict[frozenset[str], dict[str | None, float]] = {}
        self.listed = set(listed)  # products, even if they are never offered

    def add(self, offered: frozenset[str], choice: str | None, count: float) -> None:
        self.counts.setdefault(offered, defaultdict(float))[choice] += count

    def names(self) -> list[str]:
        return sorted(self.listed.union(*self.counts), key=natural_order)

    def arrays(self, table: Table) -> tuple[Bools, Floats]:
        """What was offered and chosen, with the products in the order of `names`."""
        column = {name: k for k, name in enumerate([None, *self.names()])}
        check_cells(table, len(self.counts), len(column) - 1)
        options = np.zeros((len(self.counts), len(column)), dtype=np.bool_)
        counts = np.zeros(options.shape)
        for row, (offered, chosen) in enumerate(self.counts.items()):
            options[row, [column[name] for name in offered]] = True
            for choice, count in chosen.items():
                counts[row, column[choice]] = count
        return options[:, 1:], counts


def ordered_data(reading: Reading, account: Account, offered: Bools, counts: Floats) -> ChoiceData:
    """The data of the products that were read, with the assortments in lexicographic order."""
    if offered.size:
        # A product is 1 if offered, 2 if only a later product is offered, and 0 past the last.
        has_later = np.logical_or.accumulate(offered[:, ::-1], axis=1)[:, ::-1]
        letters = np.ascontiguousarray(2 * has_later.astype(np.uint8) - offered)
        order = np.argsort(letters.view(f"S{offered.shape[1]}").ravel(), kind="stable")
        offered = offered[order]
        counts = counts[order]
    try:
        data = ChoiceData(account.products, offered, counts)
    except InputError as error:
        raise reading.table.error(None, str(error)) from None
    if not counts[:, 1:].any():
        reading.warn("no row records a purchase")
        account = attrs.evolve(account, warnings=(*account.warnings, reading.warnings[-1]))
    return with_account(data, account)


def warn_of_labels(
    reading: Reading, labels: Collection[str], nouns: str, options: Mapping[str, Any]
) -> None:
    """Point out labels that look alike, or that a spreadsheet has damaged."""
    twins = spelling.twins(labels, nouns) if options.get("merge_alike") is None else ()
    for text in (*twins, *spelling.damaged(labels, nouns)):
        reading.warn(text)


def check_cells(table: Table, n_rows: int, n_products: int, rows: str = "assortments") -> None:
    if n_rows * n_products > MOST_CELLS:
        raise table.error(
            None,
            f"{n_rows:,} {rows} of {n_products:,} products pass the limit of "
            f"{MOST_CELLS:,} cells; keep to one category"
            + (
                ", or to the best sellers of a log, as with " + hint(top=100)
                if rows == "assortments"
                else ""
            ),
        )


def typed(texts: Sequence[str], integers: bool) -> tuple[Label, ...]:
    """Labels as the source has them."""
    return tuple(
        int(text) if integers and text.lstrip("-").isdecimal() else str(text) for text in texts
    )
