"""Codecs turn a model into its file's payload, and back."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import attrs
import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel, catalogue_of
from dfchoice.models.context import ContextLogit
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import DecisionForest, RankingModel, flat_trees
from dfchoice.models.logit import MNL, HaloMNL, LatentClassMNL
from dfchoice.models.states import StateModel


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


def _integers(payload: Mapping[str, Any], name: str) -> Ints:
    array = payload[name]
    if not isinstance(array, np.ndarray) or array.dtype != np.int32 or array.ndim != 1:
        raise InputError(f"{name} must be a one-dimensional int32 array")
    return array


class _ForestCodec:
    def encode(self, model: DecisionForest) -> Mapping[str, Any]:
        return {"nodes": flat_trees(model).nodes, "weights": model.weights}

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        return DecisionForest(products, FlatTrees(_integers(payload, "nodes")), payload["weights"])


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
        items = _integers(payload, "items")
        lengths = _integers(payload, "lengths")
        if (lengths < 0).any() or lengths.sum(dtype=np.int64) != len(items):
            raise InputError("lengths must not be negative, and must sum to the number of items")
        if ((items < 1) | (items > len(products))).any():
            raise InputError(f"a ranking names a product beyond the {len(products)} known")
        labels = iter([products[item - 1] for item in items.tolist()])
        rankings = ([next(labels) for _ in range(length)] for length in lengths.tolist())
        return RankingModel(products, rankings, payload["weights"])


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
LOGIT: Codec = _FieldCodec(MNL, ("utilities",))
LATENT_CLASS: Codec = _FieldCodec(LatentClassMNL, ("utilities", "weights"))
HALO: Codec = _FieldCodec(HaloMNL, ("utilities", "effects"))
CONTEXT_LOGIT: Codec = _FieldCodec(
    ContextLogit, ("axes", "utilities", "effects", "tastes", "sizes", "gates")
)
STATES: Codec = _FieldCodec(
    StateModel, ("parents", "answers", "level_starts", "states", "bought", "flows")
)
