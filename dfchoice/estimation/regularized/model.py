"""The fitted forest, as a flow on the lattice."""

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, blocks, with_outside
from dfchoice.core.labels import Label
from dfchoice.estimation.cells import Cells
from dfchoice.models.base import ChoiceModel
from dfchoice.models.lattice import Lattice, push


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

    def predict_array(self, offered: Bools) -> Floats:
        flows = np.concatenate(push(self.lattice, self.shares))
        result = np.empty((len(offered), len(self.products) + 1))
        for rows in blocks(len(offered), len(flows), 1 << 26):
            cells = Cells(offered[rows], with_outside(offered[rows]))
            result[rows] = cells.table(flows @ cells.leaf_matrix(self.lattice))
        return result
