"""Local search for an assortment, with few predictions: a plan needs one search for every store.

Each round predicts all the assortments that are one flip away. Adding up those changes gives a
guess for any set of flips, and the guesses pick which further assortments are worth a prediction:
the best pairs of flips, and a run of many. The search moves to the best assortment that it has
predicted.

The optimizer's tabu search finds equally good assortments for an attribute model, but takes 7 times
as long for 60 products, and 29 times for 300.
"""

from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dfchoice.assortment.problem.problem import Problem
from dfchoice.core.arrays import Bools, Floats, Ints

# From assortments to their objectives and their purchase probabilities.
Evaluate: TypeAlias = Callable[[Bools], tuple[Floats, Floats]]

# The guess undervalues a swap of close substitutes, so more pairs are tried before giving up.
_PAIRS_PER_FLIP = (1, 8)
_PAIRED = 40  # of the flips that act alike on the rules, only so many of the best form pairs
_LOCKED = 3  # flips that get a run of their own, to fix the rules that they break


def local_optimum(evaluate: Evaluate, problem: Problem, start: Bools) -> Bools | None:
    """An assortment that no move tried can improve, or None if that assortment breaks a rule.

    The start may break rules. Getting nearer to the rules then comes before earning more.
    """
    assortment = start
    while True:
        around = _Neighbourhood(evaluate, problem, assortment)
        for breadth in _PAIRS_PER_FLIP:
            if (better := around.better(breadth * len(around.paired))) is not None:
                assortment = better
                break
        else:
            return assortment if around.breach == 0 else None


class _Neighbourhood:
    """One assortment, with the effect of each flip on the objective and on every rule."""

    def __init__(self, evaluate: Evaluate, problem: Problem, assortment: Bools) -> None:
        self._evaluate = evaluate
        self._problem = problem
        self._assortment = assortment
        size = problem.size
        # A move is two flips. The number N stands for no flip, so single flips are moves too.
        self._flips = np.eye(size + 1, size, dtype=np.bool_)
        self._values, activities = self._measure(assortment ^ self._flips)
        self._breaches = self._breach(activities)
        self.breach = float(self._breaches[size])
        self._activity = activities[size]
        gains = self._values - self._values[size]
        steps = activities - self._activity
        self._single_gains = gains[:size]
        self._single_steps = steps[:size]
        self.paired = self._worth_pairing()
        ends = np.append(self.paired, size)
        self._first, self._second = ends[np.array(np.triu_indices(len(ends), 1))]
        self._gains = gains[self._first] + gains[self._second]
        self._steps = steps[self._first] + steps[self._second]

    def _worth_pairing(self) -> Ints:
        """The best flips of each kind. Flips of one kind have the same effect on every rule."""
        steps = self._single_steps if self._problem.floor else self._single_steps[:, :-1]
        seen: Counter[bytes] = Counter()
        best = []
        for flip in np.argsort(-self._single_gains, kind="stable").tolist():
            kind = steps[flip].tobytes() + self._assortment[flip].tobytes()
            seen[kind] += 1
            if seen[kind] <= _PAIRED:
                best.append(flip)
        return np.sort(best)

    def _measure(self, assortments: Bools) -> tuple[Floats, Floats]:
        """The objectives, and the rules' activities with the purchase probability last."""
        values, buying = self._evaluate(assortments)
        return values, np.column_stack([assortments @ self._problem.matrix.T, buying])

    def _breach(self, activities: Floats) -> Floats:
        """How far each assortment is from obeying the rules."""
        shortfall = np.maximum(self._problem.floor - activities[:, -1], 0)
        return np.asarray(self._problem.excess(activities[:, :-1]) + shortfall)

    def _scores(self, activity: Floats) -> Floats:
        """The guessed merit of each move from this activity. A useless move has minus infinity."""
        now = self._breach(activity[None])[0]
        fixed = now - self._breach(activity + self._steps)
        if now == 0:
            return np.where(fixed == 0, self._gains, -np.inf)
        return np.where(fixed > 1e-9 * now, self._gains / np.maximum(fixed, 1e-9 * now), -np.inf)

    def _run(self, first: int | None = None) -> list[Bools]:
        """The assortments along a greedy series of moves, in which no product flips twice.

        A product given as ``first`` flips beforehand, whatever rule that breaks.
        """
        assortment = self._assortment
        activity = self._activity
        if first is not None:
            assortment = assortment ^ self._flips[first]
            activity = activity + self._single_steps[first]
        run: list[Bools] = []
        while True:
            moved = np.append(assortment != self._assortment, False)
            scores = np.where(
                moved[self._first] | moved[self._second], -np.inf, self._scores(activity)
            )
            move = int(scores.argmax())
            if scores[move] <= (-np.inf if self._breach(activity[None])[0] else 0):
                return run
            assortment = (
                assortment ^ self._flips[self._first[move]] ^ self._flips[self._second[move]]
            )
            activity = activity + self._steps[move]
            run.append(assortment)

    def _locked(self, scores: Floats) -> list[int]:
        """The best flips that no move allows, as of a product that requires two others."""
        is_free = np.zeros(self._problem.size + 1, dtype=np.bool_)
        is_free[self._first[np.isfinite(scores)]] = True
        is_free[self._second[np.isfinite(scores)]] = True
        locked = self.paired[~is_free[self.paired] & (self._single_gains[self.paired] > 0)]
        return list(locked[np.argsort(-self._single_gains[locked], kind="stable")[:_LOCKED]])

    def better(self, n_pairs: int) -> Bools | None:
        """The best of the flips, the runs and this many pairs, if that move is an improvement."""
        scores = self._scores(self._activity)
        moves = np.argsort(-scores, kind="stable")[: min(n_pairs, np.isfinite(scores).sum())]
        pairs = (
            self._assortment ^ self._flips[self._first[moves]] ^ self._flips[self._second[moves]]
        )
        runs = [
            assortment for first in (None, *self._locked(scores)) for assortment in self._run(first)
        ]
        further = np.vstack([self._assortment, pairs, *runs])
        values, activities = self._measure(further)

        assortments = np.vstack([self._assortment ^ self._flips, further])
        values = np.append(self._values, values)
        breaches = np.append(self._breaches, self._breach(activities))
        best = np.lexsort((-values, breaches))[0]
        own = self._values[-1]
        if self.breach:
            is_better = breaches[best] < self.breach * (1 - 1e-9)
        else:
            is_better = values[best] > own + 1e-10 * abs(own)  # more than rounding
        return assortments[best] if is_better else None
