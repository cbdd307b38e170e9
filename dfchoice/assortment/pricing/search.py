"""The best assortment and prices together, by a few assortment problems at fixed prices.

points.py shows that the best prices depend only on the level of revenue. Hence:

- Without fixed costs or a floor, search at the prices that are best for the incumbent's revenue.
  If no assortment beats it there, none does at any prices (Dinkelbach).
- With fixed costs, the best assortment need not have the highest revenue. So search at every choice
  of prices that is best for some revenue that it could have.
- A floor on the purchase probability q ties the prices together. For any bonus b >= 0, objective
  + b (q - floor) is an upper bound, and it is the objective with margins m + b. Take the best
  untried assortment under that bound, find its best prices exactly, and go on until the bound falls
  to the incumbent.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.assortment.methods import solve
from dfchoice.assortment.pricing.points import PricePoints
from dfchoice.assortment.problem.earning import earning_of
from dfchoice.assortment.problem.problem import Problem, Solution
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.run import Clock, Status

_GAP = 1e-7  # relative: a bound this near to the incumbent proves it


class PricedAssortment(NamedTuple):
    """An assortment or None, a point for each product, their objective, a bound, and the status."""

    offered: Bools | None
    choice: Ints
    value: float
    bound: float
    status: Status


@attrs.frozen
class PriceSearch:
    """Searches over assortments and price points, with one method for every assortment problem."""

    points: PricePoints
    method: str
    seed: int
    clock: Clock
    warnings: list[str] = attrs.field(factory=list)  # of the searches that could prove nothing

    def run(self, problem: Problem) -> PricedAssortment:
        """Solve a problem that was built at the most attractive prices.

        Its floor then admits exactly the assortments that can reach the floor at some prices.
        """
        relaxed = self._without_floor(problem, self.points.margins)
        if relaxed.offered is None or self._slack(problem, relaxed) >= 0:
            return relaxed
        return self._with_floor(problem, relaxed)

    def _assortment(self, problem: Problem, choice: Ints, margins: Floats) -> Solution:
        """The best assortment at these prices."""
        order = problem.goals[0].order
        goal = earning_of(self.points.model_at(choice), order, self.points.of(margins, choice))
        (found,) = solve(
            attrs.evolve(problem, goals=(goal,)), self.method, 1, self.seed, self.clock
        )
        self.warnings.extend(filter(None, [found.warning]))
        return found

    def _priced(
        self, problem: Problem, offered: Bools, margins: Floats, floor: float = 0
    ) -> PricedAssortment:
        """An assortment at its best prices, with nothing proven."""
        choice, revenue = self.points.best_for(offered, margins, floor, self.clock)
        value = revenue - float(problem.costs @ offered)
        return PricedAssortment(offered, choice, value, math.inf, Status.CONVERGED)

    def _slack(self, problem: Problem, priced: PricedAssortment) -> float:
        """By how much the purchase probability is above the floor."""
        assert priced.offered is not None
        shares = self.points.model_at(priced.choice).predict_array(priced.offered[None, :])
        return float(shares[0, 1:].sum()) - problem.floor

    def _without_costs(self, problem: Problem, margins: Floats) -> PricedAssortment:
        points = self.points
        best = PricedAssortment(
            None, points.best_at(0, margins), -math.inf, math.inf, Status.TIME_LIMIT
        )
        if self.method in ("mip", "benders"):  # proofs are dear, so find the level without them
            quick = attrs.evolve(self, method="tabu", clock=self.clock.part(0.3))
            best = quick._without_costs(problem, margins)
        ceiling = points.shoppers * max(float(margins.max()), 0)
        while True:
            level = 0.0 if best.offered is None else best.value
            choice = points.best_at(level, margins)
            found = self._assortment(problem, choice, margins)
            if found.status == Status.INFEASIBLE and best.offered is None:
                return best._replace(bound=found.bound, status=found.status)
            # At any prices, a gain over the level is at most this search's, times the ratio of
            # the two denominators.
            stretch = max(points.weights.max(), 1) / min(points.weights.min(), 1)
            ceiling = min(ceiling, level + float(stretch) * max(found.bound - level, 0))
            if found.offered is None and best.offered is None:
                return best._replace(bound=ceiling, status=found.status)
            new = best if found.offered is None else self._priced(problem, found.offered, margins)
            at_level = best.offered is not None and new.value <= best.value
            best = new if new.value > best.value else best
            # The same prices would only give the same search again.
            if at_level or (points.best_at(best.value, margins) == choice).all():
                proven = found.status == Status.OPTIMAL
                return best._replace(bound=best.value if proven else ceiling, status=found.status)
            if self.clock.expired:
                return best._replace(bound=ceiling, status=Status.TIME_LIMIT)

    def _without_floor(self, problem: Problem, margins: Floats) -> PricedAssortment:
        if not problem.costs.any():
            return self._without_costs(problem, margins)
        free = attrs.evolve(problem, costs=np.zeros(problem.size))
        richest = attrs.evolve(self, clock=self.clock.part(0.3))._without_costs(free, margins)
        if richest.offered is None:
            return richest
        least_cost = float(np.minimum(problem.costs, 0).sum())
        best = self._priced(problem, richest.offered, margins)
        status = Status.OPTIMAL
        # The bound on revenue is valid whether or not it is tight, so the searches below prove.
        choices = self.points.best_between(best.value + least_cost, richest.bound, margins)
        for choice in reversed(list(choices)):
            if self.clock.expired:
                status = Status.TIME_LIMIT
                break
            found = self._assortment(problem, choice, margins)
            status = found.status if found.status != Status.OPTIMAL else status
            if found.offered is not None:
                new = self._priced(problem, found.offered, margins)
                best = new if new.value > best.value else best
        bound = best.value if status == Status.OPTIMAL else richest.bound - least_cost
        return best._replace(bound=bound, status=status)

    def _with_floor(self, problem: Problem, relaxed: PricedAssortment) -> PricedAssortment:
        margins = self.points.margins
        floor = problem.floor
        best = relaxed._replace(offered=None, value=-math.inf)
        bound = relaxed.bound
        # The bound is tightest near the bonus at which the relaxed answer just meets the floor.
        bonus = 0.0
        too_low = 0.0
        too_high = math.inf
        while relaxed.offered is not None:
            new = self._priced(problem, relaxed.offered, margins, floor)
            best = new if new.value > best.value else best
            penalty = bonus * floor
            bound = min(bound, max(relaxed.bound - penalty, best.value))
            if self.clock.expired:
                return best._replace(bound=bound, status=Status.TIME_LIMIT)
            if relaxed.value - penalty <= best.value + _GAP * abs(best.value):
                return best._replace(bound=bound, status=relaxed.status)
            if self._slack(problem, relaxed) < 0:
                too_low = bonus
                too_high = 1.1 * too_high
            else:
                too_low = 0.9 * too_low
                too_high = bonus
            first = problem.scale / 10
            bonus = (too_low + too_high) / 2 if too_high < math.inf else max(2 * bonus, first)
            problem = problem.without(relaxed.offered)
            relaxed = self._without_floor(problem, margins + bonus)
        if relaxed.status == Status.INFEASIBLE:  # every assortment has been tried
            return best._replace(bound=best.value, status=Status.OPTIMAL)
        return best._replace(bound=bound, status=relaxed.status)
