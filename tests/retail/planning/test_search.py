"""A plan where not every assortment can be tried."""

import pytest

import dfchoice as dc
from tests.retail.demand import simulated
from tests.retail.planning import chains


def test_a_plan_of_more_products_than_are_enumerated():
    truth = simulated.simulate(simulated.segments(17, 0), stores=8, weeks=26, traffic=3000)
    made = chains.quiet_plan(truth.sales, None, [dc.MaxSize(9)])
    assert chains.true_profit(truth, made.assortments) > 0.98 * chains.best_profit(truth, 9)
    at_limit = {point.size: point.gain for point in made.size_curve}[9]
    assert at_limit == pytest.approx(made.gain, abs=0.002)
    assert "without a proof" in made.notes["How the plan was made"][3]
