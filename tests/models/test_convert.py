import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import all_assortments, count_leaves, random_data


def test_any_small_model_becomes_an_equal_forest(any_model):
    offered = all_assortments(5)
    forest = dc.to_forest(any_model)
    np.testing.assert_allclose(forest.predict(offered), any_model.predict(offered), atol=1e-12)
    assert len(forest.weights) <= 5 * 2**4 + 1


def test_a_large_logit_model_is_sampled_within_its_stated_error():
    model, offered = dc.ground_truth("latent-class", 30), dc.draw_assortments(30, 50)
    forest = dc.to_forest(model, n_trees=3000)
    error = np.abs(forest.predict(offered) - model.predict(offered)).max()
    assert 0 < error <= forest.metadata["conversion"]["error"] < 0.03


def test_a_large_halo_model_is_refused_with_an_alternative():
    with pytest.raises(dc.InputError, match="draw_choices"):
        dc.to_forest(dc.ground_truth("halo", 15))


def test_a_forest_of_rankings_converts_back():
    model = dc.ground_truth("ranking", 6)
    assert dc.to_ranking(dc.to_forest(model)) == model
    with pytest.raises(dc.InputError, match="not a ranking"):
        dc.to_ranking(dc.ground_truth("forest", 6))


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 7), (9, 1), (9, 3), (7, 60)])
def test_the_perfect_forest_keeps_theorem_2(n, m):
    data = random_data(n, m, seed=m)
    forest = dc.perfect_forest(data)
    assert dc.l1_error(forest, data) < 1e-12
    assert forest.depth <= min(n, m) + 1
    assert max(map(count_leaves, forest.trees)) <= 2 * m
    assert len(forest.trees) <= m * n + 1
