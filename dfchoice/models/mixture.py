"""Customers of several models, side by side."""

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel


@attrs.frozen(eq=False, repr=False, slots=False)
class Mixture(ChoiceModel):
    """The weighted mean of models that have the same products, in the same order."""

    products: tuple[Label, ...]
    parts: tuple[tuple[float, ChoiceModel], ...]  # the weights sum to 1

    def predict_array(self, offered: Bools) -> Floats:
        shares = np.zeros((len(offered), len(self.products) + 1))
        for weight, part in self.parts:
            shares += weight * part.predict_array(offered)
        return shares
