"""The stores that a plan covers, and what each of them offers today."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfchoice.core.arrays import Bools, Ints
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, listing
from dfchoice.io.tables.sources import Source
from dfchoice.retail.logs.readers.stores import read_current
from dfchoice.retail.logs.sales_log import CLOSED, SalesLog, last_assortments
from dfchoice.retail.planning import constants

# One assortment for each store, one for all stores, or a table of store and product.
Current: TypeAlias = Mapping[Any, Iterable[Label]] | Iterable[Label] | Source
GivenAssortments: TypeAlias = dict[Label, list[Label]] | list[Label]


class CurrentAssortments(NamedTuple):
    """The starting point. Its arrays have a row for each store that is planned."""

    stores: Ints  # their positions in the log
    assortments: Bools
    sold_lately: Bools  # out of the last assortment, but perhaps only out of stock
    discontinued: Bools  # N
    origin: str  # a sentence on where the assortments come from


def current_assortments(log: SalesLog, current: Current | None) -> CurrentAssortments:
    """Each store's given assortment, or else the last one that the log shows."""
    stores = Catalogue(log.stores, "store")
    products = Catalogue(log.products)
    assortments = last_assortments(log)

    is_given = np.zeros(len(stores), dtype=np.bool_)
    for store, labels in by_store(given_assortments(current), log).items():
        position = stores.position(store)
        try:
            assortments[position] = products.mask(labels)
        except InputError as error:
            raise InputError(f"today's assortment of store {store!r}: {error}") from None
        if not assortments[position].any():
            raise InputError(f"today's assortment of store {store!r} has no product")
        is_given[position] = True

    end = _end_of(log)
    planned = is_given | trading_stores(log)
    discontinued = _discontinued(log.offered[:, :end], log.is_open[:, :end])
    sold_lately = log.units[:, max(end - constants.LATELY, 0) : end].any(axis=1) & ~assortments
    sold_lately[is_given] = False

    return CurrentAssortments(
        np.flatnonzero(planned),
        assortments[planned],
        sold_lately[planned],
        discontinued,
        _origin(stores, is_given, planned),
    )


def _end_of(log: SalesLog) -> int:
    """The number of periods up to the last sale. A log may end on lines that sold nothing."""
    return int(np.flatnonzero(log.units.any(axis=(0, 2)))[-1]) + 1


def trading_stores(log: SalesLog) -> Bools:
    """Which stores have not closed for good."""
    end = _end_of(log)
    return np.asarray(log.is_open[:, max(end - CLOSED, 0) : end].any(axis=1))


def _discontinued(offered: Bools, is_open: Bools) -> Bools:
    stores = offered.sum(axis=0)  # periods x N
    lately = stores[-constants.LATELY :].sum(axis=0) / max(
        int(is_open[:, -constants.LATELY :].sum()), 1
    )
    peak = stores.max(axis=0)
    return np.asarray(
        (peak >= constants.SEVERAL)
        & (lately <= constants.LEFT_OVER * peak / is_open.sum(axis=0).max())
    )


def by_store(assortments: GivenAssortments, log: SalesLog) -> dict[Label, list[Label]]:
    """Each store's assortment. A common assortment holds for each store that still trades."""
    if isinstance(assortments, dict):
        return assortments
    return dict.fromkeys(Catalogue(log.stores, "store").labels(trading_stores(log)), assortments)


def given_assortments(current: Current | None) -> GivenAssortments:
    """The assortments that the caller gave. A table is read."""
    if current is None:
        return {}
    if isinstance(current, list | tuple | set | frozenset | np.ndarray):
        return list(current)
    if not isinstance(current, Mapping):
        return given_assortments(read_current(current))
    for store, labels in current.items():
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise InputError(
                f"today's assortment of store {store!r} must be a list; got {labels!r}"
            )
    return {store: list(labels) for store, labels in current.items()}


def _origin(stores: Catalogue, is_given: Bools, planned: Bools) -> str:
    if not is_given.any():
        return "Today's assortment is the last one that the log shows for each store."
    if is_given[planned].all():
        return "Today's assortments are those that were given."
    return (
        "Today's assortments are those that were given. The stores "
        f"{listing(stores.labels(planned & ~is_given))} had none, and start from their last one."
    )
