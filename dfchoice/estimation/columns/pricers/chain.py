"""Runs pricers from cheap to exact for a master, and checks bounds and plugins' trees."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from dfchoice.core.arrays import Floats, Ints, frozen
from dfchoice.core.errors import InputError, PluginError, warn
from dfchoice.core.labels import Catalogue
from dfchoice.core.registry import PRICERS
from dfchoice.core.run import Clock
from dfchoice.estimation.columns.pricers.dynamic import LatticeTooLarge
from dfchoice.estimation.columns.pricers.protocol import (
    CodePricer,
    Pricer,
    PricerFactory,
    PricingProblem,
    PricingResult,
)
from dfchoice.estimation.result import PricerStats
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code, encode

PricerOption: TypeAlias = str | PricerFactory | Sequence[str | PricerFactory]


class Columns(NamedTuple):
    """Improving trees, best first, and a bound on any tree's total if one is known."""

    codes: list[Code]
    bound: float | None
    pricer: str | None = None  # the name of the one that gave them


def within_limits(trees: FlatTrees, problem: PricingProblem) -> Ints:
    """The trees that are neither too deep nor have too many leaves."""
    allowed = trees.depths <= problem.depth
    return np.flatnonzero(allowed & (trees.sizes < 2 * (problem.max_leaves or math.inf)))


def totals_of(trees: FlatTrees, problem: PricingProblem, scores: Floats) -> Floats:
    """Each tree's total dual value."""
    chosen = trees.choices(problem.offered)
    return np.asarray(np.take_along_axis(scores, chosen, axis=1).sum(axis=0))


class PricedTrees(NamedTuple):
    """What a pricer returned, once it is checked."""

    codes: list[Code]
    totals: Floats
    bound: float | None


def checked_price(
    pricer: Pricer, problem: PricingProblem, scores: Floats, attained: float = -math.inf
) -> PricedTrees:
    """One round of a pricer. ``attained`` is a total that some allowed tree is known to reach."""
    who = f"the pricer {type(pricer).__name__}"
    scores = frozen(scores.view())
    if isinstance(pricer, CodePricer) and type(pricer).price is CodePricer.price:
        codes, bound = pricer.search(scores)
        trees = FlatTrees.from_codes(codes) if codes else None
    else:
        codes, trees, bound = _encoded(pricer.price(scores), problem, who)
    totals = np.zeros(0) if trees is None else totals_of(trees, problem, scores)
    best = float(totals.max(initial=attained))
    # A solver's bound may fall short by its tolerance, relative to the largest possible total.
    slack = 1e-6 * float(np.abs(scores).max(axis=1).sum()) + 1e-9
    if bound is not None and not (isinstance(bound, Real) and best - slack <= float(bound)):
        shown = float(bound) if isinstance(bound, Real) else bound
        raise PluginError(f"{who} gave the false bound {shown!r}: a tree totals {best!r}")
    if bound is None or bound == math.inf:
        return PricedTrees(codes, totals, None)
    return PricedTrees(codes, totals, max(float(bound), best))


def _encoded(
    result: object, problem: PricingProblem, who: str
) -> tuple[list[Code], FlatTrees | None, float | None]:
    """A result's codes, flat trees and bound, if its trees are valid and within the limits."""
    if not isinstance(result, PricingResult):
        raise PluginError(f"{who} returned {type(result).__name__}, not a PricingResult")
    if not result.trees:
        return [], None, result.bound
    try:
        catalogue = Catalogue(problem.products)
        codes = [encode(tree, catalogue) for tree in result.trees]
        trees = FlatTrees.from_codes(codes)
        trees.check(problem.products)
    except InputError as error:
        raise PluginError(f"{who} returned an invalid tree: {error}") from error
    if len(within_limits(trees, problem)) < len(trees):
        raise PluginError(
            f"{who} returned an invalid tree: it passes the limits "
            f"depth={problem.depth}, max_leaves={problem.max_leaves}"
        )
    return codes, trees, result.bound


def pricer_name(option: object) -> str:
    """A registered name, or that of a class, also within `functools.partial`."""
    factory = getattr(option, "func", option)
    return str(getattr(factory, "__name__", factory))


def build_pricer(option: object, problem: PricingProblem) -> Pricer:
    factory = PRICERS.get(option) if isinstance(option, str) else option
    if not callable(factory):
        raise InputError(
            f"pricer must be a name, a class built from a PricingProblem, or a list of "
            f"those; got {option!r}"
        )
    pricer: Pricer = factory(problem)
    return pricer


class PricerChain:
    """Each pricer runs only if those before it found no improving tree.

    Attributes
    ----------
    stats
        What each has done so far.
    known
        The trees that count as no pricer's find: the first forest's, and those already found.
    """

    def __init__(self, problem: PricingProblem, option: PricerOption, *, exact: bool) -> None:
        """With exact, the dynamic program joins if the pricers stall without giving a bound."""
        self.problem = problem
        self.stats: list[PricerStats] = []
        self._pricers: list[Pricer] = []
        self._needs_proof = exact
        self.known: set[Code] = set()
        for part in option if isinstance(option, list | tuple) else [option]:
            self._append(part)

    @property
    def names(self) -> str:
        return ", ".join(stats.name for stats in self.stats)

    def _append(self, option: object) -> None:
        watch = Clock()
        self._pricers.append(build_pricer(option, self.problem))
        self.stats.append(PricerStats(pricer_name(option), 0, 0, 0, watch.elapsed))

    def price(
        self, scores: Floats, threshold: float, attained: float = -math.inf, most: int | None = None
    ) -> Columns:
        """The ``most`` best trees, or all, whose reduced cost (threshold - total) is negative."""
        position = 0
        while position < len(self._pricers) or self._add_exact_pricer():
            found = self._call(position, scores, threshold, attained, most)
            if found.codes or (found.bound is not None and found.bound <= threshold):
                return found
            position += 1
        return Columns([], None)

    def best(self, scores: Floats) -> Columns:
        """The best tree that the pricers find, and a bound unless none of them can give one."""
        best = self.price(scores, -math.inf, float(scores[:, 0].sum()), most=1)
        while best.codes and best.bound is None:
            total = float(totals_of(FlatTrees.from_codes(best.codes), self.problem, scores)[0])
            found = self.price(scores, total + 1e-9 * float(np.abs(scores).sum()), total, most=1)
            if not found.codes:
                return found._replace(codes=best.codes)
            best = found
        return best

    def _call(
        self, position: int, scores: Floats, threshold: float, attained: float, most: int | None
    ) -> Columns:
        watch = Clock()
        pricer = self._pricers[position]
        codes, totals, bound = checked_price(pricer, self.problem, scores, attained)
        order = np.argsort(-totals, kind="stable")
        better = list(dict.fromkeys(codes[k] for k in order if totals[k] > threshold))[:most]
        n_known = len(self.known)
        self.known.update(better)
        stats = self.stats[position]
        self.stats[position] = PricerStats(
            stats.name,
            calls=stats.calls + 1,
            columns=stats.columns + len(self.known) - n_known,
            bounds=stats.bounds + (bound is not None),
            seconds=stats.seconds + watch.elapsed,
        )
        return Columns(better, bound, stats.name)

    def _add_exact_pricer(self) -> bool:
        """Let the dynamic program join, if a proof is wanted and it has not yet had its turn."""
        if not self._needs_proof or not self.problem.seconds_left():
            return False
        self._needs_proof = False
        try:
            self._append("dp")
        except LatticeTooLarge as error:
            warn(f"the fit cannot be proven optimal: {error}")
            return False
        return True
