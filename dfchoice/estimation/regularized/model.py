"""The fitted forest, as a flow on the lattice."""

from functools import cached_property

import attrs

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.lattice import Lattice
from dfchoice.models.states import StateModel, states_of


@attrs.frozen(eq=False, repr=False, slots=False)
class FlowModel(ChoiceModel):
    """A distribution over all trees of a lattice: too many to list, but easy to predict with.

    Attributes
    ----------
    products
        The labels.
    lattice, shares
        For each level, the share of a state's customers who take each of its arcs.
    gap
        The duality gap of the fit that gave the shares.
    """

    products: tuple[Label, ...]
    lattice: Lattice
    shares: list[Floats]
    gap: float

    @cached_property
    def states(self) -> StateModel:
        return states_of(self.products, self.lattice, self.shares)

    def predict_array(self, offered: Bools) -> Floats:
        return self.states.predict_array(offered)


def light(model: ChoiceModel) -> ChoiceModel:
    """The same model in a form that can be saved. Trees can no longer be drawn from that."""
    return model.states if isinstance(model, FlowModel) else model
