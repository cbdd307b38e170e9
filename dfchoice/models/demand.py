"""The demand model: any choice model, tilted by a store's tastes, prices and promotions."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, StaysFrozen, frozen
from dfchoice.core.checks import number, positive
from dfchoice.core.errors import InputError, warn
from dfchoice.core.labels import Catalogue, Label, PerProduct, counted, listing
from dfchoice.models.base import ChoiceModel, as_model
from dfchoice.models.market import AMOUNTS_EQ, Market, amount_array, coefficient_array

# A utility shift is held within these limits. Beyond them a product takes all or nothing anyway.
LARGEST_SHIFT = 30.0

_Demand = TypeVar("_Demand", bound="DemandModel")


@attrs.frozen(unsafe_hash=False, slots=False)
class Setting(StaysFrozen):
    """The store, prices and promotions for which a demand model predicts."""

    store: int | None  # a position, or None for the average store
    prices: Floats = attrs.field(eq=AMOUNTS_EQ)  # N, and NaN where the log shows none
    promotions: Floats = attrs.field(eq=ARRAY_EQ)  # K x N
    # The positions of the prices that the caller set. The others are the store's own, and change
    # with the store.
    given: frozenset[int] = attrs.field(default=frozenset(), eq=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"given": frozenset()} | state)  # older pickles


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class DemandModel(ChoiceModel):
    """A choice model that knows stores, prices and promotions. ``fit(log)`` makes one.

    The chance of each option is in proportion to its chance under ``base``, times exp(shift).
    A product's utility shift comes from the store's taste, its price and its promotions; that of no
    purchase is 0. The model starts at the average store, at regular prices and without
    promotions, where every utility shift is 0. ``at`` moves it. An AttributeModel takes the store's
    tastes into its own utilities instead, so that they also decide who substitutes for whom.

    Attributes
    ----------
    base : ChoiceModel
        How customers substitute between products: by default an AttributeModel if the log has
        attributes, and else a decision forest.
    products : tuple
        The labels of the products.
    """

    kind: ClassVar[str] = "demand"
    base: ChoiceModel
    products: tuple[Label, ...]
    _market: Market
    _setting: Setting

    def __init__(self, base: ChoiceModel, market: Market, setting: Setting | None = None) -> None:
        if isinstance(as_model(base, "base"), DemandModel):
            raise InputError("the base of a demand model cannot be another demand model")
        products = Catalogue(base.products).products
        market = market.checked(len(products))
        shape = len(market.promotions), len(products)
        if setting is None:
            setting = Setting(None, market.regular_prices, np.zeros(shape))
        prices = amount_array(setting.prices, "prices", len(products))
        if (np.isnan(prices) != np.isnan(market.regular_prices)).any():
            raise InputError("a product has a price exactly if it has a regular price")
        promotions = coefficient_array(setting.promotions, "promotions", shape)
        self.__attrs_init__(
            base, products, market, attrs.evolve(setting, prices=prices, promotions=promotions)
        )

    def at(
        self,
        store: Label | None = None,
        prices: PerProduct | None = None,
        promotions: Mapping[str, PerProduct] | None = None,
    ) -> Self:
        """The model for a store, prices and promotions. What is left out stays as it is.

        Parameters
        ----------
        store
            One of ``stores``. The model takes on that store's own regular prices and costs, apart
            from any prices that were set.
        prices
            New prices for some products, as in ``{"cola": 1.49}``.
        promotions
            For some promotion columns of the log, their values for some products, as in
            ``{"display": {"cola": 1}}``.

        Returns
        -------
        DemandModel
            It predicts, saves and is optimized like any other model.

        Raises
        ------
        InputError
            If a store, product or promotion is unknown, or the log showed no price for a product.

        Warns
        -----
        DFChoiceWarning
            If a price lies outside the range that the log showed, or the log could not show what
            prices do.
        """
        market = self._market
        setting = self._setting
        if store is not None:
            place = market.store_catalogue.position(store)
            setting = attrs.evolve(setting, store=place, prices=_prices_in(market, setting, place))
        if prices is not None:
            changed = setting.prices.copy()
            given = dict(self._by_position(prices, "prices"))
            for position, price in given.items():
                changed[position] = checked_price(self, position, price)
            for note in unseen_prices(self, changed, changed):
                warn(note)
            if market.price_warning and not np.allclose(changed, setting.prices, equal_nan=True):
                warn(f"the effect of a price cannot be trusted: {market.price_warning}")
            setting = attrs.evolve(
                setting, prices=frozen(changed), given=setting.given.union(given)
            )
        if promotions is not None:
            setting = attrs.evolve(setting, promotions=self._promoted(promotions))
        return with_setting(self, setting)

    def _by_position(self, values: PerProduct, name: str) -> list[tuple[int, Any]]:
        if hasattr(values, "items"):
            return [(self._catalogue.position(label), value) for label, value in values.items()]
        return list(enumerate(self._catalogue.vector(values, name).tolist()))

    def _promoted(self, promotions: Mapping[str, PerProduct]) -> Floats:
        if not hasattr(promotions, "items"):
            raise InputError("promotions must be a mapping, such as {'display': {'cola': 1}}")
        amounts = self._setting.promotions.copy()
        for name, values in promotions.items():
            kind = self._market.promotion_catalogue.position(name)
            for position, value in self._by_position(values, f"promotions[{name!r}]"):
                amount = int(value) if isinstance(value, np.bool_) else value
                amounts[kind, position] = number(
                    amount, f"the {name!r} of {self.products[position]!r}"
                )
        return coefficient_array(amounts, "promotions", amounts.shape)

    @property
    def stores(self) -> tuple[Label, ...]:
        """The labels of the log's stores."""
        return self._market.stores

    @property
    def store(self) -> Label | None:
        """The store that this model is at, or None for the average one."""
        return None if self._setting.store is None else self.stores[self._setting.store]

    @property
    def customers(self) -> float:
        """The store's customers in one period. Times a probability, that gives expected units.

        Sales cannot reveal how many people never buy. So unless the log had visits or a
        no-purchase share, this is a scale for units, and no head count.
        """
        customers = self._market.customers
        store = self._setting.store
        return float(customers.mean() if store is None else customers[store])

    @property
    def regular_prices(self) -> dict[Label, float]:
        """Each product's recent median price outside offers in the whole chain, if it is known."""
        return self._known(self._market.regular_prices)

    @property
    def prices(self) -> dict[Label, float]:
        """The prices that this model is at: the store's regular ones, or those that were set."""
        return self._known(self._setting.prices)

    @property
    def costs(self) -> dict[Label, float]:
        """Each product's recent median cost outside offers in this store, where it is known."""
        return self._known(self._market.costs_in(self._setting.store))

    @property
    def names(self) -> dict[Label, str]:
        """The products' names, where the log gives them beside the labels."""
        pairs = zip(self.products, self._market.names, strict=True)
        return {label: name for label, name in pairs if name}

    def _known(self, amounts: Floats) -> dict[Label, float]:
        known = ~np.isnan(amounts)
        return dict(zip(self._catalogue.labels(known), amounts[known].tolist(), strict=True))

    def elasticities(self, labels: Iterable[Label] | None = None) -> dict[Label, float]:
        """By how many percent each product's units change when its own price rises by 1%.

        Parameters
        ----------
        labels
            The assortment. By default it holds every product.

        Returns
        -------
        dict
            The elasticity of each offered product that has a price.
        """
        offered = self._catalogue.mask(self.products if labels is None else labels)
        shares = self.predict_array(offered[None, :])[0, 1:] / shoppers_of(self)
        slopes = self._market.response.slopes(self._setting.store, self._setting.promotions)
        # d log P_j / d log price_j = slope_j (1 - P_j), as the denominator holds P_j too.
        priced = offered & ~np.isnan(self._setting.prices)
        return self._known(np.where(priced, slopes * (1 - shares), np.nan))

    @cached_property
    def _local(self) -> ChoiceModel | None:
        """The base with the store's tastes in it, if it can hold them."""
        store = self._setting.store
        return (
            None if store is None else self.base._with_tastes(self._market.response.tastes[store])
        )

    @cached_property
    def _weights(self) -> Floats:
        return frozen(weights_at(self, self._setting.prices))

    def predict_array(self, offered: Bools) -> Floats:
        shares = tilted(base_of(self).predict_array(offered), self._weights)
        shares *= shoppers_of(self)
        shares[:, 0] += 1 - shoppers_of(self)
        return shares

    def __repr__(self) -> str:
        where = "" if self.store is None else f", at {self.store!r}"
        return f"DemandModel({self.base!r}, {counted(len(self.stores), 'store')}{where})"


def _prices_in(market: Market, setting: Setting, store: int) -> Floats:
    """The setting's prices in another store. One that differs from the old store's was set too."""
    was_set = setting.prices != market.prices_in(setting.store)
    was_set[list(setting.given)] = True
    return frozen(np.where(was_set, setting.prices, market.prices_in(store)))


def tilted(shares: Floats, weights: Floats) -> Floats:
    """Probabilities (... x N+1) with each product's multiplied by its weight, and rescaled."""
    result = np.array(shares, dtype=np.float64)
    result[..., 1:] *= weights
    result /= result.sum(axis=-1, keepdims=True)
    return result


def base_of(model: ChoiceModel) -> ChoiceModel:
    """What a demand model tilts by its weights, or any other model itself."""
    if not isinstance(model, DemandModel):
        return model
    return model.base if model._local is None else model._local


def market_of(model: DemandModel) -> Market:
    return model._market


def setting_of(model: DemandModel) -> Setting:
    return model._setting


def shoppers_of(model: DemandModel) -> float:
    """The share of the store's customers who consider the category."""
    market = model._market
    store = model._setting.store
    if store is not None:
        return float(market.shoppers[store])
    return float((market.customers * market.shoppers).sum() / market.customers.sum())


def weights_of(model: DemandModel) -> Floats:
    """exp(shift) of each product, without the tastes that `base_of` holds already."""
    return model._weights


def weights_at(model: DemandModel, prices: Floats) -> Floats:
    """The weights at other prices (... x N), in the model's store and under its promotions."""
    market = model._market
    setting = model._setting
    log_prices = np.nan_to_num(np.log(prices) - np.log(market.regular_prices))
    shifts = market.response.shifts(setting.store, log_prices, setting.promotions)
    if model._local is not None:
        shifts -= market.response.tastes[setting.store]
    return np.asarray(np.exp(shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT)))


def with_setting(model: _Demand, setting: Setting) -> _Demand:
    """A copy at a setting that is already checked. It shares the base, and so costs little."""
    twin = copy.copy(model)
    object.__setattr__(twin, "_setting", setting)
    for cached in ("_local", "_weights"):
        vars(twin).pop(cached, None)
    return twin


def checked_price(model: DemandModel, position: int, price: object) -> float:
    """Check a price that a caller gives for a product."""
    label = model.products[position]
    if np.isnan(model._market.regular_prices[position]):
        raise InputError(
            f"the log showed no price for {label!r}, so the model cannot predict the effect of one"
        )
    return positive(price, f"the price of {label!r}")


def unseen_prices(model: DemandModel, lowest: Floats, highest: Floats) -> list[str]:
    """A note on the products whose prices, from lowest to highest, leave the log's range."""
    market = model._market
    # Prices from line values carry rounding noise, so a hair beyond the range is not worth a word.
    # Nor is the store's own regular price, which may be inferred from its price level.
    own = market.prices_in(model._setting.store)
    below = lowest < np.minimum(market.lowest_prices, own) * (1 - 1e-4)
    above = highest > np.maximum(market.highest_prices, own) * (1 + 1e-4)
    outside = np.flatnonzero(below | above)
    if not len(outside):
        return []
    first = outside[0]
    price = lowest[first] if below[first] else highest[first]
    others = listing(model.products[position] for position in outside[1:])
    return [
        f"the price {price:.6g} of {model.products[first]!r} is outside the range that the log "
        f"showed ({market.lowest_prices[first]:.6g} to {market.highest_prices[first]:.6g})"
        + (f", as are prices of {others}" if others else "")
        + ": no data supports a prediction there"
    ]
