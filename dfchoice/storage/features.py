"""Feature models in a model file (schemas/README.md)."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import finite_array
from dfchoice.core.checks import number, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.boosts import Boosts, Path
from dfchoice.models.features.coefficients import Coefficients
from dfchoice.models.features.encoding import Encoding, Feature, Value
from dfchoice.models.features.model import FeatureModel, occasion_of, population_of
from dfchoice.models.features.parts import Occasion
from dfchoice.models.features.prediction import Population
from dfchoice.models.flat import FlatTrees
from dfchoice.storage.codecs import Codec
from dfchoice.storage.values import flag_in, integers_in, list_in, with_nans, with_nils

# The fields with an entry for each feature.
_OF_FEATURES = ("features", "per_product", "knots", "levels", "has_blanks", "scores", "typical")


class _FeatureCodec:
    def encode(self, model: FeatureModel) -> Mapping[str, Any]:
        population = population_of(model)
        occasion = occasion_of(model)
        encoding = population.encoding
        price = encoding.price
        trees = population.trees
        entries = [
            (
                x.name,
                x.per_product,
                x.knots.tolist(),
                x.levels,
                x.has_blanks,
                x.scores.tolist(),
                x.typical,
            )
            for x in encoding.features
        ]
        return {
            **{name: [entry[k] for entry in entries] for k, name in enumerate(_OF_FEATURES)},
            **attrs.asdict(population.coefficients, recurse=False),
            "price": None if price is None else price.name,
            "price_knots": np.zeros(0) if price is None else price.knots,
            "typical_prices": [None] * len(model.products) if price is None else price.typical,
            "lowest_prices": with_nils(encoding.price_ranges[0]),
            "highest_prices": with_nils(encoding.price_ranges[1]),
            "price_doubt": encoding.price_warning,
            "walks_away": encoding.walks_away,
            "nodes": np.zeros(0, dtype=np.int32) if trees is None else trees.nodes,
            "paths": population.boosts.paths(),
            "at_prices": with_nils(occasion.prices),
            "at_values": occasion.values,
            "at_evidence": occasion.evidence,
            "at_lifts": occasion.lifts,
        }

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        price = None
        if payload["price"] is not None:
            knots = finite_array(payload["price_knots"], "price_knots", (None,))
            scores = np.zeros((len(knots) + 1, 0))
            price = _feature(
                payload["price"], True, knots, [], False, scores, payload["typical_prices"]
            )
        entries = zip(*(list_in(payload, name) for name in _OF_FEATURES), strict=True)
        ranges = [with_nans(payload, name) for name in ("lowest_prices", "highest_prices")]
        encoding = Encoding(
            price=price,
            features=tuple(_feature(*entry) for entry in entries),
            price_ranges=np.array(ranges),
            price_warning=payload["price_doubt"],
            walks_away=flag_in(payload["walks_away"], "walks_away"),
        )
        nodes = integers_in(payload, "nodes")
        population = Population(
            encoding,
            Coefficients(**{name: payload[name] for name in attrs.fields_dict(Coefficients)}),
            FlatTrees(nodes) if len(nodes) else None,
            Boosts.from_paths(list(map(_path, list_in(payload, "paths"))), len(products)),
        )
        occasion = Occasion(
            with_nans(payload, "at_prices"),
            tuple(map(_values, list_in(payload, "at_values"))),
            payload["at_evidence"],
            payload["at_lifts"],
        )
        return FeatureModel(products, population, occasion)


def _values(values: object) -> tuple[Value, ...]:
    if not isinstance(values, list):
        raise InputError("a feature's values must be a list")
    return tuple(
        x if x is None or isinstance(x, str) else number(x, "a value", -1e100, 1e100)
        for x in values
    )


def _path(path: object) -> Path:
    if not isinstance(path, list):
        raise InputError("each path must be a list")
    return tuple(whole(each, "a path's product", -(2**31)) for each in path)


def _feature(
    name: Any, per_product: Any, knots: Any, levels: Any, has_blanks: Any, scores: Any, typical: Any
) -> Feature:
    """The model's constructor checks the rest."""
    if not isinstance(levels, list):
        raise InputError("a feature's levels must be a list")
    return Feature(
        name=name,
        per_product=flag_in(per_product, "per_product"),
        knots=finite_array(knots, "knots", (None,)),
        levels=tuple(levels),
        has_blanks=flag_in(has_blanks, "has_blanks"),
        scores=scores,
        typical=_values(typical),
    )


FEATURES: Codec = _FeatureCodec()
