import numpy as np
import pytest
from scipy import optimize

import dfchoice as dc
from dfchoice.estimation.logit.components import variation_of
from tests.oracles import (
    all_assortments,
    random_data,
)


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


def test_very_many_products_get_the_same_widest_directions_and_the_same_halo(monkeypatch):
    rng = np.random.default_rng(0)
    offered = rng.random((200, 2)).repeat(4, axis=1) + rng.normal(0, 0.1, (200, 8)) < 0.5
    data = dc.draw_choices(dc.ground_truth("halo", 8), offered, 20_000)
    exact, halo = variation_of(data, 2), dc.fit(data, "halo", ridge=10).model
    for module in ("components", "halo"):
        monkeypatch.setattr(f"dfchoice.estimation.logit.{module}.EXACT_UP_TO", 0)
    np.testing.assert_allclose(variation_of(data, 4).variances[:2], exact.variances, rtol=1e-3)
    np.testing.assert_allclose(
        dc.fit(data, "halo", ridge=10).model.effects, halo.effects, atol=1e-3
    )
