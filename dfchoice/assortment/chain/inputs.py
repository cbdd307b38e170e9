"""The arguments of ``optimize_chain``, checked and put by position."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from dfchoice.assortment.chain.limits import ChainLimits, named, placed_rules
from dfchoice.assortment.chain.program import Chain, chain_of
from dfchoice.assortment.chain.stores import store_of
from dfchoice.assortment.problem.rows import decided_by
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.checks import number, positive, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, PerProduct, listing, spelling
from dfchoice.models.base import ChoiceModel, as_model, catalogue_of
from dfchoice.models.declarations import check_structure
from dfchoice.models.demand import DemandModel, base_of
from dfchoice.models.features.model import FeatureModel

StoreModels: TypeAlias = Mapping[Any, ChoiceModel] | DemandModel
ChainRevenues: TypeAlias = PerProduct | Mapping[Any, PerProduct]

_LARGEST = 1e100  # amount. Products and sums of such amounts stay finite.


def checked_chain(
    models: StoreModels,
    revenues: ChainRevenues | None,
    constraints: Iterable[Rule],
    customers: Mapping[Any, float] | None,
    store_constraints: Mapping[Any, Iterable[Rule]] | None,
    chain_constraints: Iterable[Rule],
    clusters: int | None,
) -> tuple[Chain, list[str]]:
    """The program, and a sentence on each guess that the program rests on."""
    stores, own_models = _by_store(models)
    spelled = {spelling(x): x for model in own_models[::-1] for x in model.products}
    in_order = dict.fromkeys(spelling(x) for model in own_models for x in model.products)
    catalogue = Catalogue(spelled[text] for text in in_order)
    known = np.array([catalogue.mask(model.products) for model in own_models])
    limits = ChainLimits(
        catalogue,
        stores.products,
        placed_rules(stores, constraints, store_constraints, chain_constraints),
        None if clusters is None else whole(clusters, "clusters", 1),
        known,
    )
    notes: list[str] = []
    counts = _customers(customers, stores, own_models, notes)
    given = _revenues_by_store(revenues, stores, catalogue)
    built = []
    for store, (label, model) in enumerate(zip(stores.products, own_models, strict=True)):
        rules = limits.of([store])
        needed = known[store] & ~decided_by(rules.matrix, rules.limits)[1]
        needed &= ~decided_by(limits.listing.matrix, limits.listing.limits)[1]
        with named(f"store {label!r}"):
            amounts = _own_margins(model, notes) if given is None else given[store]
            margins = _margins(amounts, model, catalogue, needed)
        positions = np.array(catalogue.positions(model.products))
        built.append(store_of(label, model, positions, counts[store], margins))
    return chain_of(tuple(built), limits), list(dict.fromkeys(notes))


def _by_store(models: StoreModels) -> tuple[Catalogue, list[ChoiceModel]]:
    if isinstance(models, DemandModel):
        models = {store: models.at(store) for store in models.stores}
    if not hasattr(models, "items"):
        raise InputError(
            "models must be a mapping from stores to choice models, or one DemandModel; got "
            f"{type(models).__name__}"
        )
    if not len(models):
        raise InputError("models must have at least one store")
    with named("the stores of models"):
        stores = Catalogue((store for store, _ in models.items()), "store")
    checked: set[int] = set()
    for store, model in models.items():
        with named(f"store {store!r}"):
            if not len(catalogue_of(as_model(model))):
                raise InputError("the model has no products")
            if id(base := base_of(model)) not in checked:
                check_structure(model)
                checked.add(id(base))
    return stores, [model for _, model in models.items()]


def _customers(
    customers: Mapping[Any, float] | None,
    stores: Catalogue,
    models: Sequence[ChoiceModel],
    notes: list[str],
) -> list[float]:
    counts = [model.customers if isinstance(model, DemandModel) else None for model in models]
    if customers is not None and not hasattr(customers, "items"):
        raise InputError("customers must be a mapping, such as {'north': 1200}")
    for store, count in () if customers is None else customers.items():
        name = f"the customers of store {store!r}"
        with named("customers"):
            position = stores.position(store)
        counts[position] = number(positive(count, name), name, 1 / _LARGEST, _LARGEST)
    if None in counts and any(counts):
        uncounted = stores.labels(np.array([count is None for count in counts]))
        notes.append(f"no customers were given for {listing(uncounted)}, so each has one customer")
    return [count or 1.0 for count in counts]


def _revenues_by_store(revenues: Any, stores: Catalogue, catalogue: Catalogue) -> list[Any] | None:
    """What the caller gave for each store, still unchecked."""
    if revenues is None:
        return None
    if hasattr(revenues, "columns") or isinstance(revenues, str | bytes):
        raise InputError(
            "revenues must be a mapping by product, or a mapping by store of such mappings; got "
            f"{type(revenues).__name__}"
        )
    if not hasattr(revenues, "items"):
        return [
            dict(zip(catalogue.products, catalogue.vector(revenues, "revenues"), strict=True))
        ] * len(stores)
    items = list(revenues.items())
    by_store: list[Any] = [None] * len(stores)
    if items and all(isinstance(key, tuple) and len(key) == 2 for key, _ in items):
        for (store, product), amount in items:
            if (position := stores.find(store)) is not None:
                by_store[position] = by_store[position] or {}
                by_store[position][product] = amount
    elif items and all(isinstance(x, Iterable) and not isinstance(x, str) for _, x in items):
        for store, amounts in items:
            if (position := stores.find(store)) is not None:
                by_store[position] = amounts
    else:
        return [revenues] * len(stores)
    if missing := stores.labels(np.array([each is None for each in by_store])):
        raise InputError(f"revenues are by store, but have none for the stores {listing(missing)}")
    return by_store


def _own_margins(model: ChoiceModel, notes: list[str]) -> dict[Label, float]:
    if isinstance(model, FeatureModel) and model.prices:
        notes.append("no revenues were given, so this maximizes takings at the models' prices")
        return model.prices
    if not isinstance(model, DemandModel) or not (prices := model.prices):
        raise InputError("the model knows no prices, so give revenues")
    if not (costs := model.costs):
        notes.append(
            "the log showed no costs and no revenues were given, so this maximizes takings"
        )
        return prices
    return {label: price - costs[label] for label, price in prices.items() if label in costs}


def _margins(amounts: Any, model: ChoiceModel, catalogue: Catalogue, needed: Bools) -> Floats:
    """By the chain's positions. A product that the rules bar needs no value."""
    if not hasattr(amounts, "items"):
        vector = catalogue_of(model).vector(amounts, "revenues")
        amounts = dict(zip(model.products, vector, strict=True))
    margins = np.zeros(len(catalogue))
    margins[needed] = Catalogue(catalogue.labels(needed)).vector(amounts, "revenues")
    if vast := catalogue.labels(np.abs(margins) > _LARGEST):
        raise InputError(f"the revenues of {listing(vast)} are beyond {_LARGEST:g} in size")
    return margins
