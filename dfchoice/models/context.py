"""Classes of logit customers, whose mix and tastes go with the assortment.

Real products come in kinds, and so do customers. But an assortment also tells where and when it
stood, and so who came to it. This model has both. An assortment x, as N zeros and ones, has the
*context*

    z = x @ axes,

which is R numbers. Class k then makes up a share of the customers in proportion to

    exp(sizes[k] + z @ gates[:, k]),

and chooses among the options on offer in proportion to

    exp(utilities[j] + z @ effects[:, j]) x exp(tastes[k, j]).

Options are numbered from 0, which is no purchase. With one class it is a Halo MNL, and without a
context it is a latent-class MNL.
"""

from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, blocks, finite_array, with_outside
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel

WIDEST_TASTE = 20.0  # so that no class's total attraction can underflow
_LARGEST = 1e6  # of the other numbers, whose products must stay finite


class Context(NamedTuple):
    """What some assortments do to the customers."""

    utilities: Floats  # M x (N + 1), common to all classes
    mix: Floats  # M x K, the share of each class


@attrs.frozen(repr=False, slots=False, unsafe_hash=False)
class ContextLogit(ChoiceModel):
    """A member of a blend. The module's docstring gives its formulas."""

    kind: ClassVar[str] = "context-logit"
    products: tuple[Label, ...]
    axes: Floats = attrs.field(eq=ARRAY_EQ)  # N x R
    utilities: Floats = attrs.field(eq=ARRAY_EQ)  # N + 1
    effects: Floats = attrs.field(eq=ARRAY_EQ)  # R x (N + 1)
    tastes: Floats = attrs.field(eq=ARRAY_EQ)  # K x (N + 1)
    sizes: Floats = attrs.field(eq=ARRAY_EQ)  # K
    gates: Floats = attrs.field(eq=ARRAY_EQ)  # R x K

    def __attrs_post_init__(self) -> None:
        n_options = len(self.products) + 1
        rank = finite_array(self.axes, "axes", (n_options - 1, None)).shape[1]
        n_classes = len(finite_array(self.sizes, "sizes", (None,)))
        if not n_classes:
            raise InputError("there must be at least one class")
        shapes = {
            "axes": (n_options - 1, rank),
            "utilities": (n_options,),
            "effects": (rank, n_options),
            "tastes": (n_classes, n_options),
            "sizes": (n_classes,),
            "gates": (rank, n_classes),
        }
        for name, shape in shapes.items():
            array = finite_array(getattr(self, name), name, shape)
            limit = WIDEST_TASTE if name == "tastes" else _LARGEST
            if np.abs(array).max(initial=0) > limit:
                raise InputError(f"{name} must lie between {-limit:g} and {limit:g}")
            object.__setattr__(self, name, array)

    def context(self, offered: Bools) -> Context:
        z = offered.astype(np.float64) @ self.axes
        return Context(self.utilities + z @ self.effects, softmax(self.sizes + z @ self.gates))

    def predict_array(self, offered: Bools) -> Floats:
        shares = np.empty((len(offered), len(self.utilities)))
        liking = np.exp(self.tastes)
        for rows in blocks(len(offered), shares.shape[1], 1 << 16):
            utilities, mix = self.context(offered[rows])
            common = softmax(np.where(with_outside(offered[rows]), utilities, -np.inf))
            shares[rows] = common * (mix / (common @ liking.T) @ liking)
        return shares

    def __repr__(self) -> str:
        return f"ContextLogit({len(self.products)} products, {len(self.sizes)} classes)"


def softmax(values: Floats) -> Floats:
    """exp(values), scaled to sum to 1 along the last axis."""
    shares = np.exp(values - values.max(axis=-1, keepdims=True))
    shares /= shares.sum(axis=-1, keepdims=True)
    return np.asarray(shares)
