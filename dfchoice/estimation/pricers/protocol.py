"""What a pricer is given, and what it gives back."""

import math
from collections.abc import Callable, Iterable
from typing import Protocol, TypeAlias

import attrs

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.labels import Label
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Tree, decode


def _no_limit() -> float:
    return math.inf


def _as_trees(trees: Iterable[Tree]) -> tuple[Tree, ...]:
    return tuple(trees)


@attrs.frozen(eq=False)
class PricingProblem:
    """What stays the same in every round of a fit.

    ``offered`` is the M x N matrix of assortments. Trees may have at most ``depth`` levels (a
    single leaf has one) and, unless it is None, ``max_leaves`` leaves. A slow pricer should call
    ``seconds_left`` and return what it has when that reaches zero.
    """

    products: tuple[Label, ...]
    offered: Bools
    depth: int
    max_leaves: int | None = None
    seed: int = 0
    seconds_left: Callable[[], float] = _no_limit


@attrs.frozen
class PricingResult:
    """Good trees and, from an exact pricer, a total that no allowed tree exceeds."""

    trees: tuple[Tree, ...] = attrs.field(converter=_as_trees)
    bound: float | None = None


class Pricer(Protocol):
    """Finds trees with a high total score. It is built once per fit from a PricingProblem."""

    def price(self, scores: Floats) -> PricingResult:
        """Search for trees t that maximize the sum of ``scores[m, t's choice in assortment m]``.

        ``scores`` is M x (N+1), of either sign, and zero where a product is not offered.
        """


PricerFactory: TypeAlias = Callable[[PricingProblem], Pricer]

TREES_PER_ROUND = 64  # the most that a built-in pricer returns


def priced(problem: PricingProblem, trees: FlatTrees, bound: float | None = None) -> PricingResult:
    """The result of a pricer that works on codes."""
    codes = dict.fromkeys(trees.pruned().codes())
    return PricingResult([decode(code, problem.products) for code in codes], bound)
