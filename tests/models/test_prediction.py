import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from dfchoice import Leaf, Split
from tests.oracles import all_assortments, table


def first_of(labels):
    return Split(labels[0], Leaf(labels[0]), first_of(labels[1:])) if labels else Leaf(None)


def test_the_papers_preference_cycle():
    tree = Split("A", Split("E", Leaf("E"), Leaf("A")), first_of("BCDE"))
    forest = dc.DecisionForest(list("ABCDE"), [tree], [1])
    for winner, loser in ("AB", "BC", "CD", "DE", "EA"):
        assert forest.probabilities([winner, loser])[winner] == 1


def test_the_papers_ranking_example():
    rankings = dc.RankingModel([1, 2, 3], [[2, 3], [3, 2, 1]], [0.4, 0.6])
    assert dc.to_forest(rankings).trees == (first_of([2, 3]), first_of([3, 2, 1]))
    assert rankings.probabilities([2, 3]) == {None: 0, 2: 0.4, 3: 0.6}
    assert rankings.probabilities([1]) == {None: 0.4, 1: 0.6}


def test_a_ranking_stops_after_its_last_product():
    model = dc.RankingModel(["a", "b", "c"], [["a", "b"]], [1])
    assert model.predict([["a", "b"], ["b", "c"], ["c"]]).argmax(axis=1).tolist() == [1, 2, 0]


@pytest.mark.parametrize("rows", [1, 40, 300])
def test_forest_predictions_equal_walking_each_tree(rows):
    forest = dc.ground_truth("forest", 70, n_trees=30, depth=5)
    offered = np.random.default_rng(0).random((rows, 70)) < 0.5
    pairs = zip(forest.weights, forest.trees, strict=True)
    expected = sum(weight * table(tree, forest.products, offered) for weight, tree in pairs)
    np.testing.assert_allclose(forest.predict(offered), expected, rtol=1e-12, atol=0)


def test_large_batches_and_forests_equal_their_rows():
    forest = dc.ground_truth("forest", 12, n_trees=5000)
    offered = np.random.default_rng(0).random((8300, 12)) < 0.5
    np.testing.assert_allclose(forest.predict(offered)[::83], forest.predict(offered[::83]))


def test_logit_models_follow_their_formulas():
    log = np.log
    assert dc.MNL(["a", "b"], log([1, 2])).probabilities(["b"])["b"] == pytest.approx(2 / 3)
    mixed = dc.LatentClassMNL(["a"], log([[1], [3]]), [0.2, 0.8])
    assert mixed.probabilities(["a"])["a"] == pytest.approx(0.2 / 2 + 0.8 * 3 / 4)
    halo = dc.HaloMNL(["a", "b"], [0, 0], [[0, log(3)], [0, 0]])
    np.testing.assert_allclose(halo.predict([["a"], ["b"]]), [[0.25, 0.75, 0], [0.5, 0, 0.5]])
    assert dc.MNL(["a", "b"], [900, -900]).probabilities(["a", "b"])["a"] == 1


def test_every_model_conforms_and_is_immutable(any_model):
    dc.testing.check_model(any_model)
    assert any_model.probabilities([]) == pytest.approx({None: 1})
    assert any_model.predict([]).shape == (0, 6)
    noted = pickle.loads(pickle.dumps(any_model.with_metadata({"a": [1]})))
    assert (noted, noted.metadata, any_model.metadata) == (any_model, {"a": [1]}, {})
    assert hash(noted) == hash(any_model)
    with pytest.raises(AttributeError):
        any_model.products = ()


def test_a_frame_is_matched_by_its_column_names():
    model = dc.MNL(["a", "b"], [0, 1])
    assert (
        model.predict(pd.DataFrame({"b": [True], "a": [False]})) == model.predict([["b"]])
    ).all()


def test_lists_of_integers_are_labels_and_lists_of_booleans_are_masks():
    model = dc.MNL([1, 0], [0, 1])
    assert (model.predict([[0]]) == model.predict([[False, True]])).all()
    assert (model.predict([["0"]]) == model.predict(np.array([[0, 1]]))).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dc.MNL(["cola"], [0]).probabilities(["colla"]), "'colla'.*nearest.*'cola'"),
        (lambda: dc.MNL(["a"], [0]).predict(["a"]), "collection of labels"),
        (lambda: dc.MNL(["a"], [0]).predict(np.ones((1, 2), bool)), "shape"),
        (lambda: dc.MNL([1, "1"], [0, 0]), "must differ"),
        (lambda: dc.MNL([True], [0]), "label"),
        (lambda: dc.MNL(["a"], [np.nan]), "finite"),
        (lambda: dc.RankingModel(["a"], [["a", "a"]], [1]), "'a' twice"),
        (lambda: dc.RankingModel(["a"], [["a"]], [0.5]), "sum to 1"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(dc.InputError, match=message):
        call()


def test_a_model_can_be_shared_between_threads():
    forest, offered = dc.ground_truth("forest", 9), all_assortments(9)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(forest.predict, [offered] * 16))
    assert all(
        (result == dc.ground_truth("forest", 9).predict(offered)).all() for result in results
    )


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_is_as_immutable_as_the_original(any_model, copied):
    twin = copied(any_model.with_metadata({"note": 1}))
    arrays = [value for value in vars(twin).values() if isinstance(value, np.ndarray)]
    assert (twin, twin.metadata["note"]) == (any_model, 1)
    assert {array.flags.writeable for array in arrays} == {False}
    assert not copied(dc.example()[0]).counts.flags.writeable


@pytest.mark.parametrize("count", [0, 1, 300])
def test_bushy_trees_predict_as_others_do(count, monkeypatch):
    forest = dc.ground_truth("forest", 12, n_trees=7, depth=10)
    offered = np.random.default_rng(0).random((count, 12)) < 0.5
    found = forest.predict(offered)
    monkeypatch.setattr("dfchoice.models.flat._BUSHY", 10**9)
    np.testing.assert_allclose(found, forest.predict(offered))
