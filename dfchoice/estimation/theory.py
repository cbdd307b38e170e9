"""The paper's bounds on the depth that data needs, and on randomized tree sampling."""

import math

from dfchoice.core.checks import number, positive, whole

_BASE_CASE = 20  # the paper's M_0, with its epsilon of 1/2


def depth_bound(n_products: int, n_assortments: int, *, tight: bool = True) -> tuple[int, float]:
    """How deep a forest must be to fit random assortments (Chen and Mišić, Theorem 3).

    Parameters
    ----------
    n_products
        N.
    n_assortments
        M. They are drawn uniformly.
    tight
        Whether to give the bound in the theorem's proof, or the simpler, looser one in its
        statement.

    Returns
    -------
    depth : int
        A depth.
    chance : float
        A bound on the chance that no forest that deep fits the data. Above 1 it says nothing.

    Raises
    ------
    InputError
        If a number is below 1.
    """
    size = whole(n_products, "n_products", 1)
    count = whole(n_assortments, "n_assortments", 1)
    if count <= _BASE_CASE:
        return min(size, count) + 1, 0.0  # Theorem 2
    rounds = math.ceil(math.log(count / _BASE_CASE, 1.5))
    if tight:
        chance = (2**rounds - 1) * 2 ** (-(size // rounds) / 9)
    else:
        chance = count**2 * 2 ** (0.111 - 0.065 * size / math.log2(count))
    return rounds + _BASE_CASE + 1, chance


def sampling_bound(n_products: int, n_trees: int, coverage: float, delta: float = 0.05) -> float:
    """How far the L1 error of ``rts`` may exceed the best (Chen and Mišić, Theorem 4).

    Parameters
    ----------
    n_products
        N.
    n_trees
        The number of trees drawn.
    coverage
        The best is taken over forests that weigh no tree above this many times its chance of
        being drawn.
    delta
        The chance that the bound fails.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If an argument is out of its range.
    """
    number(positive(delta, "delta"), "delta", most=1)
    spread = math.sqrt(whole(n_products, "n_products", 1) + 1) + 3 * math.sqrt(math.log(4 / delta))
    return number(coverage, "coverage", 1) * spread / math.sqrt(whole(n_trees, "n_trees", 1))
