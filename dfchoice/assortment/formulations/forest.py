"""Forests and rankings: ProductMIO (Akchen and Mišić) with shared, merged states.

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

from dfchoice.assortment.formulations.program import ProgramBuilder, Revenue
from dfchoice.assortment.problem.terms import merge_terms
from dfchoice.core.arrays import Floats, Ints, distinct_rows
from dfchoice.models.base import ChoiceModel
from dfchoice.models.flat import FlatTrees
from dfchoice.models.structure import trees_of


def mostly_chains(trees: FlatTrees) -> bool:
    """Whether the trees are long and hardly branch, as rankings. Then the relaxation is tight."""
    return trees.depth > 5 and len(trees.nodes) < 2.5 * int(trees.depths.sum())


def add_forest(builder: ProgramBuilder, model: ChoiceModel, vectors: Sequence[Floats]) -> Revenue:
    """One variable per state, which is 1 exactly when the assortment reaches it."""
    by_product = builder.needs_probabilities or len(vectors) > 1
    trees = trees_of(model)
    assert trees is not None
    terms = merge_terms(*trees, vectors[0], by_product)
    reached = np.append(builder.one, builder.add_variables(len(terms.values) - 1))

    distinct = terms.splits[distinct_rows(terms.splits[:, 1:3])[0]]
    _, state, _, present, absent = distinct.T
    builder.add_rows([(reached[state], -1), (reached[present], 1), (reached[absent], 1)], 0, 0)
    _add_product_rows(builder, terms.splits, reached)

    purchases = terms.purchases

    def revenue(revenues: Floats) -> Floats:
        earned = purchases.weight * np.append(0, revenues)[purchases.option]
        return builder.vector(reached[purchases.state], earned)

    return revenue


def _add_product_rows(builder: ProgramBuilder, splits: Ints, reached: Ints) -> None:
    """The splits of one tree on one product lie on different paths, so they share its bound."""
    groups = defaultdict(list)
    for tree, _, product, present, absent in splits.tolist():
        groups[tree, product].append((present, absent))
    builder.clock.check()
    distinct = dict.fromkeys((p, tuple(sorted(sides))) for (_, p), sides in groups.items())

    products = np.array([product for product, _ in distinct], dtype=np.intp)
    states = np.array([pair for _, sides in distinct for pair in sides], dtype=np.intp)
    present_states, absent_states = states.reshape(-1, 2).T
    # Group k has the rows 2 k, for the present sides, and 2 k + 1.
    rows = 2 * np.arange(len(distinct))
    rows_by_split = rows.repeat([len(sides) for _, sides in distinct])
    entries = [
        (rows, builder.offer[products], -1),
        (rows_by_split, reached[present_states], 1),
        (rows + 1, builder.offer[products], 1),
        (rows_by_split + 1, reached[absent_states], 1),
    ]
    builder.add_entries(2 * len(distinct), entries, upper=np.tile([0, 1], len(distinct)))
