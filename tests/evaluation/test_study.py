import os
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
import threadpoolctl
from scipy import stats

import dfchoice as dc
from dfchoice.core.registry import ESTIMATORS

SMALL = {
    "truths": ["forest", "halo"],
    "n_products": 4,
    "n_assortments": 8,
    "n_choices": [500, None],
    "replications": 2,
}


def blas_threads():
    return [
        pool["num_threads"]
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    ]


def raising(data):
    raise RuntimeError(f"threads {set(blas_threads())}")


def crashing(data):
    os._exit(1)


def test_results_do_not_depend_on_the_executor():
    methods, before = ["mnl", "hcg"], blas_threads()
    reference = dc.run_study(methods=methods, workers=1, **SMALL)
    assert len(reference.rows) == 16
    assert all(row.error is None and 0 < row.ratio <= 1 for row in reference.rows)
    assert dc.run_study(methods=methods, workers=2, **SMALL) == reference
    with ThreadPoolExecutor(3) as pool:
        assert dc.run_study(methods=methods, executor=pool, **SMALL) == reference
    assert blas_threads() == before
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        assert dc.run_study(methods=methods, executor=client.get_executor(), **SMALL) == reference


def test_failed_cells_are_recorded_and_the_others_kept():
    result = dc.run_study(
        ["halo"], ["mnl", raising, crashing], n_products=3, n_assortments=5, replications=3
    )
    assert {(row.method, row.error) for row in result.rows} == {
        ("mnl", None),
        ("raising", "RuntimeError: threads {1}"),
        ("crashing", "DFChoiceError: the worker process died"),
    }
    assert [line.failed for line in result.summary()] == [0, 3, 3]


def test_a_stopped_study_resumes_and_a_changed_one_does_not(tmp_path):
    def stop(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dc.run_study(methods=["mnl"], folder=tmp_path, progress=stop, **SMALL)
    next((tmp_path / "cells").iterdir()).write_text('{"trut')
    for seed, already in ((0, 2), (0, 8), (1, 0)):
        calls = []
        result = dc.run_study(
            methods=["mnl"],
            folder=tmp_path,
            seed=seed,
            progress=lambda *c, calls=calls: calls.append(c),
            **SMALL,
        )
        assert (calls[0], calls[-1]) == ((already, 8), (8, 8))
        assert result == dc.run_study(methods=["mnl"], seed=seed, **SMALL)


def test_the_summary_has_t_intervals_and_the_table_is_tidy(tmp_path):
    ratios = [0.9, 1.0, 0.95]
    result = dc.StudyResult(
        tuple(dc.StudyRow("=t", 5, None, "m", k, r, r, 0, 0) for k, r in enumerate(ratios))
    )
    (line,) = result.summary()
    assert line.ratio + line.ratio_margin == pytest.approx(
        stats.t.interval(0.95, 2, np.mean(ratios), stats.sem(ratios))[1]
    )
    assert line.worst_ratio == 0.9
    result.write_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1].startswith("'=t,5,,m,0,0.9,")


@pytest.mark.parametrize(
    "options",
    [{"methods": ["mln"]}, {"n_assortments": 999}, {"revenues": [1]}, {"truths": ["tree"]}],
    ids=str,
)
def test_a_bad_design_is_refused_before_any_work(options):
    with pytest.raises(dc.InputError):
        dc.run_study(**options)


def random_logit(n_products, seed):
    return dc.MNL(range(1, n_products + 1), np.random.default_rng(seed).normal(size=n_products))


def test_a_function_makes_one_truth_for_each_replication(tmp_path):
    seeds = []

    def study(spread):
        def logit(n_products, seed):  # a local function could not reach a worker
            seeds.append(seed)
            return dc.MNL(range(n_products), spread * random_logit(n_products, seed).utilities)

        options = {"n_products": 4, "n_assortments": 10, "n_choices": 300, "replications": 3}
        return dc.run_study([logit], ["mnl", "halo"], folder=tmp_path, workers=1, **options)

    first = study(1)
    assert len(seeds) == len(set(seeds)) == 3
    assert {(row.truth, row.error) for row in first.rows} == {("logit", None)}
    assert len({row.kl for row in first.rows}) == 6
    assert study(1) == first
    assert study(2) != first  # the folder's cells are those of other models


@pytest.mark.parametrize("form", ["matrix", "labels", "generator"])
def test_the_callers_assortments_are_those_of_the_data(form):
    labels = [[1, 2], [2, 3, 4], [1, 4]]
    matrix = np.array([[p in row for p in (1, 2, 3, 4)] for row in labels])
    seen = []

    def spy(data):
        seen.append(data.offered)
        return dc.fit(data, "mnl")

    given = {"matrix": matrix, "labels": labels, "generator": iter(labels)}[form]
    with ThreadPoolExecutor(1) as pool:
        study = dc.run_study(
            ["halo", random_logit], [spy], n_products=4, assortments=given, executor=pool
        )
    assert {(row.n_assortments, row.error) for row in study.rows} == {(3, None)}
    assert len(seen) == 10
    assert all(sorted(x.tolist()) == sorted(matrix.tolist()) for x in seen)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_assortments": dc.draw_assortments(9, 6)}, "as assortments="),
        ({"n_assortments": 5, "assortments": [[1]]}, "not both"),
        ({"assortments": dc.draw_assortments(4, 6)}, "n_products sets"),
        ({"assortments": [["tea"]]}, "'tea'"),
        ({"assortments": []}, "empty"),
        ({"truths": [lambda: None]}, r"called with \(n_products, seed\)"),
        ({"truths": [lambda n, seed: None]}, "returns must be a ChoiceModel"),
        ({"truths": [lambda n, seed: 1, lambda n, seed: 2]}, "two truths are called"),
        ({"truths": [random_logit(3, 0)]}, "needs a name"),
    ],
)
def test_own_assortments_and_truths_are_checked_before_any_work(options, words):
    with pytest.raises(dc.InputError, match=words):
        dc.run_study(methods=["mnl"], **options)


def test_what_a_call_registered_reaches_dasks_workers(monkeypatch):
    def study(utility):
        def flat(data):
            return dc.FitResult(dc.MNL(data.products, [utility] * 4), 0.0)

        # As if the notebook were restarted, while the cluster lives on.
        monkeypatch.setattr(ESTIMATORS, "_registered", list(built_in))
        dc.register("estimator", "flat", flat)
        result = dc.run_study(methods=["flat"], executor=client.get_executor(), **SMALL)
        assert [row.error for row in result.rows] == [None] * 8
        return [row.kl for row in result.rows]

    built_in = ESTIMATORS._registered
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        assert study(0.0) != study(3.0)
