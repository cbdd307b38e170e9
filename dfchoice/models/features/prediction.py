"""The probabilities of many cases: for new customers, or given each customer's earlier cases.

A customer keeps her class. So by Bayes' rule the odds of a class are its odds for a new customer,
times the chances that the class gave to her earlier choices. Those chances are raised to a power
below 1, as tastes drift and no class fits a customer exactly.
"""

from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, Ints, blocks
from dfchoice.models.boosts import Boosts
from dfchoice.models.context import softmax
from dfchoice.models.features.coefficients import Coefficients, new_customer, ways_of
from dfchoice.models.features.encoding import Encoding, Situations
from dfchoice.models.features.history import first_rows, habits_of, shares_of, sums_before
from dfchoice.models.flat import FlatTrees
from dfchoice.models.logit import logit_shares

LEAST_CHANCE = 1e-30  # that a class gives to an earlier choice, so that no choice rules all out
# If nobody walks away, utilities are raised until the lowest is this. No purchase then keeps a
# share below 1e-9 beside any product.
_SURE_PURCHASE = 21.0
TRUST = 0.8  # the power to which the chance of an earlier choice is raised
_BLOCK = 1 << 17  # entries of cases x classes x products


class Past(NamedTuple):
    """What a customer's earlier cases add, in each of T cases."""

    evidence: Floats  # T x K, to the log odds of her classes
    lifts: Floats  # T x N, to the utilities, by her habits


@attrs.frozen(slots=False, unsafe_hash=False)
class Population:
    """Everything in a feature model but its setting."""

    encoding: Encoding
    coefficients: Coefficients
    trees: FlatTrees | None
    boosts: Boosts

    def classes(self, situations: Situations, past: Past | None = None) -> tuple[Floats, Floats]:
        """The T x K x N utilities before any boosts, and the T x K chances of the classes."""
        utilities, odds = new_customer(self.encoding, self.coefficients, situations)
        if past is not None:
            utilities += past.lifts[:, None, :]
            odds += past.evidence
        if not self.encoding.walks_away:
            lowest = _SURE_PURCHASE - self.coefficients.boosts.clip(max=0).sum()
            utilities += lowest - utilities.min(axis=2, keepdims=True)
        return utilities, softmax(odds)

    def logits(self, situations: Situations, past: Past | None = None) -> tuple[Floats, Floats]:
        """The T x K x (N + 1) probabilities of each class's logit, and the classes' chances."""
        utilities, chances = self.classes(situations, past)
        if len(self.boosts):
            utilities += self.boosts.added(situations.offered, self.coefficients.boosts)[:, None, :]
        return logit_shares(utilities, situations.offered[:, None, :]), chances

    def _by_class(self, situations: Situations, past: Past | None) -> tuple[Floats, Floats]:
        """As `logits`, with the trees that each class follows."""
        shares, chances = self.logits(situations, past)
        if self.trees is not None:
            ways = ways_of(self.coefficients.tree_odds)
            shares *= ways[:, :1]
            rows = np.arange(len(shares))
            for tree, options in enumerate(self.trees.choices(situations.offered).T):
                shares[rows, :, options] += ways[:, 1 + tree]
        return shares, chances

    def _blocks(self, situations: Situations) -> list[slice]:
        return list(blocks(len(situations.offered), self.coefficients.constants.size, _BLOCK))

    def predict(self, situations: Situations, past: Past | None = None) -> Floats:
        """T x (N + 1) probabilities."""
        n_cases, n_products = situations.offered.shape
        predicted = np.empty((n_cases, n_products + 1))
        for rows in self._blocks(situations):
            own = None if past is None else Past(past.evidence[rows], past.lifts[rows])
            shares, chances = self._by_class(situations.take(rows), own)
            predicted[rows] = (chances[:, None, :] @ shares)[:, 0]
        return predicted

    def past_of(self, situations: Situations, counts: Floats, customers: Ints) -> Past:
        """What each case's customer had shown before that case."""
        order = np.argsort(customers, kind="stable")
        back = np.argsort(order)
        firsts = first_rows(customers[order])
        chosen = shares_of(counts[order])
        chosen[:, 0] *= self.encoding.walks_away  # what no class can do says nothing of the class
        habits = zip(self.coefficients.loyalty, habits_of(chosen, firsts), strict=True)
        lifts = sum((weight * habit for weight, habit in habits), np.zeros(chosen.shape))
        lifts = lifts[:, 1:] - lifts[:, :1]
        logs = np.zeros((len(counts), len(self.coefficients.constants)))
        for rows in self._blocks(situations):
            shares, _ = self._by_class(situations.take(order[rows]), Past(logs[rows], lifts[rows]))
            logs[rows] = (np.log(shares + LEAST_CHANCE) @ chosen[rows, :, None])[:, :, 0]
        return Past(TRUST * sums_before(logs, firsts)[back], lifts[back])
