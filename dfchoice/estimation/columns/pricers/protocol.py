"""What a pricer is given, and what it gives back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Protocol, TypeAlias

import attrs

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.labels import Label
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code, Tree, decode


def _no_limit() -> float:
    return math.inf


def _as_trees(trees: Iterable[Tree]) -> tuple[Tree, ...]:
    return tuple(trees)


@attrs.frozen(eq=False)
class PricingProblem:
    """What stays the same in every round of a fit. A pricer is built from it.

    Attributes
    ----------
    products : tuple
        The N labels.
    offered : numpy.ndarray
        M x N booleans: the assortments of the data.
    depth : int
        The most levels that a tree may have. A single leaf has one.
    max_leaves : int or None
        The most leaves that it may have.
    seed : int
        For any random steps.
    seconds_left : callable
        A slow pricer calls it now and then, and returns what it has when that gives 0.
    """

    products: tuple[Label, ...]
    offered: Bools
    depth: int
    max_leaves: int | None = None
    seed: int = 0
    seconds_left: Callable[[], float] = _no_limit


@attrs.frozen
class PricingResult:
    """What a pricer found in one round.

    Parameters
    ----------
    trees
        Trees with high totals, as Leaf and Split objects. There may be none.
    bound
        A total that no allowed tree exceeds, or None. Proofs rest on it, so only an exact
        pricer may give one.
    """

    trees: tuple[Tree, ...] = attrs.field(converter=_as_trees)
    bound: float | None = None


class Pricer(Protocol):
    """Finds columns of negative reduced cost. It is built once per fit from a PricingProblem.

    Column generation asks it in each round which new type of customer would improve the forest
    most. Any class with such a constructor and a method ``price`` will do.

    Examples
    --------
    >>> import dfchoice as dc
    >>> class OneProduct:
    ...     def __init__(self, problem):
    ...         self.problem = problem
    ...
    ...     def price(self, scores):
    ...         if self.problem.depth == 1:
    ...             return dc.PricingResult([])
    ...         gains = (scores[:, 1:] - self.problem.offered * scores[:, :1]).sum(axis=0)
    ...         best = self.problem.products[gains.argmax()]
    ...         return dc.PricingResult([dc.Split(best, dc.Leaf(best), dc.Leaf(None))])
    >>> dc.testing.check_pricer(OneProduct)
    >>> print(dc.fit(dc.example()[0], "exact", depth=3, pricer=[OneProduct, "dp"]).status)
    optimal
    """

    def price(self, scores: Floats) -> PricingResult:
        """Search for trees of a high total.

        A tree's total is the sum over m of ``scores[m, the tree's choice in m]``. The higher
        that is, the lower is its reduced cost.

        Parameters
        ----------
        scores
            The master's duals: M x (N + 1), of either sign, with no purchase in column 0. They are
            zero where a product is not offered.

        Returns
        -------
        PricingResult
            Only trees within the limits of the problem.
        """


PricerFactory: TypeAlias = Callable[[PricingProblem], Pricer]

TREES_PER_ROUND = 64  # the most that a built-in pricer returns


class CodePricer(ABC):
    """A pricer that works on codes. Column generation calls `search`, and so makes no tree objects.

    Making those of deep trees takes longer than finding them.
    """

    def __init__(self, problem: PricingProblem) -> None:
        self._problem = problem

    @abstractmethod
    def search(self, scores: Floats) -> tuple[list[Code], float | None]:
        """The trees and the bound of `price`."""

    def price(self, scores: Floats) -> PricingResult:
        codes, bound = self.search(scores)
        return PricingResult([decode(code, self._problem.products) for code in codes], bound)


def distinct_codes(trees: FlatTrees) -> list[Code]:
    """The trees without their needless splits, each once."""
    return list(dict.fromkeys(trees.pruned().codes()))
