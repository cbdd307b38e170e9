"""Branch-and-price on the weights of K trees.

With free weights, the relaxation of "at most K trees" is hardly better than a forest without a
limit. With fixed weights, the cost of each pattern (patterns.py) is a constant, and the master
(master.py) is nearly exact. The weights have only K - 1 dimensions, so the search branches on them.

A *node* is a simplex of sorted weights, with some picks decided. Its bound comes from dual values
at its corners (bounds.py). The node of lowest bound gets one of three steps:

1. Find better dual values at a corner, for all nodes that have the corner. They come from the
   master. Where that is large, subgradient steps (ascent.py) go first, for as long as they pay.
2. Branch on a pick, if the master mixes trees: a slot picks a cell, or the slot does not.
3. Split the simplex, so that its lines err less. The new corner starts with a mean of the dual
   values at the ends of its edge, which mostly is enough. Under L1 the last splits are at kinks,
   and leave the lines exact.

A decision changes only the costs of patterns. The pricers see nothing but dual values, and so any
pricer works at every node.
"""

import heapq
import itertools
import weakref
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.estimation.columns.branching.ascent import Ascent
from dfchoice.estimation.columns.branching.bounds import (
    Bounds,
    Cut,
    DecidedPick,
    Decisions,
    Duals,
    Mixture,
    mean_values,
)
from dfchoice.estimation.columns.branching.cell_losses import CellLoss
from dfchoice.estimation.columns.branching.incumbent import Incumbent
from dfchoice.estimation.columns.branching.master import SlotMaster
from dfchoice.estimation.columns.pricers.chain import PricerChain

# A node's gap is the gap at a corner plus the error of the lines. A step at a corner costs far more
# than a split, and so must have a large enough part of the gap to gain. For the master, whose time
# grows with about the square of its rows, that part is 1 - (_QUICK_ROWS / rows)², between -1 and
# 0.9. Below 0, even a corner just above the cutoff is solved, as a higher bound saves many splits.
_QUICK_ROWS = 500  # up to which the master is quicker than subgradient steps
_WORTH_ASCENT = 0.65  # times the master's part
_NEAR = 1e-4  # of the loss. Only the master is accurate enough to close a smaller gap.
_WORTH_BRANCHING = 0.08
_MARGIN = 0.5  # of the gap, by which subgradient steps aim above the cutoff
_ASCENT_PAYS = 0.05  # of a corner's gap, which subgradient steps must close for more to follow
_PROMISING = 1.05  # times the incumbent's loss. A master's trees below that get their best weights.
_LEAST_WEIGHT = 1e-3  # with which a slot counts in the choice of a pick
_WHOLE = 1e-9  # less doubt about a pick is rounding


@attrs.define(eq=False)
class _Corner:
    """Sorted weights under some decisions. All nodes that have this corner share the object.

    Attributes
    ----------
    bound
        What the dual values prove at exactly these weights.
    ascends
        Whether subgradient steps still pay here.
    n_improved
        How often the corner got better dual values.
    doubt
        K x cells, once the master was solved here: p (1 - p), where a slot picks a cell with a
        share p of its trees.
    """

    weights: Floats
    mixture: Mixture
    bound: float
    ascends: bool
    n_improved: int = 0
    doubt: Floats | None = None


class _Node(NamedTuple):
    """An entry of the heap. Of equal bounds, the latest node comes first."""

    bound: float
    order: int
    corners: tuple[_Corner, ...]
    decisions: Decisions
    corner_bounds: Floats  # under the simplex's lines
    n_improved: int  # that of all its corners, when those bounds were computed


def _n_improved(corners: tuple[_Corner, ...]) -> int:
    return sum(corner.n_improved for corner in corners)


class WeightSearch:
    """The open nodes, and the steps on them. A node closes when its bound reaches the cutoff.

    Attributes
    ----------
    n_nodes
        How many were made so far.
    pricers
        The names of the pricers on whose bounds the search rests, as the keys.
    """

    def __init__(
        self, loss: CellLoss, best: Incumbent, chain: PricerChain, tolerance: float, clock: Clock
    ) -> None:
        self.bounds = Bounds(loss, best.size)
        self.n_nodes = 0
        self.pricers: dict[str, None] = {}
        self._loss = loss
        self._best = best
        self._tolerance = tolerance
        self._is_stuck = False
        self._serials = itertools.count()
        self._heap: list[_Node] = []
        self._corners: weakref.WeakValueDictionary[tuple[Decisions, bytes], _Corner]
        self._corners = weakref.WeakValueDictionary()
        size = best.size
        self._worth_solving = max(-1, min(1 - (_QUICK_ROWS / (size * len(loss.cells))) ** 2, 0.9))

        self._ascent = Ascent(loss, self.bounds, chain)
        common = Duals(np.zeros(len(loss.cells)), 0.0)
        if self._worth_solving > 0:
            common = self._ascent.for_all_weights(self.cutoff, clock.part(0.25)) or common
            self.pricers |= dict.fromkeys(common.pricers)
        # Sorted weights are the mixtures of (1, 0, 0, ...), (1/2, 1/2, 0, ...) and so on.
        corners = []
        for weights in np.tril(np.ones((size, size))) / np.arange(1, size + 1)[:, None]:
            duals = attrs.evolve(common, values=np.outer(weights, common.values))
            corners.append(self._corner(weights, frozenset(), {duals: 1.0}))
        self._add(tuple(corners), frozenset(), 0.0)

    @property
    def cutoff(self) -> float:
        return min(self._best.objective - self._tolerance / 2, self._best.ceiling)

    @property
    def bound(self) -> float:
        """No forest has a lower loss."""
        return min(self._heap[0].bound, self.cutoff) if self._heap else self.cutoff

    @property
    def is_over(self) -> bool:
        """Whether all nodes are closed, or no step can raise the lowest node."""
        return self._is_stuck or self.bound >= self.cutoff

    def step(self, master: SlotMaster | None, clock: Clock) -> bool:
        """Work on the lowest node. Returns False if that takes a master, and there is none.

        Raises OutOfTime and SolverFailure, which leave the node open.
        """
        node = self._heap[0]
        if _n_improved(node.corners) > node.n_improved:
            heapq.heapreplace(self._heap, self._node(node.corners, node.decisions, node.bound))
            return True
        gap = self.cutoff - node.corner_bounds.min()
        is_near = gap < _NEAR * self.cutoff
        worth_solving = min(self._worth_solving, 0) if is_near else self._worth_solving
        for index in np.argsort(node.corner_bounds):
            corner = node.corners[index]
            part = (self.cutoff - corner.bound) / gap
            ascends = corner.ascends and not is_near
            if ascends and part > _WORTH_ASCENT * worth_solving:
                self._ascend(corner, node.decisions, self.cutoff + _MARGIN * gap, clock)
                return True
            if not ascends and corner.doubt is None and part > worth_solving:
                if master is not None:
                    self._solve(master, corner, node.decisions, clock)
                return master is not None

        open_corners = [corner for corner in node.corners if corner.bound < self.cutoff]
        pick = _least_decided(open_corners, node.decisions)
        cut = None
        if (
            pick is None
            or self.cutoff - min(x.bound for x in open_corners) < _WORTH_BRANCHING * gap
        ):
            simplex = np.array([corner.weights for corner in node.corners])
            worst = int(node.corner_bounds.argmin())
            cut = self.bounds.best_cut(simplex, node.decisions, worst, node.corners[worst].mixture)
        if cut is not None:
            self._split(heapq.heappop(self._heap), cut)
        elif pick is not None:
            self._branch(heapq.heappop(self._heap), *pick)
        else:  # the pricers give no bound, or the tolerance is finer than the master's
            self._is_stuck = True
        return True

    def _improve(self, corner: _Corner, duals: Duals | None, decisions: Decisions) -> None:
        """Give the corner these dual values, if they prove more than its own."""
        if duals is not None:
            bound = self._bound_at(corner.weights, decisions, {duals: 1.0})
            if bound > corner.bound:
                corner.mixture, corner.bound = {duals: 1.0}, bound
                corner.n_improved += 1
                self.pricers |= dict.fromkeys(duals.pricers)

    def _ascend(self, corner: _Corner, decisions: Decisions, target: float, clock: Clock) -> None:
        table = self.bounds.table_at(corner.weights, decisions)
        before = corner.bound
        duals = self._ascent.at_corner(mean_values(corner.mixture), table, target, clock)
        self._improve(corner, duals, decisions)
        corner.ascends = corner.bound - before > _ASCENT_PAYS * (self.cutoff - before)

    def _solve(
        self, master: SlotMaster, corner: _Corner, decisions: Decisions, clock: Clock
    ) -> None:
        """Give the corner the master's dual values, and try the slots' heaviest trees."""
        table = self.bounds.table_at(corner.weights, decisions)
        solution = master.solve(table, clock)
        picked = np.array(
            [list(mix.values()) @ self._loss.columns(list(mix)) for mix in solution.mixtures]
        )
        # Without a bound from the pricers, no branch would ever close.
        corner.doubt = picked * (1 - picked) * (solution.duals is not None)
        self._improve(corner, solution.duals, decisions)

        leaders = [max(mix, key=mix.__getitem__) for mix in solution.mixtures]
        patterns = np.column_stack([self._loss.picks(code) for code in leaders])
        if self.bounds.patterns.costs(table, patterns).sum() < _PROMISING * self.cutoff:
            before = self._best.objective
            trees = self._best.weigh(leaders, clock)
            if self._best.offer(trees.items()) < before:
                self._best.descend(trees, clock)

    def _branch(self, node: _Node, slot: int, cell: int) -> None:
        for is_picked in (False, True):
            decisions = node.decisions | {DecidedPick(slot, cell, is_picked)}
            corners = (self._corner(x.weights, decisions, x.mixture) for x in node.corners)
            self._add(tuple(corners), decisions, node.bound)

    def _split(self, node: _Node, cut: Cut) -> None:
        first, second = node.corners[cut.first], node.corners[cut.second]
        mixture = {duals: (1 - cut.share) * share for duals, share in first.mixture.items()}
        for duals, share in second.mixture.items():
            mixture[duals] = mixture.get(duals, 0.0) + cut.share * share
        weights = (1 - cut.share) * first.weights + cut.share * second.weights
        between = self._corner(weights, node.decisions, mixture)
        for replaced in (first, second):
            corners = tuple(between if x is replaced else x for x in node.corners)
            self._add(corners, node.decisions, node.bound)

    def _corner(self, weights: Floats, decisions: Decisions, mixture: Mixture) -> _Corner:
        """The corner that other nodes have here, or else a new corner with these dual values."""
        key = decisions, weights.round(14).tobytes()
        if (corner := self._corners.get(key)) is None:
            bound = self._bound_at(weights, decisions, mixture)
            corner = self._corners[key] = _Corner(weights, mixture, bound, self._worth_solving > 0)
        return corner

    def _bound_at(self, weights: Floats, decisions: Decisions, mixture: Mixture) -> float:
        return float(self.bounds.at_corners(weights[None], decisions, [mixture])[0])

    def _node(self, corners: tuple[_Corner, ...], decisions: Decisions, inherited: float) -> _Node:
        simplex = np.array([corner.weights for corner in corners])
        bounds = self.bounds.at_corners(simplex, decisions, [x.mixture for x in corners])
        bound = max(float(bounds.min()), inherited)
        return _Node(bound, -next(self._serials), corners, decisions, bounds, _n_improved(corners))

    def _add(self, corners: tuple[_Corner, ...], decisions: Decisions, inherited: float) -> None:
        self.n_nodes += 1
        node = self._node(corners, decisions, inherited)
        if node.bound < self.cutoff:
            heapq.heappush(self._heap, node)


def _least_decided(corners: list[_Corner], decisions: Decisions) -> tuple[int, int] | None:
    """The slot and cell of most doubt at these corners. A heavier slot decides more of the loss."""
    doubts = [
        (x.weights[:, None] + _LEAST_WEIGHT) * x.doubt for x in corners if x.doubt is not None
    ]
    if not doubts:
        return None
    doubt = np.sum(doubts, axis=0)
    for slot, cell, _ in decisions:
        doubt[slot, cell] = 0
    slot, cell = divmod(int(doubt.argmax()), doubt.shape[1])
    return (slot, cell) if doubt[slot, cell] > _WHOLE else None
