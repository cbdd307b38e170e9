import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import (
    count_leaves,
    forest_data,
)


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


def test_hcg_under_l1_comes_near_the_optimum_of_many_noisy_cells():
    data = dc.draw_choices(dc.ground_truth("halo", 8), dc.draw_assortments(8, 80), 5000)
    best = dc.fit(data, "exact", loss="l1", depth=3).objective
    assert best <= dc.fit(data, "hcg", loss="l1", depth=3).objective < 1.02 * best


def test_hcg_keeps_a_leaf_limit():
    model = dc.fit(forest_data(6, 30), "hcg", max_leaves=5).model
    assert max(map(count_leaves, model.trees)) == 5


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_a_warm_start_is_matched_by_label(loss):
    truth = dc.ground_truth("forest", 6)
    data = dc.draw_choices(truth, dc.draw_assortments(6, 40), None)
    turned = dc.DecisionForest(truth.products[::-1], truth.trees, truth.weights)
    master = "auto" if loss == "l1" else "newton"
    result = dc.fit(data, "rts", n_trees=1, loss=loss, master=master, warm_start=turned)
    assert dc.l1_error(result.model, data) < 1e-4


@pytest.mark.parametrize("method", ["hcg", "rts"])
def test_em_fits_worse_than_the_exact_master_and_predicts_better(method):
    ratios = []
    for seed in range(6):
        truth = dc.ground_truth("latent-class", 6, seed=seed)
        data = dc.draw_choices(truth, dc.draw_assortments(6, 25, seed=seed), 3000, seed=seed)
        start = dc.fit(data, "ranking")
        em, newton = (
            dc.fit(data, method, master=master, warm_start=start) for master in ("auto", "newton")
        )
        assert (em.settings["master"], em.status) == ("em", "converged")
        assert newton.objective < em.objective < start.objective
        ratios.append(dc.l1_distance(truth, em.model) / dc.l1_distance(truth, newton.model))
    assert np.mean(ratios) < 0.97 and max(ratios) < 1.05


def test_em_stops_once_the_fit_is_far_closer_than_the_noise():
    truth = dc.ground_truth("forest", 8, seed=1)
    data = dc.draw_choices(truth, dc.draw_assortments(8, 30, seed=1), 30_000, seed=1)
    result = dc.fit(data, "hcg", depth=5)  # deep enough to fit every share
    noise = dc.kl_divergence(truth, data)
    assert result.status == "converged"
    assert noise / 1000 < dc.kl_divergence(result.model, data) < noise / 3


def test_em_ends_near_the_best_weights_of_its_trees():
    data = forest_data(4, 15, 10**6)
    em, newton = (dc.fit(data, "rts", depth=3, master=master) for master in ("em", "newton"))
    assert dc.kl_divergence(em.model, data) < 1.1 * dc.kl_divergence(newton.model, data)


def test_the_master_follows_the_loss_and_the_gain_that_is_asked_for():
    data = forest_data(4, 10)
    assert dc.fit(data, "hcg", min_gain=0).settings["master"] == "newton"
    assert dc.fit(data, "hcg", loss="l1").settings["master"] is None
    with pytest.raises(dc.InputError, match="needs loss='likelihood'"):
        dc.fit(data, "hcg", loss="l1", master="em")
    with pytest.raises(dc.InputError, match="'em', 'newton'"):
        dc.fit(data, "rts", master="scip")


def test_rts_takes_the_users_sampler():
    def helper(products, rng):
        a, b = rng.permutation(products)[:2]
        return dc.Split(a, dc.Split(b, dc.Leaf(a), dc.Leaf(None)), dc.Leaf(None))

    data = dc.ChoiceData.from_arrays([[1, 0], [1, 1]], [[9, 1, 0], [2, 8, 0]])
    assert dc.fit(data, "rts", sampler=helper, n_trees=20, loss="l1").objective < 1e-9
    with pytest.raises(dc.InputError, match="Requirement 2"):
        dc.fit(data, "rts", sampler=lambda products, rng: dc.Leaf(1))
