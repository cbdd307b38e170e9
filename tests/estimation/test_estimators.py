import itertools

import numpy as np
import pytest
from scipy import optimize

import dfchoice as dc
from tests.oracles import (
    all_assortments,
    best_l1,
    columns,
    count_leaves,
    forest_data,
    likelihood_range,
    random_data,
)

METHODS = ["auto", "regularized", "exact", "hcg", "rts", "ranking", "mnl", "latent-class", "halo"]
L1_METHODS = ["exact", "hcg", "rts", "ranking"]


@pytest.mark.parametrize(
    ("method", "loss"), [*((m, "likelihood") for m in METHODS), *((m, "l1") for m in L1_METHODS)]
)
def test_built_in_estimators_conform_and_are_silent(method, loss, capfd):
    dc.testing.check_estimator(method, loss=loss)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", METHODS)
def test_one_product_bought_half_the_time(method):
    data = dc.ChoiceData.from_arrays([[1], [1]], [[1, 0], [0, 1]], ["a"])
    assert dc.fit(data, method).model.probabilities(["a"])["a"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_odd_data_gives_a_valid_model(method):
    offered = [[0, 0, 0, 0], [1, 1, 1, 0], [1, 0, 1, 0]]  # one is empty; 3 unsold; 4 never offered
    data = dc.ChoiceData.from_arrays(offered, [[2, 0, 0, 0, 0], [0, 1, 1, 0, 0], [0, 3, 0, 0, 0]])
    for options in ({}, {"time_limit": 0}):
        result = dc.fit(data, method, **options)
        dc.testing.check_model(result.model)
        assert np.isfinite(result.objective)


@pytest.mark.parametrize("method", ["exact", "mnl", "halo", "ranking"])
@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_the_scale_of_the_counts_does_not_matter(method, factor):
    data = random_data(4, 12, 0)
    scaled = dc.ChoiceData.from_arrays(data.offered, data.counts * factor)
    first, second = (dc.fit(d, method).model.predict(data.offered) for d in (data, scaled))
    np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_heuristics_never_claim_optimality_nor_beat_the_optimum(loss):
    data = forest_data(5, 20)
    best = dc.fit(data, "exact", depth=3, loss=loss).objective
    for method in ("hcg", "rts"):
        result = dc.fit(data, method, depth=3, loss=loss)
        assert (result.status, result.bound) == ("converged", None)
        assert best - 1e-6 <= result.objective < best + 0.02


def test_hcg_under_l1_fits_many_cells_closely():
    data = forest_data(8, 80, None)
    assert dc.fit(data, "hcg", loss="l1", depth=5).objective < 0.01


def test_hcg_keeps_a_leaf_limit():
    model = dc.fit(forest_data(6, 30), "hcg", max_leaves=5).model
    assert max(map(count_leaves, model.trees)) == 5


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_a_warm_start_is_matched_by_label(loss):
    truth = dc.ground_truth("forest", 6)
    data = dc.draw_choices(truth, dc.draw_assortments(6, 40), None)
    turned = dc.DecisionForest(truth.products[::-1], truth.trees, truth.weights)
    result = dc.fit(data, "rts", n_trees=1, loss=loss, warm_start=turned)
    assert dc.l1_error(result.model, data) < 1e-4


def test_rts_takes_the_users_sampler():
    def helper(products, rng):
        a, b = rng.permutation(products)[:2]
        return dc.Split(a, dc.Split(b, dc.Leaf(a), dc.Leaf(None)), dc.Leaf(None))

    data = dc.ChoiceData.from_arrays([[1, 0], [1, 1]], [[9, 1, 0], [2, 8, 0]])
    assert dc.fit(data, "rts", sampler=helper, n_trees=20, loss="l1").objective < 1e-9
    with pytest.raises(dc.InputError, match="Requirement 2"):
        dc.fit(data, "rts", sampler=lambda products, rng: dc.Leaf(1))


@pytest.mark.parametrize("length", [2, 4])
def test_ranking_equals_the_fit_over_all_rankings(length):
    data = random_data(4, 12, 1)
    orders = [o for k in range(length + 1) for o in itertools.permutations(data.products, k)]
    every = dc.RankingModel(data.products, orders, np.full(len(orders), 1 / len(orders)))
    matrix = columns(dc.to_forest(every).trees, data)
    by_l1, by_likelihood = (
        dc.fit(data, "ranking", max_length=length, loss=x) for x in ("l1", "likelihood")
    )
    assert by_l1.status == by_likelihood.status == "optimal"
    assert by_l1.objective == pytest.approx(best_l1(matrix, data), abs=1e-6)
    assert by_likelihood.objective == pytest.approx(likelihood_range(matrix, data)[1], abs=1e-5)
    assert max(map(len, by_l1.model.rankings)) <= length


def test_ranking_learns_many_products_heuristically():
    truth = dc.ground_truth("ranking", 20, n_trees=5)
    result = dc.fit(dc.draw_choices(truth, dc.draw_assortments(20, 150), None), "ranking")
    assert dc.l1_distance(truth, result.model, samples=500) < 0.05


def test_logit_estimators_recover_their_own_truths():
    truths = {
        "mnl": dc.MNL(range(5), [-2, -1, 0, 1, 3]),
        "halo": dc.ground_truth("halo", 5),
        "latent-class": dc.LatentClassMNL(
            range(5), [[2, 2, -1, -1, 0], [-2, -1, 2, 1, 0]], [0.3, 0.7]
        ),
    }
    for method, truth in truths.items():
        data = dc.draw_choices(truth, all_assortments(5), None)
        assert dc.l1_distance(truth, dc.fit(data, method).model) < 1e-3


def test_halo_ridge_equals_a_general_optimizer():
    data = random_data(3, 7, 0)

    def penalized(point):
        model = dc.HaloMNL(data.products, point[:3], point[3:].reshape(3, 3))
        return 5 / 2 * (point[3:] ** 2).sum() - dc.log_likelihood(model, data)

    model = dc.fit(data, "halo", ridge=5).model
    reference = optimize.minimize(penalized, np.zeros(12)).fun
    assert penalized(np.append(model.utilities, model.effects)) == pytest.approx(
        reference, abs=1e-5
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "exact"}, {"method": "hcg", "loss": "l1"}], ids=str
)
def test_a_callback_can_stop_a_fit_and_keep_its_model(options):
    def stop(step):
        if step.round == 2:
            raise StopIteration

    result = dc.fit(forest_data(5, 20), progress=stop, **options)
    assert result.status == "interrupted"
    dc.testing.check_model(result.model)


def test_progress_reports_each_round():
    steps = []
    result = dc.fit(forest_data(5, 20), "exact", progress=steps.append)
    assert tuple(steps) == result.history
    assert [step.round for step in steps] == list(range(1, len(steps) + 1))
    assert steps[0].objective > steps[-1].objective >= steps[-1].bound
    assert "optimal" in str(result)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("exakt", {}, "did you mean 'exact'"),
        ("mnl", {"depth": 3}, "no option 'depth'; it takes"),
        ("exact", {"depth": 0}, "depth must be.*got 0"),
        ("exact", {"depth": 1}, "at least 2"),
        ("exact", {"loss": "l2"}, "'likelihood', 'l1'"),
        ("exact", {"max_trees": 3}, "loss='l1'"),
        ("hcg", {"time_limit": -1}, "time_limit"),
        ("hcg", {"warm_start": dc.MNL([1], [0])}, "to_forest"),
    ],
)
def test_bad_options_name_their_cause(method, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.fit(random_data(3, 5, 0), method, **options)


@pytest.mark.parametrize(
    ("n", "m", "depth", "loose", "tight"),
    [
        (2000, 100, 25, 0.0139, 2.83e-16),
        (2000, 20000, 39, 7.88e5, 50.8),
        (5000, 1000, 31, 0.000165, 1.93e-14),
        (10000, 2000, 33, 6.21e-12, 5.63e-25),
    ],
)
def test_depth_bounds_match_the_papers_table(n, m, depth, loose, tight):
    assert dc.depth_bound(n, m) == (depth, pytest.approx(tight, rel=0.01, abs=0))
    assert dc.depth_bound(n, m, tight=False) == (depth, pytest.approx(loose, rel=0.01, abs=0))


def test_the_sampling_bound_follows_theorem_4():
    assert dc.sampling_bound(8, 400, 2, delta=4 / np.e**4) == pytest.approx(2 / 20 * (3 + 3 * 2))
