"""A feature model at one setting, as logit classes and a forest."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, StaysFrozen
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.models.boosts import BoostedLogit
from dfchoice.models.features.coefficients import ways_of
from dfchoice.models.features.encoding import Situations, Value
from dfchoice.models.features.prediction import Past, Population
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import DecisionForest
from dfchoice.models.logit import LatentClassMNL
from dfchoice.models.market import AMOUNTS_EQ
from dfchoice.models.voting import vote


@attrs.frozen(slots=False, unsafe_hash=False)
class Occasion(StaysFrozen):
    """The setting that a feature model is at."""

    prices: Floats = attrs.field(eq=AMOUNTS_EQ)  # N, with NaN for a product without a price
    values: tuple[tuple[Value, ...], ...]  # for each feature, as its typical values are
    evidence: Floats = attrs.field(eq=ARRAY_EQ)  # K, as in Past
    lifts: Floats = attrs.field(eq=ARRAY_EQ)  # N, as in Past


class Mixture(NamedTuple):
    """The classes at P sets of prices, and the trees. All weights together sum to 1."""

    utilities: Floats  # P x K x N
    weights: Floats  # K
    trees: FlatTrees | None
    tree_weights: Floats

    def by_trees(self, offered: Bools) -> Floats:
        """M x N: the share of all customers who take each product by following a tree."""
        if self.trees is None:
            return np.zeros(offered.shape)
        total = self.tree_weights.sum()
        return np.asarray(total * vote(self.trees, self.tree_weights / total, offered)[:, 1:])


def mixture_at(population: Population, occasion: Occasion, prices: Floats) -> Mixture:
    """The mixture at P x N prices, and otherwise at this setting."""
    values = (
        np.broadcast_to(feature.as_array(own), (len(prices), len(own)))
        for feature, own in zip(population.encoding.features, occasion.values, strict=True)
    )
    situations = Situations(np.ones(prices.shape, dtype=np.bool_), prices, tuple(values))
    past = Past(occasion.evidence, occasion.lifts[None, :])
    utilities, chances = population.classes(situations, past)
    ways = (chances[0, :, None] * ways_of(population.coefficients.tree_odds)).clip(1e-300)
    return Mixture(utilities, ways[:, 0], population.trees, ways[:, 1:].sum(axis=0))


def parts_at(
    products: Sequence[Label], population: Population, occasion: Occasion
) -> list[tuple[float, ChoiceModel]]:
    """The logit classes, and the forest if there is one, each with its share of the customers."""
    (utilities,), weights, trees, tree_weights = mixture_at(
        population, occasion, occasion.prices[None, :]
    )
    classes = LatentClassMNL(products, utilities, weights / weights.sum())
    boosted = BoostedLogit(classes, population.boosts, population.coefficients.boosts)
    parts: list[tuple[float, ChoiceModel]] = [
        (float(weights.sum()), boosted if len(population.boosts) else classes)
    ]
    if trees is not None:
        forest = DecisionForest(products, trees, tree_weights / tree_weights.sum())
        parts.append((float(tree_weights.sum()), forest))
    return parts
