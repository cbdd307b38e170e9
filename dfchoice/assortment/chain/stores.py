"""What a store sells on an assortment, by the chain's positions of the products.

With the base's shares F and a demand model's weights w, product j's share is

    F[j] w[j] / (F[0] + sum of F w).

So one prediction of the base serves all stores that differ in their weights alone.
"""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, blocks
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.attributes import AttributeModel, first_choices, likeness_of
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import DemandModel, base_of, shoppers_of, weights_of
from dfchoice.models.structure import classes_of, parts_of


@attrs.frozen(eq=False)
class Store:
    """One store's customers.

    Attributes
    ----------
    positions
        The chain's position of each of the model's products.
    margins
        What a unit earns, by the chain's positions.
    base, weights, shoppers
        The model in parts, as in models/demand.py. Other models have no weights.
    """

    label: Label
    model: ChoiceModel
    positions: Ints
    customers: float
    margins: Floats
    base: ChoiceModel
    weights: Floats | None
    shoppers: float

    @property
    def is_rugged(self) -> bool:
        """Whether the store may have many local optima. Logits and attribute models have few."""
        parts = (part for _, part in parts_of(self.base))
        return not all(isinstance(part, AttributeModel) or classes_of(part) for part in parts)

    def placed(self, offered: Bools) -> Bools:
        """An assortment of the model's products, by the chain's positions."""
        row = np.zeros(len(self.margins), dtype=np.bool_)
        row[self.positions] = offered
        return row


def store_of(
    label: Label, model: ChoiceModel, positions: Ints, customers: float, margins: Floats
) -> Store:
    """A store with any model."""
    if isinstance(model, DemandModel):
        return Store(
            label,
            model,
            positions,
            customers,
            margins,
            base_of(model),
            weights_of(model),
            shoppers_of(model),
        )
    return Store(label, model, positions, customers, margins, model, None, 1.0)


class Predictor:
    """Predicts for stores, and keeps the base's last prediction for the next store that asks.

    A prediction of all assortments has a place of its own, as small ones come between its uses.
    """

    def __init__(self) -> None:
        self._last: dict[bool, tuple[ChoiceModel, Bools, Floats]] = {}

    def _base_shares(self, store: Store, assortments: Bools) -> Floats:
        is_complete = len(assortments) >> assortments.shape[1] > 0
        last = self._last.get(is_complete)
        if last is None or last[0] is not store.base or last[1] is not assortments:
            own = assortments.take(store.positions, axis=1)
            parts = [store.base.predict(own[rows]) for rows in blocks(*own.shape)]
            last = store.base, assortments, parts[0] if len(parts) == 1 else np.vstack(parts)
            if not np.isfinite(last[2]).all():
                raise InputError(
                    f"the {type(store.base).__name__} of store {store.label!r} predicted a value "
                    "that is not finite"
                )
            self._last[is_complete] = last
        return last[2]

    def per_customer(self, store: Store, assortments: Bools, amounts: Floats) -> Floats:
        """Assortments x K: what a customer brings, if a unit of each product brings N x K."""
        shares = self._base_shares(store, assortments)
        amounts = amounts[store.positions]
        if store.weights is None:
            return np.asarray(shares[:, 1:] @ amounts)
        totals = shares[:, 0] + shares[:, 1:] @ store.weights
        brought = shares[:, 1:] @ (store.shoppers * store.weights[:, None] * amounts)
        return np.asarray(brought / totals[:, None])


def can_pool(stores: Sequence[Store]) -> bool:
    """Whether the stores have attribute models that differ only in their utilities."""
    first = stores[0].base
    return type(first) is AttributeModel and all(
        type(each.base) is AttributeModel
        and each.weights is not None
        and likeness_of(each.base) is likeness_of(first)
        and each.base.walk_away is first.walk_away
        for each in stores
    )


def pooled(stores: Sequence[Store]) -> Store:
    """One store with the customers of all these stores, which `can_pool` must have accepted.

    The pooled store earns nearly the stores' total on any assortment, as the total is all but
    linear in the first choices. Each store would need predictions of its own.
    """
    first = stores[0]
    bases = list(_attribute_models(stores))
    shares, buying = first_choices(np.array([base.utilities for base in bases]))
    considering = np.array([each.customers * each.shoppers for each in stores])
    wanted = considering[:, None] * buying * shares + 1e-300
    leaving = considering @ (1 - buying) + 1e-300
    utilities = np.log(wanted.sum(axis=0) / leaving)

    def mean(by_store: list[Floats]) -> Floats:
        return np.asarray(np.average(by_store, axis=0, weights=wanted))

    margins = np.zeros(len(first.margins))
    margins[first.positions] = mean([each.margins[first.positions] for each in stores])
    return attrs.evolve(
        first,
        base=bases[0]._with_tastes(utilities - bases[0].utilities),
        weights=np.exp(mean([np.log(x.weights) for x in stores if x.weights is not None])),
        shoppers=1.0,
        customers=float(considering.sum()),
        margins=margins,
    )


def _attribute_models(stores: Sequence[Store]) -> Iterator[AttributeModel]:
    return (each.base for each in stores if isinstance(each.base, AttributeModel))
