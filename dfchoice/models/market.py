"""What a demand model knows beside its base model: stores, prices and their effects."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Floats, StaysFrozen, finite_array, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label

# Unknown amounts are NaN, and two of those are equal here.
AMOUNTS_EQ = attrs.cmp_using(eq=lambda a, b: np.array_equal(a, b, equal_nan=True))

_OPTIONAL_EQ = attrs.cmp_using(
    eq=lambda a, b: a is b or np.array_equal(a, b, equal_nan=True)  # None only meets None
)

_LARGEST = 1e100  # of a coefficient, so that sums of their products stay finite


@attrs.frozen(unsafe_hash=False, slots=False)
class Response(StaysFrozen):
    """The coefficients of the utility shifts, for S stores, K kinds of promotion and N products.

    With x = log(price / regular price) and m_k the amount of promotion k, a product j in store s
    has

        slope  = price_effects[j] + store_price_effects[s] + sum of m_k promotion_price_effects[k]
        shift  = tastes[s, j] + slope x + sum of m_k promotion_effects[k, j]

    A product's utility shift depends on its own price alone. That is what keeps price optimization
    exact.
    """

    tastes: Floats = attrs.field(eq=ARRAY_EQ)  # S x N
    price_effects: Floats = attrs.field(eq=ARRAY_EQ)  # N
    store_price_effects: Floats = attrs.field(eq=ARRAY_EQ)  # S
    promotion_effects: Floats = attrs.field(eq=ARRAY_EQ)  # K x N
    promotion_price_effects: Floats = attrs.field(eq=ARRAY_EQ)  # K

    def slopes(self, store: int | None, promotions: Floats) -> Floats:
        """The slope of each product. promotions is K x ... x N, and None is the average store."""
        own = 0.0 if store is None else self.store_price_effects[store]
        promoted = np.einsum("k,k...->...", self.promotion_price_effects, promotions)
        return np.asarray(self.price_effects + own + promoted)

    def shifts(self, store: int | None, log_prices: Floats, promotions: Floats) -> Floats:
        """Each product's shift. log_prices is ... x N, and promotions is K x ... x N."""
        taste = 0.0 if store is None else self.tastes[store]
        promoted = np.einsum("kn,k...n->...n", self.promotion_effects, promotions)
        return np.asarray(taste + self.slopes(store, promotions) * log_prices + promoted)


@attrs.frozen(slots=False, unsafe_hash=False, kw_only=True)
class Market(StaysFrozen):
    """The stores and prices of one category. Arrays follow the base model's products.

    Attributes
    ----------
    stores, promotions
        The labels of the stores, and the names of the kinds of promotion.
    response
        The coefficients of the utility shifts.
    customers
        For each store, its customers in one period.
    shoppers
        For each store, the share of those who consider the category at all. The others never
        buy, so this changes no decision. It puts probabilities on the scale of counted visits.
    regular_prices, lowest_prices, highest_prices, costs
        For each product, or NaN where the log shows none.
    store_prices, store_costs
        S x N: each store's own, or None if all stores have the chain's. A price is NaN where the
        chain's is, and a cost where it is unknown.
    names
        For each product, its name or an empty text.
    price_warning
        Why the price effects must not be used to choose prices, or an empty text.
    """

    stores: tuple[Label, ...]
    promotions: tuple[str, ...]
    response: Response
    customers: Floats = attrs.field(eq=AMOUNTS_EQ)
    shoppers: Floats = attrs.field(eq=AMOUNTS_EQ)
    regular_prices: Floats = attrs.field(eq=AMOUNTS_EQ)
    lowest_prices: Floats = attrs.field(eq=AMOUNTS_EQ)
    highest_prices: Floats = attrs.field(eq=AMOUNTS_EQ)
    costs: Floats = attrs.field(eq=AMOUNTS_EQ)
    names: tuple[str, ...]
    price_warning: str
    store_prices: Floats | None = attrs.field(default=None, eq=_OPTIONAL_EQ)
    store_costs: Floats | None = attrs.field(default=None, eq=_OPTIONAL_EQ)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of earlier releases lack the stores' amounts, and call the warning a doubt.
        state = {"store_prices": None, "store_costs": None} | state
        if "price_doubt" in state:
            state["price_warning"] = state.pop("price_doubt")
        super().__setstate__(state)

    def prices_in(self, store: int | None) -> Floats:
        """N: a store's regular prices. Those of the average store, None, are the chain's."""
        if store is None or self.store_prices is None:
            return self.regular_prices
        return np.asarray(self.store_prices[store])

    def costs_in(self, store: int | None) -> Floats:
        """N: a store's costs, likewise."""
        if store is None or self.store_costs is None:
            return self.costs
        return np.asarray(self.store_costs[store])

    @cached_property
    def store_catalogue(self) -> Catalogue:
        return Catalogue(self.stores, "store")

    @cached_property
    def promotion_catalogue(self) -> Catalogue:
        return Catalogue(self.promotions, "promotion")

    def checked(self, n_products: int) -> "Market":
        """A copy with read-only arrays, once every field is known to fit the others."""
        n_stores = len(self.store_catalogue)
        n_promotions = len(self.promotion_catalogue)
        if not n_stores:
            raise InputError("a demand model needs at least one store")
        texts = (*self.promotions, *self.names, self.price_warning)
        if len(self.names) != n_products or not all(isinstance(text, str) for text in texts):
            raise InputError("promotions, names and price_doubt must be text, one name a product")
        shoppers = finite_array(self.shoppers, "shoppers", (n_stores,))
        if ((shoppers <= 0) | (shoppers > 1)).any():
            raise InputError("shoppers must be above 0, and at most 1")
        customers = coefficient_array(self.customers, "customers", (n_stores,))
        if (customers <= 0).any():
            raise InputError("customers must be above 0")

        shapes = {
            "tastes": (n_stores, n_products),
            "price_effects": (n_products,),
            "store_price_effects": (n_stores,),
            "promotion_effects": (n_promotions, n_products),
            "promotion_price_effects": (n_promotions,),
        }
        coefficients = {
            name: coefficient_array(getattr(self.response, name), name, shape)
            for name, shape in shapes.items()
        }
        regular_prices = amount_array(self.regular_prices, "regular_prices", n_products)
        costs = amount_array(self.costs, "costs", n_products)
        store_prices = _by_store(self.store_prices, "store_prices", n_stores, regular_prices)
        if store_prices is not None and (
            (store_prices == 0).any() or (np.isnan(store_prices) != np.isnan(regular_prices)).any()
        ):
            raise InputError("store_prices must be above 0, and known where regular_prices are")
        return attrs.evolve(
            self,
            response=Response(**coefficients),
            customers=customers,
            shoppers=shoppers,
            regular_prices=regular_prices,
            lowest_prices=amount_array(self.lowest_prices, "lowest_prices", n_products),
            highest_prices=amount_array(self.highest_prices, "highest_prices", n_products),
            costs=costs,
            store_prices=store_prices,
            store_costs=_by_store(self.store_costs, "store_costs", n_stores, costs),
        )


def _by_store(values: Floats | None, name: str, n_stores: int, of_chain: Floats) -> Floats | None:
    """Check an amount for each store and product. None stands for the chain's in every store."""
    if values is None:
        return None
    unknown = np.isnan(values)
    known = finite_array(np.where(unknown, 1, values), name, (n_stores, len(of_chain)))
    if (known < 0).any():
        raise InputError(f"{name} must not be below 0; got {known.min():g}")
    if np.allclose(values, of_chain, rtol=1e-9, atol=0, equal_nan=True):
        return None
    return frozen(np.where(unknown, np.nan, known))


def coefficient_array(values: Floats, name: str, shape: tuple[int, ...]) -> Floats:
    """Check an array of numbers that are multiplied and added in a prediction."""
    array = finite_array(values, name, shape)
    if (np.abs(array) > _LARGEST).any():
        raise InputError(f"{name} holds {np.abs(array).max():g}, which is too large")
    return array


def amount_array(values: Floats, name: str, size: int) -> Floats:
    """Check an amount of money for each product: above 0, or NaN if it is unknown."""
    unknown = np.isnan(values)
    known = finite_array(np.where(unknown, 1, values), name, (size,))
    if (known <= 0).any():
        raise InputError(f"{name} must be above 0; got {known.min():g}")
    return frozen(np.where(unknown, np.nan, known))
