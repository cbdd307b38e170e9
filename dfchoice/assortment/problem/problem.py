"""An assortment problem by position, in the form that every method works on."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.assortment.problem.earning import Earning, earning_of
from dfchoice.assortment.problem.rows import cover_cut, decided_by, one_sided
from dfchoice.assortment.rules import (
    FixedCost,
    LinearRule,
    MinPurchaseProbability,
    MinUnits,
    Rule,
    spread,
)
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, PerProduct, listing
from dfchoice.core.run import Status
from dfchoice.models.base import ChoiceModel, as_model, catalogue_of
from dfchoice.models.declarations import check_structure

TIE = 1e-11  # objectives this close, relative to their own size, count as equal
GAP = 1e-6  # relative to the objective: how far a bound may be above it in a proof

_FLOOR_ROUNDING = 1e-9  # relative, as a model's probabilities need not sum to exactly 1


class Solution(NamedTuple):
    """What a method found: an assortment or None, a bound on the objective, and why it stopped."""

    offered: Bools | None
    bound: float
    status: Status
    warning: str = ""  # why a search that ran to its end has proven nothing


def proves(bound: float, value: float) -> bool:
    """Whether an upper bound shows this objective to be optimal."""
    return bound - value <= GAP * abs(value) < math.inf


@attrs.frozen(eq=False)
class Problem:
    """Maximize the least of ``goals`` minus ``costs``, within the rows and the purchase floor.

    The rows say ``matrix @ offered <= limits``. They and the floor already allow for rounding, so
    they are compared exactly.
    """

    catalogue: Catalogue
    models: tuple[ChoiceModel, ...]  # as the caller gave them, one for each goal
    goals: tuple[Earning, ...]
    costs: Floats
    matrix: Floats
    limits: Floats
    owners: tuple[Rule, ...]  # the rule behind each row, before any row was added
    purchases: tuple[Earning, ...]  # empty without a floor
    floor: float

    @property
    def size(self) -> int:
        return len(self.catalogue)

    @property
    def scale(self) -> float:
        """The largest of the objective's coefficients. It says nothing on the size of a value."""
        return float(np.abs([*self.goals[0].revenues, *self.costs, 0]).max()) or 1.0

    @property
    def ceiling(self) -> float:
        """A bound that needs no search."""
        return min(goal.ceiling for goal in self.goals) - float(np.minimum(self.costs, 0).sum())

    def is_unbeatable(self, value: float) -> bool:
        """Whether the ceiling alone proves this objective optimal."""
        return proves(self.ceiling, value)

    def revenue(self, offered: Bools) -> Floats:
        return np.asarray(np.min([goal(offered) for goal in self.goals], axis=0))

    def objective(self, offered: Bools) -> Floats:
        """By the models themselves. Costs that just cancel the revenue leave exactly 0."""
        costs = offered @ self.costs
        values = self.revenue(offered) - costs
        return np.where(np.abs(values) <= 1e-14 * np.abs(costs), 0.0, values)

    def value(self, offered: Bools | None) -> float:
        return -math.inf if offered is None else float(self.objective(offered[None, :])[0])

    def excess(self, activity: Floats) -> Floats:
        """How far rows of activities are above the limits, in total."""
        return np.asarray(np.maximum(activity - self.limits, 0).sum(axis=-1))

    def obeys_rows(self, offered: Bools) -> Bools:
        return np.asarray(self.excess(offered @ self.matrix.T) == 0)

    def feasible(self, offered: Bools) -> Bools:
        allowed = self.obeys_rows(offered)
        for purchase in self.purchases:
            allowed &= purchase(offered) >= self.floor
        return allowed

    def without(self, offered: Bools) -> "Problem":
        """The problem with this assortment forbidden, and others that break a row as it does."""
        breaches = self.matrix @ offered - self.limits
        row = 2.0 * offered - 1
        limit = offered.sum() - 1.0
        if (breaches > 0).any():
            worst = breaches.argmax()
            row, limit = cover_cut(self.matrix[worst], self.limits[worst], offered)
        return with_rows(self, row[None], np.array([limit]))


def with_rows(problem: Problem, matrix: Floats, limits: Floats) -> Problem:
    """The problem under further rows."""
    return attrs.evolve(
        problem,
        matrix=np.vstack([problem.matrix, matrix]),
        limits=np.append(problem.limits, limits),
    )


def build_problem(
    models: Sequence[ChoiceModel], revenues: PerProduct, constraints: Iterable[Rule]
) -> Problem:
    """Check the inputs and turn labels into the positions of the first model."""
    catalogue = catalogue_of(models[0])
    if not len(catalogue):
        raise InputError("the model has no products")
    prices = catalogue.vector(revenues, "revenues")
    orders = []
    for model in models:
        check_structure(as_model(model))
        orders.append(np.array(catalogue.positions(catalogue_of(model).products)))
        if missing := catalogue.labels(~catalogue.mask(model.products)):
            raise InputError(
                f"all models must have the same products; one lacks {listing(missing)}"
            )
    costs = np.zeros(len(catalogue))
    floor = 0.0
    rows: list[tuple[Floats, float, Rule]] = []
    for rule in constraints:
        if isinstance(rule, FixedCost):
            costs += spread(catalogue, rule.costs) if isinstance(rule.costs, dict) else rule.costs
        elif isinstance(rule, MinPurchaseProbability):
            floor = max(floor, rule.probability * (1 - _FLOOR_ROUNDING))
        elif isinstance(rule, LinearRule):
            rows += [(*side, rule) for row in rule.rows(catalogue) for side in one_sided(row)]
        elif isinstance(rule, MinUnits):
            raise InputError(
                "MinUnits is a rule of a whole chain; give it in the chain_constraints of "
                "optimize_chain or plan"
            )
        else:
            raise InputError(f"constraints must be rules such as MaxSize(3); got {rule!r}")
    matrix = np.array([row for row, _, _ in rows]).reshape(len(rows), len(catalogue))
    limits = np.array([limit for _, limit, _ in rows])
    # A product that is ruled out must not loosen the bounds, or strain SCIP's precision.
    prices = np.where(decided_by(matrix, limits)[1], 0, prices)
    pairs = list(zip(models, orders, strict=True))
    return Problem(
        catalogue,
        tuple(models),
        tuple(earning_of(model, order, prices[order]) for model, order in pairs),
        costs,
        matrix,
        limits,
        tuple(rule for _, _, rule in rows),
        tuple(earning_of(model, order, np.ones(len(order))) for model, order in pairs if floor),
        floor,
    )
