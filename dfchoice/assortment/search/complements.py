"""Products that pay only together, as a start for a search by single flips.

Under logit classes with a few trees beside them, a decoy earns nothing without its target, and the
target little without the decoy. Single flips find such a pair late, but soon drop a needless one.
"""

import attrs
import numpy as np

from dfchoice.assortment.problem.earning import Earning
from dfchoice.core.arrays import Bools
from dfchoice.models.boosts import BoostedLogit
from dfchoice.models.structure import classes_of, parts_of, trees_of

_GROUPS = 4  # of each part
_MOST_NODES = 5000  # of a forest with a few trees


def complements_in(earning: Earning) -> Bools:
    """The products of the most valuable paths that need two or more of them."""
    found = np.zeros(len(earning.order), dtype=np.bool_)
    parts = [part for _, part in parts_of(earning.model)]
    if not any(isinstance(part, BoostedLogit) or classes_of(part) for part in parts):
        return found
    for part in parts:
        trees = trees_of(part)
        if isinstance(part, BoostedLogit):
            needs = part.boosts.conditions > 0
            values = part.amounts * earning.revenues[part.boosts.products] * needs.any(axis=1)
            needs[np.arange(len(needs)), part.boosts.products] = True
            needs = needs[:, np.argsort(earning.order)]
        elif trees and len(trees[0].nodes) <= _MOST_NODES:
            terms = attrs.evolve(earning, model=part).literals
            assert terms is not None
            needs = np.zeros((len(terms.values), len(found)), dtype=np.bool_)
            needs[terms.term, terms.product] = terms.wanted
            values = terms.values * (needs.sum(axis=1) > 1)
        else:
            continue
        best = np.argsort(-values, kind="stable")[:_GROUPS]
        found |= needs[best[values[best] > 0]].any(axis=0)
    return found
