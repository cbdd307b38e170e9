"""No fit says that it converged without a check, and one that did not settle says so."""

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core.run import Clock
from dfchoice.estimation import lbfgs
from dfchoice.estimation.run import Run


def bowl(point):
    return float((point - 1) @ (point - 1)) / 2, point - 1


def valley(point):
    x, y = point
    bend = y - x**2
    return (1 - x) ** 2 + 100 * bend**2, np.array([2 * x - 2 - 400 * x * bend, 200 * bend])


def search(function, start, time_limit=None, **options):
    start = np.array(start, dtype=float)
    return lbfgs.minimize(function, start, Clock(time_limit), tolerance=1e-10, **options)


def test_a_sound_search_converges():
    found = search(valley, [-1.2, 1])
    assert found.status == "converged"
    assert found.point == pytest.approx([1, 1], abs=1e-4)


def test_a_gradient_that_is_not_the_losss_stalls():
    assert search(lambda x: (bowl(x)[0], -bowl(x)[1]), [5, 5]).status == "stalled"


def test_a_loss_that_is_never_a_number_stalls():
    assert search(lambda x: (np.nan, 0 * x), [5, 5]).status == "stalled"


def test_too_few_steps_and_too_little_time_are_told_apart():
    assert search(valley, [-1.2, 1], iterations=2).status == "iteration_limit"
    assert search(valley, [-1.2, 1], time_limit=0).status == "time_limit"


def test_a_start_at_which_the_numbers_break_down_is_left_for_the_safe_one():
    found = search(lambda x: bowl(x) if x.max() < 50 else (np.nan, x), [100, 100])
    assert found.status == "converged"
    assert found.point == pytest.approx([1, 1], abs=1e-4)


def test_a_flat_safe_start_above_the_best_point_is_no_optimum():
    def function(x):
        return (1000.0, 0 * x) if not x.any() else (bowl(x)[0], -bowl(x)[1])

    found = search(function, [5, 5])
    assert (found.status, found.value) == ("stalled", 16)


@pytest.fixture(scope="module")
def data():
    return dc.draw_choices(dc.ground_truth("forest", 5), dc.draw_assortments(5, 20), 4000)


def test_a_fit_that_checked_nothing_has_not_converged(data):
    assert Run().result(dc.fit(data, "mnl").model, data, {}).status == "stalled"


@pytest.mark.parametrize("method", ["mnl", "halo", "latent-class", "regularized", "blend", "auto"])
def test_a_fit_whose_search_goes_nowhere_says_so(method, data, monkeypatch):
    real = lbfgs.optimize.minimize

    def uphill(function, start, **options):
        return real(
            lambda x: (lambda value, slope: (value, -slope))(*function(x)), start, **options
        )

    monkeypatch.setattr(lbfgs.optimize, "minimize", uphill)
    with pytest.warns(dc.DFChoiceWarning, match="did not settle: its search stalled"):
        assert dc.fit(data, method).status == "stalled"


def test_latent_classes_that_run_out_of_steps_say_so(data, monkeypatch):
    monkeypatch.setattr("dfchoice.estimation.logit.classes._FINISHING_STEPS", 1)
    monkeypatch.setattr("dfchoice.estimation.logit.classes._EM_STEPS", 1)
    with pytest.warns(dc.DFChoiceWarning, match="ran out of steps"):
        assert dc.fit(data, "latent-class").status == "iteration_limit"


@pytest.mark.parametrize("method", ["hcg", "rts", "ranking", "exact"])
def test_a_master_that_cannot_move_its_weights_says_so(method, data, monkeypatch):
    monkeypatch.setattr(
        "dfchoice.estimation.columns.masters.likelihood.newton_step",
        lambda columns, counts, weights, clock: weights,
    )
    options = {"master": "newton"} if method in ("hcg", "rts") else {}
    with pytest.warns(dc.DFChoiceWarning, match="did not settle"):
        assert dc.fit(data, method, **options).status == "stalled"


@pytest.mark.parametrize("method", ["hcg", "rts"])
def test_em_that_runs_out_of_rounds_says_so(method, data, monkeypatch):
    monkeypatch.setattr("dfchoice.estimation.columns.masters.em._MOST_ROUNDS", 2)
    with pytest.warns(dc.DFChoiceWarning, match="ran out of steps"):
        assert dc.fit(data, method).status == "iteration_limit"


def test_a_plugin_cannot_converge_at_a_loss_that_is_no_number(data):
    model = dc.fit(data, "mnl").model
    with pytest.warns(dc.DFChoiceWarning, match="did not settle"):
        assert dc.fit(data, lambda _: dc.FitResult(model, np.nan)).status == "stalled"
