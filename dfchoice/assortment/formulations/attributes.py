"""The attribute model: a logit class for the buyers of each product, which is empty if it is there.

With the attractions v[i, j] of product i's substitutes, against 1 for leaving, let y[i] be the
share of its buyers who leave, and z[i, j] = (1 + v[i, j]) x[j] y[i] as in logit.py. Then

    y[i] + sum over j of z[i, j] v[i, j] / (1 + v[i, j]) = 1 - x[i].

That takes N^2 variables.
"""

from collections.abc import Sequence

from dfchoice.assortment.formulations.logit import add_shares, link_shares
from dfchoice.assortment.formulations.program import NotFormulable, ProgramBuilder, Revenue
from dfchoice.core.arrays import Floats
from dfchoice.models.attributes import AttributeModel, first_choices, likeness_of
from dfchoice.models.second_choices import attractions

_STRONGEST = 1e4  # attraction. Beyond it the share who leave is below an engine's tolerance.


def add_attributes(
    builder: ProgramBuilder, model: AttributeModel, vectors: Sequence[Floats]
) -> Revenue:
    """First choices are linear in the offer, and second choices are these classes."""
    shares, buying = first_choices(model.utilities)
    pulls = attractions(shares, likeness_of(model), model.walk_away)
    if pulls.max(initial=0) > _STRONGEST:
        raise NotFormulable("walk_away is too near 0 for a linear formulation of this model")
    most_shares = pulls / (1 + pulls)
    columns = []
    for offer, pull, most in zip(builder.offer.tolist(), pulls, most_shares, strict=True):
        z = add_shares(builder, len(pull))
        (leaving,) = add_shares(builder, 1).tolist()
        columns.append(z)
        counts = most >= builder.negligible
        builder.add_row([(leaving, 1), (z[counts], most[counts]), (offer, 1)], 1, 1)
        # If the product is missing, at least as many leave as with all the others offered.
        least = 1 / (1 + pull.sum())
        builder.add_row([(leaving, 1), (offer, least)], least)
        link_shares(builder, z, leaving, 1 + pull)

    first = buying * shares

    def revenue(revenues: Floats) -> Floats:
        second = builder.vector(columns, first[:, None] * most_shares * revenues)
        return second + builder.vector(builder.offer, first * revenues)

    return revenue
