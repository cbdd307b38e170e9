"""Cutting data into training and test parts."""

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData, are_counts, as_data


def assign_folds(n_assortments: int, folds: int, seed: int) -> Ints:
    """A random fold for each assortment, with folds as equal in size as can be."""
    return np.random.default_rng(seed).permutation(n_assortments) % folds


def split(
    data: ChoiceData, folds: int = 5, *, by: str = "assortment", seed: int = 0
) -> list[tuple[ChoiceData, ChoiceData]]:
    """Cut data into (training, test) pairs whose test parts cover it once.

    ``by="assortment"`` tests on assortments that training never saw. ``by="transaction"``
    spreads single choices over the folds, and so needs whole counts. There are never more folds
    than assortments or choices.
    """
    data, folds, seed = as_data(data), whole(folds, "folds", 2), whole(seed, "seed")
    if one_of(by, "by", ("assortment", "transaction")) == "assortment":
        fold = assign_folds(len(data.offered), folds, seed)
        tests = [data.counts * (fold == k)[:, None] for k in range(folds)]
    else:
        tests = _deal(data, folds, seed)
    tests = [counts for counts in tests if counts.any()]
    if len(tests) < 2:
        raise InputError(f"a split by {by} needs at least two {by}s")
    return [
        (attrs.evolve(data, counts=data.counts - counts), attrs.evolve(data, counts=counts))
        for counts in tests
    ]


def _deal(data: ChoiceData, folds: int, seed: int) -> list[Floats]:
    if not are_counts(data) or data.counts.max() >= 2**62:
        raise InputError("a split by transaction needs whole counts; split by assortment instead")
    dealt = np.random.default_rng(seed).multinomial(
        data.counts.astype(np.int64), [1 / folds] * folds
    )
    return [dealt[..., k].astype(np.float64) for k in range(folds)]
