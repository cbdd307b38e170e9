"""A chain's rules as rows. They need no model, so a plan can check them before its fit."""

import contextlib
import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.assortment.optimize import as_rules
from dfchoice.assortment.phrases import describe_rule
from dfchoice.assortment.problem.problem import Problem, build_problem
from dfchoice.assortment.rules import MinPurchaseProbability, MinUnits, MustNotOffer, Rule
from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows
from dfchoice.core.errors import InputError, message_of
from dfchoice.core.labels import Catalogue, Label, counted, listing
from dfchoice.models.logit import MNL

# Where a rule holds, if not in one store.
EVERY_STORE = -1
THE_CHAIN = -2

_MOST_PHRASES = 12  # in the description of a conflict


class Placed(NamedTuple):
    """A rule, and where the rule holds: a store's position, EVERY_STORE or THE_CHAIN."""

    rule: Rule
    place: int


def rules_by_store(given: Mapping[Any, Iterable[Rule]] | None) -> dict[Any, list[Rule]]:
    if given is not None and not hasattr(given, "items"):
        raise InputError("store_constraints must be a mapping, such as {'north': [MaxSize(5)]}")
    return {} if given is None else {store: as_rules(rules) for store, rules in given.items()}


def placed_rules(
    stores: Catalogue,
    constraints: Iterable[Rule],
    store_constraints: Mapping[Any, Iterable[Rule]] | None,
    chain_constraints: Iterable[Rule],
) -> list[Placed]:
    """The rules of the three arguments, each with its place."""
    for name, rules in ("constraints", constraints), ("chain_constraints", chain_constraints):
        if hasattr(rules, "items"):
            raise InputError(
                f"{name} must be a list of rules; rules by store are store_constraints"
            )
    placed = [Placed(rule, EVERY_STORE) for rule in as_rules(constraints)]
    for store, own in rules_by_store(store_constraints).items():
        with named("store_constraints"):
            position = stores.position(store)
        placed += [Placed(rule, position) for rule in own]
    return placed + [Placed(rule, THE_CHAIN) for rule in as_rules(chain_constraints)]


class ChainLimits:
    """The rules of each store, of the chain's *list*, and of its volume.

    The list holds the products that any store offers.

    Parameters
    ----------
    catalogue, stores
        The products and the stores.
    placed
        The rules.
    clusters
        The most different assortments, or None.
    known
        Stores x N: the products that each store could offer without any rule. By default all.

    Attributes
    ----------
    listing
        The rows on the list. Its ``costs`` are the fees of listing, per period.
    volumes
        Floors x N: the products that count for each floor on volume.
    floors
        The rule behind each floor.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        stores: tuple[Label, ...],
        placed: Sequence[Placed],
        clusters: int | None = None,
        known: Bools | None = None,
    ) -> None:
        self.catalogue = catalogue
        self.stores = stores
        self.placed = tuple(placed)
        self.clusters = clusters if clusters is not None and clusters < len(stores) else None
        self._known = known
        self._placeholder = MNL(catalogue.products, np.zeros(len(catalogue)))  # a Problem needs one
        by_place: dict[int, list[Rule]] = {}
        for rule, place in placed:
            by_place.setdefault(place, []).append(rule)

        of_chain = by_place.get(THE_CHAIN, [])
        on_volume = MinUnits | MinPurchaseProbability
        self.listing = self._built(
            [rule for rule in of_chain if not isinstance(rule, on_volume)], "chain_constraints"
        )
        self.floors = tuple(
            rule for rule in of_chain if isinstance(rule, on_volume) and _asks(rule)
        )
        self.volumes = np.ones((len(self.floors), len(catalogue)))
        for volume, floor in zip(self.volumes, self.floors, strict=True):
            if isinstance(floor, MinUnits):
                with named("chain_constraints"):
                    volume[:] = catalogue.mask(floor.products)

        common = by_place.get(EVERY_STORE, [])
        # Stores with the same rules share their Problem.
        made: dict[tuple[str, ...], Problem] = {(): self._built(common, "constraints")}
        self._own = []
        for store, label in enumerate(stores):
            own = by_place.get(store, [])
            if known is not None and not known[store].all():
                own = [*own, MustNotOffer(catalogue.labels(~known[store]))]
            if (key := tuple(map(repr, own))) not in made:
                made[key] = self._built([*common, *own], f"the rules of store {label!r}")
            self._own.append(made[key])

    def _built(self, rules: Sequence[Rule], whose: str) -> Problem:
        ones = np.ones(len(self.catalogue))
        with named(whose):
            return build_problem([self._placeholder], ones, rules)

    def changed(self, placed: Sequence[Placed], clusters: int | None) -> "ChainLimits":
        """The same products and stores under other rules."""
        return ChainLimits(self.catalogue, self.stores, placed, clusters, self._known)

    def with_clusters(self, clusters: int | None) -> "ChainLimits":
        twin = copy.copy(self)
        twin.clusters = clusters if clusters is not None and clusters < len(self.stores) else None
        return twin

    def merged(self) -> "ChainLimits":
        """A copy in which every store has the rows of all stores."""
        rules = self.of(range(len(self.stores)))
        twin = copy.copy(self)
        twin._own = [
            attrs.evolve(own, matrix=rules.matrix, limits=rules.limits) for own in self._own
        ]
        return twin

    @property
    def costs(self) -> Floats:
        """Stores x N: what offering a product costs, per customer."""
        return np.array([own.costs for own in self._own])

    @property
    def purchase_floors(self) -> Floats:
        """For each store, the least share of its customers who must buy."""
        return np.array([own.floor for own in self._own])

    @property
    def couples_stores(self) -> bool:
        """Whether a fee, a rule on the list or a floor on volume ties the stores together."""
        return bool(self.listing.costs.any() or len(self.listing.limits) or self.floors)

    @property
    def ties_prices(self) -> bool:
        """Whether prices.py has any price to find."""
        return self.couples_stores or self.clusters == 1

    @cached_property
    def minded_on_list(self) -> Bools:
        """The products that a fee or a row on the list concerns. The others count as listed."""
        return np.asarray((self.listing.costs != 0) | self.listing.matrix.any(axis=0))

    @cached_property
    def kinds(self) -> tuple[Ints, Ints]:
        """The first store with each set of rules, and the number of each store's set."""
        return distinct_rows(np.array([[id(own)] for own in self._own]))

    @cached_property
    def wanted_on_list(self) -> Bools:
        """The products whose listing could earn a fee or help to keep a rule.

        Only for those must a search make sure that a listed product is in some store.
        """
        return np.asarray((self.listing.costs < 0) | (self.listing.matrix < 0).any(axis=0))

    def of(self, stores: Ints | Sequence[int], with_list: bool = False) -> Problem:
        """The rows of all these stores together and, if asked, those of the list."""
        first, *others = {id(self._own[store]): self._own[store] for store in stores}.values()
        others += [self.listing] * with_list
        if not others:
            return first
        matrix = np.vstack([own.matrix for own in (first, *others)])
        kept, kind = distinct_rows(matrix)
        limits = np.full(len(kept), np.inf)
        np.minimum.at(limits, kind, np.concatenate([own.limits for own in (first, *others)]))
        return attrs.evolve(first, matrix=matrix[kept], limits=limits, owners=())

    def allow(self, assortments: Bools, stores: Iterable[int] | None = None) -> Bools:
        """Stores x assortments: whether the store's rows allow the assortment."""
        problems = self._own if stores is None else [self._own[store] for store in stores]
        distinct = {id(own): own for own in problems}
        allowed = {key: own.obeys_rows(assortments) for key, own in distinct.items()}
        return np.array([allowed[id(own)] for own in problems])

    def excess(self, offered: Bools) -> float:
        """How far an assortment for each store is from obeying all rows, and the clusters."""
        of_stores = (own.excess(own.matrix @ x) for own, x in zip(self._own, offered, strict=True))
        of_list = self.listing.excess(self.listing.matrix @ offered.any(axis=0))
        too_many = 0 if self.clusters is None else len(distinct_rows(offered)[0]) - self.clusters
        return float(sum(of_stores) + of_list + max(too_many, 0))


def _asks(floor: MinUnits | MinPurchaseProbability) -> bool:
    return (floor.units if isinstance(floor, MinUnits) else floor.probability) > 0


@contextlib.contextmanager
def named(whose: str) -> Iterator[None]:
    """Make an InputError say which argument or store it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"in {whose}: " + message_of(error)) from None


def describe_rules(placed: Sequence[Placed], labels: Sequence[Label]) -> list[str]:
    """Each rule with its place. Stores are named together where their rules read the same."""
    places: dict[tuple[str, int], list[Label]] = {}
    for rule, place in placed:
        own = places.setdefault((describe_rule(rule, place == THE_CHAIN), min(place, 0)), [])
        own += [labels[place]] if place >= 0 else []

    def where(place: int, stores: list[Label]) -> str:
        own = f"{'stores' if len(stores) > 1 else 'store'} {listing(stores)}"
        return {EVERY_STORE: "every store", THE_CHAIN: "the chain"}.get(place, own)

    return [f"in {where(place, stores)}, {text}" for (text, place), stores in places.items()]


def describe_conflict(limits: ChainLimits) -> str:
    """Why no answer exists, given the rules that cannot hold together."""
    phrases = describe_rules(limits.placed, limits.stores)
    if len(phrases) > _MOST_PHRASES:
        phrases[_MOST_PHRASES:] = [counted(len(phrases) - _MOST_PHRASES, "more rule")]
    if limits.clusters is not None:
        phrases.append(f"at most {counted(limits.clusters, 'different assortment')}")
    fault = "these rules cannot hold together" if len(phrases) > 1 else "this rule cannot be met"
    return f"{fault}: {'; '.join(phrases)}"
