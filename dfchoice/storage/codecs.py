"""Codecs turn a model into its file's payload, and back."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import attrs
import numpy as np

from dfchoice.core.arrays import finite_array
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.attributes import AttributeModel
from dfchoice.models.base import ChoiceModel, catalogue_of
from dfchoice.models.context import ContextLogit
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import DecisionForest, RankingModel, flat_trees
from dfchoice.models.logit import MNL, HaloMNL, LatentClassMNL
from dfchoice.models.states import StateModel
from dfchoice.storage.values import integers_in


class Codec(Protocol):
    """Stores one kind of model. Products and metadata are stored for it."""

    def encode(self, model: Any) -> Mapping[str, Any]:
        """Give the payload of a model.

        Parameters
        ----------
        model
            A model of the codec's kind.

        Returns
        -------
        dict
            By name: float64, int32 or int64 arrays, and values that JSON could hold, apart from
            maps.
        """

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        """Build the model again.

        Parameters
        ----------
        products
            Its labels.
        payload
            What ``encode`` gave. It comes from a file, so it must be checked.

        Returns
        -------
        ChoiceModel

        Raises
        ------
        ValueError, KeyError
            If the payload makes no sense.
        """


class _ForestCodec:
    def encode(self, model: DecisionForest) -> Mapping[str, Any]:
        return {"nodes": flat_trees(model).nodes, "weights": model.weights}

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        return DecisionForest(
            products, FlatTrees(integers_in(payload, "nodes")), payload["weights"]
        )


class _RankingCodec:
    def encode(self, model: RankingModel) -> Mapping[str, Any]:
        position = catalogue_of(model).position
        items = [position(label) + 1 for ranking in model.rankings for label in ranking]
        return {
            "items": np.array(items, dtype=np.int32),
            "lengths": np.array([len(ranking) for ranking in model.rankings], dtype=np.int32),
            "weights": model.weights,
        }

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        items = integers_in(payload, "items")
        lengths = integers_in(payload, "lengths")
        if (lengths < 0).any() or lengths.sum(dtype=np.int64) != len(items):
            raise InputError("lengths must not be negative, and must sum to the number of items")
        if ((items < 1) | (items > len(products))).any():
            raise InputError(f"a ranking names a product beyond the {len(products)} known")
        labels = iter([products[item - 1] for item in items.tolist()])
        rankings = ([next(labels) for _ in range(length)] for length in lengths.tolist())
        return RankingModel(products, rankings, payload["weights"])


class _AttributeCodec:
    def encode(self, model: AttributeModel) -> Mapping[str, Any]:
        position = catalogue_of(model).position
        pairs = [position(label) + 1 for pair in model.pairs for label in pair]
        return {
            "utilities": model.utilities,
            "walk_away": model.walk_away,
            "attributes": list(model.attributes),
            "values": list(model.attributes.values()),
            "insistence": np.array(list(model.insistence.values()), dtype=np.float64),
            "pairs": np.array(pairs, dtype=np.int32),
            "pair_effects": np.array(list(model.pairs.values()), dtype=np.float64),
        }

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        names = payload["attributes"]
        if not isinstance(names, list) or len(set(map(str, names))) < len(names):
            raise InputError("attributes must be a list of different names")
        ends = integers_in(payload, "pairs")
        if ((ends < 1) | (ends > len(products))).any():
            raise InputError(f"a pair names a product beyond the {len(products)} known")
        labels = [products[end - 1] for end in ends.tolist()]
        effects = finite_array(payload["pair_effects"], "pair_effects", (None,)).tolist()
        pairs = dict(zip(zip(labels[::2], labels[1::2], strict=True), effects, strict=True))
        if len(pairs) < len(effects):
            raise InputError("a pair is listed twice")
        return AttributeModel(
            products,
            payload["utilities"],
            dict(zip(names, payload["values"], strict=True)),
            dict(zip(names, payload["insistence"], strict=True)),
            payload["walk_away"],
            pairs,
        )


@attrs.frozen
class _FieldCodec:
    """For a model whose constructor takes products and then its array fields."""

    build: Callable[..., ChoiceModel]
    fields: tuple[str, ...]

    def encode(self, model: ChoiceModel) -> Mapping[str, Any]:
        return {name: getattr(model, name) for name in self.fields}

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        return self.build(products, *(payload[name] for name in self.fields))


FOREST: Codec = _ForestCodec()
RANKING: Codec = _RankingCodec()
ATTRIBUTE: Codec = _AttributeCodec()
LOGIT: Codec = _FieldCodec(MNL, ("utilities",))
LATENT_CLASS: Codec = _FieldCodec(LatentClassMNL, ("utilities", "weights"))
HALO: Codec = _FieldCodec(HaloMNL, ("utilities", "effects"))
CONTEXT_LOGIT: Codec = _FieldCodec(
    ContextLogit, ("axes", "utilities", "effects", "tastes", "sizes", "gates")
)
STATES: Codec = _FieldCodec(
    StateModel, ("parents", "answers", "level_starts", "states", "bought", "flows")
)
