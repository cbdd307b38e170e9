"""The Markov chain model in a dfchoice model file."""

from collections.abc import Mapping
from typing import Any

import dfchoice as dc
from dfchoice_markov.model import MarkovChain


class _Codec:
    def encode(self, model: MarkovChain) -> Mapping[str, Any]:
        return {"arrivals": model.arrivals, "transitions": model.transitions}

    def decode(self, products: tuple[str | int, ...], payload: Mapping[str, Any]) -> MarkovChain:
        return MarkovChain(products, payload["arrivals"], payload["transitions"])


CODEC: dc.Codec = _Codec()
