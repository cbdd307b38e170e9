"""A blend in a model file. Each member is a whole file of its own, inside it."""

from collections.abc import Mapping
from typing import Any

from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.demand import DemandModel
from dfchoice.storage.codecs import Codec
from dfchoice.storage.file import dumps
from dfchoice.storage.nested import nested_model


class _BlendCodec:
    def encode(self, model: Blend) -> Mapping[str, Any]:
        return {"members": [dumps(member) for member in model.members], "weights": model.weights}

    def decode(self, products: tuple[Label, ...], payload: Mapping[str, Any]) -> ChoiceModel:
        if not isinstance(payload["members"], list):
            raise InputError("members must be a list")
        barred = Blend.kind, DemandModel.kind
        members = [nested_model(each, "member", products, barred) for each in payload["members"]]
        return Blend(members, payload["weights"])


BLEND: Codec = _BlendCodec()
