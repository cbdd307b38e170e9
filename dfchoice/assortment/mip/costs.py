"""Fixed costs under a demand model: the total cost C times the denominator D, made linear."""

import itertools

import numpy as np

from dfchoice.assortment.problem.earning import Ratio
from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.scip import Expression, Scip, Variable, weighted_sum

# Where the range of C is cut, in mean costs of one product from the incumbent's total. Good
# assortments have about that total, and more cuts than these only slow the search.
_CUTS = np.array([-5, -2, 0, 2, 5])


def costs_times_denominator(
    scip: Scip,
    offer: list[Variable],
    costs: Floats,
    ratio: Ratio,
    shortfall: Expression,
    best: Bools | None,
) -> Variable:
    """A variable that is at least C x D, and equal to it where the objective pushes it down.

    C adds |cost| over the products that pay: those offered or, if subsidized, those missing.
    ``shortfall`` is the expression of 1 - D, and ``best`` is the incumbent.

    Two sets of McCormick rows bound the product. Those on each offer variable make it exact, but
    only once all of them are whole. So C also fills a few pieces in turn, with a binary between
    each two. A branch on one of those removes much of the slack at once.
    """
    least, most = ratio.denominators
    denominator = scip.addVar(lb=least, ub=most)
    scip.addCons(denominator + shortfall >= 1)
    charged = scip.addVar()

    def bound_by(factors: list[Expression], amounts: Floats) -> None:
        """charged >= sum of amount x factor x D. Each term is exact at a factor of 0 or 1."""
        products = [scip.addVar(ub=most) for _ in factors]
        for product, factor in zip(products, factors, strict=True):
            scip.addCons(product >= least * factor)
            scip.addCons(product >= denominator - most * (1 - factor))
        scip.addCons(charged >= weighted_sum(zip(products, amounts, strict=True)))

    paying = np.flatnonzero(costs)
    amounts = np.abs(costs[paying])
    pays = [offer[p] if costs[p] > 0 else 1 - offer[p] for p in paying.tolist()]
    bound_by(pays, amounts)

    total = float(amounts.sum())
    usual = total / 2 if best is None else amounts @ (best == (costs > 0))[paying]
    cuts = usual + amounts.mean() * _CUTS
    inside = cuts[(cuts > amounts.mean() / 2) & (cuts < total - amounts.mean() / 2)]
    widths = np.diff([0, *inside, total])
    pieces = [scip.addVar(ub=1) for _ in widths]  # how full each is
    for earlier, later in itertools.pairwise(pieces):
        is_full = scip.addVar(vtype="B")
        scip.addCons(earlier >= is_full)
        scip.addCons(is_full >= later)
    paid = weighted_sum(zip(pays, amounts / total, strict=True))
    scip.addCons(paid == weighted_sum(zip(pieces, widths / total, strict=True)))
    bound_by(pieces, widths)
    return charged
