import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core.run import Clock
from dfchoice.estimation.distillation.contexts import grow
from dfchoice.estimation.distillation.customers import arrivals, draw_group
from dfchoice.estimation.distillation.groups import GroupFit, as_context_logit, predict_groups
from dfchoice.models.flat import FlatTrees
from tests.oracles import all_assortments

OFFERED = all_assortments(6)


def winners(times, shelf):
    options = np.append(True, shelf)
    return np.bincount(np.where(options, times, np.inf).argmin(axis=1), minlength=7) / len(times)


def test_evenly_spread_customers_are_unbiased_on_any_assortment_and_exact_on_the_usual_one():
    model = dc.ground_truth("latent-class", 6, n_classes=3)
    rates = np.exp(np.pad(model.utilities, ((0, 0), (1, 0))))
    usual = np.array([1, 1, 0, 1, 0, 0, 1], bool)
    rng = np.random.default_rng(0)
    draws = [arrivals(rates, model.weights, usual, 100, rng) for _ in range(400)]
    found = [winners(np.vstack(draws), shelf) for shelf in OFFERED]
    np.testing.assert_allclose(found, model.predict(OFFERED), atol=0.008)
    exact = model.predict(usual[None, 1:])[0]
    assert max(np.abs(winners(times, usual[1:]) - exact).max() for times in draws) < 0.01


def test_a_context_tree_finds_the_products_that_matter():
    probes = np.tile(OFFERED, (4, 1))
    targets = np.column_stack([3.0 * probes[:, 4], probes[:, 4] & probes[:, 1]]).astype(np.float32)
    contexts = grow(probes, targets, 10)
    assert contexts.paths == [(9, 3), (9, 2), (8,)]
    np.testing.assert_array_equal(contexts.of(probes), 2 - probes[:, 4] - targets[:, 1])


@pytest.mark.parametrize("model", [dc.ground_truth("halo", 6), dc.MNL(range(6), np.arange(6) / 3)])
def test_groups_and_their_trees_follow_a_logit(model):
    logit = as_context_logit(model)
    expected = model.predict(OFFERED)
    np.testing.assert_allclose(logit.predict(OFFERED), expected)

    groups = GroupFit([(1.0, logit)], np.tile(OFFERED, (20, 1))).solve(32, Clock())
    np.testing.assert_allclose(predict_groups(groups, OFFERED), expected, atol=0.01)
    rng = np.random.default_rng(0)
    trees = FlatTrees(np.concatenate([draw_group(group, 300, rng).nodes for group in groups]))
    forest = dc.DecisionForest(model.products, trees, np.full(len(trees), 1 / len(trees)))
    np.testing.assert_allclose(forest.predict(OFFERED), expected, atol=0.025)
