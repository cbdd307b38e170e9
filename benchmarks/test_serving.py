import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from benchmarks import baselines
from benchmarks.tools import complete_journey, fastest, forest_data, isolated, timed

FOREST = dc.ground_truth("forest", 50, n_trees=2000)


def random_offers(count):
    return np.random.default_rng(0).integers(2, size=(count, 50), dtype=bool)


@pytest.mark.parametrize("count", [1, 10_000, 100_000])
def test_prediction(count, benchmark, report):
    offered, listed = random_offers(count), list(baselines.leaves(FOREST))
    expected, plain = timed(lambda: baselines.predict_by_leaves(listed, FOREST.weights, offered))
    np.testing.assert_allclose(benchmark(FOREST.predict, offered), expected)
    seconds = benchmark.stats["median"]
    report(
        f"{1e6 * seconds / count:.1f} µs an assortment, "
        f"{plain / seconds:.0f} times faster than a loop over leaves"
    )


@pytest.mark.parametrize("family", ["forest", "halo"])
@pytest.mark.parametrize(("method", "n"), [("auto", 10), ("auto", 20), ("blend", 60)])
def test_recommended_models(method, n, family, tmp_path, once, report):
    data = dc.draw_choices(dc.ground_truth(family, n), dc.draw_assortments(n, 100), 20_000)
    model, _ = once(lambda: dc.fit(data, method).model)
    offered = np.random.default_rng(0).integers(2, size=(10_000, n), dtype=bool)
    for name, each in ((method, model), ("mnl", dc.fit(data, "mnl").model)):
        path = tmp_path / name
        dc.save(each, path)
        np.testing.assert_array_equal(dc.load(path).predict(offered), each.predict(offered))
        load = fastest(lambda path=path: dc.load(path))
        cold = fastest(lambda path=path: dc.load(path).predict(offered[:1]))
        one = fastest(lambda each=each: each.predict(offered[:1]), 100)
        batch = fastest(lambda each=each: each.predict(offered)) / len(offered)
        report(
            f"{name}: {path.stat().st_size / 1e3:.1f} kB, loads in {1e3 * load:.2f} ms, "
            f"{1e3 * cold:.2f} ms with the first prediction; then {1e6 * one:.0f} µs for one, "
            f"and {1e6 * batch:.2f} µs each in a batch"
        )


def predict_a_million():
    return FOREST.predict(random_offers(1_000_000)).nbytes / 2**20


def test_prediction_memory(once, report):
    (output, seconds, peak), _ = once(lambda: isolated(predict_a_million))
    idle = isolated(functools.partial(random_offers, 1))[2]
    report(
        f"{seconds:.1f} s, {peak - idle:.0f} MB above an idle process, "
        f"for an output of {output:.0f} MB"
    )
    assert peak - idle <= 1.5 * output


@pytest.mark.parametrize("trees", [2000, 100_000])
def test_loading(trees, tmp_path, benchmark, report):
    forest = dc.ground_truth("forest", 50, n_trees=trees)
    dc.save(forest, tmp_path / "m")
    assert benchmark(dc.load, tmp_path / "m") == forest
    objects, seconds = forest.trees, benchmark.stats["median"]
    _, plain = timed(lambda: dc.DecisionForest(forest.products, objects, forest.weights))
    report(
        f"{1000 * seconds:.1f} ms, "
        f"{plain / seconds:.0f} times faster than building it from tree objects"
    )


def repeat(job, count):
    _, data = forest_data(5, 15, 5000)
    model = dc.ground_truth("forest", 14, n_trees=20)
    for k in range(count):
        if job == "fit":
            dc.fit(data, "exact", loss="l1", depth=3, master="scip")
        else:
            dc.optimize(model, np.arange(14), method=("mip", "benders")[k % 2])


@pytest.mark.parametrize(("job", "count"), [("optimize", 2000), ("fit", 200)])
def test_memory_stays_flat(job, count, once, report):
    (few, many), _ = once(
        lambda: [isolated(functools.partial(repeat, job, k))[2] for k in (count // 10, count)]
    )
    report(f"peak {few:.0f} MB after {count // 10} calls, {many:.0f} MB after {count}")
    assert many <= 1.1 * few


def group_by(path):
    columns = ["store_id", "week", "manufacturer_id"]
    return pd.read_csv(path).groupby(columns).quantity.sum().size


@pytest.mark.parametrize("columns", ["all", "needed"])
def test_reading_a_log(columns, tmp_path, once, report):
    log, path = complete_journey(), tmp_path / "log.csv"
    needed = ["store_id", "week", "manufacturer_id", "quantity"]
    log[needed if columns == "needed" else [*log.columns[:11], "manufacturer_id"]].to_csv(
        path, index=False
    )
    read = functools.partial(dc.read_sales, path, group="manufacturer_id", top=9, period="week")
    (data, _, peak), _ = once(lambda: isolated(read))
    seconds, plain = fastest(read), fastest(lambda: group_by(path))
    report(f"{len(log):,} lines {seconds:.2f} s, {seconds / plain:.2f} of pandas, {peak:.0f} MB")
    whole_log = functools.partial(dc.read_log, path, group="manufacturer_id", top=9, period="week")
    with warnings.catch_warnings(action="ignore"):  # a maker's prices differ widely
        report(f"read_log takes {fastest(whole_log) / plain:.2f} of pandas")
    if columns == "needed":
        header, _, body = path.read_bytes().partition(b"\n")
        path.write_bytes(header + b"\n" + body * 10)
        large, slow, top = isolated(read)
        np.testing.assert_allclose(large.counts, 10 * data.counts)
        report(
            f"ten times the lines: {slow / seconds:.1f} times the time, "
            f"{top / peak:.2f} times the memory"
        )
