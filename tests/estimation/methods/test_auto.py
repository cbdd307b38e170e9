import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import all_assortments, forest_data


@pytest.mark.parametrize("family", ["forest", "halo"])
def test_the_default_beats_the_papers_estimator_and_the_mnl(family):
    truth = dc.ground_truth(family, 6, seed=3)
    data = dc.draw_choices(truth, dc.draw_assortments(6, 30), 20_000)
    result, offered = dc.fit(data), all_assortments(6)
    rivals = [dc.l1_distance(truth, dc.fit(data, method).model) for method in ("hcg", "mnl")]
    assert dc.l1_distance(truth, result.model) < min(rivals)
    assert type(result.model) is dc.DecisionForest
    assert (result.model.predict(offered)[np.column_stack([np.ones(64, bool), offered])] > 0).all()
    assert result.settings["cv_kl"] < result.settings["mnl_cv_kl"]
    assert result.settings["thinning_kl"] <= 1e-5
    assert sum(member["weight"] for member in result.settings["blend"]) == pytest.approx(1)


@pytest.mark.parametrize("m", [1, 2, 4])
@pytest.mark.parametrize("choices", [None, 20_000])
def test_the_default_follows_a_few_well_observed_assortments(m, choices):
    data = forest_data(4, m, choices)
    assert dc.l1_error(dc.fit(data).model, data) < 0.03


def test_the_default_learns_a_forest_over_many_products(monkeypatch):
    monkeypatch.setattr(
        "dfchoice.estimation.blend.forest_families._WORK", 1e5
    )  # as if its lattice were large
    truth = dc.ground_truth("forest", 12, n_trees=5, depth=3)
    data = dc.draw_choices(truth, dc.draw_assortments(12, 150), 30_000)
    error = dc.l1_distance(truth, dc.fit(data).model, samples=500)
    assert error < dc.l1_distance(truth, dc.fit(data, "mnl").model, samples=500) / 2


def test_no_time_still_gives_a_forest_better_than_a_blind_guess():
    data = forest_data(12, 60)
    result = dc.fit(data, time_limit=0)
    assert result.status == "time_limit"
    assert result.objective == pytest.approx(-dc.log_likelihood(result.model, data) / 20_000)
    assert result.objective < np.log(1 + data.offered.sum(axis=1)).mean()
