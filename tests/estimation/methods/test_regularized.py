import pytest

import dfchoice as dc
from tests.oracles import forest_data


@pytest.mark.parametrize("n_trees", [None, 3000])
def test_regularized_runs_from_the_mnl_to_the_best_fit(n_trees):
    data = forest_data(5, 25)
    strong = dc.fit(data, "regularized", strength=1e3, irrationality=0, n_trees=n_trees)
    weak = dc.fit(data, "regularized", strength=1e-4, depth=4, irrationality=0.9, n_trees=n_trees)
    assert strong.objective == pytest.approx(dc.fit(data, "mnl").objective, abs=2e-3)
    assert weak.objective == pytest.approx(dc.fit(data, "exact", depth=4).objective, abs=2e-3)
    assert (weak.status, weak.model.depth) == ("converged", 4)
    assert weak.settings["duality_gap"] <= 1e-5
