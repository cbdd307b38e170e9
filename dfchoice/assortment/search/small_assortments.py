"""A direct search for the best small assortment under a mixture of logits.

Say that a class earns R = N / D on the assortment T, where D is 1 plus its attractions v. Adding
the products U changes that by

    the sum over U of v (r - R)  /  (D + the sum over U of v),

which is at most the sum of what each would add alone, v max(r - R, 0) / (D + v). So with room for
k more, no larger assortment beats T by more than its k largest single gains.

The search adds products from the largest gain down, and leaves the earlier ones out of later
branches. Its bound is weaker than that of the integer program, but takes microseconds and not
seconds. It wins where few products fit, however many classes there are: with 25 classes it proves
in seconds what SCIP leaves 13 to 21% open.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.assortment.problem.problem import GAP, Problem, Solution
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.run import Clock, Status
from dfchoice.models.structure import classes_of

_WIDEST = 300.0  # of the utilities, whose exponentials must stay finite
_MOST_WORK = 2e9  # nodes x classes x products, which takes about ten seconds
_NODE_OVERHEAD = 5000  # Python's own part of a node, in the same units
_PROBES = 200
_UNDERESTIMATE = 4  # by how much the probes may be off, before the search is given up


class _SearchNode(NamedTuple):
    """An assortment, and the products that may still join it."""

    assortment: tuple[int, ...]
    earned: Floats  # N, for each class
    attraction: Floats  # D, for each class
    candidates: Ints


class _Branches(NamedTuple):
    """A node's objective, and its candidates from the best down."""

    value: float
    candidates: Ints
    bounds: Floats  # on the assortments that take each candidate, and none before it


class _Tree:
    def __init__(self, problem: Problem, utilities: Floats, weights: Floats, room: int) -> None:
        goal = problem.goals[0]
        back = np.argsort(goal.order)
        self._attractions = np.exp(utilities[:, back].T)  # N x classes
        self._revenues = goal.revenues[back]
        self._weights = weights
        self._costs = problem.costs
        self._room = room
        # A product that does not fit under such a row never will, whatever else is added.
        packing = (problem.matrix >= 0).all(axis=1)
        self._sizes = problem.matrix[packing].T
        self._limits = problem.limits[packing] * (1 + 1e-12)
        self.root = _SearchNode((), 0 * weights, 1 + 0 * weights, np.arange(problem.size))

    def branches(self, node: _SearchNode) -> _Branches:
        assortment = list(node.assortment)
        revenues = node.earned / node.attraction
        value = float(self._weights @ revenues - self._costs[assortment].sum())
        left = self._room - len(assortment)
        used = self._sizes[assortment].sum(axis=0)
        fits = (used + self._sizes[node.candidates] <= self._limits).all(axis=1)
        candidates = node.candidates[fits & (left > 0)]

        v = self._attractions[candidates]
        by_class = (
            v * np.maximum(self._revenues[candidates, None] - revenues, 0) / (node.attraction + v)
        )
        gains = by_class @ self._weights - self._costs[candidates]
        order = np.argsort(-gains, kind="stable")
        gains = gains[order]
        # Each candidate's own gain, and those of the next ones that have room beside it.
        sums = np.append(np.cumsum(np.maximum(gains, 0)[::-1])[::-1], 0)
        places = np.arange(len(gains))
        following = sums[places + 1] - sums[np.minimum(places + left, len(gains))]
        return _Branches(value, candidates[order], value + gains + following)

    def child(self, node: _SearchNode, branches: _Branches, index: int) -> _SearchNode:
        product = int(branches.candidates[index])
        v = self._attractions[product]
        return _SearchNode(
            (*node.assortment, product),
            node.earned + v * self._revenues[product],
            node.attraction + v,
            branches.candidates[index + 1 :],
        )

    def estimate(self, to_beat: float, rng: np.random.Generator, clock: Clock) -> float:
        """The number of nodes, from the branching along random paths (Knuth)."""
        total = 0.0
        for _ in range(_PROBES):
            if clock.expired:
                break
            node = self.root
            width = 1.0
            while True:
                total += width
                branches = self.branches(node)
                if not (count := int((branches.bounds > to_beat).sum())):
                    break
                width *= count
                node = self.child(node, branches, int(rng.integers(count)))
        return total / _PROBES


def _room(problem: Problem) -> int:
    """The most products that fit."""
    packing = (problem.matrix >= 0).all(axis=1)
    smallest_first = np.cumsum(np.sort(problem.matrix[packing], axis=1), axis=1)
    fitting = smallest_first <= problem.limits[packing, None] * (1 + 1e-12)
    return int(fitting.sum(axis=1).min(initial=problem.size))


def search_small_assortments(problem: Problem, best: Bools, clock: Clock) -> Solution | None:
    """Prove the incumbent optimal, or find a better one. None if this search does not suit."""
    classes = classes_of(problem.goals[0].model) if len(problem.goals) == 1 else None
    room = _room(problem)
    if classes is None or classes[0].max() > _WIDEST or 2 * room > problem.size:
        return None
    tree = _Tree(problem, *classes, room)
    record = problem.value(best)
    most_nodes = _MOST_WORK / (classes[0].size / 2 + _NODE_OVERHEAD)
    if record <= 0 or tree.estimate(record, np.random.default_rng(0), clock) > most_nodes:
        return None

    # The slack of a proof is shared between pruning and the rounding in the bounds.
    slack = GAP / 2
    todo = [(np.inf, tree.root)]
    for _ in range(int(_UNDERESTIMATE * most_nodes)):
        if not todo:
            return Solution(best, record * (1 + slack), Status.OPTIMAL)
        if clock.expired:
            bound = min(max(bound for bound, _ in todo), problem.ceiling)
            return Solution(best, max(bound, record * (1 + slack)), Status.TIME_LIMIT)
        bound, node = todo.pop()
        if bound <= record * (1 + slack):
            continue
        branches = tree.branches(node)
        if branches.value > record:
            offered = np.isin(np.arange(problem.size), node.assortment)
            if problem.feasible(offered[None, :])[0] and problem.value(offered) > record:
                best = offered
                record = problem.value(offered)
        for index in np.flatnonzero(branches.bounds > record * (1 + slack))[::-1].tolist():
            todo.append((float(branches.bounds[index]), tree.child(node, branches, index)))
    return None
