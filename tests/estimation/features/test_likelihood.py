import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core.run import Clock
from dfchoice.estimation.features import batches
from dfchoice.estimation.features.batches import Batches
from dfchoice.estimation.features.likelihood import AS_NEW, Likelihood
from tests.models.feature_models import model_of, random_cases, random_parts


def instance(seed, walks_away, has_counts):
    cases = random_cases(seed, n_cases=80, walks_away=walks_away)
    if has_counts:
        more = np.random.default_rng(seed).poisson(0.7, cases.counts.shape)
        is_open = np.column_stack([np.full(80, walks_away), cases.offered])
        names = "prices", "features", "customers"
        others = {name: getattr(cases, name) for name in names}
        cases = dc.Cases(cases.products, cases.offered, cases.counts + more * is_open, **others)
    parts = encoding, layout, point, trees, boosts = random_parts(cases, seed)
    return cases, parts, point, Likelihood(Batches(cases, encoding), layout, trees, boosts)


def by_the_model(cases, parts, point):
    """The same likelihood from the model's own predictions, in double precision."""
    model = model_of(cases, *parts[:2], point, *parts[3:])
    is_chosen = cases.counts > 0
    new, known = (np.log(model.predict(cases, x)[is_chosen]) for x in (False, True))
    return cases.counts[is_chosen] @ (AS_NEW * new + (1 - AS_NEW) * known)


@pytest.mark.parametrize("has_counts", [False, True])
@pytest.mark.parametrize("walks_away", [True, False])
def test_value_and_gradient_are_those_of_the_models_predictions(
    walks_away, has_counts, monkeypatch
):
    monkeypatch.setattr(batches, "_BATCH", 100)
    monkeypatch.setattr(batches, "_KEPT_BYTES", 20_000)
    cases, parts, point, likelihood = instance(has_counts, walks_away, has_counts)
    assert len(likelihood.batches) > 2
    value, gradient = likelihood(point, Clock())
    assert value == pytest.approx(by_the_model(cases, parts, point), rel=1e-5)
    rng = np.random.default_rng(0)
    for name, place in likelihood.layout.places.items():
        step = np.zeros(len(point))
        step[place] = 1e-5 * rng.normal(size=len(step[place]))
        change = by_the_model(cases, parts, point + step) - by_the_model(cases, parts, point - step)
        assert abs(change) > 1e-8, name
        assert gradient @ step == pytest.approx(change / 2, rel=1e-3, abs=1e-9), name


def test_the_gradients_of_the_observations_add_up():
    _, _, point, likelihood = instance(2, True, True)
    at = likelihood.prepared(point)
    apart = likelihood.of_batch(at, likelihood.batches[0], by_observation=True).gradient
    whole = likelihood.of_batch(at, likelihood.batches[0]).gradient
    assert len(apart) == len(likelihood.batches[0].cases)
    np.testing.assert_allclose(apart.sum(axis=0), whole[0], atol=1e-3)
