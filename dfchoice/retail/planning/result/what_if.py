"""What a change of assortments or prices would do, and where the units would go."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.errors import InputError, message_of, warn
from dfchoice.core.labels import Catalogue, Label, as_labels, listing, printable
from dfchoice.models.base import catalogue_of
from dfchoice.models.demand import DemandModel, checked_price, market_of, unseen_prices
from dfchoice.retail.planning.uncertainty.ensemble import (
    Ensemble,
    Interval,
    compare,
    share_interval,
    units_interval,
)
from dfchoice.retail.planning.wording import rounded


@attrs.frozen(kw_only=True)
class WhatIf:
    """The effect of a change, in one store or in the chain. ``Plan.what_if`` makes one.

    Attributes
    ----------
    gain : float
        The relative change of the earnings there, such as -0.02.
    interval : tuple of float
        The gain's 90% interval.
    earnings : float
        What is earned there in one period before the change. Times ``gain``, that gives money.
    transfers : dict
        The share of the dropped products' units that each other product gets. None stands for
        the units that leave the category, and the shares sum to 1. If nothing is dropped, they say
        where the added products' units come from, or else who wins or loses the units that the
        new prices move. The mapping is empty if no units move, or if a product goes
        from some stores and comes to others.
    leaving_interval : tuple of float or None
        The 90% interval of ``transfers[None]``.
    units : dict
        Each product's units in one period, before and after.
    units_intervals : dict
        The 90% interval of each product's units after the change.
    """

    gain: float
    interval: Interval
    earnings: float
    transfers: Mapping[Label | None, float]
    leaving_interval: Interval | None
    units: Mapping[Label, tuple[float, float]]
    units_intervals: Mapping[Label, Interval] = attrs.Factory(dict)

    def __str__(self) -> str:
        low, high = self.interval
        lines = [f"gain {self.gain:+.1%} (90% interval: {low:+.1%} to {high:+.1%})"]
        for label, (before, after) in self.units.items():
            if not before and label in self.units_intervals:
                ends = " to ".join(map(rounded, self.units_intervals[label]))
                lines.append(f"{printable(label)}: {rounded(after)} units (90% interval: {ends})")
        lines += [f"{share:7.1%}  {printable(to)}" for to, share in self.transfers.items()]
        return "\n".join(lines)


@attrs.frozen(eq=False)
class Scene:
    """Where a what-if starts, and the assortments on which the drops and additions act.

    Its arrays have a row for each of the ensemble's ``stores``.
    """

    stores: Ints
    assortments: Bools
    replaced: Bools
    prices: Floats


def what_if(
    model: DemandModel,
    ensemble: Ensemble,
    scene: Scene,
    drop: Bools,
    add: Bools,
    new_prices: Floats,
    earns_money: bool,
) -> WhatIf:
    """Compare the scene with and without a change. ``new_prices`` is N, and NaN for no change."""
    stores = scene.stores
    old = scene.assortments
    new = (scene.replaced | add) & ~drop
    repriced = ~np.isnan(new_prices)
    _point_out_idle(catalogue_of(model), scene.replaced, drop, add, repriced & ~new.any(axis=0))
    prices = np.where(repriced, new_prices, scene.prices)
    ratios = np.where(repriced, prices / scene.prices, 1)

    before = ensemble.units(stores, old)
    after = ensemble.units(stores, new, ratios)
    earned_before = ensemble.earnings(stores, old, before)
    earned_after = ensemble.earnings(stores, new, after)
    if earns_money:
        earned_after += (after * np.where(repriced, prices - scene.prices, 0)).sum(axis=2)

    if len(stores) == len(ensemble.stores):
        earned_before = ensemble.with_fees(earned_before, old)
        earned_after = ensemble.with_fees(earned_after, new)

    # Where a product goes from some stores and comes to others, its units have no one direction.
    goes = (old & ~new).any(axis=0)
    comes = (new & ~old).any(axis=0)
    subjects = np.asarray(next((x for x in (goes, comes) if x.any()), repriced))
    subjects = subjects & ~(goes & comes).any()
    before = before.sum(axis=1)
    after = after.sum(axis=1)
    shares = transfer_shares(before, after, subjects)
    transfers = by_label(shares[0], model.products, new.any(axis=0) & ~subjects)
    leaving = np.nan_to_num(shares[:, 0], nan=float(shares[0, 0]))
    gain, interval = compare(earned_before, earned_after)
    shown = {model.products[k]: k for k in np.flatnonzero((old | new).any(axis=0)).tolist()}
    return WhatIf(
        gain=gain,
        interval=interval,
        earnings=float(earned_before[0].sum()),
        transfers=transfers,
        leaving_interval=share_interval(leaving) if transfers else None,
        units={label: (float(before[0, k]), float(after[0, k])) for label, k in shown.items()},
        units_intervals={label: units_interval(after[:, k]) for label, k in shown.items()},
    )


def _point_out_idle(
    catalogue: Catalogue, old: Bools, drop: Bools, add: Bools, unsold: Bools
) -> None:
    for idle, cause in (
        (drop & ~old.any(axis=0), "is not on the shelf, so dropping it"),
        (add & old.all(axis=0), "is on the shelf already, so adding it"),
        (unsold, "is not on the shelf, so its price"),
    ):
        for label in catalogue.labels(idle):
            warn(f"{label!r} {cause} changes nothing")


class ProposedChange(NamedTuple):
    """Each array has an entry for each product."""

    dropped: Bools
    added: Bools
    prices: Floats  # NaN where a price stays


def checked_change(
    model: DemandModel,
    drop: Label | Iterable[Label],
    add: Label | Iterable[Label],
    prices: Mapping[Any, float] | None,
) -> ProposedChange:
    """The arguments of ``Plan.what_if``, by position."""
    catalogue = catalogue_of(model)

    def mask(given: Label | Iterable[Label], name: str) -> Bools:
        labels = as_labels([given] if isinstance(given, str | int | np.integer) else given, name)
        return catalogue.mask(_label_of(model, label) for label in labels)

    dropped = mask(drop, "drop")
    added = mask(add, "add")
    if both := catalogue.labels(dropped & added):
        raise InputError(f"cannot both drop and add {listing(both)}")
    new_prices = np.full(len(catalogue), np.nan)
    if prices is not None and not hasattr(prices, "items"):
        raise InputError("prices must be a mapping, such as {'cola': 1.49}")
    for label, price in () if prices is None else prices.items():
        position = catalogue.position(_label_of(model, label))
        new_prices[position] = checked_price(model, position, price)
    for note in unseen_prices(model, new_prices, new_prices):
        warn(note)
    if market_of(model).price_warning and not np.isnan(new_prices).all():
        warn(f"the effect of a price cannot be trusted: {market_of(model).price_warning}")
    return ProposedChange(dropped, added, new_prices)


def replaced(
    model: DemandModel, stores: Catalogue, old: Bools, given: Mapping[Any, Iterable[Label]]
) -> Bools:
    """Stores x N: the old assortments, with the given ones in their place."""
    if not hasattr(given, "items"):
        raise InputError("assortments must be a mapping, such as {'north': ['tea', 'cola']}")
    new = old.copy()
    closed = []
    for store, products in given.items():
        if stores.find(store) is None and market_of(model).store_catalogue.find(store) is not None:
            closed.append(store)
            continue
        position = stores.position(store)
        try:
            labels = as_labels(products, "an assortment")
            new[position] = catalogue_of(model).mask(_label_of(model, label) for label in labels)
        except InputError as error:
            raise InputError(f"in store {store!r}: " + message_of(error)) from None
    if closed:
        warn(f"the plan left out {listing(closed)} as closed, so those assortments are not used")
    return new


def _label_of(model: DemandModel, given: Label) -> Label:
    """The label itself, or the label of the product with this name, as the report shows names."""
    if catalogue_of(model).find(given) is not None:
        return given
    named = [label for label, name in model.names.items() if name == given]
    if len(named) > 1:
        raise InputError(f"{listing(named)} are all named {given!r}; give one of those labels")
    return named[0] if named else given


def transfer_shares(before: Floats, after: Floats, subjects: Bools) -> Floats:
    """Models x (N + 1): the part of the subjects' change in units that each option makes up.

    ``before`` and ``after`` are models x N. Column 0 is the part that the category loses or wins,
    so each row sums to 1. A row is NaN if the subjects' units do not change.
    """
    change = after - before
    moved = change[:, subjects].sum(axis=1, keepdims=True)
    moved = np.where(np.abs(moved) > 1e-12 * before.sum(axis=1, keepdims=True), moved, np.nan)
    others = -change * ~subjects / moved
    return np.column_stack([1 - others.sum(axis=1), others])


def by_label(
    shares: Floats, products: tuple[Label, ...], shown: Bools
) -> dict[Label | None, float]:
    """One row of `transfer_shares` for None and the products shown. A row of NaN gives {}."""
    if np.isnan(shares).any():
        return {}
    listed = {products[k]: float(shares[k + 1]) + 0.0 for k in np.flatnonzero(shown).tolist()}
    return {None: float(shares[0]), **dict(sorted(listed.items(), key=lambda item: -item[1]))}
