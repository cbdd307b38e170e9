import numpy as np
import pytest

import dfchoice as dc
from dfchoice.estimation.columns.pricers.dynamic import DynamicPricer
from dfchoice.estimation.columns.pricers.greedy import GreedyPricer
from tests.oracles import all_assortments, all_trees, count_leaves, table

PRODUCTS = ("a", "b", "c")


def scores_for(offered, seed):
    options = np.column_stack([np.ones(len(offered)), offered])
    return np.random.default_rng(seed).normal(size=options.shape) * options


@pytest.mark.parametrize(
    ("depth", "leaves"), [(1, None), (2, None), (3, None), (4, None), (3, 3), (4, 4), (4, 6)]
)
def test_the_dynamic_program_equals_enumeration(depth, leaves):
    offered = all_assortments(3)[1:]
    trees = [t for t in all_trees(PRODUCTS, depth) if count_leaves(t) <= (leaves or 99)]
    tables = np.array([table(tree, PRODUCTS, offered) for tree in trees])
    pricer = DynamicPricer(dc.PricingProblem(PRODUCTS, offered, depth, leaves))
    for seed in range(20):
        scores = scores_for(offered, seed)
        best, found = (tables * scores).sum(axis=(1, 2)).max(), pricer.price(scores)
        assert found.bound == pytest.approx(best)
        assert (table(found.trees[0], PRODUCTS, offered) * scores).sum() == pytest.approx(best)
        assert count_leaves(found.trees[0]) <= (leaves or 99)


def published_induction(products, offered, scores, depth, leaves):
    """The paper's Algorithm 2, step by step. Returns the total."""

    def total(path, option):
        arrives = (
            np.all([offered[:, p] == side for p, side in path], axis=0) if path else slice(None)
        )
        return scores[arrives, option].sum()

    def best_leaf(path):
        return max(total(path, o) for o in [0, *(p + 1 for p, side in path if side)])

    tree = {(): total((), 0)}
    while len(tree) < leaves:
        moves = [
            (best_leaf((*path, (p, True))) + best_leaf((*path, (p, False))) - value, path, p)
            for path, value in tree.items()
            for p in range(len(products))
            if len(path) + 1 < depth and p not in dict(path)
        ]
        if not moves or max(moves)[0] <= 1e-12:
            break
        _, path, p = max(moves)
        del tree[path]
        tree |= {(*path, (p, side)): best_leaf((*path, (p, side))) for side in (True, False)}
    return sum(tree.values())


@pytest.mark.parametrize(("depth", "leaves"), [(4, None), (6, 6)])
def test_the_first_greedy_tree_is_the_published_one(depth, leaves):
    products, offered = tuple(range(6)), all_assortments(6)
    pricer = GreedyPricer(dc.PricingProblem(products, offered, depth, leaves))
    for seed in range(5):
        scores = scores_for(offered, seed)
        found = (table(pricer.price(scores).trees[0], products, offered) * scores).sum()
        assert found == pytest.approx(
            published_induction(products, offered, scores, depth, leaves or 99)
        )


@pytest.mark.parametrize("name", ["dp", "greedy", "mip"])
def test_built_in_pricers_conform(name):
    dc.testing.check_pricer(name)


def test_more_than_64_products_are_priced_exactly():
    offered = np.random.default_rng(0).random((30, 70)) < 0.5
    planted = dc.Split(
        69, dc.Split(66, dc.Leaf(66), dc.Leaf(69)), dc.Split(3, dc.Leaf(3), dc.Leaf(None))
    )
    scores = table(planted, range(70), offered)
    found = DynamicPricer(dc.PricingProblem(tuple(range(70)), offered, 3)).price(scores)
    assert found.bound == pytest.approx(30)
    assert found.trees[0] == planted


def test_deep_stumps_are_the_same_in_sparse_form(monkeypatch):
    offered = all_assortments(8)
    pricer = GreedyPricer(dc.PricingProblem(tuple(range(8)), offered, 9))
    found = []
    for density in (0, 2):
        monkeypatch.setattr("dfchoice.estimation.columns.pricers.stumps._SPARSE_BELOW", density)
        trees = pricer.price(scores_for(offered, 0)).trees
        found.append([(table(x, range(8), offered) * scores_for(offered, 0)).sum() for x in trees])
    assert found[0] == pytest.approx(found[1])
