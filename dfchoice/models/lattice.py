"""The lattice of tree nodes, on which every forest is a flow.

On its way to a node, a tree has checked some products and got an *answer* for each. Answer
``2 p + 1`` says that product p was present, and ``2 p`` that it was absent. The set of those
answers is the node's *state*. Their order does not matter, so many nodes of many trees share one
state: with N products there are C(N, k) 2^k states of k answers, which make up *level* k.

An *arc* is what a tree can do in a state. It is a leaf, which buys nothing or a product that was
found present, or a split, which checks one more product and leads to two states of the next level:

    level 0    {}           checking a leads to {a} and {not a}
    level 1    {a}          checking b leads to {a, b} and {a, not b}
    level 2    {a, not b}   can buy a or nothing. {not b} leads here too, by checking a.

A tree is a choice of one arc in each state that it reaches. A forest is a *flow*: each arc carries
the weight of the trees that use it. One unit leaves the root, each state passes on what it
receives, and a split sends its whole flow to both of its sides. Predictions depend on the flow
alone, so a sum or a maximum over all trees takes one pass over the levels.

Values on arcs are held as a list with an array for each level.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows, sum_by
from dfchoice.models.flat import FlatTrees, from_levels
from dfchoice.models.trees import Code

# Given a level's states as rows of answers, the source row and the node of each of their arcs.
ArcRule: TypeAlias = Callable[[Ints], tuple[Ints, Ints]]


@attrs.frozen(slots=False, eq=False)
class Level:
    """The states at one distance from the root, and their arcs.

    Attributes
    ----------
    answers
        States x k. Each row is sorted.
    source
        For each arc, the state that it leaves. Arcs are sorted by it.
    nodes
        For each arc, what it does, as in a tree's code: p + 1 checks product p, -(p + 1) buys it,
        and 0 buys nothing.
    children
        2 x splits: the present and the absent state in the next level, for each split arc.
    """

    answers: Ints
    source: Ints
    nodes: Ints
    children: Ints

    @cached_property
    def starts(self) -> Ints:
        """Each state's first arc."""
        return np.searchsorted(self.source, np.arange(len(self.answers)))

    @cached_property
    def splits(self) -> Ints:
        """The arcs that are splits."""
        return np.flatnonzero(self.nodes > 0)

    @cached_property
    def leaves(self) -> Ints:
        """The arcs that are leaves."""
        return np.flatnonzero(self.nodes <= 0)

    def sides(self, arcs: Ints) -> Ints:
        """The present and the absent state of each split among the arcs."""
        return self.children[:, np.searchsorted(self.splits, arcs[self.nodes[arcs] > 0])]

    def best_arcs(self, values: Floats) -> Ints:
        """Each state's first arc of greatest value."""
        top = np.maximum.reduceat(values, self.starts)
        ties = np.flatnonzero(values == top[self.source])
        return ties[np.searchsorted(ties, self.starts)]

    def shares(self, values: Floats) -> Floats:
        """The values, scaled to sum to 1 over each state's arcs."""
        totals = np.add.reduceat(values, self.starts)
        return np.asarray(values / np.where(totals > 0, totals, 1)[self.source])


Lattice: TypeAlias = tuple[Level, ...]


def descend(answers: Ints, source: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """The distinct states that the split arcs lead to, and each split's two among them."""
    splits = nodes > 0
    above = answers[source[splits]]
    products = nodes[splits] - 1
    rows = np.concatenate([np.column_stack([above, 2 * products + side]) for side in (1, 0)])
    rows = np.sort(rows.astype(np.int32), axis=1)
    first, group = distinct_rows(rows)
    return rows[first], group.reshape(2, -1)


def build(rule: ArcRule) -> Lattice:
    """Grow a lattice from its root. The rule must give every state at least one arc."""
    levels = []
    answers: Ints = np.zeros((1, 0), dtype=np.int32)
    while len(answers):
        source, nodes = rule(answers)
        below, children = descend(answers, source, nodes)
        levels.append(Level(answers, source, nodes, children))
        answers = below
    return tuple(levels)


def known(answers: Ints, n_products: int) -> tuple[Bools, Bools]:
    """Per state, the products found present and the products checked."""
    present, checked = np.zeros((2, len(answers), n_products), dtype=np.bool_)
    rows = np.arange(len(answers))[:, None]
    checked[rows, answers >> 1] = True
    present[rows, answers >> 1] = answers & 1
    return present, checked


def arcs_where(leaves: Bools, splits: Bools) -> tuple[Ints, Ints]:
    """Arcs from states x options and states x products masks. Leaves come first."""
    source, column = np.nonzero(np.concatenate([leaves, splits], axis=1))
    n_options = leaves.shape[1]
    return source, np.where(column < n_options, -column, column - n_options + 1)


def leaf_options(answers: Ints) -> tuple[Ints, Ints]:
    """Every leaf that Requirement 2 allows, as (state, option), sorted by state."""
    options = np.column_stack([np.zeros(len(answers), np.intp), (answers >> 1) + 1])
    source, column = np.nonzero(np.column_stack([np.ones(len(answers)), answers & 1]))
    return source, options[source, column]


def full_lattice(n_products: int, depth: int) -> Lattice:
    """All trees of at most this depth."""

    def rule(answers: Ints) -> tuple[Ints, Ints]:
        source, options = leaf_options(answers)
        if answers.shape[1] >= depth - 1:
            return source, -options
        leaves = np.zeros((len(answers), n_products + 1), dtype=np.bool_)
        leaves[source, options] = True
        return arcs_where(leaves, ~known(answers, n_products)[1])

    return build(rule)


def ranking_lattice(n_products: int, length: int) -> Lattice:
    """All rankings of at most this many products: whatever is found present is bought."""

    def rule(answers: Ints) -> tuple[Ints, Ints]:
        present, checked = known(answers, n_products)
        searching = ~present.any(axis=1, keepdims=True)
        splits = ~checked & searching & (answers.shape[1] < length)
        return arcs_where(np.concatenate([searching, present], axis=1), splits)

    return build(rule)


def count_states(n_products: int, depth: int) -> int:
    """The number of states of the full lattice."""
    return sum(math.comb(n_products, k) << k for k in range(min(depth, n_products + 1)))


def push(lattice: Lattice, shares: list[Floats]) -> list[Floats]:
    """The flow on each arc, when each state divides its inflow by these shares."""
    flows: list[Floats] = []
    inflow: Floats = np.ones(1)
    for k, level in enumerate(lattice):
        flows.append(shares[k] * inflow[level.source])
        if k + 1 < len(lattice):
            onward = flows[k][level.splits]
            size = len(lattice[k + 1].answers)
            inflow = sum_by(level.children[0], onward, size)
            inflow += sum_by(level.children[1], onward, size)
    return flows


def draw(lattice: Lattice, shares: list[Floats], count: int, rng: np.random.Generator) -> FlatTrees:
    """Draw trees from a flow.

    The n trees that visit a state get evenly spaced points in [0, 1), in a random order and with a
    random offset, and each takes the arc in whose share its point falls. That has far less noise
    than independent draws.
    """
    nodes = []
    states = np.zeros(count, dtype=np.intp)  # of the open nodes, in the order of `from_levels`
    for level, share in zip(lattice, shares, strict=True):
        order = np.lexsort((rng.random(len(states)), states))
        visits = np.bincount(states, minlength=len(level.answers))
        turn = np.empty(len(states))
        turn[order] = np.arange(len(states))
        turn += (rng.random(len(visits)) - (np.cumsum(visits) - visits))[states]
        points = turn / visits[states]

        ends = np.cumsum(share)
        before = np.append(0, ends)[level.starts]
        arcs = np.searchsorted(ends, before[states] + points, side="right")
        last = np.append(level.starts[1:], len(share)) - 1
        arcs = np.clip(arcs, level.starts[states], last[states])  # against rounding
        nodes.append(level.nodes[arcs])
        states = level.sides(arcs).T.ravel()
    return from_levels(nodes)


def peel(lattice: Lattice, flows: list[Floats], dust: float) -> Iterator[tuple[Code, float]]:
    """Split a flow into weighted trees.

    Follow arcs with flow left from the root, and take that tree out with the weight of its thinnest
    arc. Each tree empties an arc, so there are at most as many trees as arcs. Flows up to ``dust``
    count as none.
    """
    exits: list[dict[int, list[int]]] = []  # per state, the arcs with flow left, largest last
    for level, flow in zip(lattice, flows, strict=True):
        exits.append({})
        used = np.flatnonzero(flow > dust)
        used = used[np.argsort(flow[used], kind="stable")]
        for arc, state in zip(used.tolist(), level.source[used].tolist(), strict=True):
            exits[-1].setdefault(state, []).append(arc)
    left = [flow.tolist() for flow in flows]
    nodes = [level.nodes.tolist() for level in lattice]
    below = [
        dict(zip(level.splits.tolist(), level.children.T.tolist(), strict=True))
        for level in lattice
    ]
    while exits[0].get(0):
        code = []
        path = []  # for each node, its level's flows and its state's exits
        todo = [(0, 0)]  # level and state
        while todo:
            k, state = todo.pop()
            if not (arcs := exits[k].get(state)):
                code.append(0)  # rounding has left this state dry
                continue
            path.append((left[k], arcs))
            code.append(nodes[k][arcs[-1]])
            if code[-1] > 0:
                present, absent = below[k][arcs[-1]]
                todo += [(k + 1, absent), (k + 1, present)]
        weight = min(rest[arcs[-1]] for rest, arcs in path)
        for rest, arcs in path:
            rest[arcs[-1]] -= weight
            if rest[arcs[-1]] <= dust:
                arcs.pop()
        yield tuple(code), weight
