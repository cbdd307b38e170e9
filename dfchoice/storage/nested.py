"""Blends and demand models in a model file. Each model inside is a whole file of its own."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, finite_array
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError, ModelFileError
from dfchoice.core.labels import Catalogue, Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.demand import DemandModel, Setting, market_of, setting_of
from dfchoice.models.market import Market, Response
from dfchoice.storage.codecs import Codec
from dfchoice.storage.file import decode, dumps, parse
from dfchoice.storage.values import list_in, with_nans, with_nils

_AMOUNTS = ("regular_prices", "lowest_prices", "highest_prices", "costs")
_BY_STORE = ("store_prices", "store_costs")  # these fields are left out if all stores are alike
_UNKNOWN = -1.0  # in those arrays, as the format's numbers are finite


def nested_model(
    content: object, name: str, products: tuple[Label, ...], barred: Collection[str]
) -> ChoiceModel:
    """The model in these bytes. ``name`` is for messages, and ``barred`` lists kinds."""
    if not isinstance(content, bytes):
        raise InputError(f"{name} must be the bytes of a model file")
    try:
        document = parse(content)
        # This is checked before decoding, so that a file cannot nest itself without end.
        if document["kind"] in barred:
            raise ModelFileError(f"it is another {document['kind']} model")
        model = decode(document)
    except ModelFileError as error:
        raise ModelFileError(f"in the {name} model: {error}") from error
    if tuple(model.products) != products:
        raise InputError(f"the {name} model has other products")
    return model


class _BlendCodec:
    def encode(self, model: Blend) -> Mapping[str, Any]:
        return {"members": [dumps(member) for member in model.members], "weights": model.weights}

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        files = list_in(payload, "members")
        barred = Blend.kind, DemandModel.kind
        members = [nested_model(each, "member", products, barred) for each in files]
        return Blend(members, payload["weights"])


BLEND: Codec = _BlendCodec()


class _DemandCodec:
    def encode(self, model: DemandModel) -> Mapping[str, Any]:
        market = market_of(model)
        setting = setting_of(model)
        own: dict[str, Any] = {
            name: np.nan_to_num(amounts, nan=_UNKNOWN)
            for name in _BY_STORE
            if (amounts := getattr(market, name)) is not None
        }
        if market.store_prices is not None:
            own["given_prices"] = [position + 1 for position in sorted(setting.given)]
        return own | {
            "base": dumps(model.base),
            "stores": market.stores,
            "promotions": market.promotions,
            "names": market.names,
            "customers": market.customers,
            "shoppers": market.shoppers,
            "price_doubt": market.price_warning,
            **attrs.asdict(market.response, recurse=False),
            **{name: with_nils(getattr(market, name)) for name in _AMOUNTS},
            "at_store": model.store,
            "at_prices": with_nils(setting.prices),
            "at_promotions": setting.promotions,
        }

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        base = nested_model(payload["base"], "base", products, [DemandModel.kind])
        stores = Catalogue(list_in(payload, "stores"), "store")
        market = Market(
            stores=stores.products,
            promotions=tuple(list_in(payload, "promotions")),
            names=tuple(list_in(payload, "names")),
            customers=payload["customers"],
            shoppers=payload["shoppers"],
            price_warning=payload["price_doubt"],
            response=Response(**{name: payload[name] for name in attrs.fields_dict(Response)}),
            store_prices=_by_store(payload, "store_prices"),
            store_costs=_by_store(payload, "store_costs"),
            **{name: with_nans(payload, name) for name in _AMOUNTS},
        )
        given = list_in(payload, "given_prices") if "given_prices" in payload else []
        positions = frozenset(whole(x, "given_prices", 1) - 1 for x in given)
        if max(positions, default=0) >= len(products):
            raise InputError("given_prices names a product that the model lacks")
        store = None if payload["at_store"] is None else stores.position(payload["at_store"])
        prices = with_nans(payload, "at_prices")
        setting = Setting(store, prices, payload["at_promotions"], positions)
        return DemandModel(base, market, setting)


def _by_store(payload: Mapping[str, Any], name: str) -> Floats | None:
    if name not in payload:
        return None
    amounts = finite_array(payload[name], name, (None, None))
    return np.where(amounts == _UNKNOWN, np.nan, amounts)


DEMAND: Codec = _DemandCodec()
