"""The demand model in a model file. Its base model is a whole file of its own, inside it."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import number
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import DemandModel, Setting, market_of, setting_of
from dfchoice.models.market import Market
from dfchoice.models.response import Response
from dfchoice.storage.codecs import Codec
from dfchoice.storage.file import dumps
from dfchoice.storage.nested import nested_model

_AMOUNTS = ("regular_prices", "lowest_prices", "highest_prices", "costs")


class _DemandCodec:
    def encode(self, model: DemandModel) -> Mapping[str, Any]:
        market = market_of(model)
        setting = setting_of(model)
        return {
            "base": dumps(model.base),
            "stores": market.stores,
            "promotions": market.promotions,
            "names": market.names,
            "customers": market.customers,
            "shoppers": market.shoppers,
            "price_doubt": market.price_warning,
            **attrs.asdict(market.response, recurse=False),
            **{name: _with_nils(getattr(market, name)) for name in _AMOUNTS},
            "at_store": model.store,
            "at_prices": _with_nils(setting.prices),
            "at_promotions": setting.promotions,
        }

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        base = nested_model(payload["base"], "base", products, [DemandModel.kind])
        stores = Catalogue(_list(payload, "stores"), "store")
        market = Market(
            stores=stores.products,
            promotions=tuple(_list(payload, "promotions")),
            names=tuple(_list(payload, "names")),
            customers=payload["customers"],
            shoppers=payload["shoppers"],
            price_warning=payload["price_doubt"],
            response=Response(**{name: payload[name] for name in attrs.fields_dict(Response)}),
            **{name: _with_nans(payload, name) for name in _AMOUNTS},
        )
        store = None if payload["at_store"] is None else stores.position(payload["at_store"])
        setting = Setting(store, _with_nans(payload, "at_prices"), payload["at_promotions"])
        return DemandModel(base, market, setting)


def _list(payload: Mapping[str, Any], name: str) -> list[Any]:
    if not isinstance(values := payload[name], list):
        raise InputError(f"{name} must be a list")
    return values


def _with_nils(amounts: Floats) -> list[float | None]:
    """The format's numbers are finite, so an unknown amount is nil."""
    return [None if math.isnan(amount) else amount for amount in amounts.tolist()]


def _with_nans(payload: Mapping[str, Any], name: str) -> Floats:
    amounts = _list(payload, name)
    return np.array([math.nan if amount is None else number(amount, name) for amount in amounts])


DEMAND: Codec = _DemandCodec()
