"""Earnings of all assortments that are one flip away, kept up to date as products flip."""

import math
from typing import Protocol

import numpy as np

from dfchoice.assortment.problem.earning import Earning
from dfchoice.assortment.problem.terms import Literals
from dfchoice.core.arrays import Floats, Ints, ranges, stable_order, sum_by
from dfchoice.models.forest import trees_of
from dfchoice.models.logit import classes_of

_PER_CONDITION = 3e-7  # seconds
_ANYWAY = 0.2  # seconds that setting up may always take


class Neighbours(Protocol):
    """Follows an assortment that starts empty."""

    def flip(self, product: int) -> None: ...

    def values(self) -> Floats:
        """The earning after flipping each product."""


def neighbours_of(earning: Earning, seconds: float = math.inf) -> Neighbours:
    """The quickest way to follow this earning that can be set up in so many seconds."""
    # A leaf has one condition for each split above it, and each condition takes time to index.
    trees = trees_of(earning.base)
    if trees and trees[0].levels[trees[0].nodes <= 0].sum() * _PER_CONDITION > seconds + _ANYWAY:
        return _PredictedNeighbours(earning)
    if (ratio := earning.ratio) and ratio.is_steady:
        numerator = neighbours_of(ratio.numerator)
        if not isinstance(numerator, _PredictedNeighbours):
            return _RatioNeighbours(numerator, neighbours_of(ratio.excess))
    if earning.literals is not None:
        return _ForestNeighbours(earning.literals, len(earning.order))
    if classes := classes_of(earning.model):
        utilities, weights = classes
        if utilities.max() < 15:  # beyond that, subtracting an attraction loses the rest
            back = np.argsort(earning.order)
            return _LogitNeighbours(np.exp(utilities[:, back]), weights, earning.revenues[back])
    return _PredictedNeighbours(earning)


class _PredictedNeighbours:
    """Any model: predict every neighbour."""

    def __init__(self, earning: Earning) -> None:
        self._earning = earning
        self._flipped = np.eye(len(earning.order), dtype=np.bool_)

    def flip(self, product: int) -> None:
        self._flipped[:, product] ^= True

    def values(self) -> Floats:
        return self._earning(self._flipped)


class _RatioNeighbours:
    """A demand model: follow its numerator and its denominator under the base model."""

    def __init__(self, numerator: Neighbours, excess: Neighbours) -> None:
        self._numerator = numerator
        self._excess = excess

    def flip(self, product: int) -> None:
        self._numerator.flip(product)
        self._excess.flip(product)

    def values(self) -> Floats:
        return self._numerator.values() / (1 + self._excess.values())


class _LogitNeighbours:
    """A flip adds or removes one term of each class's numerator and denominator."""

    def __init__(self, attraction: Floats, weights: Floats, revenues: Floats) -> None:
        self._parts = np.stack([attraction * revenues, attraction])
        self._weights = weights
        self._offered = np.zeros(len(revenues))

    def flip(self, product: int) -> None:
        self._offered[product] = 1 - self._offered[product]

    def values(self) -> Floats:
        now = (self._parts @ self._offered)[..., None]  # 2 x classes x 1
        above, below = now + self._parts * (1 - 2 * self._offered)
        return np.asarray(self._weights @ (above / (1 + below)))


class _ForestNeighbours:
    """A forest. A flip changes only the gains of the terms that mention the product.

    A term that holds is lost by a flip of any of its products. A term with one unmet condition is
    won by a flip of that product, which is then the sum of its unmet products.
    """

    def __init__(self, literals: Literals, size: int) -> None:
        values, term, product, wanted = literals
        self._values = values
        self._offered = np.zeros(size, dtype=np.bool_)
        self._unmet = np.bincount(term[wanted], minlength=len(values))
        self._culprit = sum_by(term[wanted], 1.0 * product[wanted], len(values)).astype(np.intp)
        # The products of each term, one term after another.
        self._products = product[np.argsort(term, kind="stable")]
        self._lengths = np.bincount(term, minlength=len(values))
        self._starts = np.cumsum(self._lengths) - self._lengths
        # The terms of each product, and what offering it does to their unmet conditions.
        order = stable_order(product)
        cuts = np.cumsum(np.bincount(product, minlength=size))[:-1]
        self._terms = np.split(term[order], cuts)
        self._steps = np.split(1 - 2 * wanted[order].astype(np.intp), cuts)
        self._total = 0.0
        self._gains = np.zeros(size)
        self._count(np.arange(len(values)), 1)

    def _count(self, terms: Ints, sign: int) -> None:
        """Add these terms to the total and the gains, or with a sign of -1 take them out."""
        unmet = self._unmet[terms]
        size = len(self._gains)
        held = terms[unmet == 0]
        near = terms[unmet == 1]
        values = sign * self._values[held]
        lengths = self._lengths[held]
        self._total += values.sum()
        mentioned = self._products[ranges(self._starts[held], lengths)]
        self._gains -= sum_by(mentioned, values.repeat(lengths), size)
        self._gains += sum_by(self._culprit[near], sign * self._values[near], size)

    def flip(self, product: int) -> None:
        terms = self._terms[product]
        steps = -self._steps[product] if self._offered[product] else self._steps[product]
        self._count(terms, -1)
        self._unmet[terms] += steps
        self._culprit[terms] += steps * product
        self._count(terms, 1)
        self._offered[product] ^= True

    def values(self) -> Floats:
        return self._total + self._gains
