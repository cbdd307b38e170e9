"""Uniformly random trees."""

import numpy as np

from dfchoice.core.arrays import Ints
from dfchoice.core.errors import InputError
from dfchoice.models.flat import FlatTrees, from_levels

_MOST_NODES = 30_000_000


def balanced_trees(n_products: int, depth: int, count: int, rng: np.random.Generator) -> FlatTrees:
    """Draw from all valid balanced trees of this depth, each as likely as any other."""
    depth = min(depth, n_products + 1)
    if count << depth > _MOST_NODES:
        raise InputError(
            f"{count:,} balanced trees of depth {depth} have over {_MOST_NODES:,} nodes; "
            "lower depth or n_trees"
        )
    levels = []
    answers: Ints = np.zeros((count, 0), dtype=np.int32)
    for k in range(depth - 1):
        # Draw a rank among the unchecked products, and step over the checked ones.
        products = rng.integers(n_products - k, size=len(answers), dtype=np.int32)
        for checked in np.sort(answers >> 1, axis=1).T:
            products += products >= checked
        levels.append(products + 1)
        sides = np.column_stack([2 * products + 1, 2 * products]).ravel()
        answers = np.column_stack([np.repeat(answers, 2, axis=0), sides])
    # Each leaf takes no purchase or a product found present, all with the same chance.
    options = np.column_stack([np.zeros(len(answers), np.int32), (answers >> 1) + 1])
    allowed = np.column_stack([np.ones(len(answers)), answers & 1])
    picks = (allowed * (1 + rng.random(allowed.shape))).argmax(axis=1)
    return from_levels([*levels, -options[np.arange(len(picks)), picks]])
