"""Distillation by column generation, which is accurate for any blend of few products.

The blend's predictions B on some *probe* assortments are taken for data, and column generation
finds the forest F that minimizes

    the mean over the probes of KL(B[probe] || F[probe]).

It starts from trees drawn from the members, and the greedy pricer adds what those lack. The best
weights are zero for most trees, which is what makes the forest thin.

KL divergence is convex, so members that are forests already can stay as they are: if the others
have the weight s and are imitated within ε, the whole is within s ε.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, all_subsets
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData, InferredChoices
from dfchoice.estimation.columns.generation import pricing_problem, starting_trees
from dfchoice.estimation.columns.masters.common import Stop
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.convergence import verdict, worst
from dfchoice.estimation.distillation import constants
from dfchoice.estimation.distillation.patch import patched
from dfchoice.estimation.distillation.probes import broad_probes
from dfchoice.estimation.losses import divergence
from dfchoice.estimation.regularized.model import FlowModel
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import mean_of
from dfchoice.models.context import ContextLogit
from dfchoice.models.convert import to_forest
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import DecisionForest, flat_trees, forest_of, mix_forests
from dfchoice.models.lattice import draw
from dfchoice.models.logit import MNL, HaloMNL, LatentClassMNL
from dfchoice.models.trees import Code, ranking_code
from dfchoice.models.voting import vote

_CHECKS = 500  # further probes, which the forest was not fitted to
_FOR_CUSHION = 0.1  # of the tolerance
_DRAWING_SHARE = 0.25  # of the time left; checking and mixing the draws takes as long again
_GRACE = 0.5  # seconds past the limit, without which a short limit would give a useless forest


class Distilled(NamedTuple):
    """A forest, and its mean KL divergence from the blend."""

    forest: DecisionForest
    error: float


def distill(
    members: Sequence[tuple[float, ChoiceModel]],
    data: ChoiceData,
    depth: int,
    tolerance: float,
    seed: int,
    run: Run,
) -> Distilled:
    """A forest near the weighted members, and a bound on its mean KL divergence from them.

    If time is short, the forest is rougher, and ``run`` is marked as cut short.
    """
    if isinstance(data, InferredChoices):
        # Lost sales are small differences between purchase rates, which distillation must not blur.
        tolerance *= float(data.counts[:, 1:].sum() / data.counts.sum()) / 4
    ready = [(weight, model) for weight, model in members if isinstance(model, DecisionForest)]
    rest = [(weight, model) for weight, model in members if not isinstance(model, DecisionForest)]
    share = sum(weight for weight, _ in rest)
    error = 0.0
    if rest:
        scaled = [(weight / share, model) for weight, model in rest]
        forest, error = _imitate(scaled, data, depth, tolerance, seed, run)
        ready.append((share, forest))
    return Distilled(mix_forests(ready), share * error)


def _imitate(
    members: Sequence[tuple[float, ChoiceModel]],
    data: ChoiceData,
    depth: int,
    tolerance: float,
    seed: int,
    outer: Run,
) -> Distilled:
    """Fit a forest to the blend.

    The members' predictions on probe assortments become data, which column generation fits until
    the divergence is within the tolerance. With few products every assortment is a probe, and if
    trees may have any depth, a patch (patch.py) takes over after some rounds. With more products
    the probes resemble the data, and the divergence is measured on fresh ones.
    """
    rng = np.random.default_rng(seed)
    size = len(data.products)
    n_candidates, seconds_to_finish = _budget(members, data, outer.clock)
    run = Run.within(Clock(max(outer.clock.left - seconds_to_finish, 0), outer.clock))

    def target(offered: Bools) -> ChoiceData:
        return ChoiceData(data.products, offered, mean_of(members, offered))

    may_patch = size <= constants.EXACT_UP_TO and depth > size
    if size <= constants.EXACT_UP_TO:
        probes = check = all_subsets(size)
        n_rounds = max(constants.FEWEST_ROUNDS, constants.ROUNDS_BY_PROBES / len(probes))
        stop = Stop(tolerance * (1 - _FOR_CUSHION), proves=False)
        stop = attrs.evolve(stop, most_rounds=n_rounds) if may_patch else stop
    else:
        probes = broad_probes(data, constants.PROBES, rng)
        check = broad_probes(data, _CHECKS, rng)
        stop = Stop(tolerance * (1 - _FOR_CUSHION), constants.MIN_GAIN, proves=False)
        depth = min(depth, constants.DEPTH)
    drawn: list[tuple[Code, float]] = []
    for weight, member in members:
        codes = _candidates(member, data, int(weight * n_candidates) + 1, rng).pruned().codes()
        drawn += [(code, weight / len(codes)) for code in codes]

    forests = []
    if not run.clock.expired:
        goal = target(probes)
        problem = pricing_problem(goal, "likelihood", depth, None, seed, run)
        trees = {code: 0.0 for code, _ in drawn}
        trees |= starting_trees(goal, problem, None, "likelihood", run)
        chain = PricerChain(problem, "greedy", exact=False)
        forests.append(list(maximize_likelihood(goal, trees, chain, stop, run).items()))
        if not may_patch:
            outer.status = worst([outer.status, run.status])
    if run.clock.expired or run.is_cut_short:
        forests.append(drawn)  # a fit that was cut short can be further from the blend
        outer.is_cut_short = True
    outer.is_cut_short |= n_candidates < constants.CANDIDATES
    judge = target(check)
    least = tolerance * _FOR_CUSHION
    options = (_cushion(forest_of(data.products, each), judge, least) for each in forests)
    best = min(options, key=lambda option: option.error)
    if not may_patch:
        return best
    forest = patched(best.forest, judge, tolerance)
    error = divergence(judge, forest.predict(check))
    outer.status = worst([outer.status, verdict(error, error, tolerance, outer.clock)])
    return Distilled(forest, error)


def _budget(
    members: Sequence[tuple[float, ChoiceModel]], data: ChoiceData, clock: Clock
) -> tuple[int, float]:
    """How many candidate trees to draw, and the seconds to keep for finishing with so many.

    Both follow from a trial: a few trees are drawn, and predict the data.
    """
    if clock.left == math.inf:
        return constants.CANDIDATES, 0.0
    watch = Clock()
    heaviest = max(members, key=lambda member: member[0])[1]
    n_trial = int(np.clip(20_000 // len(data.products), 10, 100))  # more products, longer trees
    trees = _candidates(heaviest, data, n_trial, np.random.default_rng(0))
    vote(trees, np.ones(len(trees)), data.offered)
    per_tree = max(watch.elapsed, 1e-6) / n_trial
    affordable = _DRAWING_SHARE * clock.with_grace(_GRACE).left / per_tree
    count = int(np.clip(affordable, n_trial, constants.CANDIDATES))
    return count, 2 * count * per_tree  # the forest is checked, and then predicts the data


def _candidates(
    model: ChoiceModel, data: ChoiceData, count: int, rng: np.random.Generator
) -> FlatTrees:
    """Trees of the kind that the model's customers follow."""
    if isinstance(model, FlowModel):
        return draw(model.lattice, model.shares, count, rng)
    if isinstance(model, ContextLogit):
        utilities, mix = (part.mean(axis=0) for part in model.context(data.offered))
        by_class = utilities + model.tastes
        model = LatentClassMNL(model.products, by_class[:, 1:] - by_class[:, :1], mix)
    if isinstance(model, HaloMNL):
        model = MNL(model.products, model.utilities + model.effects @ (~data.offered).mean(axis=0))
    forest = to_forest(model, n_trees=count, seed=int(rng.integers(1 << 32)))
    repeats = np.round(forest.weights * count).astype(np.intp)
    return flat_trees(forest).take(np.arange(len(repeats)).repeat(repeats))


def _cushion(forest: DecisionForest, check: ChoiceData, least: float) -> Distilled:
    """Mix in one-product customers, so that no offered option has probability zero.

    Their share is the best of a few from ``least`` up to a tenth.
    """
    codes = [(0,), *(ranking_code([p]) for p in range(len(forest.products)))]
    even = forest_of(forest.products, ((code, 1.0) for code in codes))
    main: Floats = forest.predict(check.offered)
    spare = np.column_stack([1 + (~check.offered).sum(axis=1), check.offered]) / len(codes)
    error, share = min(
        (divergence(check, (1 - share) * main + share * spare), share)
        for share in np.geomspace(min(least, 0.1), 0.1, 8).tolist()
    )
    return Distilled(mix_forests([(1 - share, forest), (share, even)]), error)
