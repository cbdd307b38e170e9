"""The best forest of at most K trees so far, and the local search that improves it."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.core.scip import SolverFailure
from dfchoice.estimation.columns.branching.cell_losses import CellLoss
from dfchoice.estimation.columns.masters.common import Weighted
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.models.forest import merge_equal
from dfchoice.models.trees import Code

_ROUNDING = 1e-10  # a smaller gain is none
_SPARE_WEIGHT = 0.3  # of an equal share, with which a slot that has lost its tree tries again


class Incumbent:
    """Keeps the best forest of at most ``size`` trees that was offered.

    Attributes
    ----------
    objective
        The forest's loss. That is FORBIDDEN or more while some chosen option has no chance.
    ceiling
        A loss that the optimum is well below, if any forest of this size has a finite loss.
    """

    def __init__(self, loss: CellLoss, size: int, chain: PricerChain) -> None:
        self.size = size
        self.objective = math.inf
        self.ceiling = 3 + math.log(size)  # see FORBIDDEN
        self.trees: Weighted = {}
        self._loss = loss
        self._chain = chain
        self._rng = np.random.default_rng(chain.problem.seed)
        # Small cases have few different optima, and a descent takes longer with more trees.
        self._patience = min(4 * len(loss.cells.offered), 400 // size + 5)
        self._failures = 0
        self._weighed: dict[frozenset[Code], Weighted] = {}

    @property
    def has_settled(self) -> bool:
        """Whether so many restarts in a row have failed that more are not worth their time."""
        return self._failures >= self._patience

    def _predict(self, trees: Weighted) -> Floats:
        return np.asarray(np.array(list(trees.values())) @ self._loss.columns(list(trees)))

    def offer(self, weighted: Iterable[tuple[Code, float]]) -> float:
        """Keep the heaviest of these trees if they beat the incumbent. Returns their loss."""
        heaviest = sorted(weighted, key=lambda pair: -pair[1])[: self.size]
        total = sum(weight for _, weight in heaviest)
        trees = merge_equal((code, weight / total) for code, weight in heaviest if weight > 0)
        objective = float(self._loss.costs(self._predict(trees)).sum())
        if objective < self.objective - _ROUNDING:
            self.trees = trees
            self.objective = objective
            self._failures = 0
        return objective

    def restart(self, clock: Clock) -> None:
        """Descend from a random few of the incumbent's trees. Raises OutOfTime."""
        self._failures += 1
        trees = list(self.trees.items())
        order = self._rng.permutation(len(trees))[: self._rng.integers(len(trees))]
        kept = dict(trees[index] for index in order)
        room = 1 - sum(kept.values())
        self.descend(kept, clock, room * self._rng.dirichlet(np.ones(self.size - len(kept))))

    def descend(self, trees: Weighted, clock: Clock, empty_slots: Floats | None = None) -> None:
        """Alternate between the best tree for each weight, and the best weights for the trees.

        ``empty_slots`` has the weights of the slots without a tree. Raises OutOfTime.
        """
        objective = math.inf
        with contextlib.suppress(SolverFailure):
            while True:
                if empty_slots is None:
                    empty_slots = np.full(self.size - len(trees), _SPARE_WEIGHT / self.size)
                codes = self._best_responses(trees, empty_slots, clock)
                trees = self.weigh(codes, clock)
                previous, objective = objective, self.offer(trees.items())
                if objective > previous - _ROUNDING:
                    return
                empty_slots = None

    def weigh(self, codes: Iterable[Code], clock: Clock) -> Weighted:
        """These trees with their best weights. Descents meet the same trees again and again."""
        distinct = sorted(set(codes))
        key = frozenset(distinct)
        if key not in self._weighed:
            pairs = zip(distinct, self._loss.best_weights(distinct, clock).tolist(), strict=True)
            self._weighed[key] = {code: weight for code, weight in pairs if weight > 0}
        return self._weighed[key]

    def _best_responses(self, trees: Weighted, empty_slots: Floats, clock: Clock) -> list[Code]:
        """Give each slot in turn its best tree, beside the trees of the other slots.

        A tree of weight w saves cost(x) - cost(x + w) in each cell that the tree picks, where x is
        the weight of the others there. So the best tree solves a pricing problem.
        """
        weights = np.append(empty_slots, list(trees.values()))
        codes: list[Code] = [(0,)] * len(empty_slots) + list(trees)
        columns = self._loss.columns(codes)
        columns[: len(empty_slots)] = 0
        for slot, weight in enumerate(weights):
            clock.check()
            columns[slot] = 0
            others = weights @ columns
            savings = self._loss.costs(others) - self._loss.costs(others + weight)
            present = float(savings[self._loss.picks(codes[slot])].sum())
            scores = self._loss.cells.table(savings)
            found = self._chain.price(scores, present + _ROUNDING * (1 + present), present, most=1)
            if found.codes:
                codes[slot] = found.codes[0]
            columns[slot, self._loss.picks(codes[slot])] = 1
        return codes
