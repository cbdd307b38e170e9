"""An assortment problem by position, in the form that every method works on."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.assortment.earning import Earning, earning_of
from dfchoice.assortment.rules import (
    FixedCost,
    LinearRule,
    MinPurchaseProbability,
    Row,
    Rule,
    spread,
)
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, PerProduct, listing
from dfchoice.core.run import Status
from dfchoice.models.base import ChoiceModel, catalogue_of

SLACK = 1e-9  # by which a rule may be missed, relative to its largest coefficient


class Solution(NamedTuple):
    """What a method found: an assortment or None, a bound on the objective, and why it stopped."""

    offered: Bools | None
    bound: float
    status: Status


@attrs.frozen(eq=False)
class Problem:
    """Maximize the least of ``goals`` minus ``costs``, within the rows and the purchase floor."""

    catalogue: Catalogue
    models: tuple[ChoiceModel, ...]  # as the caller gave them, one for each goal
    goals: tuple[Earning, ...]
    costs: Floats
    matrix: Floats
    lower: Floats
    upper: Floats
    owners: tuple[Rule, ...]  # the rule behind each row
    purchases: tuple[Earning, ...]  # empty without a floor
    floor: float

    @property
    def size(self) -> int:
        return len(self.catalogue)

    @property
    def scale(self) -> float:
        """The magnitude of the objective's coefficients."""
        return float(np.abs([*self.goals[0].revenues, *self.costs, 0]).max()) or 1.0

    @property
    def ceiling(self) -> float:
        """A bound that needs no search."""
        return min(goal.ceiling for goal in self.goals) - float(np.minimum(self.costs, 0).sum())

    def revenue(self, offered: Bools) -> Floats:
        return np.asarray(np.min([goal(offered) for goal in self.goals], axis=0))

    def objective(self, offered: Bools) -> Floats:
        return self.revenue(offered) - offered @ self.costs

    def value(self, offered: Bools | None) -> float:
        return -math.inf if offered is None else float(self.objective(offered[None, :])[0])

    def excess(self, activity: Floats) -> Floats:
        """How far rows of activities are outside the limits, in total."""
        beyond = np.maximum(self.lower - activity, activity - self.upper)
        return np.asarray(np.maximum(beyond - SLACK, 0).sum(axis=-1))

    def feasible(self, offered: Bools) -> Bools:
        allowed = self.excess(offered @ self.matrix.T) == 0
        for purchase in self.purchases:
            allowed &= purchase(offered) >= self.floor - SLACK
        return np.asarray(allowed)

    def without(self, offered: Bools) -> "Problem":
        """The same problem with this one assortment forbidden."""
        return attrs.evolve(
            self,
            matrix=np.vstack([self.matrix, 1 - 2.0 * offered]),
            lower=np.append(self.lower, 1 - offered.sum()),
            upper=np.append(self.upper, math.inf),
        )


def build_problem(
    models: Sequence[ChoiceModel], revenues: PerProduct, constraints: Iterable[Rule]
) -> Problem:
    """Check the inputs and turn labels into the positions of the first model."""
    catalogue = catalogue_of(models[0])
    if not len(catalogue):
        raise InputError("the model has no products")
    prices, orders = catalogue.vector(revenues, "revenues"), []
    for model in models:
        orders.append(np.array(catalogue.positions(catalogue_of(model).products)))
        if missing := catalogue.labels(~catalogue.mask(model.products)):
            raise InputError(
                f"all models must have the same products; one lacks {listing(missing)}"
            )
    costs, floor, rows, owners = np.zeros(len(catalogue)), 0.0, list[Row](), list[Rule]()
    for rule in constraints:
        if isinstance(rule, FixedCost):
            costs += spread(catalogue, rule.costs) if isinstance(rule.costs, dict) else rule.costs
        elif isinstance(rule, MinPurchaseProbability):
            floor = max(floor, rule.probability)
        elif isinstance(rule, LinearRule):
            for row in rule.rows(catalogue):
                rows.append(row)
                owners.append(rule)
        else:
            raise InputError(f"constraints must be rules such as MaxSize(3); got {rule!r}")
    matrix = np.array([row.coefficients for row in rows]).reshape(len(rows), len(catalogue))
    scales = np.abs(matrix).max(axis=1, initial=0)
    scales[scales == 0] = 1
    matrix /= scales[:, None]
    lower, upper = np.array([row[1:] for row in rows]).reshape(-1, 2).T / scales
    # A product that is ruled out must not set the scale against which others count as ties.
    room = upper - np.minimum(matrix, 0).sum(axis=1)
    prices = np.where((matrix > room[:, None] + SLACK).any(axis=0), 0, prices)
    pairs = list(zip(models, orders, strict=True))
    return Problem(
        catalogue,
        tuple(models),
        tuple(earning_of(model, order, prices[order]) for model, order in pairs),
        costs,
        matrix,
        lower,
        upper,
        tuple(owners),
        tuple(earning_of(model, order, np.ones(len(order))) for model, order in pairs if floor),
        floor,
    )
