"""Where the buyers of a missing product go: the formula of the attribute model.

A share a_i of the buyers comes for product i. If it is missing, they choose by logit between the
offered products j, with the weights a_j K_ij, and leaving. K is the likeness of two products. With
the walk rate w_i, leaving weighs

    w_i / (1 - w_i) x reference_i,    reference_i = sqrt(rivals_i x sum of a_k rivals_k),

where rivals_i = sum of a_j K_ij, over all products. So if only i is missing, and its rivals are as
close as a typical product's, exactly w_i of its buyers leave. With closer rivals fewer do, and on
a smaller assortment more.

The square root stands half way between two views: that buyers judge a substitute against a fixed
standard, or against the best that the category has. It fitted the true transfers of simulated
chains better than either.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints

_TINY = 1e-150  # keeps 0 / 0 away where a product has no rival at all


class SecondChoices(NamedTuple):
    """The terms of the formula on some assortments. The last axis runs over the products."""

    rivals: Floats  # in the shape of the first choices
    leaving: Floats  # its weight, times 1 - w
    staying: Floats  # the offered products' weights together, times 1 - w
    rates: Floats  # q_i, such that a_j K_ij q_i of all buyers move from i to j
    growth: Floats  # 1 + sum of K_ij q_i: the factor on a_j, if j is offered


def second_choices(
    shares: Floats,
    offered: Floats | Bools,
    likeness: Floats,
    walk_rates: Floats,
    stores: Ints | slice = slice(None),
) -> SecondChoices:
    """Work the formula out.

    Parameters
    ----------
    shares
        ... x N: the first choices a. They broadcast against ``offered``.
    offered
        ... x N: whether each product is offered, or the chance of that.
    likeness
        N x N: K, which is symmetric, and 0 on the diagonal.
    walk_rates
        N: the walk rates.
    stores
        For each row of ``offered``, its row of ``shares``, if many have the same.
    """
    rivals = times(shares, likeness) + _TINY
    reference = np.sqrt(rivals * (shares * rivals).sum(axis=-1, keepdims=True))
    leaving = (walk_rates * reference)[stores]
    shares = shares[stores]
    present = offered * shares
    staying = times(present, likeness)
    staying *= 1 - walk_rates
    rates = shares - present
    rates *= 1 - walk_rates
    rates /= leaving + staying
    growth = times(rates, likeness)
    growth += 1
    return SecondChoices(rivals, leaving, staying, rates, growth)


def attractions(shares: Floats, likeness: Floats, walk_rates: Floats) -> Floats:
    """N x N: in each row, the weights of a product's substitutes against 1 for leaving."""
    leaving = second_choices(shares, np.ones(len(shares)), likeness, walk_rates).leaving
    return np.asarray(((1 - walk_rates) / leaving)[:, None] * likeness * shares)


def times(rows: Floats, matrix: Floats) -> Floats:
    """rows @ matrix. As one product, that is far quicker than NumPy's loop over leading axes."""
    return np.asarray(rows.reshape(-1, rows.shape[-1]) @ matrix).reshape(rows.shape)
