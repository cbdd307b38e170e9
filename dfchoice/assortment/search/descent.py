"""Local search with few predictions, for a chain, which needs many searches for every store.

Each round predicts all the assortments that are one flip away. Adding up those changes gives a
guess for any set of flips, and the guesses pick which further assortments are worth a prediction:

- the best pairs of flips, and a run of many;
- if none of those gains, a *detour* for each product: flip the product, mend the rules that this
  breaks, and use the room that is left. So one wide product can give way to three narrow ones.

The search moves to the best assortment that it has predicted. Tabu search finds no better
assortments for an attribute model, and takes 7 times as long for 60 products, and 29 times for 300.
"""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from dfchoice.assortment.problem.problem import Problem
from dfchoice.core.arrays import Bools, Floats, Ints, blocks
from dfchoice.core.run import Clock

# From assortments to their objectives, and to by how much they pass a floor, such as that on the
# purchase probability. Without a floor the second array is infinite.
Evaluate: TypeAlias = Callable[[Bools], tuple[Floats, Floats]]

# The guess undervalues a swap of close substitutes, so more pairs are tried before giving up.
_PAIRS_PER_FLIP = (1, 8)
_PAIRED = 40  # of the flips that act alike on the rules, only so many of the best form pairs
_DETOUR = 6  # flips after the first
_GRACE = 0.2  # seconds


class Detours(NamedTuple):
    """For each product, the best assortment found in which the product is flipped.

    Where no such assortment obeys the rules, the value is minus infinity.
    """

    assortments: Bools
    values: Floats


def descend(
    evaluate: Evaluate, rules: Problem, start: Bools, free: Bools, clock: Clock
) -> "Surroundings":
    """An assortment that no move of the free products improves, as far as the time allows.

    The start may break rules. Getting nearer to the rules then comes before earning more, and the
    result's ``breach`` says whether the rules were reached. That mending goes on for a moment after
    the time is up. Only the rows of ``rules`` are used.
    """
    around = Surroundings(evaluate, rules, start, free)
    patient = clock.with_grace(_GRACE)
    while not (patient if around.breach else clock).expired:
        if (better := around.better()) is None:
            break
        around = Surroundings(evaluate, rules, better, free)
    return around


class Surroundings:
    """One assortment, with the effect of each flip on the objective and on every rule."""

    def __init__(self, evaluate: Evaluate, rules: Problem, assortment: Bools, free: Bools) -> None:
        self._evaluate = evaluate
        self._rules = rules
        self._free = free
        self.assortment = assortment
        size = len(assortment)
        # A move is two flips. The number N stands for no flip, so single flips are moves too.
        self._flips = np.eye(size + 1, size, dtype=np.bool_)
        self._values, excesses = self._measure(assortment ^ self._flips)
        self._breaches = _breach(excesses)
        self.value = float(self._values[size])
        self.breach = float(self._breaches[size])
        self._excess = excesses[size]
        self._gains = self._values - self.value
        self._steps = excesses - self._excess

    def _measure(self, assortments: Bools) -> tuple[Floats, Floats]:
        """The objectives, and by how much each rule is broken, which is negative if it is kept."""
        values, surplus = self._evaluate(assortments)
        excesses = assortments @ self._rules.matrix.T - self._rules.limits
        if np.isfinite(surplus[0]):
            excesses = np.column_stack([excesses, -surplus])
        return values, excesses

    @cached_property
    def _paired(self) -> Ints:
        """The best free flips of each kind. Flips of one kind act alike on every rule."""
        flips = np.flatnonzero(self._free)
        if len(flips) <= _PAIRED:
            return flips
        seen: Counter[bytes] = Counter()
        best = []
        for flip in flips[np.argsort(-self._gains[flips], kind="stable")].tolist():
            kind = self._steps[flip].round(9).tobytes() + self.assortment[flip].tobytes()
            seen[kind] += 1
            if seen[kind] <= _PAIRED:
                best.append(flip)
        return np.sort(best)

    @cached_property
    def _moves(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Each move's two flips, its guessed gain, and its effect on the rules."""
        ends = np.append(self._paired, len(self.assortment))
        first, second = ends[np.array(np.nonzero(ends[:, None] < ends))]
        gains = self._gains[first] + self._gains[second]
        return first, second, gains, self._steps[first] + self._steps[second]

    @cached_property
    def _prices(self) -> Floats:
        """What a unit of each rule's room is worth, by the guesses.

        The prices p minimize the sum of (gain - p . step)+ over the flips, plus the worth of the
        room that is left. That sum bends where a term is 0, so each price in turn tries the bends.
        """
        gains = self._gains[self._paired]
        steps = self._steps[self._paired]
        prices = np.zeros(len(self._excess))
        for row in np.flatnonzero(self._excess + np.maximum(steps, 0).sum(axis=0) > 0).tolist():
            own = steps[:, row]
            counts = np.abs(own) > 1e-9
            tried = np.append(0, np.maximum(gains[counts] / own[counts], 0))
            totals = np.maximum(gains - tried[:, None] * own, 0).sum(axis=1)
            prices[row] = tried[(totals - tried * self._excess[row]).argmin()]
            gains = gains - prices[row] * own
        return prices

    def _merits(self, excess: Floats, gains: Floats, steps: Floats) -> Floats:
        """The guessed merit of moves, which is minus infinity for a useless move.

        While a rule is broken, the merit is the gain for each unit that is mended. Otherwise a move
        must keep the rules, and its merit is the gain less the worth of the room it takes.
        """
        now = _breach(excess)
        mended = now - _breach(excess + steps)
        mends = mended > 1e-9 * now
        of_mending = np.where(mends, gains / np.where(mends, mended, 1), -np.inf)
        return np.where(
            now > 0, of_mending, np.where(mended > -1e-12, gains - steps @ self._prices, -np.inf)
        )

    def _run(self) -> list[Bools]:
        """The assortments along a greedy series of moves, in which no product flips twice."""
        first, second, gains, steps = self._moves
        assortment = self.assortment
        excess = self._excess
        run: list[Bools] = []
        while len(first):
            merits = self._merits(excess, gains, steps)
            merits[(gains <= 0) & (_breach(excess) == 0)] = -np.inf
            if merits[move := merits.argmax()] == -np.inf:
                break
            flips = self._flips[first[move]] | self._flips[second[move]]
            assortment = assortment ^ flips
            excess = excess + steps[move]
            run.append(assortment)
            moved = np.append(flips, False)
            left = np.flatnonzero(~(moved[first] | moved[second]))
            first, second, gains, steps = first[left], second[left], gains[left], steps[left]
        return run

    @cached_property
    def _detours(self) -> tuple[Bools, Floats, Floats]:
        """Each product's detour, with its objective and its breach."""
        size = len(self.assortment)
        flips = self._flips[:size].copy()
        partners = self._paired
        gains = self._gains[partners]
        steps = self._steps[partners]
        for part in blocks(size if len(partners) else 0, steps.size):
            rows = np.arange(size)[part]
            excess = self._excess + self._steps[rows]
            for _ in range(_DETOUR):
                merits = self._merits(excess[:, None], gains, steps)
                merits[(gains <= 0) & (_breach(excess[:, None]) == 0)] = -np.inf
                merits[flips[np.ix_(rows, partners)]] = -np.inf
                goes_on = merits.max(axis=1) > -np.inf
                if not goes_on.any():
                    break
                rows = rows[goes_on]
                best = merits.argmax(axis=1)[goes_on]
                flips[rows, partners[best]] = True
                excess = excess[goes_on] + steps[best]
        assortments = self.assortment ^ flips
        values, excesses = self._measure(assortments)
        breaches = _breach(excesses)
        # A guess may be wrong, and the flip alone better.
        is_alone = (self._breaches[:size] <= breaches) & (self._values[:size] >= values)
        is_alone |= (self._breaches[:size] == 0) & (breaches > 0)
        return (
            np.where(is_alone[:, None], self.assortment ^ self._flips[:size], assortments),
            np.where(is_alone, self._values[:size], values),
            np.where(is_alone, self._breaches[:size], breaches),
        )

    @property
    def detours(self) -> Detours:
        """The products that are not free have detours too, in which the other flips are free."""
        assortments, values, breaches = self._detours
        return Detours(assortments, np.where(breaches == 0, values, -np.inf))

    @property
    def with_detours(self) -> Bools:
        """The assortment itself, and then the detours that obey the rules."""
        assortments, _, breaches = self._detours
        return np.vstack([self.assortment, assortments[breaches == 0]])

    def better(self) -> Bools | None:
        """The first improvement among ever more moves, or None."""
        if not self._free.any():
            return None
        first, second, gains, steps = self._moves
        merits = self._merits(self._excess, gains, steps)
        moves = np.argsort(-merits, kind="stable")[: np.isfinite(merits).sum()]
        few, many = (count * len(self._paired) for count in _PAIRS_PER_FLIP)

        def pairs(own: Ints) -> Bools:
            return self.assortment ^ self._flips[first[own]] ^ self._flips[second[own]]

        singles = self.assortment ^ self._flips[:-1][self._free]
        found = self._best_of(np.vstack([singles[:0], pairs(moves[:few]), *self._run()]), singles)
        if found is None:
            assortments, values, breaches = self._detours
            free = self._free
            found = self._improvement(assortments[free], values[free], breaches[free])
        return self._best_of(pairs(moves[few:many]), singles) if found is None else found

    def _best_of(self, further: Bools, singles: Bools) -> Bools | None:
        values = self._values[:-1][self._free]
        breaches = self._breaches[:-1][self._free]
        if len(further):
            own, excesses = self._measure(further)
            values = np.append(values, own)
            breaches = np.append(breaches, _breach(excesses))
        return self._improvement(np.vstack([singles, further]), values, breaches)

    def _improvement(self, assortments: Bools, values: Floats, breaches: Floats) -> Bools | None:
        best = np.lexsort((-values, breaches))[0]
        if self.breach:
            is_better = breaches[best] < self.breach * (1 - 1e-9)
        else:  # by more than rounding
            is_better = breaches[best] == 0 and values[best] > self.value + 1e-10 * abs(self.value)
        return assortments[best] if is_better else None


def _breach(excesses: Floats) -> Floats:
    """How far assortments are from obeying the rules, which run along the last axis."""
    return np.asarray(np.maximum(excesses, 0) @ np.ones(excesses.shape[-1]))
