"""A good forest of at most K trees under the L1 loss: the incumbent of branch-and-price."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import SolverFailure
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.masters.common import Weighted
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.losses import mean_l1
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import merge_equal
from dfchoice.models.trees import Code
from dfchoice.models.voting import vote


class FewTrees:
    """Keeps the best forest of at most `size` trees that it was offered."""

    def __init__(self, data: ChoiceData, size: int) -> None:
        self.size = size
        self.objective = math.inf
        self.trees: Weighted = {}
        self._offered = data.offered
        self._shares = data.shares
        self._program = L1Program(data)

    def _predict(self, trees: list[tuple[Code, float]]) -> Floats:
        if not trees:
            return np.zeros(self._shares.shape)
        codes, weights = zip(*trees, strict=True)
        return vote(FlatTrees.from_codes(codes), np.array(weights), self._offered)

    def offer(self, weighted: Iterable[tuple[Code, float]]) -> bool:
        """Keep the heaviest of these trees if they are better than the incumbent."""
        trees = sorted(weighted, key=lambda pair: -pair[1])[: self.size]
        total = sum(weight for _, weight in trees)
        objective = mean_l1(self._shares, self._predict(trees) / total)
        if objective >= self.objective - 1e-12:
            return False
        self.trees = merge_equal((code, weight / total) for code, weight in trees)
        self.objective = objective
        return True

    def search(self, chain: PricerChain, clock: Clock, seed: int) -> None:
        """Descend from the incumbent, and then from random changes to it while they help."""
        rng = np.random.default_rng(seed)
        failures = 0
        start = list(self.trees.items())
        # Small cases have few different optima, and a descent takes longer with more trees.
        patience = min(4 * len(self._offered), 400 // self.size + 5)
        with contextlib.suppress(OutOfTime, SolverFailure):
            while failures < patience and self.objective > 1e-9:
                failures = 0 if self.offer(self._descend(start, chain, clock)) else failures + 1
                # The next start keeps a random few trees. Empty ones share the rest of the weight.
                trees = list(self.trees.items())
                order = rng.permutation(len(trees))[: rng.integers(len(trees))]
                start = [trees[index] for index in order]
                room = 1 - sum(weight for _, weight in start)
                fresh = room * rng.dirichlet(np.ones(self.size - len(start)))
                start = [((0,), weight) for weight in fresh.tolist()] + start

    def _descend(
        self, trees: list[tuple[Code, float]], chain: PricerChain, clock: Clock
    ) -> list[tuple[Code, float]]:
        """Alternate between the best tree for each weight, and the best weights for the trees.

        Given the others, a tree of weight w removes min(w, shortfall) from each cell that it picks,
        so the best one is a pricing problem.
        """
        objective = math.inf
        while True:
            # A slot that has lost its tree gets an empty one, and a small weight to try again.
            trees = trees + [((0,), 0.3 / self.size)] * (self.size - len(trees))
            predicted = self._predict([pair for pair in trees if pair[0] != (0,)])
            for k, (code, weight) in enumerate(trees):
                clock.check()
                if code != (0,):
                    predicted -= self._predict([trees[k]])
                scores = np.clip(self._shares - predicted, 0, weight)
                found = chain.price(scores, -math.inf, most=1)
                trees[k] = (found.codes[0] if found.codes else code, weight)
                predicted += self._predict([trees[k]])
            trees = list(self._program.reweigh(dict(trees), clock).items())
            previous = objective
            objective = mean_l1(self._shares, self._predict(trees))
            if objective > previous - 1e-9:
                return trees
            self.offer(trees)
