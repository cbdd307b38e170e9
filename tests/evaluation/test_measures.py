import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dfchoice as dc
from dfchoice import Leaf, Split
from tests.oracles import all_assortments, forest_data

HELPED = dc.DecisionForest(
    ["a", "b"],
    [Split("a", Split("b", Leaf("a"), Leaf(None)), Leaf(None)), Split("a", Leaf("a"), Leaf(None))],
    [0.6, 0.4],
)


def test_metrics_against_hand_calculations():
    data = dc.ChoiceData(["b", "a"], [[0, 1]], [[1, 0, 3]])
    assert dc.log_likelihood(HELPED, data) == pytest.approx(math.log(0.6 * 0.4**3))
    assert dc.l1_error(HELPED, data) == pytest.approx(0.7)
    kl = 0.25 * math.log(0.25 / 0.6) + 0.75 * math.log(0.75 / 0.4)
    assert dc.kl_divergence(HELPED, data) == pytest.approx(kl)


def test_an_impossible_choice_is_infinite_unless_floored():
    data = dc.ChoiceData(["b"], [[1]], [[0, 1]])
    assert dc.kl_divergence(HELPED, data) == math.inf
    assert dc.kl_divergence(HELPED, data, floor=1e-3) == pytest.approx(math.log(1000))


def test_l1_distance_matches_labels_and_can_be_sampled():
    assert dc.l1_distance(HELPED, dc.RankingModel(["b", "a"], [["a"]], [1])) == pytest.approx(
        1.2 / 4
    )
    first, second = dc.ground_truth("halo"), dc.ground_truth("forest")
    assert dc.l1_distance(first, second, samples=5000) == pytest.approx(
        dc.l1_distance(first, second), rel=0.03
    )


def test_the_revenue_gap_against_a_hand_calculation():
    gap = dc.revenue_gap(HELPED, dc.MNL(["b", "a"], [0, 0]), [10, 1])
    assert (gap.assortment, gap.optimal_assortment, gap.status) == (("a",), ("a", "b"), "optimal")
    assert (gap.revenue, gap.optimal_revenue, gap.ratio, *gap.interval) == pytest.approx(
        (4, 10, 0.4, 0.4, 0.4)
    )
    assert dc.revenue_gap(HELPED, HELPED, [0, -1]).ratio == 1
    with pytest.raises(dc.DFChoiceError, match="infeasible"):
        dc.revenue_gap(HELPED, HELPED, [1, 1], [dc.MinSize(3)])


def test_an_unproven_optimum_gives_an_interval():
    gap = dc.revenue_gap(dc.ground_truth("halo", 21), dc.MNL(range(1, 22), np.zeros(21)), range(21))
    assert gap.status == "converged"
    assert gap.interval[0] < gap.interval[1] == gap.ratio <= 1


def test_drawn_choices_follow_the_model(any_model):
    offered = dc.draw_assortments(5, 20, seed=1)
    data = dc.draw_choices(any_model, offered, 1_000_000)
    assert (len(data.offered), data.counts.sum()) == (20, 1_000_000)
    assert 0 < dc.l1_error(any_model, data) < 0.01


def test_random_trees_are_uniform():
    forest = dc.ground_truth("forest", 2, n_trees=12_000, depth=3)
    _, counts = np.unique([repr(tree) for tree in forest.trees], return_counts=True)
    assert len(counts) == 2 * (3 * 2) * (2 * 1)
    assert 420 < counts.min() < counts.max() < 580


def test_effects_follow_the_papers_definition(any_model):
    found, products = dc.product_effects(any_model), any_model.products
    for (row, j), (column, k) in itertools.product(
        enumerate((None, *products)), enumerate(products)
    ):
        shelves = [list(itertools.compress(products, x)) for x in all_assortments(5)]
        pairs = [
            (any_model.probabilities(s)[j], any_model.probabilities([*s, k])[j])
            for s in shelves
            if k not in s and j in (None, *s)
        ]
        changes = [after / before - 1 for before, after in pairs if before]
        assert found.matrix[row, column] == pytest.approx(np.mean(changes or [0]))
    sampled = dc.product_effects(any_model, samples=4000)
    assert (found.exact, sampled.exact) == (True, False)
    np.testing.assert_allclose(sampled.matrix, found.matrix, atol=0.06)


def test_decoys_in_models():
    assert dc.find_decoys(HELPED) == [dc.Decoy(("b",), "a", ("a",), 0.4, 1.0)]
    assert dc.find_decoys(dc.ground_truth("ranking", 20)) == []


def test_decoys_in_data_must_beat_the_noise():
    (decoy,) = dc.find_decoys(dc.example("economist")[0])
    assert (decoy.decoy, decoy.target, decoy.before, decoy.after) == (
        ("Print only",),
        "Print and internet",
        0.32,
        0.84,
    )
    assert decoy.standard_error == pytest.approx(math.sqrt((0.32 * 0.68 + 0.84 * 0.16) / 100))
    rational = dc.draw_choices(dc.MNL(range(6), np.full(6, -3)), all_assortments(6), 3000)
    assert dc.find_decoys(rational) == []


def test_compare_equals_fitting_each_fold():
    data = forest_data(5, 20)
    (score,) = dc.compare(data, ["mnl"], folds=4)
    errors = [
        dc.kl_divergence(dc.fit(train, "mnl").model, test) for train, test in dc.split(data, 4)
    ]
    assert score.kl == pytest.approx(np.mean(errors))


def test_cross_validation_finds_the_true_depth_on_any_executor():
    data = dc.draw_choices(
        dc.ground_truth("forest", 5, depth=3), dc.draw_assortments(5, 30), 30_000
    )
    alone = dc.cross_validate(data, "exact", {"depth": [2, 3, 6]})
    with ThreadPoolExecutor(2) as pool:
        pooled = dc.cross_validate(data, "exact", {"depth": [2, 3, 6]}, executor=pool)
    assert alone.best == pooled.best == {"depth": 3}
    assert [s.kl for s in alone.scores] == pytest.approx([s.kl for s in pooled.scores])
    assert alone.result.model.depth == 3


def test_a_trace_in_a_sampled_forest_is_no_share_to_grow_from(monkeypatch):
    scared_off = dc.Split("a", dc.Leaf(None), dc.Split("b", dc.Leaf("b"), dc.Leaf(None)))
    model = dc.DecisionForest(["a", "b"], [scared_off, dc.Leaf(None)], [1 - 1e-7, 1e-7])
    assert dc.product_effects(model).matrix[0, 0] == pytest.approx(5e6, rel=1e-3)
    monkeypatch.setattr("dfchoice.models.flat._BUSHY", 0)
    assert dc.product_effects(model).matrix[0, 0] == pytest.approx(0)
