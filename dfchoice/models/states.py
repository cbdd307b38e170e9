"""A forest with too many trees to list, as a sum over the states of its lattice.

A customer arrives at a state if the shelf agrees with all the answers on the way there. So

    P(j | shelf) = the sum of the flows that buy j, over the states that agree with the shelf.

The flows do not depend on the shelf, and one way into each state is enough to test it.
"""

import itertools
from functools import cached_property

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, blocks
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.lattice import Lattice, push

_DUST = 1e-10  # a smaller flow counts as no purchase


@attrs.frozen(eq=False, repr=False, slots=False)
class StateModel(ChoiceModel):
    """The states of a lattice and the purchases made in them. It needs NumPy alone.

    Attributes
    ----------
    products
        The labels.
    parents, answers
        For each state, an earlier state and the answer that leads from there to it. State 0 is the
        root, and the others follow level by level.
    level_starts
        The first state of each level below the root, and then the number of states.
    states, bought, flows
        For each purchase, its state, its product and its share of all customers. They are sorted
        by product.
    """

    products: tuple[Label, ...]
    parents: Ints
    answers: Ints
    level_starts: Ints
    states: Ints
    bought: Ints
    flows: Floats

    @cached_property
    def _purchases(self) -> list[slice]:
        """The purchases of each product."""
        cuts = np.searchsorted(self.bought, np.arange(len(self.products) + 1)).tolist()
        return [slice(start, end) for start, end in itertools.pairwise(cuts)]

    def predict_array(self, offered: Bools) -> Floats:
        shares = np.empty((len(offered), len(self.products) + 1))
        for rows in blocks(len(offered), len(self.parents), 1 << 22):
            arrived = self._arrived(offered[rows])
            for column, own in enumerate(self._purchases, 1):
                shares[rows, column] = self.flows[own] @ arrived[self.states[own]].astype(float)
        shares[:, 0] = np.maximum(1 - shares[:, 1:].sum(axis=1), 0)
        return shares

    def _arrived(self, offered: Bools) -> Bools:
        """States x shelves: whether the shelf agrees with the state."""
        # Row 2 p says that product p is absent, and row 2 p + 1 that it is present.
        agrees = np.stack([~offered.T, offered.T], axis=1).reshape(-1, len(offered))
        arrived = np.ones((len(self.parents), len(offered)), dtype=np.bool_)
        for start, end in itertools.pairwise(self.level_starts.tolist()):
            level = slice(start, end)
            arrived[level] = arrived[self.parents[level]] & agrees[self.answers[level]]
        return arrived


def states_of(products: tuple[Label, ...], lattice: Lattice, shares: list[Floats]) -> StateModel:
    """The model of a flow that each state divides among its arcs by these shares."""
    starts = np.cumsum([0, *(len(level.answers) for level in lattice)])
    parents = np.zeros(starts[-1], dtype=np.int32)
    answers = np.zeros(starts[-1], dtype=np.int32)
    for k, level in enumerate(lattice[:-1]):
        checked = level.nodes[level.splits] - 1
        present, absent = starts[k + 1] + level.children
        # Several splits may lead to one state. The first of them is taken.
        for children, answer in ((present, 2 * checked + 1), (absent, 2 * checked)):
            children, first = np.unique(children, return_index=True)
            parents[children] = starts[k] + level.source[level.splits[first]]
            answers[children] = answer[first]

    states = np.concatenate([starts[k] + level.source for k, level in enumerate(lattice)])
    nodes = np.concatenate([level.nodes for level in lattice])
    flows = np.concatenate(push(lattice, shares))
    buying = np.flatnonzero((nodes < 0) & (flows > _DUST))
    buying = buying[np.argsort(-nodes[buying], kind="stable")]

    # Only the states with a purchase, and those on the way to them, are kept.
    kept = np.zeros(starts[-1], dtype=np.bool_)
    kept[0] = True
    kept[states[buying]] = True
    for start, end in reversed(list(itertools.pairwise(starts))):
        kept[parents[start:end][kept[start:end]]] = True
    number = np.append(0, np.cumsum(kept)).astype(np.int32)  # of the kept states before each one
    return StateModel(
        products,
        parents=number[parents[kept]],
        answers=answers[kept],
        level_starts=number[starts[1:]],
        states=number[states[buying]],
        bought=(-nodes[buying] - 1).astype(np.int32),
        flows=flows[buying],
    )
