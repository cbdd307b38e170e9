"""What the layouts share: counts, and the check that each choice was offered."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, distinct_rows, sum_by
from dfchoice.core.labels import listing
from dfchoice.data.tally import Tally
from dfchoice.tables.numbers import Numbers
from dfchoice.tables.table import Chunk, Table

_NO_PURCHASE = ("none", "no purchase", "nothing", "(no purchase)", "-1", "0")


@attrs.frozen
class Reading:
    """One table, and how to read it."""

    table: Table
    columns: dict[str, int]
    no_purchase: str | None
    decimal: str | None

    def chunks(self, *roles: str, extra: Mapping[str, int] = {}) -> Iterator[tuple[Chunk, Floats]]:
        """The roles' columns, with each row's count."""
        wanted = {role: self.columns[role] for role in (*roles, "count") if role in self.columns}
        counts = Numbers(self.table, wanted.get("count", 0), self.decimal)
        for chunk in self.table.chunks({**wanted, **extra}):
            counted = "count" in wanted
            yield (
                chunk,
                chunk.parse("count", counts.nonnegative) if counted else np.ones(len(chunk.rows)),
            )

    def tally(self, found: dict[tuple[frozenset[str], str], list[Any]]) -> Tally:
        """From (assortment, choice) -> [first row, count]. Only now are all the labels known."""
        tally, labels = Tally(), set[str]().union(*{offered for offered, _ in found})
        for (offered, choice), (row, count) in found.items():
            unclaimed = choice not in labels and choice.replace("_", " ").lower() in _NO_PURCHASE
            walks_away = choice in ("", self.no_purchase) or unclaimed
            if not walks_away and choice not in offered:
                names = listing(sorted(offered))
                hint = "" if choice in labels else f"; if it means none, set no_purchase={choice!r}"
                raise self.table.error(
                    row,
                    f"the choice {choice!r} is not among those offered ({names}){hint}",
                )
            tally.add(offered - {self.no_purchase}, None if walks_away else choice, count)
        return tally


def group_rows(chunk: Chunk, keys: Any, counts: Floats) -> Iterator[tuple[int, int, float]]:
    """For each distinct row of keys: its first index, that row's number, and its total count."""
    first, group = distinct_rows(keys)
    totals = sum_by(group, counts, len(first))
    return zip(first.tolist(), chunk.rows[first].tolist(), totals.tolist(), strict=True)
