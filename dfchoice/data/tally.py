"""Collecting choices by label into ChoiceData."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Label, natural_order
from dfchoice.data.choices import ChoiceData
from dfchoice.tables.table import Table

MOST_CELLS = 100_000_000


class Tally:
    """Counts by assortment and choice. The result does not depend on the order of the rows."""

    def __init__(self) -> None:
        self.counts: dict[frozenset[str], dict[str | None, float]] = {}

    def add(self, offered: frozenset[str], choice: str | None, count: float) -> None:
        self.counts.setdefault(offered, defaultdict(float))[choice] += count

    def data(
        self, table: Table, catalogue: Iterable[str] = (), integers: bool = False
    ) -> ChoiceData:
        """Products in natural order, and assortments in the order of their products."""
        names = sorted(set(catalogue).union(*self.counts), key=natural_order)
        check_cells(table, len(self.counts), len(names))
        column = {name: k for k, name in enumerate([None, *names])}
        rows = sorted(self.counts, key=lambda offered: sorted(map(column.__getitem__, offered)))
        options = np.zeros((len(rows), len(column)), dtype=np.bool_)
        counts = np.zeros(options.shape)
        for row, offered in enumerate(rows):
            options[row, [column[name] for name in offered]] = True
            for choice, count in self.counts[offered].items():
                counts[row, column[choice]] = count
        products: list[Label] = [int(name) if integers else name for name in names]
        try:
            data = ChoiceData(products, options[:, 1:], counts)
        except InputError as error:
            raise table.error(None, str(error)) from None
        if not counts[:, 1:].any():
            warn(f"{table.name}: no row records a purchase")
        warn_of_twins(table, names)
        return data


def warn_of_twins(table: Table, names: list[str], nouns: str = "products") -> None:
    """Labels are never merged on a guess, but those that look like typing slips are pointed out."""
    seen: dict[str, str] = {}
    for name in names:
        look = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if seen.setdefault(look, name) != name:
            warn(f"{table.name}: {seen[look]!r} and {name!r} look alike, but count as two {nouns}")
            return


def check_cells(table: Table, n_assortments: int, n_products: int) -> None:
    if n_assortments * n_products > MOST_CELLS:
        raise table.error(
            None,
            f"{n_assortments:,} assortments of {n_products:,} products pass the limit of "
            f"{MOST_CELLS:,} cells; keep to one category, or to the top products",
        )
