import numpy as np
import pytest

import dfchoice as dc
from dfchoice.estimation.distillation.patch import patched
from tests.oracles import all_assortments


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("seed", range(6))
def test_the_patch_meets_the_tolerance_for_any_shares(seed, tolerance):
    rng = np.random.default_rng(seed)
    offered = rng.permutation(all_assortments(1 + seed))
    options = np.column_stack([np.ones(len(offered)), offered])
    goal = dc.ChoiceData.from_arrays(offered, np.exp(rng.normal(0, seed, options.shape)) * options)
    forest = patched(dc.fit(goal, "hcg", depth=2).model, goal, tolerance)
    assert dc.kl_divergence(forest, goal) <= tolerance
    dc.testing.check_model(forest)


def test_a_near_forest_keeps_most_of_its_weight():
    goal = dc.draw_choices(dc.ground_truth("halo", 6), all_assortments(6), None)
    near = dc.fit(goal, "hcg", depth=6, master="newton").model
    assert dc.kl_divergence(near, goal) > 1e-8
    forest = patched(near, goal, 1e-8)
    kept = set(near.trees)
    assert (
        sum(w for tree, w in zip(forest.trees, forest.weights, strict=True) if tree in kept) > 0.8
    )
