"""What a plan is asked to do. All of it is checked here, before the long fit."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.assortment.chain.limits import (
    EVERY_STORE,
    THE_CHAIN,
    ChainLimits,
    Placed,
    describe_rules,
    placed_rules,
)
from dfchoice.assortment.phrases import describe_rule
from dfchoice.assortment.rules import Capacity, GroupLimit, MinPurchaseProbability, MustOffer, Rule
from dfchoice.core.arrays import Bools
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, PerProduct, as_unicode, counted, listing
from dfchoice.retail.demand.fit import check_size
from dfchoice.retail.logs.sales_log import CLOSED, SalesLog, cautions_of, named_listing
from dfchoice.retail.planning.inputs.current_assortments import (
    Current,
    CurrentAssortments,
    current_assortments,
    trading_stores,
)
from dfchoice.retail.planning.inputs.margins import UnitMargins, unit_margins
from dfchoice.retail.planning.inputs.store_rules import (
    SIZE_RULES,
    allowed_assortments,
    check_each_store,
    of_planned_stores,
    sizes_by_position,
    with_own_rules,
)

_MOST_PHRASES = 3  # on the rules of single stores


@attrs.frozen(eq=False)
class PlanInputs:
    """The checked inputs. Arrays have a row for each store that is planned.

    Attributes
    ----------
    required
        Stores x N: the products that a rule keeps in the store.
    barred
        Stores x N: the products that the store does not have and may not add, as when they are
        discontinued.
    allowed
        Stores x N: some assortments within all linear rules, from which a search can start.
    has_size_rule
        For each store, whether the caller said how much room it has.
    clusters
        The number of ranges, or None for one in each store.
    notes, warnings
        Sentences on what was asked, beginning with what is maximized, and on what was guessed.
    """

    log: SalesLog
    stores: tuple[Label, ...]
    today: CurrentAssortments
    worth: UnitMargins
    limits: ChainLimits
    required: Bools
    barred: Bools
    allowed: Bools
    has_size_rule: Bools
    clusters: int | None
    seed: int
    currency: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def validated_inputs(
    log: SalesLog,
    margins: PerProduct | None = None,
    constraints: Iterable[Rule] = (),
    current: Current | None = None,
    *,
    costs: PerProduct | None = None,
    clusters: int | None = None,
    sizes: Mapping[Any, int] | None = None,
    max_changes: int | None = None,
    store_constraints: Mapping[Any, Iterable[Rule]] | None = None,
    chain_constraints: Iterable[Rule] = (),
    currency: str = "",
    seed: int = 0,
) -> PlanInputs:
    """Check the arguments of `plan`."""
    if not isinstance(log, SalesLog):
        raise InputError(f"log must be a SalesLog, as read_log returns; got {type(log).__name__}")
    if not isinstance(currency, str):
        raise InputError(f"currency must be a text, such as '$'; got {currency!r}")
    check_size(log)
    clusters = None if clusters is None else whole(clusters, "clusters", 1)
    max_changes = None if max_changes is None else whole(max_changes, "max_changes")
    products = Catalogue(log.products)

    today = current_assortments(log, current)
    stores = tuple(log.stores[position] for position in today.stores.tolist())
    own_sizes = sizes_by_position(sizes, Catalogue(log.stores, "store"), today.stores)
    placed = placed_rules(
        Catalogue(log.stores, "store"), constraints, store_constraints, chain_constraints
    )
    placed = of_planned_stores(placed, today.stores)
    required, listed = _must_offer(placed, products, len(stores))
    may_be_barred = ~(required | listed | today.assortments)
    barred = today.discontinued & may_be_barred
    ban = _on_barred(log, barred)
    cautions = cautions_of(log)
    barred |= products.mask(cautions.not_to_add) & may_be_barred
    one_code = [
        Placed(GroupLimit(pair, at_most=1), EVERY_STORE)
        for pair in cautions.relaunches
        if not required[:, products.positions(pair)].all(axis=1).any()
    ]
    rules = with_own_rules(
        [*placed, *one_code], products, own_sizes, max_changes, today.assortments, barred
    )
    limits = ChainLimits(products, stores, rules, clusters)

    worth = unit_margins(log, margins, costs, np.asarray(~barred.all(axis=0)))
    worth = worth._replace(margins=worth.margins[today.stores], prices=worth.prices[today.stores])
    if not (worth.margins > 0).any():
        raise InputError("no product has a margin above 0, so there is nothing to plan for")
    if not worth.margins[today.assortments].any():
        raise InputError(
            "every product in today's assortments has a margin of 0, so no gain has a size"
        )

    try:
        check_each_store(limits)
    except InputError as error:
        raise InputError(f"{error}. {ban}" if ban else str(error)) from None
    allowed = allowed_assortments(limits)
    with_room = {place for rule, place in placed if isinstance(rule, (*SIZE_RULES, Capacity))}
    guesses = ban, *_on_closed(log, today), _on_unknown(log, worth), _on_scale(log, limits)
    return PlanInputs(
        log=log,
        stores=stores,
        today=today,
        worth=worth,
        limits=limits,
        required=required,
        barred=barred,
        allowed=allowed,
        has_size_rule=np.isin(np.arange(len(stores)), [*own_sizes, *with_room])
        | (EVERY_STORE in with_room),
        clusters=clusters,
        seed=whole(seed, "seed"),
        currency=as_unicode(currency),
        notes=(worth.reason, today.origin, _on_rules(placed, stores, own_sizes, max_changes)),
        warnings=tuple(filter(None, guesses)),
    )


def _on_barred(log: SalesLog, barred: Bools) -> str:
    names = named_listing(log, Catalogue(log.products).labels(np.asarray(barred.any(axis=0))))
    if not names:
        return ""
    return (
        f"Taken to be discontinued, as nearly all stores have dropped them: {names}. The "
        "plan adds them nowhere, unless a rule says that they must be offered."
    )


def _on_unknown(log: SalesLog, worth: UnitMargins) -> str:
    if not worth.is_unknown.any():
        return ""
    names = named_listing(log, Catalogue(log.products).labels(worth.is_unknown))
    return (
        f"The margin of {names} is not known. "
        "Any figure for adding that back counts its own sales as earning nothing."
    )


def _on_closed(log: SalesLog, today: CurrentAssortments) -> Iterator[str]:
    stores = Catalogue(log.stores, "store")
    is_closed = ~trading_stores(log)
    is_planned = np.isin(np.arange(len(stores)), today.stores)
    why = f"no sale in the last {counted(CLOSED, log.period_name)}"
    if left_out := stores.labels(~is_planned):
        yield f"Left out as closed, with {why}: the stores {listing(left_out)}."
    if reopened := stores.labels(is_closed & is_planned):
        yield (
            f"The stores {listing(reopened)} had {why}. They are planned because an assortment was "
            "given for them, and their old sales count in today's earnings."
        )


def _on_scale(log: SalesLog, limits: ChainLimits) -> str:
    is_counted = log.visits is not None or log.no_purchase_share is not None
    has_share = any(isinstance(rule, MinPurchaseProbability) for rule in limits.floors)
    if is_counted or not (limits.costs.any() or limits.purchase_floors.any() or has_share):
        return ""
    return (
        "Fixed costs and purchase floors are per customer, but nobody counted the customers. Give "
        "visits or a no-purchase share, or those rules rest on an arbitrary scale."
    )


def _must_offer(placed: list[Placed], products: Catalogue, count: int) -> tuple[Bools, Bools]:
    """What a MustOffer keeps in each store (stores x N), and what one keeps on the list (N)."""
    required = np.zeros((count, len(products)), dtype=np.bool_)
    listed = np.zeros(len(products), dtype=np.bool_)
    for rule, place in placed:
        if isinstance(rule, MustOffer):
            own = {THE_CHAIN: listed, EVERY_STORE: required}.get(place)
            own = required[place] if own is None else own
            own[..., [k for k in map(products.find, rule.products) if k is not None]] = True
    return required, listed


def _on_rules(
    placed: list[Placed],
    stores: tuple[Label, ...],
    sizes: Mapping[int, int],
    max_changes: int | None,
) -> str:
    said = [describe_rule(rule) for rule, place in placed if place == EVERY_STORE]
    said += describe_rules([each for each in placed if each.place == THE_CHAIN], stores)
    of_stores = [each for each in placed if each.place >= 0]
    if len(phrases := describe_rules(of_stores, stores)) > _MOST_PHRASES:
        count = len({each.place for each in of_stores})
        phrases = [f"rules of their own in {count:,} of the stores, such as {phrases[0]}"]
    said += phrases
    if sizes:
        least = min(sizes.values())
        most = max(sizes.values())
        span = str(least) if least == most else f"{least} to {most}"
        said.append(f"a size limit of their own ({span}) in {len(sizes):,} of the stores")
    if max_changes is not None:
        said.append(f"at most {max_changes} additions and drops in each store")
    return f"Rules: {'; '.join(said) or 'none'}."
