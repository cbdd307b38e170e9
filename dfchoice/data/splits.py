"""Cutting data into training and test parts."""

from typing import Any, Literal, TypeAlias, get_args, overload

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.checks import one_of, whole
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.data.cases import Cases, customer_numbers, situation_numbers
from dfchoice.data.choices import ChoiceData, are_counts, as_data

SplitBy: TypeAlias = Literal["assortment", "transaction", "choice", "customer"]

_NO_CUSTOMERS = "a split by customer needs customers; read the table with " + hint(customer="NAME")


def assign_folds(n_assortments: int, folds: int, seed: int) -> Ints:
    """A random fold for each assortment, with folds as equal in size as can be."""
    return np.random.default_rng(seed).permutation(n_assortments) % folds


@overload
def split(
    data: ChoiceData, folds: int = ..., *, by: SplitBy = ..., seed: int = ...
) -> list[tuple[ChoiceData, ChoiceData]]: ...
@overload
def split(
    data: Cases, folds: int = ..., *, by: SplitBy = ..., seed: int = ...
) -> list[tuple[Cases, Cases]]: ...
def split(
    data: ChoiceData | Cases, folds: int = 5, *, by: SplitBy = "assortment", seed: int = 0
) -> list[tuple[Any, Any]]:
    """Cut data into folds, to fit on some and test on another.

    Parameters
    ----------
    data
        The choices, or the cases.
    folds
        How many. There are never more than assortments or choices.
    by
        ``'assortment'`` tests on assortments that training never saw. ``'transaction'``, or
        ``'choice'``, spreads single choices over the folds. For cases, ``'customer'`` holds out
        whole customers, and an assortment counts together with its prices and features.
    seed
        Of the random numbers.

    Returns
    -------
    list of tuple
        A (training, test) pair for each fold. The test parts cover the data once.

    Raises
    ------
    InputError
        If there are too few assortments or choices, a split by transaction has no whole counts,
        or a split by customer has no customers.
    """
    if isinstance(data, Cases):
        return [
            (data[~is_test], data[is_test]) for is_test in held_out_cases(data, folds, by, seed)
        ]
    data = as_data(data)
    folds = whole(folds, "folds", 2)
    seed = whole(seed, "seed")
    if one_of(by, "by", get_args(SplitBy)) == "customer":
        raise InputError(_NO_CUSTOMERS)
    if by == "assortment":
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


def held_out_cases(cases: Cases, folds: int, by: SplitBy, seed: int) -> list[Bools]:
    """For each fold, the cases that are held out."""
    folds = whole(folds, "folds", 2)
    if one_of(by, "by", get_args(SplitBy)) == "customer":
        if cases.customers is None:
            raise InputError(_NO_CUSTOMERS)
        groups = customer_numbers(cases)
    else:
        groups = situation_numbers(cases) if by == "assortment" else np.arange(len(cases))
    if (n_groups := int(groups.max(initial=0)) + 1) < 2:
        raise InputError(f"a split by {by} needs at least two {by}s")
    fold = assign_folds(n_groups, folds, whole(seed, "seed"))[groups]
    return [fold == k for k in range(min(folds, n_groups))]


def _deal(data: ChoiceData, folds: int, seed: int) -> list[Floats]:
    if not are_counts(data) or data.counts.max() >= 2**62:
        raise InputError("a split by transaction needs whole counts; split by assortment instead")
    dealt = np.random.default_rng(seed).multinomial(
        data.counts.astype(np.int64), [1 / folds] * folds
    )
    return [dealt[..., k].astype(np.float64) for k in range(folds)]
