"""A demand model: its ratio made linear (Charnes and Cooper).

Revenue is N / D, where N and D are revenues under the base model (see `Ratio`). Multiply the base
model's whole formulation by t = 1 / D. Each of its variables v becomes v t, each constant c
becomes c t, and the rows stay linear. A binary x becomes x t, which four McCormick rows give
exactly. The equation D t = 1 then fixes t, so N t is the revenue in any objective or constraint.

That relaxation is weak, so the table is better wherever it can be listed.
"""

from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.formulations.compact import add_compact
from dfchoice.assortment.formulations.program import (
    Hazard,
    IntegerProgram,
    NotFormulable,
    ProgramBuilder,
    Revenue,
)
from dfchoice.assortment.problem.earning import earning_of
from dfchoice.core.arrays import Floats, Ints
from dfchoice.models.demand import DemandModel

_WIDEST = 1e5  # ratio of the largest D to the smallest that default tolerances can carry


def add_demand(builder: ProgramBuilder, model: DemandModel, vectors: Sequence[Floats]) -> Revenue:
    """The base's formulation, multiplied by t unless the model is a plain one in disguise."""
    purchases = earning_of(model, builder.offer, np.ones(len(builder.offer)))
    ratio = purchases.ratio
    if ratio is None:
        shoppers = purchases.revenues
        plain = add_compact(builder, purchases.model, [shoppers * vector for vector in vectors])
        return lambda revenues: plain(shoppers * revenues)

    least, most = ratio.denominators
    if most > _WIDEST * least:
        raise NotFormulable(
            "these prices or promotions change the products' attraction by too large a factor for "
            "a linear formulation; keep them nearer to those of the log"
        )
    factors = ratio.numerator.revenues
    excess = ratio.excess.revenues
    draft = ProgramBuilder(builder.rules, builder.limits, most_columns=builder.most_columns)
    base = add_compact(draft, purchases.base, [excess, *(factors * vector for vector in vectors)])
    scaled = _add_scaled(builder, draft.finish(), draft.reach, 1 / most, 1 / least)
    builder.hazards |= draft.hazards | Hazard.FRACTIONS
    builder.fragile += scaled[draft.fragile].tolist()

    def times_t(revenues: Floats) -> Floats:
        return builder.vector(scaled, draft.padded(base(revenues)))

    builder.add_limit(builder.vector(scaled[draft.one], 1) + times_t(excess), 1, 1)
    return lambda revenues: times_t(factors * revenues)


def _add_scaled(
    builder: ProgramBuilder, base: IntegerProgram, reach: Floats, least: float, most: float
) -> Ints:
    """Add a program times a variable t between least and most. Returns each column times t."""
    is_constant = np.arange(len(base.lower)) == builder.one
    lower = np.where(base.lower < 0, base.lower * most, least * is_constant)
    scaled = builder.add_variables(len(lower), lower, most * reach)
    t = scaled[builder.one]

    # lower t <= row <= upper t. Each row has one limit, or is an equation.
    entries = base.matrix.tocoo()
    has_lower = np.isfinite(base.row_lower)
    has_upper = np.isfinite(base.row_upper)
    limits = np.where(has_lower, base.row_lower, np.where(has_upper, base.row_upper, 0))
    builder.add_entries(
        len(limits),
        [(entries.row, scaled[entries.col], entries.data), (np.arange(len(limits)), t, -limits)],
        np.where(has_lower, 0, -np.inf),
        np.where(has_upper, 0, np.inf),
    )

    # The same for the bounds of the variables.
    has_floor = np.isfinite(base.lower) & (base.lower != 0) & ~is_constant
    has_cap = np.isfinite(base.upper) & ~is_constant
    builder.add_rows([(scaled[has_floor], 1), (t, -base.lower[has_floor])], 0)
    builder.add_rows([(scaled[has_cap], 1), (t, -base.upper[has_cap])], upper=0)

    integers = np.flatnonzero(base.integrality)
    if (base.lower[integers] < 0).any() or (base.upper[integers] > 1).any():
        raise NotFormulable("the base model's formulation has integers that are not binary")
    own = builder.add_variables(len(integers) - len(builder.offer), integer=True)
    binaries = np.append(builder.offer, own)
    products = scaled[integers]
    builder.add_rows([(products, 1), (binaries, -most)], upper=0)
    builder.add_rows([(products, 1), (binaries, -least)], 0)
    builder.add_rows([(products, 1), (t, -1), (binaries, -least)], upper=-least)
    builder.add_rows([(products, 1), (t, -1), (binaries, -most)], -most)
    return scaled
