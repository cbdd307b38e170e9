import itertools

import numpy as np
import pytest
import threadpoolctl

import dfchoice as dc
from tests.estimation import catalogues
from tests.oracles import forest_data

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def from_truth(model, walk_away):
    exact = dc.draw_choices(catalogues.TwoSites(walk_away), catalogues.shelves(500, 9), None)
    return dc.kl_divergence(model, exact)


def test_the_blend_is_far_closer_to_the_truth_than_any_ridge_halo():
    blend = catalogues.fitted("blend", True).model
    halos = (dc.fit(catalogues.choices(True), "halo", ridge=x).model for x in (1, 10, 100, 1000))
    assert from_truth(blend, True) < min(from_truth(halo, True) for halo in halos) / 2
    assert "fall into classes" in str(blend).splitlines()[2]
    dc.testing.check_model(blend)


def test_the_default_forest_is_close_to_the_blend_and_reports_its_own_error():
    result = catalogues.fitted("auto", True)
    blend = catalogues.fitted("blend", True)
    assert type(result.model) is dc.DecisionForest
    assert (result.status, result.settings["thinning"]) == ("converged", "sampling")
    assert result.settings["blend_cv_kl"] == blend.settings["cv_kl"] < result.settings["cv_kl"]

    fresh = catalogues.choices(True, 3000, seed=5)
    error = dc.kl_divergence(result.model, fresh)
    assert error < 1.03 * dc.kl_divergence(blend.model, fresh)
    assert result.settings["cv_kl"] == pytest.approx(error, rel=0.08)


def test_the_default_forest_has_the_lost_share_of_the_blend():
    def lost_share(model):
        offered = catalogues.shelves(20, 9)
        before = model.predict(offered)
        lost = sum(
            (model.predict(offered & others) - before)[:, 0].sum()
            for others in ~np.eye(catalogues.N, dtype=bool)
        )
        return lost / before[:, 1:].sum()

    forest, blend = (catalogues.fitted(method, True).model for method in ("auto", "blend"))
    assert lost_share(forest) == pytest.approx(lost_share(blend), abs=0.02)


def test_where_nobody_leaves_the_forest_knows_that_the_dearest_product_is_enough(monkeypatch):
    monkeypatch.setattr("dfchoice.estimation.distillation.sampling._PER_CONTEXT", 30)  # for speed
    revenues = np.linspace(1, 2, catalogues.N)
    best = dc.optimize(dc.fit(catalogues.choices(False)).model, revenues, method="tabu")
    assert best.assortment == (catalogues.N - 1,)
    assert best.revenue == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    "truth",
    [
        dc.ground_truth("forest", 35, n_trees=6, depth=3),
        dc.RankingModel(range(35), [range(k, k + 9) for k in (0, 5, 26)], [0.5, 0.3, 0.2]),
    ],
    ids=["short trees", "rankings"],
)
def test_a_listed_forest_is_kept_where_customers_follow_a_few_trees(truth):
    result = dc.fit(dc.draw_choices(truth, dc.draw_assortments(35, 760), 100_000))
    assert result.settings["thinning"] == "one member"
    assert dc.l1_distance(truth, result.model, samples=500) < 0.05


@pytest.mark.parametrize("size", ["small", "large"])
def test_a_slow_machine_with_other_cores_gives_the_same_model(size, monkeypatch):
    data = forest_data(5, 20) if size == "small" else catalogues.choices(True)
    expected = dc.fit(data) if size == "small" else catalogues.fitted("auto", True)
    hours = itertools.count(step=3600)
    monkeypatch.setattr("dfchoice.core.run.time", type("Slow", (), {"monotonic": hours.__next__}))
    monkeypatch.setattr("dfchoice.core.threads.cores", lambda: 3)
    monkeypatch.setattr("dfchoice.core.threads._WORTH_A_THREAD", 0)
    before = threadpoolctl.threadpool_info()
    result = dc.fit(data)
    assert dc.dumps(result.model) == dc.dumps(expected.model)
    assert result.status == "converged"
    assert threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize("method", ["auto", "blend"])
@pytest.mark.parametrize("limit", [0, 0.5])
def test_a_short_limit_still_beats_a_blind_guess(method, limit, ticking_clock):
    data = catalogues.choices(True)
    result = dc.fit(data, method, time_limit=limit)
    assert result.objective < np.log(1 + data.offered.sum(axis=1)).mean()
    assert result.status == "time_limit"
