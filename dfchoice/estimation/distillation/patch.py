"""The last part of distilling few products: a patch of full trees, which can choose anything.

Column generation gets near a blend in a few rounds, and then needs a hundred more for what is left.
A tree that checks every product needs no search, as such a tree is free to pick any option in each
assortment. So the forest F gives up a small share s of its weight, and full trees fill in

    the shortfall  B - (1 - s) F,     for the blend's predictions B on all 2^N assortments.

Each tree picks the option of the largest shortfall in every assortment, and takes the least of
those shortfalls as its weight. With k options that is at least 1 / k of what is left, so the error
falls geometrically, and a few dozen light trees are enough.
"""

import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.losses import divergence
from dfchoice.models.flat import FlatTrees, from_levels
from dfchoice.models.forest import DecisionForest, forest_of, mix_forests

_SHARES = np.geomspace(1e-4, 1, 25)  # of the weight, that the patch may take
_MOST_TREES = 400  # which leave less than rounding does


def patched(forest: DecisionForest, goal: ChoiceData, tolerance: float) -> DecisionForest:
    """The forest, within the tolerance of the goal. The goal must have every assortment once."""
    predicted = forest.predict(goal.offered)
    if divergence(goal, predicted) <= tolerance:
        return forest
    # The least share will do that leaves half of the tolerance to the trees.
    for share in _SHARES.tolist():
        kept = (1 - share) * predicted
        shortfall = np.maximum(goal.shares - kept, 0)
        shortfall *= share / shortfall.sum(axis=1, keepdims=True)
        if divergence(goal, kept + shortfall) <= tolerance / 2:
            break
    rows = np.arange(len(kept))
    picks, weights = [], []
    for _ in range(_MOST_TREES):
        picks.append(shortfall.argmax(axis=1))
        weights.append(float(shortfall[rows, picks[-1]].min()))
        shortfall[rows, picks[-1]] -= weights[-1]
        kept[rows, picks[-1]] += weights[-1]
        if weights[-1] <= 0 or divergence(goal, kept / kept[0].sum()) <= tolerance:
            break
    codes = _full_trees(goal, np.array(picks)).codes()
    patch = forest_of(forest.products, zip(codes, weights, strict=True))
    return mix_forests([(1 - share, forest), (sum(weights), patch)])


def _full_trees(goal: ChoiceData, picks: Ints) -> FlatTrees:
    """The trees that pick these options, from trees x assortments.

    All check the products in one order: the most chosen first, as the last checks then often make
    no difference, and are pruned.
    """
    chosen: Floats = goal.shares[:, 1:].sum(axis=0)
    products = np.argsort(-chosen, kind="stable")
    leaves = np.lexsort(~goal.offered[:, products[::-1]].T)  # the present side comes first
    splits = [np.full(len(picks) << level, p + 1) for level, p in enumerate(products.tolist())]
    return from_levels([*splits, -picks[:, leaves].ravel()]).pruned()
