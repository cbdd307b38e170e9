"""The local formulation: any model of any size, near one assortment.

Let c[j] be 1 if product j differs from the assortment A. That is x[j] or 1 - x[j]. Then

    P(x)  is about  P(A) + the sum over j of c[j] x (P(A with j changed) - P(A)),

for the probabilities P. This is exact at A and one change away, and needs no variable of its own.

The joint effects of pairs of changes are left out. Rows for pairs would slow every round of
`local_search`, and the search ends with rounds that list every pair anyway.
"""

from collections.abc import Callable

import numpy as np

from dfchoice.assortment.formulations.program import ProgramBuilder, Revenue
from dfchoice.core.arrays import Bools, Floats


def add_local(
    builder: ProgramBuilder, around: Bools, predict: Callable[[Bools], Floats]
) -> Revenue:
    """``predict`` gives each product's probability in each of some assortments."""
    neighbours = around ^ np.eye(len(around), dtype=np.bool_)
    probabilities = predict(np.vstack([around, neighbours]))
    here = probabilities[0]
    effects = probabilities[1:] - here  # changes x products

    def revenue(revenues: Floats) -> Floats:
        gains = effects @ revenues
        constant = here @ revenues + gains[around].sum()
        slopes = np.where(around, -gains, gains)
        return builder.vector(np.append(builder.offer, builder.one), np.append(slopes, constant))

    return revenue
