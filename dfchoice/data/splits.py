"""Cutting data into training and test parts."""

from typing import Literal, TypeAlias, get_args

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData, are_counts, as_data

SplitBy: TypeAlias = Literal["assortment", "transaction", "choice"]


def assign_folds(n_assortments: int, folds: int, seed: int) -> Ints:
    """A random fold for each assortment, with folds as equal in size as can be."""
    return np.random.default_rng(seed).permutation(n_assortments) % folds


def split(
    data: ChoiceData, folds: int = 5, *, by: SplitBy = "assortment", seed: int = 0
) -> list[tuple[ChoiceData, ChoiceData]]:
    """Cut data into folds, to fit on some and test on another.

    Parameters
    ----------
    data
        The choices.
    folds
        How many. There are never more than assortments or choices.
    by
        ``'assortment'`` tests on assortments that training never saw. ``'transaction'``, or
        ``'choice'``, spreads single choices over the folds.
    seed
        Of the random numbers.

    Returns
    -------
    list of tuple
        A (training, test) pair for each fold. The test parts cover the data once.

    Raises
    ------
    InputError
        If there are too few assortments or choices, or a split by transaction has no whole
        counts.
    """
    data = as_data(data)
    folds = whole(folds, "folds", 2)
    seed = whole(seed, "seed")
    if one_of(by, "by", get_args(SplitBy)) == "assortment":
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
