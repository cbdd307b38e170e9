import copy
import pickle

import numpy as np
import pytest

import dfchoice as dc
from dfchoice import Leaf, Split
from tests.oracles import all_assortments, choose, table

NONE = Leaf(None)


def wild_tree(rng, depth):
    if depth == 0 or rng.random() < 0.3:
        return Leaf([None, None, 1, 2, 3][rng.integers(5)])
    return Split(int(rng.integers(1, 4)), wild_tree(rng, depth - 1), wild_tree(rng, depth - 1))


def is_valid(tree, found=(), checked=()):
    if isinstance(tree, Leaf):
        return tree.choice in (None, *found)
    seen = (*checked, tree.product)
    return (
        tree.product not in checked
        and is_valid(tree.present, (*found, tree.product), seen)
        and is_valid(tree.absent, found, seen)
    )


def test_a_split_on_no_purchase_breaks_requirement_1():
    with pytest.raises(dc.InputError, match="Requirement 1"):
        Split(None, NONE, NONE)


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (Leaf("a"), "tree 1 buys 'a'.*Requirement 2"),
        (Split("a", NONE, Leaf("a")), "Requirement 2"),
        (Split("a", Split("a", NONE, NONE), NONE), "tree 1 checks 'a' twice.*Requirement 3"),
        (Split("z", NONE, NONE), "unknown product 'z'"),
    ],
)
def test_invalid_trees_are_refused_with_the_cause(tree, message):
    with pytest.raises(dc.InputError, match=message):
        dc.DecisionForest(["a"], [Split("a", Leaf("a"), NONE), tree], [0.5, 0.5])


def test_the_array_check_agrees_with_the_definition():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(1500):
        trees = [wild_tree(rng, 3), wild_tree(rng, 2)]
        try:
            accepted = dc.DecisionForest([1, 2, 3], trees, [0.5, 0.5]).trees == tuple(trees)
        except dc.InputError:
            accepted = False
        assert accepted == all(map(is_valid, trees))
        verdicts.add(accepted)
    assert verdicts == {True, False}


def test_repair_removes_repeats_and_keeps_choices():
    tree = Split(1, Split(2, Split(1, Leaf(2), NONE), Leaf(1)), Split(1, Leaf(1), NONE))
    assert dc.repair_tree(tree) == Split(1, Split(2, Leaf(2), Leaf(1)), NONE)
    rng, offered = np.random.default_rng(1), all_assortments(3)
    for tree in (wild_tree(rng, 5) for _ in range(100)):
        assert (
            table(dc.repair_tree(tree), [1, 2, 3], offered) == table(tree, [1, 2, 3], offered)
        ).all()


def test_nothing_recurses_on_a_ranking_of_5000_products():
    products = range(5000)
    forest = dc.to_forest(dc.RankingModel(products, [products], [1]))
    (tree,) = forest.trees
    assert forest.depth == 5001
    assert pickle.loads(pickle.dumps(tree)) == copy.deepcopy(tree) == dc.repair_tree(tree)
    assert len({tree, dc.repair_tree(tree)}) == 1
    assert repr(tree).count("Split(") == 5000
    assert dc.loads(dc.dumps(dc.DecisionForest(products, [tree], [1]))) == forest
    assert forest.probabilities([4999]) == {None: 0, 4999: 1}
    assert choose(tree, {4998, 4999}) == 4998
    assert dc.to_dot(forest).count("->") == 10_000
