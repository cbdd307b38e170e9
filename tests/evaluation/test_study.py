import os
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
import threadpoolctl
from scipy import stats

import dfchoice as dc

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
