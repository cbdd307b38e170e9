"""The layout with a whole assortment in one cell."""

from collections import Counter
from typing import Any

import numpy as np

from dfchoice.core.labels import listing
from dfchoice.data.layouts.reading import Reading, group_rows
from dfchoice.data.tally import Tally
from dfchoice.tables.cells import split_labels


def read_assortment(text: str) -> frozenset[str]:
    """The labels in an assortment's cell."""
    labels = split_labels(text)
    if len(set(labels)) < len(labels):
        raise ValueError(f"lists {Counter(labels).most_common(1)[0][0]!r} twice")
    return frozenset(labels)


def read_sets(reading: Reading) -> Tally:
    found: dict[tuple[frozenset[str], str], list[Any]] = {}
    for chunk, counts in reading.chunks("assortment", "choice"):
        offered, choices = chunk.parse("assortment", read_assortment), chunk.columns["choice"]
        keys = np.column_stack([chunk.columns["assortment"].codes, choices.codes])
        for index, row, count in group_rows(chunk, keys, counts):
            found.setdefault((offered[index], choices.text(index)), [row, 0.0])[1] += count
    if found:
        (last, choice), (row, _) = next(reversed(found.items()))
        alone = sum(bool(last & offered) for offered, _ in found) == 1
        if (
            alone
            and not choice
            and {x.lower() for x in last} in ({"total"}, {"grand total"}, {"sum"})
        ):
            raise reading.table.error(row, f"{listing(last)} looks like a row of totals; remove it")
    return reading.tally(found)
