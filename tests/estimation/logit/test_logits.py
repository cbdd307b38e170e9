import numpy as np
import pytest
from scipy import optimize

import dfchoice as dc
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
