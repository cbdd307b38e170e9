import functools

import numpy as np
import pytest
from dfchoice_beam import BeamPricer

import dfchoice as dc


@pytest.fixture
def data():
    return dc.draw_choices(dc.ground_truth("forest", 6), dc.draw_assortments(6, 30), 20_000)


def test_conforms_under_its_entry_point_name():
    dc.testing.check_pricer("beam")


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_a_beam_as_wide_as_the_range_reaches_the_optimum(data, loss):
    everything = functools.partial(BeamPricer, widths=(18, 6, 6))
    found = dc.fit(data, "hcg", pricer=everything, loss=loss, min_gain=0)
    assert found.objective == pytest.approx(dc.fit(data, "exact", loss=loss).objective, abs=1e-5)
    assert found.status == "converged"


def test_finds_a_split_that_only_pays_off_deeper():
    offered = np.array([[1, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]], dtype=bool)
    scores = np.zeros((4, 4))
    scores[:, 1] = [-1, 1, 1, -1]  # buy a only beside exactly one of b and c
    trees = BeamPricer(dc.PricingProblem(("a", "b", "c"), offered, 4)).price(scores).trees
    totals = [
        (dc.DecisionForest(["a", "b", "c"], [t], [1]).predict(offered) * scores).sum()
        for t in trees
    ]
    assert max(totals) == 2


def test_refuses_a_leaf_limit(data):
    with pytest.raises(dc.InputError, match="max_leaves"):
        dc.fit(data, "hcg", pricer="beam", max_leaves=5)
