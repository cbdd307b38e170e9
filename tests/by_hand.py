"""A small forest whose figures are worked out here, without the package's predictions.

Half of the customers buy b if they see the decoy c, and otherwise a. The best assortment is a, b
and c: 0.8 buy b and 0.2 buy a, which earns 8.4. The full range earns 5 + 0.9 + 0.4 = 6.3.
"""

import itertools
import math

import dfchoice as dc
from tests.oracles import choose

PRODUCTS = ("a", "b", "c", "d")
REVENUES = {"a": 2, "b": 10, "c": 1, "d": 3}


def first_of(*products):
    if not products:
        return dc.Leaf(None)
    return dc.Split(products[0], dc.Leaf(products[0]), first_of(*products[1:]))


TREES = [dc.Split("c", first_of("b"), first_of("a")), first_of("d", "b"), first_of("a", "c")]
WEIGHTS = [0.5, 0.3, 0.2]
MODEL = dc.DecisionForest(PRODUCTS, TREES, WEIGHTS)

# Observed: 60% and 40% where the model says 70% and 30%; and 80% and 20%, as the model says.
DATA = dc.ChoiceData(PRODUCTS, [[1, 0, 0, 1], [1, 1, 1, 0]], [[0, 60, 0, 0, 40], [0, 20, 80, 0, 0]])
L1 = (0.2 + 0) / 2
KL = (0.6 * math.log(0.6 / 0.7) + 0.4 * math.log(0.4 / 0.3)) / 2


def share(option, shelf):
    pairs = zip(TREES, WEIGHTS, strict=True)
    return sum(weight for tree, weight in pairs if choose(tree, shelf) == option)


def effect(added, option):
    """The mean relative change in the option's share, over the assortments on which it has one."""
    others = [product for product in PRODUCTS if product != added]
    shelves = [set(x) for size in range(4) for x in itertools.combinations(others, size)]
    changes = [
        share(option, x | {added}) / share(option, x) - 1 for x in shelves if share(option, x)
    ]
    return sum(changes) / max(len(changes), 1)
