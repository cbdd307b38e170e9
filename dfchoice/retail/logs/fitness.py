"""Whether some data can answer a question about assortments."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dfchoice.core.arrays import distinct_rows
from dfchoice.core.labels import Label, counted, listing
from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData
from dfchoice.retail.logs.sales_log import TOO_THIN, SalesLog, has_assumed_shelves, shown_chances


@attrs.frozen(kw_only=True)
class Fitness:
    """What varies in the data, and so what it can show.

    Attributes
    ----------
    shelves
        The number of different assortments.
    never_missing
        The products that were on all of those assortments.
    changing_prices
        The products whose price changes within some store, or None if there are no prices.
    can_answer
        Whether any product was seen both on the shelf and off it, in a way that can be compared.
    sentences
        All these findings, in words.
    """

    shelves: int
    never_missing: tuple[Label, ...]
    changing_prices: tuple[Label, ...] | None
    can_answer: bool
    sentences: tuple[str, ...]


def fitness_of(data: ChoiceData | Cases | SalesLog) -> Fitness:
    """Judge choices or cases, or a log by its likeliest assortments."""
    return _of_a_log(data) if isinstance(data, SalesLog) else _of_choices(data)


def _chosen(products: Sequence[Label], flags: ArrayLike) -> tuple[Label, ...]:
    return tuple(products[position] for position in np.flatnonzero(flags).tolist())


def _on_assortments(count: int, never: Sequence[Label], products: Sequence[Label]) -> list[str]:
    if count == 1:
        return ["The assortment never changes, so no product was ever missing."]
    if not never:
        return [
            f"There are {count:,} different assortments, and every product was missing from some."
        ]
    return [
        f"There are {count:,} different assortments.",
        f"Never missing: {listing(never, 20)} ({len(never):,} of {len(products):,} products). The "
        "effect of dropping one of those rests on assumptions.",
    ]


def _of_choices(data: ChoiceData | Cases) -> Fitness:
    offered = (data.pooled() if isinstance(data, Cases) else data).offered
    offered = offered[offered.any(axis=1)]
    never = _chosen(data.products, offered.all(axis=0))
    sentences = _on_assortments(max(len(offered), 1), never, data.products)
    changing = None
    if isinstance(data, Cases) and data.prices is not None:
        changing = _chosen(data.products, np.fmax.reduce(data.prices) > np.fmin.reduce(data.prices))
        sentences.append(
            f"The price changes for {len(changing):,} of {counted(len(data.products), 'product')}."
        )
    else:
        sentences.append("No prices were read.")
    if not data.counts[:, 0].any():
        sentences.append(
            "Nobody buys nothing, so the data cannot show what a smaller assortment loses."
        )
    can_answer = len(offered) > 1 or bool(changing)
    sentences.append(
        "So it can show how customers substitute."
        if can_answer
        else "So it cannot show what a change of the assortment does. A trial would."
    )
    return Fitness(
        shelves=len(offered),
        never_missing=never,
        changing_prices=changing,
        can_answer=can_answer,
        sentences=tuple(sentences),
    )


def _of_a_log(log: SalesLog) -> Fitness:
    offered = log.offered[log.is_open]
    count = len(distinct_rows(offered)[0])
    never = _chosen(log.products, offered.all(axis=0))
    is_too_thin = has_assumed_shelves(log)
    sentences = [TOO_THIN] if is_too_thin else _on_assortments(count, never, log.products)
    if log.new_products:
        sentences.append(f"It can only forecast {listing(log.new_products)}, which never sold.")
    # Between stores, an assortment's effect cannot be told from the stores' tastes and sizes.
    is_present = shown_chances(log) > 0.5
    is_missing = ~is_present & log.is_open[..., None]
    changing_stores = int(
        np.asarray(is_missing.any(axis=1) & is_present.any(axis=1)).any(axis=1).sum()
    )
    if count > 1 and not is_too_thin:
        sentences.append(
            f"The assortment changes over time in {changing_stores:,} of "
            f"{counted(len(log.stores), 'store')}."
        )
    changing = None
    if log.prices is None:
        sentences.append("The log has no prices.")
    else:
        highest = np.fmax.reduce(log.prices, axis=1)
        lowest = np.fmin.reduce(log.prices, axis=1)
        changing = _chosen(log.products, (highest > 1.001 * lowest).any(axis=0))
        sentences.append(
            f"Prices change within a store for {len(changing):,} of "
            f"{counted(len(log.products), 'product')}."
        )
    if changing_stores:
        verdict = "So it can show where a product's sales go without it."
    elif changing:
        verdict = "So it cannot show what a change of the assortment does. Prices would stand in."
    else:
        verdict = "So it cannot show what a change of the assortment does. A trial would."
    return Fitness(
        shelves=count,
        never_missing=never,
        changing_prices=changing,
        can_answer=changing_stores > 0,
        sentences=(*sentences, verdict),
    )
