"""Expected revenue as a function of the assortment, in the forms that the methods need."""

from functools import cached_property

import attrs
import numpy as np

from dfchoice.assortment.problem.terms import Literals, merge_terms
from dfchoice.core.arrays import Bools, Floats, Ints, blocks
from dfchoice.core.errors import InputError
from dfchoice.models.base import ChoiceModel
from dfchoice.models.declarations import declared_ceiling
from dfchoice.models.demand import DemandModel, base_of, shoppers_of, weights_of
from dfchoice.models.logit import MNL, class_ceiling
from dfchoice.models.structure import classes_of, logit_of, members_of, trees_of

_MOST_CONDITIONS = 2e7  # which take a few hundred megabytes
_STEADY = 1e4  # weights within this factor of 1 lose at most 8 digits in a ratio of two sums


@attrs.frozen(slots=False, eq=False)
class Earning:
    """Expected revenue under one model. With unit revenues it is the purchase probability.

    ``order`` gives the problem's position of each of the model's products.
    """

    model: ChoiceModel
    order: Ints
    revenues: Floats  # in the model's order

    def __call__(self, offered: Bools) -> Floats:
        earned = np.empty(len(offered))
        for rows in blocks(len(offered), offered.shape[1]):
            shares = self.model.predict(offered[rows].take(self.order, axis=1))
            earned[rows] = np.einsum("mp,p->m", shares[:, 1:], self.revenues)
        if not np.isfinite(earned).all():
            raise InputError(f"{type(self.model).__name__} predicted a value that is not finite")
        return earned

    @cached_property
    def ratio(self) -> "Ratio | None":
        """The earning in terms of the base model, if the model is a demand model."""
        if not isinstance(self.model, DemandModel):
            return None
        weights = weights_of(self.model)
        revenues = shoppers_of(self.model) * weights * self.revenues
        return Ratio(
            Earning(self.base, self.order, revenues),
            Earning(self.base, self.order, weights - 1),
        )

    @property
    def base(self) -> ChoiceModel:
        """The model whose structure the methods work on."""
        return base_of(self.model)

    def at_level(self, level: float) -> "Earning":
        """An earning under `base` that is above the level exactly where this one is."""
        return self if self.ratio is None else self.ratio.at_level(level)

    @cached_property
    def ceiling(self) -> float:
        """A revenue that no assortment exceeds: the lowest that the model's structure shows."""
        if self.ratio is not None:
            return self.ratio.ceiling(float(self.revenues.max(initial=0)))
        return min(self._ceiling_by_types(), declared_ceiling(self.model, self.revenues))

    def _ceiling_by_types(self) -> float:
        """What would be earned if each type of customer had its own best assortment."""
        if parts := members_of(self.model):
            return sum(weight * attrs.evolve(self, model=part).ceiling for weight, part in parts)
        if trees := trees_of(self.model):
            flat, weights = trees
            earned = np.where(
                flat.nodes > 0, -np.inf, np.append(0, self.revenues)[np.abs(flat.nodes)]
            )
            return float(weights @ np.maximum.reduceat(earned, flat.roots))
        if classes := classes_of(self.model):
            return class_ceiling(*classes, self.revenues)
        return float(self.revenues.max(initial=0))

    @cached_property
    def literals(self) -> Literals | None:
        """A forest's revenue as terms over the problem's products, unless they are too many."""
        trees = trees_of(self.model)
        terms = merge_terms(*trees, self.revenues) if trees else None
        if terms is None or terms.level[terms.values != 0].sum() > _MOST_CONDITIONS:
            return None
        own = terms.literals()
        return own._replace(product=self.order[own.product])


@attrs.frozen(slots=False, eq=False)
class Ratio:
    """A demand model's revenue, as a ratio of two revenues under its base model F.

    With weights w = exp(shift) and revenues r, an assortment earns N / D, where

        N = sum of F_j w_j r_j,     D = 1 + sum of F_j (w_j - 1) > 0.
    """

    numerator: Earning
    excess: Earning  # D - 1

    @property
    def is_steady(self) -> bool:
        """Whether N / D is accurate when N and D are added up term by term."""
        weights = 1 + self.excess.revenues
        return bool(weights.min() >= 1 / _STEADY and weights.max() <= _STEADY)

    @cached_property
    def shortfall(self) -> Earning:
        """1 - D. A formulation bounds an earning from above, so this one bounds D from below."""
        return attrs.evolve(self.excess, revenues=-self.excess.revenues)

    @property
    def denominators(self) -> tuple[float, float]:
        """Limits on D over all assortments."""
        return max(1 - self.shortfall.ceiling, 1e-300), 1 + self.excess.ceiling

    def at_level(self, level: float) -> Earning:
        """N - level x (D - 1), which is above the level exactly where N / D is (Dinkelbach)."""
        revenues = self.numerator.revenues - level * self.excess.revenues
        return attrs.evolve(self.numerator, revenues=revenues)

    def ceiling(self, highest: float) -> float:
        """The lowest level up to highest that the base model's own ceiling shows to be a bound."""
        lowest = 0.0
        for _ in range(12):  # bisection, to one part in 4,000
            level = (lowest + highest) / 2
            if self.at_level(level).ceiling <= level:
                highest = level
            else:
                lowest = level
        return highest


def earning_of(model: ChoiceModel, order: Ints, revenues: Floats) -> Earning:
    """The earning, under a plain model wherever that predicts the same as a demand model."""
    if isinstance(model, DemandModel):
        base = base_of(model)
        weights = weights_of(model)
        per_customer = revenues * shoppers_of(model)
        if (weights == 1).all():
            return Earning(base, order, per_customer)
        if (utilities := logit_of(base)) is not None:
            tilted = MNL(base.products, utilities + np.log(weights))
            return Earning(tilted, order, per_customer)
    return Earning(model, order, revenues)
