"""A blend of logits, rewritten so that trees can follow it.

A tree cannot add up small effects of many products, as a Halo or a context logit does. But it can
check a few products, and then follow a ranking. So the customers are cut into equal *groups*. Each
group has a context tree of its own (contexts.py), and in each context it is a plain latent-class
MNL, whose customers follow rankings (customers.py).

The groups check different products, and their mean is far smoother than any one. Their utilities
and class shares are fitted together, to minimize the mean KL divergence from the blend on probes.
That lets one group overdo what the others cannot see.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, blocks, with_outside
from dfchoice.core.run import Clock
from dfchoice.core.threads import side_by_side
from dfchoice.estimation.distillation import constants
from dfchoice.estimation.distillation.contexts import Contexts, grow
from dfchoice.estimation.lbfgs import minimize
from dfchoice.estimation.logit.mixing import Mixing
from dfchoice.models.base import ChoiceModel
from dfchoice.models.context import ContextLogit, softmax
from dfchoice.models.logit import MNL, HaloMNL

_PENALTY = 3e-8  # towards the start, which is all that is known of an option that a context lacks
_WIDEST = 30.0  # below the best utility, so that exp stays in the range of single precision
# The part of its targets that a context tree takes from the next.
_LEARNING_RATE = 4 / constants.N_GROUPS
_BLOCK = 1 << 16


def as_context_logit(model: ChoiceModel) -> ContextLogit | None:
    """The model in the form that covers all logits, if it is one."""
    if not isinstance(model, MNL | HaloMNL):
        return model if isinstance(model, ContextLogit) else None
    size = len(model.products)
    effects = model.effects if isinstance(model, HaloMNL) else np.zeros((size, 0))
    rank = effects.shape[1]
    return ContextLogit(
        model.products,
        axes=np.eye(size, rank),
        utilities=np.append(0, model.utilities + effects.sum(axis=1)),  # with all else absent
        effects=np.column_stack([np.zeros(rank), -effects.T]),
        tastes=np.zeros((1, size + 1)),
        sizes=np.zeros(1),
        gates=np.zeros((rank, 1)),
    )


@attrs.frozen(eq=False)
class CustomerGroup:
    """With C contexts and K classes.

    Attributes
    ----------
    liking
        K x (N + 1): what each class multiplies an option's attraction by.
    logs
        C x (N + 1 + K): in each context, the common utilities and then the log class shares.
    presence
        C x N: how often each product is offered in each context.
    """

    contexts: Contexts
    liking: Floats
    logs: Floats
    presence: Floats

    def tables(self) -> tuple[Floats, Floats]:
        """For each context, the common attractions and the class shares."""
        utilities, sizes = np.split(self.logs, [self.liking.shape[1]], axis=1)
        utilities = np.maximum(utilities - utilities.max(axis=1, keepdims=True), -_WIDEST)
        return np.exp(utilities), softmax(sizes)

    def through_floor(self, slopes: Floats) -> Floats:
        """The gradient by ``logs``, from that by the logarithms of the tables.

        A utility at the floor does not move with itself, but with the highest in its context.
        """
        utilities = self.logs[:, : self.liking.shape[1]]
        is_held = utilities < utilities.max(axis=1, keepdims=True) - _WIDEST
        held = slopes[:, : utilities.shape[1]] * is_held
        slopes[:, : utilities.shape[1]] -= held
        slopes[np.arange(len(slopes)), utilities.argmax(axis=1)] += held.sum(axis=1)
        return slopes


def predict_groups(groups: Sequence[CustomerGroup], offered: Bools) -> Floats:
    """The probabilities that a forest of endlessly many of their customers would give."""
    shares = np.zeros((len(offered), offered.shape[1] + 1))
    for group in groups:
        common, mix = (table[group.contexts.of(offered)] for table in group.tables())
        shares += Mixing(common * with_outside(offered), mix, group.liking).shares
    return shares / len(groups)


class _Lesson(NamedTuple):
    """What one member of the blend says of the probes."""

    liking: Floats
    utilities: Floats  # probes x (N + 1)
    mix: Floats  # probes x K


class GroupFit:
    """Fits groups to some weighted logits, on these probes."""

    def __init__(self, members: Sequence[tuple[float, ContextLogit]], probes: Bools) -> None:
        self._probes = probes
        self._options = with_outside(probes).astype(np.float32)
        weights = np.array([weight for weight, _ in members])
        weights /= weights.sum()
        # Each group takes the classes of one member, in proportion to their weights.
        self._teachers = np.searchsorted(
            np.cumsum(weights), (np.arange(constants.N_GROUPS) + 0.5) / constants.N_GROUPS
        )
        self._lessons: dict[int, _Lesson] = {}
        self._shares = np.zeros(self._options.shape, dtype=np.float32)
        # Shares on one and the same assortment differ by the context alone, and not by
        # substitution.
        on_average = np.zeros_like(self._shares)
        for index, (weight, (_, model)) in enumerate(zip(weights, members, strict=True)):
            utilities, mix = model.context(probes)
            utilities = np.maximum(utilities - utilities.max(axis=1, keepdims=True), -_WIDEST)
            lesson = _Lesson._make(
                x.astype(np.float32) for x in (np.exp(model.tastes), utilities, mix)
            )
            common = np.exp(lesson.utilities)
            self._shares += (
                weight * Mixing(common * self._options, lesson.mix, lesson.liking).shares
            )
            average = common * self._options.mean(axis=0)
            on_average += weight * Mixing(average, lesson.mix, lesson.liking).shares
            if index in self._teachers:
                self._lessons[index] = lesson
        # Squared differences of square roots are close to KL divergence.
        self._targets = np.sqrt(on_average)

    def solve(self, n_contexts: int, clock: Clock) -> list[CustomerGroup]:
        """Groups with at most so many contexts each. If time is short, they are rougher."""
        groups = []
        places = []
        curvatures = []
        targets = self._targets.copy()
        for teacher in self._teachers.tolist():
            contexts = grow(self._probes, targets, 1 if clock.expired else n_contexts)
            place = contexts.of(self._probes)
            sums = _summing(place, len(contexts.paths))
            sizes = sums.sum(axis=1)[:, None]
            targets -= _LEARNING_RATE * (sums @ targets / sizes)[place]
            liking, utilities, mix = self._lessons[teacher]
            logs = np.hstack([sums @ utilities / sizes, np.log(sums @ mix / sizes + 1e-4)])
            groups.append(
                CustomerGroup(contexts, liking, logs, sums @ self._options[:, 1:] / sizes)
            )
            places.append(place)
            curvatures.append(np.hstack([sums @ self._shares, 0.3 * (sums @ mix)]).ravel())
        if clock.expired:
            return groups
        unit = 1 / np.sqrt(
            np.concatenate(curvatures) / (constants.N_GROUPS * len(self._probes)) + _PENALTY
        )
        cuts = np.cumsum([group.logs.size for group in groups])[:-1]

        def moved(point: Floats) -> list[CustomerGroup]:
            steps = np.split((point * unit).astype(np.float32), cuts)
            pairs = zip(groups, steps, strict=True)
            return [attrs.evolve(x, logs=x.logs + step.reshape(x.logs.shape)) for x, step in pairs]

        def objective(point: Floats) -> tuple[float, Floats]:
            loss, gradient = self._loss(moved(point), places, clock)
            pull = _PENALTY * point * unit
            return loss + float(pull @ (point * unit)) / 2, (gradient + pull) * unit

        # These steps polish a sound start. The forest's own divergence is measured afterwards.
        start = np.zeros(len(unit))
        steps = constants.GROUP_STEPS
        found = minimize(objective, start, clock, tolerance=math.inf, enough=0, iterations=steps)
        return moved(found.point)

    def _loss(
        self, groups: Sequence[CustomerGroup], places: Sequence[Ints], clock: Clock
    ) -> tuple[float, Floats]:
        """The cross-entropy from the blend, and its gradient in the groups' logs."""
        tables = [group.tables() for group in groups]
        count = len(self._probes)
        parts = list(blocks(count, len(self._shares.T), _BLOCK))

        def mixing_of(index: int, rows: slice) -> Mixing:
            common, mix = (table[places[index][rows]] for table in tables[index])
            return Mixing(common * self._options[rows], mix, groups[index].liking)

        def total_of(rows: slice) -> Floats:
            total = np.full_like(self._shares[rows], 1e-20)
            for index in range(len(groups)):
                total += mixing_of(index, rows).shares
            return total

        total = np.vstack(side_by_side(total_of, parts, self._shares.size, clock))
        pulls = self._shares / total

        # Each mixing is computed again, which is quicker than keeping them all in memory.
        def gradient_of(index: int) -> Floats:
            gradient = np.zeros_like(groups[index].logs)
            for rows in parts:
                slopes = mixing_of(index, rows).slopes(pulls[rows], of_liking=False)
                gradient += _summing(places[index][rows], len(gradient)) @ np.hstack(slopes[:2])
            return groups[index].through_floor(gradient).ravel()

        gradients = side_by_side(gradient_of, range(len(groups)), self._shares.size, clock)
        loss = -float((self._shares * np.log(total)).sum(dtype=np.float64))
        return loss / count, np.concatenate(gradients) / count


def _summing(place: Ints, n_contexts: int) -> sparse.csc_array:
    """Contexts x probes: the matrix that adds up each context's rows."""
    ones = np.ones(len(place), dtype=np.float32)
    return sparse.csc_array((ones, place, np.arange(len(place) + 1)), (n_contexts, len(place)))
