import numpy as np
import pytest

import dfchoice as dc
from tests.oracles import (
    forest_data,
    random_data,
)

METHODS = [
    "auto",
    "blend",
    "regularized",
    "exact",
    "hcg",
    "rts",
    "ranking",
    "mnl",
    "latent-class",
    "halo",
]
L1_METHODS = ["exact", "hcg", "rts", "ranking"]


@pytest.mark.parametrize(
    ("method", "loss"), [*((m, "likelihood") for m in METHODS), *((m, "l1") for m in L1_METHODS)]
)
def test_built_in_estimators_conform_and_are_silent(method, loss, capfd):
    dc.testing.check_estimator(method, loss=loss)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", METHODS)
def test_one_product_bought_half_the_time(method):
    data = dc.ChoiceData.from_arrays([[1], [1]], [[1, 0], [0, 1]], ["a"])
    assert dc.fit(data, method).model.probabilities(["a"])["a"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_odd_data_gives_a_valid_model(method):
    offered = [[0, 0, 0, 0], [1, 1, 1, 0], [1, 0, 1, 0]]  # one is empty; 3 unsold; 4 never offered
    data = dc.ChoiceData.from_arrays(offered, [[2, 0, 0, 0, 0], [0, 1, 1, 0, 0], [0, 3, 0, 0, 0]])
    for options in ({}, {"time_limit": 0}):
        result = dc.fit(data, method, **options)
        dc.testing.check_model(result.model)
        assert np.isfinite(result.objective)


@pytest.mark.parametrize("method", ["exact", "mnl", "halo", "ranking"])
@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_the_scale_of_the_counts_does_not_matter(method, factor):
    data = random_data(4, 12, 0)
    scaled = dc.ChoiceData.from_arrays(data.offered, data.counts * factor)
    first, second = (dc.fit(d, method).model.predict(data.offered) for d in (data, scaled))
    np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"method": "exact"}, {"method": "hcg", "loss": "l1"}], ids=str
)
def test_a_callback_can_stop_a_fit_and_keep_its_model(options):
    def stop(step):
        if step.round == 2:
            raise StopIteration

    result = dc.fit(forest_data(5, 20), progress=stop, **options)
    assert result.status == "interrupted"
    dc.testing.check_model(result.model)


def test_progress_reports_each_round():
    steps = []
    result = dc.fit(forest_data(5, 20), "exact", progress=steps.append)
    assert tuple(steps) == result.history
    assert [step.round for step in steps] == list(range(1, len(steps) + 1))
    assert steps[0].objective > steps[-1].objective >= steps[-1].bound
    assert "optimal" in str(result)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("exakt", {}, "did you mean 'exact'"),
        ("mnl", {"depth": 3}, "no option 'depth'; it takes"),
        ("exact", {"depth": 0}, "depth must be.*got 0"),
        ("exact", {"depth": 1}, "at least 2"),
        ("exact", {"loss": "l2"}, "'likelihood', 'l1'"),
        ("exact", {"master": "flow"}, "loss='l1'"),
        ("hcg", {"time_limit": -1}, "time_limit"),
        ("hcg", {"warm_start": dc.MNL([1], [0])}, "to_forest"),
    ],
)
def test_bad_options_name_their_cause(method, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.fit(random_data(3, 5, 0), method, **options)
