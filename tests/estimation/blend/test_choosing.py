import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core.run import Clock
from dfchoice.estimation.blend.blending import _choose
from dfchoice.estimation.blend.families import Halo, Step
from dfchoice.estimation.blend.forest_families import Sparse
from dfchoice.estimation.blend.paths import walk_path
from dfchoice.estimation.blend.validation import _stacked, validation_of
from dfchoice.estimation.run import Run
from tests.oracles import all_assortments


def test_with_few_assortments_weights_fall_with_the_tenth_power_of_the_error():
    data = dc.draw_choices(dc.MNL(range(4), np.zeros(4)), all_assortments(4)[1:], 300)
    validation = validation_of(data, 0)
    models = [dc.MNL(range(4), np.full(4, utility)) for utility in (0, 0.2, 3)]
    held_out = [validation.predict([model] * 5) for model in models]
    errors = np.array([dc.kl_divergence(model, data) for model in models[:2]])
    expected = np.append(errors**-10 * [1, 2], 0)
    expected /= expected.sum()
    assert min(expected[:2]) > 0.1
    np.testing.assert_allclose(validation.weights(held_out, [1, 2, 1]), expected, rtol=1e-6)


class Fixed:
    """A family whose models do not depend on the data."""

    about = "fixed"
    prior = 1.0

    def __init__(self, models, usual=None):
        self.models, self.usual, self.settings = models, usual, {}

    def path(self, data, clock):
        return (Step(*pair, dc.Status.CONVERGED) for pair in self.models.items())

    def up_to(self, step):
        return Fixed(dict(list(self.models.items())[: step + 1]))


@pytest.mark.parametrize(("error", "expected"), [(0.01, 1.0), (2, 0.1)])
def test_the_usual_strength_stays_unless_it_is_a_standard_error_behind(error, expected):
    data = dc.draw_choices(dc.MNL(range(6), np.zeros(6)), all_assortments(6)[1:], 2000)
    best = dc.fit(data, "mnl").model
    family = Fixed({1.0: dc.MNL(best.products, best.utilities + error), 0.1: best}, usual=1.0)
    choice = walk_path(family, validation_of(data, 0), Clock(), Run())
    assert choice.strength == expected


def test_the_default_is_the_blend_that_it_reports(monkeypatch):
    """Two families that are wrong in opposite ways both get a weight, and meet in the middle."""
    products, offered = [1, 2], all_assortments(2)[1:]
    models = [dc.MNL(products, utilities) for utilities in ([5, 5], [0.5, -0.5], [-0.5, 0.5])]
    families = [Fixed({None: model}) for model in models]
    monkeypatch.setattr("dfchoice.estimation.blend.blending._families", lambda *_: families)
    counts = 1000 * np.column_stack([np.ones(3), offered])
    result = dc.fit(dc.ChoiceData(products, offered, counts))
    weights = [member["weight"] for member in result.settings["blend"]]
    assert weights == pytest.approx([0.5, 0.5], abs=0.05)
    middle = (models[1].predict(offered) + models[2].predict(offered)) / 2
    np.testing.assert_allclose(result.model.predict(offered), middle, atol=0.02)


def test_stacking_finds_the_mixture_behind_the_choices():
    held_out = np.random.default_rng(0).dirichlet(np.ones(40), 3)
    weights = _stacked(held_out, np.array([0.7, 0, 0.3]) @ held_out)
    np.testing.assert_allclose(weights, [0.7, 0, 0.3], atol=0.005)


@pytest.mark.parametrize(
    ("errors", "is_kept"),
    [((2, 1.9, 1.8, 0), False), ((2, 1, 0.02, 0), True), ((0.02, 0.02, 0.02, 0), True)],
)
def test_a_family_is_dropped_only_if_it_is_far_behind_and_slow_to_gain(errors, is_kept):
    data = dc.draw_choices(dc.MNL(range(6), np.zeros(6)), all_assortments(6)[1:], 2000)
    validation = validation_of(data, 0)
    path = {0.1**k: dc.MNL(range(6), np.full(6, error)) for k, error in enumerate(errors)}
    leader = walk_path(Fixed({None: path[0.1**3]}), validation, Clock(), Run())
    assert (walk_path(Fixed(path), validation, Clock(), Run(), leader) is not None) == is_kept


def after_a_halo_model(kind):
    """The Halo model as the leader, and column generation if it is kept."""
    truth = dc.ground_truth(kind, 30)
    data = dc.draw_choices(truth, dc.draw_assortments(30, 760), 1_000_000)
    leader = Fixed({None: dc.fit(data, "halo").model})
    return _choose([leader, Sparse(4)], validation_of(data, 0), Clock(), Run())


def test_column_generation_runs_to_its_end_if_it_adds_to_the_leader():
    leader, trees = after_a_halo_model("forest")
    assert trees.error < leader.error / 5


def test_column_generation_gets_several_steps_to_show_what_it_adds():
    truth = dc.ground_truth("forest", 40, seed=7)
    data = dc.draw_choices(truth, dc.draw_assortments(40, 1000), 1_000_000)
    validation = validation_of(data, 0)
    leader = walk_path(Halo(), validation, Clock(), Run())
    assert walk_path(Sparse(4, rounds=(4, 7, 11, 16)), validation, Clock(), Run(), leader)
    assert not walk_path(Sparse(4, rounds=(1,)), validation, Clock(), Run(), leader)


def test_column_generation_is_skipped_if_it_adds_nothing():
    assert len(after_a_halo_model("halo")) == 1
