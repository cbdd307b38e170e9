"""The coefficients of a feature model, and the utilities that follow from them.

With x the scores of a product's features and z those of the customer's, class k gives product j

    utility = constants[k, j] + the sum over the features of effects[j, node]
              + tastes[k] . x
              + exp(class_sensitivities[k] + product_sensitivities[j] + z . customer_sensitivities)
                * price_curve[node]
              + the sum of the boosts of j whose conditions hold (models/boosts.py)
              + loyalty . (the customer's habits of j, less her habits of no purchase).

No purchase has the utility 0. A product's utility holds its own price alone, and every factor of
the price curve is positive. So if the curve falls, no share rises with its own price.

A new customer is in class k with a chance in proportion to exp(membership[k] . (1, z)). In each
case, a customer of class k follows tree r with a chance in proportion to exp(tree_odds[k, r]), and
her logit with a chance in proportion to 1.
"""

from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Floats, StaysFrozen
from dfchoice.core.errors import InputError
from dfchoice.models.context import softmax
from dfchoice.models.features.encoding import Encoding, Situations
from dfchoice.models.features.history import N_HABITS
from dfchoice.models.market import coefficient_array

LARGEST_EXPONENT = 20.0  # of a sensitivity to the price, so that it stays finite at any features


@attrs.frozen(slots=False, unsafe_hash=False, kw_only=True)
class Coefficients(StaysFrozen):
    """The arrays of the formula above. `shapes_of` gives their shapes."""

    constants: Floats = attrs.field(eq=ARRAY_EQ)
    effects: Floats = attrs.field(eq=ARRAY_EQ)
    tastes: Floats = attrs.field(eq=ARRAY_EQ)
    price_curve: Floats = attrs.field(eq=ARRAY_EQ)
    class_sensitivities: Floats = attrs.field(eq=ARRAY_EQ)
    product_sensitivities: Floats = attrs.field(eq=ARRAY_EQ)
    customer_sensitivities: Floats = attrs.field(eq=ARRAY_EQ)
    loyalty: Floats = attrs.field(eq=ARRAY_EQ)
    membership: Floats = attrs.field(eq=ARRAY_EQ)
    tree_odds: Floats = attrs.field(eq=ARRAY_EQ)
    boosts: Floats = attrs.field(eq=ARRAY_EQ)

    def checked(
        self, encoding: Encoding, n_products: int, n_trees: int, n_boosts: int
    ) -> "Coefficients":
        """A copy with read-only arrays, once their shapes are known to fit the encoding."""
        n_classes = len(np.atleast_1d(self.class_sensitivities))
        if not n_classes:
            raise InputError("a feature model needs at least one class")
        shapes = shapes_of(encoding, n_products, n_classes, n_trees, n_boosts)
        return Coefficients(
            **{name: coefficient_array(getattr(self, name), name, shapes[name]) for name in shapes}
        )


def shapes_of(
    encoding: Encoding, n_products: int, n_classes: int, n_trees: int, n_boosts: int
) -> dict[str, tuple[int, ...]]:
    """The shape of each array of coefficients."""
    of_options = encoding.n_scores(per_product=True)
    of_customer = encoding.n_scores(per_product=False)
    return {
        "constants": (n_classes, n_products),
        "effects": (n_products, encoding.n_nodes),
        "tastes": (n_classes, of_options),
        "price_curve": (0 if encoding.price is None else encoding.price.n_nodes,),
        "class_sensitivities": (n_classes,),
        "product_sensitivities": (n_products,),
        "customer_sensitivities": (of_customer,),
        "loyalty": (N_HABITS,),
        "membership": (n_classes, 1 + of_customer),
        "tree_odds": (n_classes, n_trees),
        "boosts": (n_boosts,),
    }


class NewCustomer(NamedTuple):
    """How a customer without a history sees T situations."""

    utilities: Floats  # T x K x N
    class_odds: Floats  # T x K, on the log scale


def new_customer(
    encoding: Encoding, coefficients: Coefficients, situations: Situations
) -> NewCustomer:
    """The formula above, without the boosts and the habits."""
    n_cases, n_products = situations.offered.shape
    shared = np.zeros((n_cases, n_products))
    of_options: list[Floats] = [np.zeros((n_cases, n_products, 0))]
    of_customer: list[Floats] = [np.zeros((n_cases, 0))]
    for feature, nodes, values in zip(
        encoding.features, encoding.nodes, situations.values, strict=True
    ):
        places = feature.locate(values)
        shared += places.entries_by_product(coefficients.effects[:, nodes])
        scores = places.entries(feature.scores)
        if feature.per_product:
            of_options.append(scores)
        else:
            of_customer.append(scores[:, 0])
    x = np.concatenate(of_options, axis=2)
    z = np.concatenate(of_customer, axis=1)
    utilities = coefficients.tastes @ x.transpose(0, 2, 1)
    utilities += coefficients.constants
    utilities += shared[:, None, :]
    if encoding.price is not None and situations.prices is not None:
        curve = encoding.price.locate(situations.prices).entries(coefficients.price_curve)
        own = (
            coefficients.product_sensitivities + (z @ coefficients.customer_sensitivities)[:, None]
        )
        of_class = factor_of(coefficients.class_sensitivities)[:, None]
        utilities += of_class * (factor_of(own) * curve)[:, None, :]
    membership = coefficients.membership
    return NewCustomer(utilities, membership[:, 0] + z @ membership[:, 1:].T)


def factor_of(exponents: Floats) -> Floats:
    """The positive factor exp(exponents), capped so that it stays finite."""
    return np.asarray(np.exp(np.minimum(exponents, LARGEST_EXPONENT)))


def ways_of(tree_odds: Floats) -> Floats:
    """K x (1 + R): the chance that each class follows its logit, and each tree."""
    return softmax(np.pad(tree_odds, ((0, 0), (1, 0))))
