"""Forests and rankings on SCIP: ProductMIO (Akchen and Mišić) with shared, merged states.

With x the offer variables and y[s] = 1 if the assortment reaches state s, revenue is the sum of
value[s] y[s] (problem/terms.py). The root has y = 1, and

    y[state] = y[present side] + y[absent side]          for each split,
    sum of y[present side] <= x[p]                       over one tree's splits on product p,
    sum of y[absent side]  <= 1 - x[p]                   over the same splits.

Trees that reach the same state share its variable, which is smaller and tighter than one per tree.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.mip.formulation import FormulationContext
from dfchoice.assortment.problem.terms import Terms, merge_terms
from dfchoice.core.arrays import Floats, distinct_rows
from dfchoice.core.scip import Expression, Variable, add_row, weighted_sum
from dfchoice.models.forest import DecisionForest, RankingModel, flat_trees


def formulate_forest(
    context: FormulationContext, model: DecisionForest | RankingModel, revenues: Floats
) -> Expression:
    """One variable per state, which is 1 exactly when the assortment reaches it."""
    terms = merge_terms(flat_trees(model), model.weights, revenues)
    return _earned(_add_states(context, terms), terms)


def formulate_forest_once(
    context: FormulationContext, model: DecisionForest | RankingModel, vectors: Sequence[Floats]
) -> list[Expression]:
    """An expression for each vector of revenues, all over one set of states."""
    trees = flat_trees(model)
    merged = [merge_terms(trees, model.weights, vector, by_product=True) for vector in vectors]
    reached = _add_states(context, merged[0])
    return [_earned(reached, terms) for terms in merged]


def _earned(reached: list[Variable], terms: Terms) -> Expression:
    return weighted_sum((reached[s], terms.values[s]) for s in np.flatnonzero(terms.values))


def _add_states(context: FormulationContext, terms: Terms) -> list[Variable]:
    scip = context.scip
    offer = context.offer
    checkpoint = context.checkpoint
    reached = []
    for state in range(len(terms.values)):
        checkpoint()
        reached.append(scip.addVar(lb=float(state == 0), ub=1))
    distinct = terms.splits[distinct_rows(terms.splits[:, 1:3])[0]]
    for _, state, _, present, absent in distinct.tolist():
        checkpoint()
        add_row(scip, [(reached[state], -1), (reached[present], 1), (reached[absent], 1)], 0, 0)
    # The splits of one tree on one product lie on different paths, so they share its bound.
    groups = defaultdict(list)
    for tree, _, product, present, absent in terms.splits.tolist():
        groups[tree, product].append((present, absent))
    rows = ((product, tuple(sorted(sides))) for (_, product), sides in groups.items())
    for product, sides in dict.fromkeys(rows):
        checkpoint()
        add_row(scip, [(offer[product], -1), *((reached[s], 1) for s, _ in sides)], None, 0)
        add_row(scip, [(offer[product], 1), *((reached[s], 1) for _, s in sides)], None, 1)
    return reached
