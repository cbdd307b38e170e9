import functools
import json

import numpy as np
import pytest

import dfchoice as dc
from benchmarks import baselines
from benchmarks.tools import forest_data, isolated, timed, true_kl
from dfchoice.estimation.columns.pricers.dynamic import DynamicPricer
from dfchoice.estimation.columns.pricers.greedy import GreedyPricer


@pytest.fixture
def rows(shared):
    """The paper's 27 sizes, as (data, depth, optimum)."""
    found = []
    for row in map(json.loads, (shared / "exact" / "l1.jsonl").read_text().splitlines()):
        offered = (np.array(row["masks"])[:, None] >> np.arange(row["n"])) & 1
        logit = dc.MNL(range(row["n"]), 0.2 * np.arange(1, row["n"] + 1))
        found.append((dc.draw_choices(logit, offered, None), row["depth"], row["optimum"]))
    return found


def prove(rows, **options):
    for data, depth, optimum in rows:
        result = dc.fit(data, "exact", loss="l1", depth=depth, **options)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, abs=1e-6)


def test_all_27_sizes(rows, once, report):
    prove(rows[:1])  # imports
    values, plain = timed(lambda: [baselines.flow_lp(data, depth) for data, depth, _ in rows])
    assert values == pytest.approx([optimum for *_, optimum in rows], abs=1e-6)
    _, seconds = once(lambda: prove(rows))
    report(f"{seconds:.1f} s, plain flow LP {plain:.1f} s, ratio {seconds / plain:.2f}")


def test_scip_master(rows, once, report):
    _, seconds = once(lambda: prove([row for row in rows if row[1] <= 4], master="scip"))
    report(f"all rows of depth 3 and 4 in {seconds:.1f} s")
    (row,) = (row for row in rows if (row[0].offered.shape, row[1]) == ((50, 6), 4))
    _, fast = timed(lambda: prove([row], master="scip"))
    slow = dc.fit(row[0], "exact", loss="l1", depth=4, pricer="mip", time_limit=1200 * fast)
    report(
        f"dp {fast:.2f} s, mip {slow.status} at {slow.seconds:.0f} s, "
        f"ratio {slow.seconds / fast:.0f}"
    )


def test_exact_likelihood(shared, once, report):
    sets = [dc.read_choices(path) for path in sorted(shared.glob("choices/grocery_*.csv"))]
    results, seconds = once(
        lambda: [dc.fit(data, "exact", depth=4, tolerance=1e-5) for data in sets]
    )
    assert {result.status for result in results} == {"optimal"}
    greedy = sum(dc.fit(data, "hcg", depth=4, master="newton").seconds for data in sets)
    report(
        f"slowest file {max(r.seconds for r in results):.2f} s; "
        f"in total {seconds / greedy:.2f} of hcg's time"
    )


def one_round(pricer):
    offered = dc.draw_assortments(50, 200)
    scores = np.random.default_rng(0).normal(size=(200, 51)) * np.column_stack(
        [np.ones(200), offered]
    )
    return pricer(dc.PricingProblem(tuple(range(50)), offered, 4)).price(scores).bound


def test_pricing_round(once, report):
    (bound, seconds, peak), _ = once(lambda: isolated(functools.partial(one_round, DynamicPricer)))
    _, greedy, base = isolated(functools.partial(one_round, GreedyPricer))
    report(
        f"with set-up {seconds:.3f} s and {peak:.0f} MB; greedy {greedy:.3f} s and {base:.0f} MB"
    )
    assert bound is not None  # the round that was timed is an exact one


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_heuristics(loss, once, report):
    _, data = forest_data(9, 100, 100_000)
    results, _ = once(
        lambda: [dc.fit(data, m, depth=5, loss=loss) for m in ("hcg", "rts", "exact")]
    )
    for result in results:
        ratio = result.seconds / results[-1].seconds
        report(
            f"{result.settings['method']} {result.seconds:.2f} s ({ratio:.2f} of exact), "
            f"loss {result.objective:.4f}"
        )
    hcg, rts, exact = results
    assert exact.status == "optimal"
    assert exact.bound <= hcg.objective <= rts.objective


def test_heuristics_at_scale(once, report):
    _, data = forest_data(200, 2000, 400_000)
    jobs = {m: functools.partial(dc.fit, data, m) for m in ("hcg", "rts", "mnl")}
    found, _ = once(lambda: {m: isolated(job) for m, job in jobs.items()})
    for method, (result, seconds, peak) in found.items():
        report(
            f"{method} {seconds:.1f} s, {peak:.0f} MB, loss {result.objective:.3f}, {result.status}"
        )
    losses = {method: result.objective for method, (result, *_) in found.items()}
    assert losses == pytest.approx({"hcg": 2.396, "rts": 2.838, "mnl": 2.833}, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_beam_against_greedy(seed, once, report):
    pytest.importorskip("dfchoice_beam")
    truth, data = forest_data(100, 1000, 500_000, depth=5, seed=seed)
    fit = functools.partial(dc.fit, data, "hcg", depth=5, time_limit=10, min_gain=0)
    greedy, beam = fit(pricer="greedy"), once(lambda: fit(pricer="beam"))[0]
    assert true_kl(truth, beam.model) < 0.95 * true_kl(truth, greedy.model)
    for result in greedy, beam:
        training = 100 * dc.kl_divergence(result.model, data)
        report(
            f"{result.settings['pricer']} {result.seconds:.1f} s, KL x 100: "
            f"training {training:.2f}, true {true_kl(truth, result.model):.2f}"
        )
