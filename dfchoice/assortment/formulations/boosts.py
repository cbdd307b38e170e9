"""Logit classes with boosts, as plain classes over *variants* of the products.

A product has a variant for each amount that its boosts can add. Let c run over the subsets of the
few products that those boosts look at, and let y[c] be 1 if the product is offered beside exactly
that subset. With x the offer variables,

    sum of y[c] = x[product],
    sum of y[c] over the subsets with d <= x[d],  and over those without d <= 1 - x[d].

These rows make y whole wherever x is. A variant is offered by the sum of its subsets' y.
"""

from collections.abc import Sequence

import numpy as np

from dfchoice.assortment.formulations.logit import add_classes
from dfchoice.assortment.formulations.program import ProgramBuilder, Revenue
from dfchoice.core.arrays import Floats, all_subsets
from dfchoice.models.boosts import BoostedLogit


def add_boosted(builder: ProgramBuilder, model: BoostedLogit, vectors: Sequence[Floats]) -> Revenue:
    """The variants' offer variables, and the formulation of the classes on them."""
    x = builder.offer
    variants = []  # the product, the amount and the offer variable of each
    for product in range(len(x)):
        context = model.boosts.context_of(product)
        if not len(context):
            variants.append((product, 0.0, x[product]))
            continue
        subsets = all_subsets(len(context))
        y = builder.add_variables(len(subsets))
        builder.add_row([(y, 1), (x[product], -1)], 0, 0)
        for other, has_it in zip(x[context], subsets.T, strict=True):
            builder.add_row([(y[has_it], 1), (other, -1)], upper=0)
            builder.add_row([(y[~has_it], 1), (other, 1)], upper=1)
        offered = np.zeros((len(subsets), len(x)), dtype=np.bool_)
        offered[:, context] = subsets
        added = model.boosts.added(offered, model.amounts)[:, product]
        for amount in np.unique(added).tolist():
            (own,) = builder.add_variables(1).tolist()
            builder.add_row([(y[added == amount], 1), (own, -1)], 0, 0)
            variants.append((product, amount, own))
    products, amounts, offer = map(np.array, zip(*variants, strict=True))
    utilities = model.classes.utilities[:, products] + amounts
    revenue = add_classes(builder, utilities, model.classes.weights, offer, products)
    return lambda revenues: revenue(revenues[products])
