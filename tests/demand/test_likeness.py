"""The hand-written gradient of the likeness, against finite differences."""

import numpy as np
import pytest

from dfchoice.demand.shares.likeness import Gaps, Likeness
from dfchoice.models.distances import distances_between


def test_the_gradient_is_that_of_the_loss():
    rng = np.random.default_rng(0)
    distances = np.array([distances_between(list("aabbc")), distances_between([1.0, 2, 2, 3, 9.0])])
    gaps = Gaps(rng.dirichlet(np.ones(5), (3, 1)), rng.random((3, 4, 5)), rng.uniform(0.2, 0.6, 5))
    weights, start = rng.normal(size=(3, 4, 5)), rng.normal(0, 0.5, 12)

    def at(x):
        return Likeness.unfitted(distances).with_values(x[:2], x[2:, None])

    def loss(x):
        return np.vdot(weights, np.log(gaps.under(at(x)).growth))

    likeness = at(start)
    by_matrix = gaps.gradient(likeness, gaps.under(likeness), weights.copy())
    found = np.concatenate([part.ravel() for part in likeness.gradients(by_matrix)])
    steps = 1e-6 * np.eye(12)
    expected = [(loss(start + step) - loss(start - step)) / 2e-6 for step in steps]
    assert found == pytest.approx(expected, abs=1e-6)
