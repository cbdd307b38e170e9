"""Column generation under either loss.

A forest's predictions are linear in its weights, and both losses are convex in the predictions.
So the fit alternates between two steps:

- The *master* finds the best weights for the trees at hand. The slope of the loss there gives
  every cell a dual value. A tree's *total* is the sum of the dual values of the cells that it
  picks, and all trees in use have the same total. That, less another tree's total, is the other
  tree's reduced cost.
- A *pricer* looks for trees of negative reduced cost. If an exact pricer finds none, the forest is
  the best one. Otherwise the lowest reduced cost still bounds what is left to gain.

The pricers' protocol calls the dual values ``scores``, and so does the code here.
"""

from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.masters.common import Stop, Weighted
from dfchoice.estimation.columns.masters.likelihood import maximize_likelihood
from dfchoice.estimation.columns.masters.scip import minimize_l1
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.run import Run


def generate_columns(
    data: ChoiceData, loss: str, start: Weighted, chain: PricerChain, stop: Stop, run: Run
) -> Weighted:
    """The best weights for the start's trees and whatever the pricers add."""
    chain.known.update(start)
    master = minimize_l1 if loss == "l1" else maximize_likelihood
    return master(data, start, chain, stop, run)
