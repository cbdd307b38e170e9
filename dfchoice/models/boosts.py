"""Logit classes in which some products gain or lose utility by what else is offered.

A *boost* is one path of a decision tree: if certain products are present and certain others are
absent, an amount is added to the utility of the path's product. A decoy that makes its target look
better is such a boost, and the target's extra customers still mind its price.
"""

from collections.abc import Sequence
from typing import ClassVar, Self, TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, Ints, StaysFrozen, frozen, sum_by
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.logit import LatentClassMNL, class_ceiling, mixed_shares
from dfchoice.models.structure import Structure

# A boost's product, and then its conditions. With products numbered from 1, p asks that product p
# is present, and -p that it is absent.
Path: TypeAlias = tuple[int, ...]

# The boosts of one product look at so many others at most, as its formulation lists their subsets.
WIDEST_CONTEXT = 4


@attrs.frozen(slots=False, unsafe_hash=False)
class Boosts(StaysFrozen):
    """R paths as arrays."""

    products: Ints = attrs.field(eq=ARRAY_EQ)  # R positions
    conditions: Floats = attrs.field(eq=ARRAY_EQ)  # R x N: 1 for present, -1 for absent, or 0

    @classmethod
    def from_paths(cls, paths: Sequence[Path], n_products: int) -> Self:
        conditions = np.zeros((len(paths), n_products))
        for row, path in zip(conditions, paths, strict=True):
            numbers = [abs(number) for number in path]
            is_known = (
                len(path) > 1 and path[0] > 0 and 0 < min(numbers) <= max(numbers) <= n_products
            )
            if not is_known or len(set(numbers)) < len(path):
                raise InputError(f"a boost needs a product and conditions on others; got {path}")
            row[np.array(numbers[1:]) - 1] = np.sign(path[1:])
        products = np.array([path[0] - 1 for path in paths], dtype=np.intp)
        return cls(frozen(products), frozen(conditions))

    def paths(self) -> list[Path]:
        return [
            (product + 1, *(int((k + 1) * row[k]) for k in np.flatnonzero(row)))
            for product, row in zip(self.products.tolist(), self.conditions, strict=True)
        ]

    def __len__(self) -> int:
        return len(self.products)

    def hold(self, offered: Bools) -> Bools:
        """M x R: whether the conditions of each boost hold in each assortment."""
        return np.asarray(offered @ self.conditions.T == (self.conditions > 0).sum(axis=1))

    def added(self, offered: Bools, amounts: Floats) -> Floats:
        """M x N: what boosts of these amounts add to the utilities."""
        by_product = np.zeros(self.conditions.shape)
        by_product[np.arange(len(self)), self.products] = amounts
        return np.asarray(self.hold(offered) @ by_product)

    def most(self, amounts: Floats) -> Floats:
        """N: a limit on what the boosts can add to each utility."""
        return sum_by(self.products, amounts.clip(0), self.conditions.shape[1])

    def context_of(self, product: int) -> Ints:
        """The other products that this product's boosts look at."""
        return np.flatnonzero(self.conditions[self.products == product].any(axis=0))

    @property
    def widest_context(self) -> int:
        return max((len(self.context_of(product)) for product in set(self.products)), default=0)


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class BoostedLogit(ChoiceModel):
    """The logit classes of a feature model that has boosts, at one setting."""

    kind: ClassVar[str] = "boosted-logit"
    products: tuple[Label, ...]
    classes: LatentClassMNL
    boosts: Boosts
    amounts: Floats = attrs.field(eq=ARRAY_EQ)

    def __init__(self, classes: LatentClassMNL, boosts: Boosts, amounts: Floats) -> None:
        self.__attrs_init__(classes.products, classes, boosts, amounts)

    def predict_array(self, offered: Bools) -> Floats:
        added = self.boosts.added(offered, self.amounts)
        return mixed_shares(self.classes.utilities, self.classes.weights, offered, added)

    def _ceiling(self, revenues: Floats) -> float:
        """Each class gets its own best products, each with the largest boost that it can have."""
        most = self.boosts.most(self.amounts)
        return class_ceiling(self.classes.utilities + most, self.classes.weights, revenues)

    def declared_structure(self) -> Structure:
        return Structure(ceiling=self._ceiling)
