"""A plan's rules with their places, and what to say if the rules cannot be met."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfchoice.assortment.chain.feasibility import obey_all, smallest_conflict
from dfchoice.assortment.chain.limits import EVERY_STORE, ChainLimits, Placed, describe_conflict
from dfchoice.assortment.chain.program import ENOUGH, SURPLUS, VOLUMES, Answer, Chain
from dfchoice.assortment.mip.feasibility import find_conflict, obey_rules
from dfchoice.assortment.phrases import describe_rule
from dfchoice.assortment.rules import ExactSize, MaxChanges, MaxSize, MinSize, MustNotOffer, Rule
from dfchoice.core.arrays import Bools, Ints
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, counted
from dfchoice.core.run import Clock

SIZE_RULES = (MaxSize, MinSize, ExactSize)

_DECIDING_SECONDS = 20  # for whether the linear rules can hold together, and again for why not


def with_own_rules(
    placed: Sequence[Placed],
    products: Catalogue,
    sizes: Mapping[int, int],
    max_changes: int | None,
    today: Bools,
    barred: Bools,
) -> list[Placed]:
    """The caller's rules, with those that follow from the plan's other arguments.

    Parameters
    ----------
    sizes
        By a store's position, the size limit that the store has in place of any common MaxSize.
    max_changes
        The most products that one store may add and drop, or None.
    today, barred
        Stores x N: the assortments from which changes are counted, and what may not be offered.
    """
    replaced = [x for x in placed if sizes and x.place == EVERY_STORE and type(x.rule) is MaxSize]
    rules = [each for each in placed if each not in replaced]
    for store, assortment in enumerate(today):
        own: list[Rule] = (
            [MaxSize(sizes[store])] if store in sizes else [each.rule for each in replaced]
        )
        if max_changes is not None:
            own.append(MaxChanges(products.labels(assortment), max_changes))
        if barred[store].any():
            own.append(MustNotOffer(products.labels(barred[store])))
        rules += [Placed(rule, store) for rule in own]
    return rules


def check_each_store(limits: ChainLimits) -> None:
    """Refuse rules that leave some store no assortment at all."""
    first, _ = limits.kinds
    for store in first.tolist():
        if obey_rules(limits.of([store]), Clock()).offered is None:
            whose = f" of store {limits.stores[store]!r}" if len(first) > 1 else ""
            conflict = find_conflict(limits.of([store]), Clock())
            fault = "contradict each other" if len(conflict) > 1 else "cannot be met"
            raise InputError(f"the rules{whose} {fault}: {'; '.join(map(describe_rule, conflict))}")


def allowed_assortments(limits: ChainLimits) -> Bools:
    """Stores x N: some assortments within all linear rules. Raises InputError if none are found."""
    free = limits.with_clusters(None)
    offered, is_infeasible = obey_all(free, Clock(_DECIDING_SECONDS))
    if is_infeasible:
        raise InputError(_why_not(free))
    if offered is None:
        raise InputError(
            "found no assortments that keep the chain's rules and the stores' together"
        )
    if limits.clusters is not None:
        offered, is_infeasible = obey_all(limits, Clock(_DECIDING_SECONDS))
    if offered is None:
        raise InputError(
            f"found no way to serve all stores with {counted(limits.clusters or 0, 'range')}, as "
            "their rules differ too much; allow more clusters or more changes"
            + (f". Above all, {_why_not(limits)}" if is_infeasible else "")
        )
    return offered


def _why_not(limits: ChainLimits) -> str:
    clock = Clock(_DECIDING_SECONDS)
    fewest = smallest_conflict(limits, lambda some: obey_all(some, clock).is_infeasible, clock)
    return describe_conflict(fewest)


def unmet_floors(chain: Chain, nearest: Answer) -> str:
    """Which floor the search could not reach, given the answer that came nearest."""
    for store in np.flatnonzero(nearest.outcomes[:, SURPLUS] < 0).tolist():
        return (
            f"no assortment was found on which {chain.purchase_floors[store]:.1%} of the customers "
            f"of store {chain.limits.stores[store]!r} buy, within the other rules"
        )
    reached = nearest.outcomes[:, VOLUMES].sum(axis=0).tolist()
    missed = (
        f"{describe_rule(floor)} (the nearest reach {np.floor(1000 * part) / 1000:.1%} of that)"
        for floor, part in zip(chain.limits.floors, reached, strict=True)
        if part < ENOUGH
    )
    return f"within the other rules, no assortments were found that give {' and '.join(missed)}"


def sizes_by_position(
    sizes: Mapping[Any, int] | None, stores: Catalogue, planned: Ints
) -> dict[int, int]:
    """The given size limits, by the store's position among the planned stores."""
    if sizes is None:
        return {}
    if not hasattr(sizes, "items"):
        raise InputError("sizes must be a mapping from stores to numbers, such as {'north': 5}")
    row_of = {position: row for row, position in enumerate(planned.tolist())}
    limits = {
        stores.position(store): whole(size, f"the size limit of store {store!r}")
        for store, size in sizes.items()
    }
    return {row_of[position]: size for position, size in limits.items() if position in row_of}


def of_planned_stores(placed: Sequence[Placed], planned: Ints) -> list[Placed]:
    """From places among all of the log's stores to places among the planned stores."""
    row_of = {position: row for row, position in enumerate(planned.tolist())}
    return [
        Placed(rule, row_of.get(place, place))
        for rule, place in placed
        if place < 0 or place in row_of
    ]
