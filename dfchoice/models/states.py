"""A forest with too many trees to list, as a sum over the states of its lattice.

A customer arrives at a state if the assortment agrees with all the answers on the way there. So

    P(j | assortment) = the sum of the flows that buy j, over the states that agree with it.

The flows do not depend on the assortment, and one way into each state is enough to test it.
"""

import itertools
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, Ints, blocks, finite_array, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.lattice import Lattice, push

_DUST = 1e-10  # a smaller flow counts as no purchase
_CUSHION = 1e-6  # the share of customers who want a single option, so that each keeps a chance


@attrs.frozen(repr=False, slots=False, unsafe_hash=False)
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

    kind: ClassVar[str] = "states"
    products: tuple[Label, ...]
    parents: Ints = attrs.field(eq=ARRAY_EQ)
    answers: Ints = attrs.field(eq=ARRAY_EQ)
    level_starts: Ints = attrs.field(eq=ARRAY_EQ)
    states: Ints = attrs.field(eq=ARRAY_EQ)
    bought: Ints = attrs.field(eq=ARRAY_EQ)
    flows: Floats = attrs.field(eq=ARRAY_EQ)

    def __attrs_post_init__(self) -> None:
        n_products = len(self.products)
        n_states = np.size(self.parents)
        flows = finite_array(self.flows, "flows", (None,))
        object.__setattr__(self, "flows", flows)
        for name, length, limit in (
            ("parents", n_states, n_states),
            ("answers", n_states, max(2 * n_products, 1)),
            ("level_starts", np.size(self.level_starts), n_states + 1),
            ("states", len(flows), n_states),
            ("bought", len(flows), n_products),
        ):
            array = np.asarray(getattr(self, name))
            if array.dtype.kind != "i" or array.shape != (length,):
                raise InputError(f"{name} must be {length} integers")
            if ((array < 0) | (array >= limit)).any():
                raise InputError(f"{name} must be at least 0, and below {limit}")
            object.__setattr__(self, name, frozen(array.astype(np.int32)))
        starts = self.level_starts
        if not 1 <= len(starts) <= n_products + 1 or (starts[0], starts[-1]) != (1, n_states):
            raise InputError(
                "level_starts must run from 1 to the number of states, in at most N steps"
            )
        if (np.diff(starts) < 0).any() or (np.diff(self.bought) < 0).any():
            raise InputError("level_starts and bought must not fall")
        if (self.parents[1:] >= starts[:-1].repeat(np.diff(starts))).any():
            raise InputError("a state's parent must be on an earlier level")
        if ((flows < 0) | (flows > 1)).any():
            raise InputError("flows must lie between 0 and 1")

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
        # A fitted model needs neither of these two steps, but a file may hold any flows.
        shares[:, 1:] *= offered
        shares[:, 1:] /= np.maximum(shares[:, 1:].sum(axis=1, keepdims=True), 1)
        shares[:, 0] = np.maximum(1 - shares[:, 1:].sum(axis=1), 0)
        return shares

    def __repr__(self) -> str:
        return f"StateModel({len(self.products)} products, {len(self.parents):,} states)"

    def _arrived(self, offered: Bools) -> Bools:
        """States x assortments: whether the assortment agrees with the state."""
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
    flows = (1 - _CUSHION) * np.concatenate(push(lattice, shares))
    is_single = (nodes < 0) & (states < starts[:3][-1])  # a purchase after one check
    flows[is_single] += _CUSHION / (len(products) + 1)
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
