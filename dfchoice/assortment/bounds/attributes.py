"""A bound for attribute models of any size, and for their mixtures with logits.

The rules get prices p >= 0. The objective plus p . (limits - activities) is then at least the
objective of every allowed assortment. squeezing.py bounds that sum over all assortments. The best
prices are the duals of a small LP that mixes the assortments met so far (Kelley's method).

A demand model earns N / D. With t the incumbent's revenue and E = N - t D, that is t + E / D. If D
lies between two numbers, E / D is at most E over one of the two. So the bound is the higher of two
plain problems' bounds. As E is 0 at the incumbent, the width of D's range costs only its square.
"""

import math

import attrs
import numpy as np
from scipy.optimize import linprog

from dfchoice.assortment.bounds.class_sum import ClassSum, climb
from dfchoice.assortment.bounds.squeezing import maximize
from dfchoice.assortment.problem.earning import Ratio
from dfchoice.assortment.problem.problem import Problem, Solution, proves
from dfchoice.assortment.problem.rows import decided_by
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.run import Clock, Status
from dfchoice.models.attributes import AttributeModel, first_choices, likeness_of
from dfchoice.models.base import ChoiceModel, kind_of
from dfchoice.models.second_choices import attractions
from dfchoice.models.structure import classes_of, parts_of

# Of the branching, in squeezing.py's measure. These take about a tenth of a second, and a second.
QUICK = 1e6
THOROUGH = 3e7

_STRONGEST = 1e7  # attraction. Beyond it, taking one product out of a sum loses the others.
_ROUNDING = 1e-9  # relative to the largest revenue
_MOST_ROUNDS = 30  # of Kelley's method, which needs about five for one rule
_CLOSE = 1e-5  # relative: the gain at which Kelley's method ends
_RANGE_WORK = 0.05  # of the work, for each end of the range of D


@attrs.frozen(eq=False)
class _Customers:
    """First choices and logit classes, by the problem's positions. Attractions are N x classes."""

    first: Floats
    weights: Floats
    attractions: Floats
    owners: Ints

    def earning(self, revenues: Floats, costs: Floats) -> tuple[ClassSum, Ints]:
        """The revenue less the costs, and the position of each of that function's products."""
        order = np.argsort(revenues, kind="stable")
        function = ClassSum(
            0.0,
            (self.first * revenues - costs)[order],
            revenues[order],
            self.weights,
            self.attractions[order],
            np.append(np.argsort(order), len(order))[self.owners],
            np.zeros(len(self.weights)),
            np.ones(len(self.weights)),
        )
        return function, order

    def around(self, revenues: Floats, offered: Bools, with_flips: bool) -> Floats:
        """The revenue of an assortment, and then that after each flip."""
        function, order = self.earning(revenues, np.zeros(len(revenues)))
        here = function(offered[None, order])
        if not with_flips:
            return here
        return np.append(here, here + function.flip_gains(offered[order])[np.argsort(order)])


def _customers_of(base: ChoiceModel, order: Ints) -> _Customers | None:
    """None if some part of the model is neither an attribute model nor made of logit classes."""
    size = len(order)
    first = np.zeros(size)
    blocks = []
    for share, part in parts_of(base):
        if isinstance(part, AttributeModel) and kind_of(part) == "attribute":
            shares, buying = first_choices(part.utilities)
            first[order] += share * buying * shares
            pulls = attractions(shares, likeness_of(part), part.walk_away)
            blocks.append((share * buying * shares, pulls, order))
        elif classes := classes_of(part):
            pulls = np.exp(np.minimum(classes[0], math.log(2 * _STRONGEST)))
            blocks.append((share * classes[1], pulls, np.full(len(pulls), size)))
        else:
            return None
    weights, pulls, owners = (np.concatenate(each) for each in zip(*blocks, strict=True))
    if pulls.max() > _STRONGEST:
        return None
    return _Customers(first, weights, pulls.T[np.argsort(order)], owners)


def can_squeeze(base: ChoiceModel) -> bool:
    """Whether this model, or the base of a demand model, has such a bound."""
    return _customers_of(base, np.arange(len(base.products))) is not None


def bound_by_squeezing(problem: Problem, best: Bools, clock: Clock, work: float) -> Solution | None:
    """This allowed assortment or a better one, and a bound. None if the models have no such bound.

    The worst case over several models is at most each model's own best.
    """
    bounds = []
    for goal, purchase in zip(
        problem.goals, problem.purchases or [None] * len(problem.goals), strict=True
    ):
        if (customers := _customers_of(goal.base, goal.order)) is None:
            continue
        back = np.argsort(goal.order)
        buying = None if purchase is None else purchase.at_level(problem.floor).revenues[back]
        level = float(goal(best[None])[0])
        ends = [1.0]
        if goal.ratio is not None:
            ends = _range_of(goal.ratio, customers, best, work * _RANGE_WORK, clock.part(0.2))
        by_end = []
        for number, end in enumerate(ends):
            part = clock.part(1 / (len(ends) - number))
            revenues = goal.at_level(level).revenues[back] / end
            met, bound = _plain_bound(
                problem, customers, revenues, buying, best, work / len(ends), part
            )
            by_end.append(bound + level - level / end + _ROUNDING * np.abs(revenues).max())
            best = max([best, *met[problem.feasible(met)]], key=problem.value)
        bounds.append(max(by_end))
    if not bounds:
        return None
    bound = min(*bounds, problem.ceiling)
    if proves(bound, problem.value(best)):
        return Solution(best, bound, Status.OPTIMAL)
    return Solution(best, bound, Status.TIME_LIMIT if clock.expired else Status.CONVERGED)


def _range_of(
    ratio: Ratio, customers: _Customers, start: Bools, work: float, clock: Clock
) -> list[float]:
    """The least and the most that D can be."""
    excess = ratio.excess.revenues[np.argsort(ratio.excess.order)]
    ends = []
    for sign in (-1, 1):
        function, order = customers.earning(sign * excess, np.zeros(len(excess)))
        _, most = maximize(function, start[order], np.ones_like(start), work, clock)
        ends.append(1 + sign * most)
    return [float(end) for end in np.clip(ends, *ratio.denominators)]


def _plain_bound(
    problem: Problem,
    customers: _Customers,
    revenues: Floats,
    buying: Floats | None,
    best: Bools,
    work: float,
    clock: Clock,
) -> tuple[Bools, float]:
    """The assortments met, and a bound on these revenues less the costs, within the rules.

    Under the revenues ``buying``, an assortment must earn the problem's floor.
    """
    required, barred = decided_by(problem.matrix, problem.limits)
    free = ~(required | barred)

    def columns(offered: Bools, with_flips: bool = False) -> Floats:
        """Each assortment's objective, and by how much it passes each rule's limit."""
        rows = offered[None]
        if with_flips:
            rows = np.vstack([rows, offered ^ np.eye(problem.size, dtype=np.bool_)])
        fields: list[Floats] = [
            customers.around(revenues, offered, with_flips) - rows @ problem.costs,
            rows @ problem.matrix.T - problem.limits,
        ]
        if buying is not None:
            fields.append(problem.floor - customers.around(buying, offered, with_flips))
        return np.asarray(np.column_stack(fields)[np.append(True, free)[: len(rows)]])

    def priced(prices: Floats) -> tuple[ClassSum, Ints]:
        of_rows = prices[: len(problem.limits)]
        of_floor = 0.0 if buying is None else float(prices[-1])
        function, order = customers.earning(
            revenues if buying is None else revenues + of_floor * buying,
            problem.costs + of_rows @ problem.matrix,
        )
        constant = float(of_rows @ problem.limits) - of_floor * problem.floor
        return attrs.evolve(function, constant=constant), order

    table = columns(best, with_flips=True)
    unit = float(np.abs(table[:, 0]).max()) or 1.0
    met = [best]
    chosen = np.zeros(table.shape[1] - 1)
    lowest = math.inf
    for _ in range(_MOST_ROUNDS if len(chosen) else 0):
        mixed = linprog(
            -table[:, 0] / unit, table[:, 1:].T, 0 * chosen, np.ones((1, len(table))), [1]
        )
        if not mixed.success or clock.expired:
            break
        prices = unit * np.maximum(-mixed.ineqlin.marginals, 0)
        function, order = priced(prices)
        found = climb(function, met[-1][order], free[order], clock)
        met.append(found[np.argsort(order)])
        if (value := float(function(found[None])[0])) < lowest:
            chosen = prices
            lowest = value
        if lowest <= unit * (_CLOSE - mixed.fun):
            break
        table = np.vstack([table, columns(met[-1])])
    function, order = priced(chosen)
    found, bound = maximize(function, met[-1][order], free[order], work, clock)
    return np.array([*met, found[np.argsort(order)]]), bound
