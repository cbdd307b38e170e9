"""Column generation under either loss."""

from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.masters.common import Stop, Weighted
from dfchoice.estimation.masters.likelihood import maximize_likelihood
from dfchoice.estimation.masters.scip import minimize_l1
from dfchoice.estimation.pricers.chain import PricerChain
from dfchoice.estimation.result import Run


def generate_columns(
    data: ChoiceData, loss: str, start: Weighted, chain: PricerChain, stop: Stop, run: Run
) -> Weighted:
    """The best weights for the start's trees and whatever the pricers add."""
    master = minimize_l1 if loss == "l1" else maximize_likelihood
    return master(data, start, chain, stop, run)
