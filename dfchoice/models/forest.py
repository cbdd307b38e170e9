"""The decision forest model, and the ranking model that is its special case."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, distribution
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.flat import FlatTrees
from dfchoice.models.structure import Structure
from dfchoice.models.trees import Code, Tree, decode, encode, ranking_code
from dfchoice.models.voting import vote


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class DecisionForest(ChoiceModel):
    """A population of customer types, each of which follows one tree (Chen and Mišić).

    Parameters
    ----------
    products
        The labels: distinct strings or integers.
    trees
        A Leaf or a Split for each type.
    weights
        Each type's share of the customers.

    Raises
    ------
    InputError
        If a leaf buys a product that was not found present above it, a path checks a product
        twice, or the weights are negative or do not sum to 1.

    Examples
    --------
    >>> import dfchoice as dc
    >>> wants_large = dc.Split("large", dc.Leaf("large"), dc.Leaf(None))
    >>> needs_decoy = dc.Split("medium", wants_large, dc.Leaf(None))
    >>> forest = dc.DecisionForest(["medium", "large"], [wants_large, needs_decoy], [0.25, 0.75])
    >>> forest.probabilities(["large"])["large"]
    0.25
    >>> forest.probabilities(["medium", "large"])["large"]
    1.0
    """

    kind: ClassVar[str] = "forest"
    products: tuple[Label, ...]
    weights: Floats = attrs.field(eq=ARRAY_EQ)
    _flat: FlatTrees

    def __init__(
        self, products: Iterable[Label], trees: Iterable[Tree] | FlatTrees, weights: ArrayLike
    ) -> None:
        catalogue = Catalogue(products)
        if not isinstance(trees, FlatTrees):
            trees = FlatTrees.from_codes(encode(tree, catalogue) for tree in trees)
        trees.check(catalogue.products)
        self.__attrs_init__(catalogue.products, distribution(weights, len(trees)), trees)

    @cached_property
    def trees(self) -> tuple[Tree, ...]:
        """The trees, by label, in the order of ``weights``."""
        return tuple(decode(code, self.products) for code in self._flat.codes())

    @property
    def depth(self) -> int:
        """The depth of the deepest tree. A single leaf has depth 1."""
        return self._flat.depth

    def predict_array(self, offered: Bools) -> Floats:
        return vote(self._flat, self.weights, offered)

    def declared_structure(self) -> Structure:
        return Structure(trees=self)

    def __repr__(self) -> str:
        return (
            f"DecisionForest({len(self.products)} products, {len(self.weights)} trees, "
            f"depth {self.depth})"
        )


@attrs.frozen(init=False, repr=False, slots=False, unsafe_hash=False)
class RankingModel(ChoiceModel):
    """Customers who buy the first offered product on their list, or else nothing.

    Parameters
    ----------
    products
        The labels: distinct strings or integers.
    rankings
        For each type of customer, the products that it would buy, best first.
    weights
        Each type's share of the customers.

    Raises
    ------
    InputError
        If a ranking names a product twice or an unknown one, or the weights are negative or do
        not sum to 1.

    Examples
    --------
    >>> import dfchoice as dc
    >>> model = dc.RankingModel(["cola", "tea"], [["cola", "tea"], ["cola"]], [0.25, 0.75])
    >>> model.probabilities(["tea"])
    {None: 0.75, 'tea': 0.25}
    """

    kind: ClassVar[str] = "ranking"
    products: tuple[Label, ...]
    rankings: tuple[tuple[Label, ...], ...]
    weights: Floats = attrs.field(eq=ARRAY_EQ)
    _flat: FlatTrees = attrs.field(eq=False)

    def __init__(
        self, products: Iterable[Label], rankings: Iterable[Iterable[Label]], weights: ArrayLike
    ) -> None:
        catalogue = Catalogue(products)
        orders = [catalogue.positions(ranking) for ranking in rankings]
        for index, order in enumerate(orders):
            if len(set(order)) < len(order):
                label = catalogue.products[np.bincount(order).argmax()]
                raise InputError(f"ranking {index} lists {label!r} twice")
        self.__attrs_init__(
            catalogue.products,
            tuple(tuple(catalogue.products[p] for p in order) for order in orders),
            distribution(weights, len(orders)),
            FlatTrees.from_codes(map(ranking_code, orders)),
        )

    def predict_array(self, offered: Bools) -> Floats:
        return vote(self._flat, self.weights, offered)

    def declared_structure(self) -> Structure:
        return Structure(trees=self)

    def __repr__(self) -> str:
        return f"RankingModel({len(self.products)} products, {len(self.weights)} rankings)"


def flat_trees(model: DecisionForest | RankingModel) -> FlatTrees:
    """The model's trees as arrays."""
    return model._flat


def forest_of(products: Iterable[Label], weighted: Iterable[tuple[Code, float]]) -> DecisionForest:
    """A forest from weighted codes: equal trees merged, heaviest first, scaled to sum to 1."""
    merged = merge_equal(pair for pair in weighted if pair[1] > 0)
    codes = sorted(merged, key=lambda code: -merged[code])
    weights = np.array([merged[code] for code in codes])
    return DecisionForest(products, FlatTrees.from_codes(codes), weights / weights.sum())


def mix_forests(forests: Sequence[tuple[float, DecisionForest]]) -> DecisionForest:
    """The trees of several forests, each with its share, as in `forest_of`."""
    weighted = (
        pair
        for share, forest in forests
        for pair in zip(forest._flat.codes(), (share * forest.weights).tolist(), strict=True)
    )
    return forest_of(forests[0][1].products, weighted)


def merge_equal(weighted: Iterable[tuple[Code, float]]) -> dict[Code, float]:
    """The total weight of each distinct tree."""
    merged: dict[Code, float] = {}
    for code, weight in weighted:
        merged[code] = merged.get(code, 0.0) + weight
    return merged
