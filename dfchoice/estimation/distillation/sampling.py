"""Distillation by sampling, for many products, where column generation would take many minutes.

The logits of the blend become groups (groups.py), whose customers are drawn as trees
(customers.py). A regularized forest's trees are drawn from its flow, and a listed forest stays.

The forest gets contexts and trees until its divergence is small beside the blend's own error. It
can still be large: it holds a ranking for each tree and context.

Contexts matter most: without them the forest's error is over 1.5 times the blend's on large
catalogues. Fitting the groups together comes next. docs/benchmarks.md has the error that remains.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData, InferredChoices
from dfchoice.estimation.distillation import constants
from dfchoice.estimation.distillation.customers import draw_group, ranking_nodes
from dfchoice.estimation.distillation.groups import (
    CustomerGroup,
    GroupFit,
    as_context_logit,
    predict_groups,
)
from dfchoice.estimation.distillation.probes import close_probes, distance_from
from dfchoice.estimation.regularized.model import FlowModel
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import mean_of
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import DecisionForest, flat_trees, forest_of
from dfchoice.models.lattice import draw

# Limits on the probes.
_PER_CONTEXT = 250
_PER_ASSORTMENT = 25
_PROBE_CELLS = 1_800_000  # probes x products
_FEWEST_PROBES = 1000
_GRACE = 0.3  # seconds by which drawing may pass the time limit


class ForestSize(NamedTuple):
    """How large a forest is to be."""

    n_contexts: int
    n_trees: int


class Sampler:
    """Draws forests from these weighted members, which were fitted to this data.

    Attributes
    ----------
    is_cut_short
        Whether a lack of time has made a forest rougher.
    """

    def __init__(
        self,
        members: Sequence[tuple[float, ChoiceModel]],
        data: ChoiceData,
        seed: int,
        clock: Clock,
    ) -> None:
        self.is_cut_short = False
        self._data = data
        self._clock = clock
        self._rng = np.random.default_rng([seed, 2])
        logits = [(weight, as_context_logit(model)) for weight, model in members]
        self._others = [pair for pair, (_, logit) in zip(members, logits, strict=True) if not logit]
        self._logits = [(weight, logit) for weight, logit in logits if logit]
        self._share = sum(weight for weight, _ in self._logits)
        self._groups: dict[int, list[CustomerGroup]] = {}

    def _groups_of(self, n_contexts: int) -> list[CustomerGroup]:
        if self._logits and n_contexts not in self._groups:
            clock = self._clock.part(0.4)
            n_assortments, n_products = self._data.offered.shape
            count = min(
                _PER_CONTEXT * n_contexts,
                _PER_ASSORTMENT * n_assortments,
                min(_PROBE_CELLS, clock.left / constants.SECONDS_PER_PROBE_CELL) / n_products,
            )
            count = max(count, 50 if clock.left < math.inf else _FEWEST_PROBES)
            probes = close_probes(self._data, int(count), self._rng)
            self._groups[n_contexts] = GroupFit(self._logits, probes).solve(n_contexts, clock)
            self.is_cut_short |= clock.expired
        return self._groups.get(n_contexts, [])

    def size_for(self, checks: ChoiceData, error: float) -> tuple[ForestSize, float]:
        """A size that adds little to the members' error, and the divergence that its groups leave.

        ``checks`` has the members' predictions on some assortments.
        """
        if isinstance(self._data, InferredChoices):  # whose error is that of a purchase
            error *= float(self._data.counts[:, 1:].sum() / self._data.counts.sum())
        rest = mean_of(self._others, checks.offered)

        def distance_with(n_contexts: int) -> float:
            groups = self._groups_of(n_contexts)
            own = self._share * predict_groups(groups, checks.offered) if groups else 0
            return distance_from(checks, rest + own)

        n_contexts = 1
        distance = distance_with(1)
        if distance > constants.ALLOWANCE * error and not self._clock.expired:
            is_near = distance <= constants.NEAR * error
            more = constants.FEW_CONTEXTS if is_near else constants.MANY_CONTEXTS
            distance, n_contexts = min((distance, 1), (distance_with(more), more))
        noise = constants.EVENNESS * checks.offered.sum(axis=1).mean() / 2  # one tree's divergence
        n_trees = np.clip(
            noise / max(constants.ALLOWANCE * error, 1e-12),
            constants.FEWEST_TREES,
            constants.MOST_TREES,
        )
        return ForestSize(n_contexts, int(n_trees)), distance

    def forest(self, size: ForestSize) -> DecisionForest:
        """A forest of at most about this size."""
        groups = self._groups_of(size.n_contexts)
        n_trees = self._affordable(groups, size.n_trees)
        parts: list[tuple[FlatTrees, Floats]] = []

        def add(trees: FlatTrees, share: float) -> None:
            parts.append((trees, np.full(len(trees), share / len(trees))))

        for weight, model in self._others:
            if isinstance(model, FlowModel):
                count = int(weight * n_trees) + 1
                add(draw(model.lattice, model.shares, count, self._rng).pruned(), weight)
            else:
                assert isinstance(model, DecisionForest)
                parts.append((flat_trees(model), weight * model.weights))
        for group in groups:
            count = int(self._share * n_trees / constants.N_GROUPS) + 1
            add(draw_group(group, count, self._rng), self._share / constants.N_GROUPS)
        # A quarter of a tree for each product keeps a chance for those that no customer drew.
        add(self._cushion(), min(len(self._data.products) / 4 / n_trees, 0.1))
        add(FlatTrees.from_codes([(0,)]), 1e-7)

        trees = FlatTrees(np.concatenate([trees.nodes for trees, _ in parts]))
        weights = np.concatenate([weights for _, weights in parts])
        if size.n_contexts == 1:  # short trees then come many times
            return forest_of(self._data.products, zip(trees.codes(), weights.tolist(), strict=True))
        return DecisionForest(self._data.products, trees, weights / weights.sum())

    def _affordable(self, groups: Sequence[CustomerGroup], wanted: int) -> int:
        """The most of the wanted trees for which there is room and time."""
        trial = [draw_group(group, 8, self._rng).sizes.mean() for group in groups[:2]]
        per_tree = self._share * float(np.mean(trial or [0])) + 20
        # Drawing a ranking takes time for every product, however short the ranking is.
        work = per_tree + sum(len(x.logs) for x in groups[:1]) * len(self._data.products) / 20
        in_time = self._clock.with_grace(_GRACE).left / constants.SECONDS_PER_NODE / work
        with_room = min(wanted, constants.MOST_NODES / per_tree)
        self.is_cut_short |= in_time < with_room
        return int(max(min(with_room, in_time), min(wanted, 2 * constants.N_GROUPS)))

    def _cushion(self) -> FlatTrees:
        """For each product, a customer who wants it first, and then chooses by market share."""
        size = len(self._data.products)
        rates = self._data.counts.sum(axis=0) / self._data.counts.sum() + 1e-9
        times = self._rng.exponential(size=(size, size + 1)) / rates
        times[np.arange(size), np.arange(size) + 1] = 0
        nodes, used = ranking_nodes(times, (), np.zeros(size))
        return FlatTrees(nodes[used])
