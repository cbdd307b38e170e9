import os
import signal
import threading

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.estimation.columns.pricers.dynamic import DynamicPricer
from tests.oracles import (
    all_trees,
    best_l1,
    columns,
    count_leaves,
    forest_data,
    likelihood_range,
    random_data,
)


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_the_economist_table_is_fitted_exactly(loss):
    data, _ = dc.example("economist")
    with pytest.warns(dc.DFChoiceWarning, match="walk away"):
        result = dc.fit(data, "exact", depth=3, loss=loss)
    assert result.status == "optimal"
    np.testing.assert_allclose(
        result.model.predict(data.offered), [[0, 0.68, 0, 0.32], [0, 0.16, 0, 0.84]], atol=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options",
    [
        {"master": "flow"},
        {"master": "scip"},
        {"pricer": "greedy"},
        {"pricer": ["greedy", "dp"]},
        {"max_leaves": 3},
        {"warm_start": "ranking"},
    ],
    ids=str,
)
def test_l1_equals_the_lp_over_all_trees(seed, options):
    data = random_data(4, 11, seed)
    trees = [
        t for t in all_trees(data.products, 3) if count_leaves(t) <= options.get("max_leaves", 4)
    ]
    result, best = (
        dc.fit(data, "exact", depth=3, loss="l1", **options),
        best_l1(columns(trees, data), data),
    )
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-6)
    assert result.model.depth <= 3
    assert all(step.bound <= best + 1e-9 for step in result.history)


def test_the_papers_integer_program_gives_the_same_optimum():
    data = random_data(3, 5, 0)
    result = dc.fit(data, "exact", depth=3, loss="l1", pricer="mip")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(
        best_l1(columns(all_trees(data.products, 3), data), data), abs=1e-6
    )


@pytest.mark.parametrize("seed", range(4))
def test_likelihood_equals_em_over_all_trees(seed):
    data = random_data(4, 11, seed)
    low, high = likelihood_range(columns(all_trees(data.products, 3), data), data)
    result = dc.fit(data, "exact", depth=3)
    assert result.status == "optimal"
    assert high - low < 1e-4
    assert low - 1e-9 <= result.objective <= high + 1e-6
    assert all(step.bound <= high for step in result.history)


@pytest.mark.parametrize("options", [{}, {"loss": "l1"}, {"loss": "l1", "master": "flow"}], ids=str)
@pytest.mark.parametrize("limit", [0, 0.3])
def test_a_time_limit_gives_a_valid_model(options, limit, ticking_clock):
    result = dc.fit(random_data(12, 300, 0), "exact", depth=5, time_limit=limit, **options)
    assert result.status == "time_limit"
    assert result.bound is None or result.bound < result.objective < np.inf
    dc.testing.check_model(result.model)


@pytest.mark.filterwarnings("error")
def test_vanishing_shares_do_not_overflow():
    data = random_data(4, 11, 0)
    counts = data.counts * [1, 1, 1, 1e-200, 1e-320]
    assert dc.fit(dc.ChoiceData.from_arrays(data.offered, counts), "hcg").status == "converged"


def test_a_huge_lattice_is_refused_with_its_size():
    with pytest.raises(dc.InputError, match=r"[\d,]{9,} states.*'hcg'"):
        dc.fit(forest_data(200, 50), "exact", depth=6)


class Surprise(Exception):
    pass


@pytest.mark.parametrize("error", [Surprise(), KeyboardInterrupt()])
@pytest.mark.parametrize("options", [{"loss": "l1"}, {}, {"loss": "l1", "max_trees": 2}], ids=str)
def test_an_exception_in_a_pricer_reaches_the_caller_as_itself(error, options, capfd):
    class Failing(DynamicPricer):
        def price(self, scores):
            if "max_trees" not in options or scores.min() < 0:  # only branching gives such scores
                raise error
            return super().price(scores)

    with pytest.raises(type(error)) as caught:
        dc.fit(random_data(4, 9, 0), "exact", depth=3, pricer=Failing, **options)
    assert caught.value is error
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("job", ["fit", "optimize"])
def test_a_real_ctrl_c_stops_scip_silently(job, capfd):
    data, model = random_data(8, 150, 0), dc.ground_truth("forest", 60, n_trees=300, depth=5)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            if job == "fit":
                dc.fit(data, "exact", depth=5, loss="l1", master="scip", time_limit=60)
            else:
                dc.optimize(model, np.arange(60), time_limit=60)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert capfd.readouterr() == ("", "")
