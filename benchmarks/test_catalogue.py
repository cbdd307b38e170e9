"""The default fit at a real category's size: held-out error, time, and its best assortment."""

import functools
import runpy
import subprocess
import sys

import pytest

import dfchoice as dc
from benchmarks.tools import complete_journey, geometric_mean, isolated, timed

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")

LIMITS = {
    40: (0.75, 0.66, 1.14),
    70: (0.87, 0.82, 1.10),
    150: (0.94, 0.89, 1.08),
    "real": (1.0, 0.86, 1.05),
}
RIDGES = (1, 10, 100, 1000, 10_000)
# Real purchases of single products. No constant of the method was set on these categories.
CATEGORIES = ("YOGURT", "BAG SNACKS", "COLD CEREAL", "SOUP", "FRZN MEAT/MEAT DINNERS")


def catalogue(tills, n, seed):
    """Four fifths of the assortments, the other fifth, and the revenues."""
    offered, counts, revenues = runpy.run_path(str(tills / "catalogue.py"))["catalogue"](seed, n)
    return *dc.split(dc.ChoiceData.from_arrays(offered, counts), 5)[0], revenues


def scored(train, test, method, **options):
    """KL x 100 on the test, and the result without its model."""
    result = dc.fit(train, method, **options)
    return 100 * dc.kl_divergence(result.model, test, 1e-9), result.seconds, result.settings


def measure(train, test, report, name):
    """The Halo model gets the ridge that is best on the test itself, which favours it."""
    halo = min(scored(train, test, "halo", ridge=ridge)[0] for ridge in RIDGES)
    row = {"mnl": scored(train, test, "mnl")[0], "halo": halo}
    texts = [f"mnl {row['mnl']:.2f}", f"ridge halo {halo:.2f}"]
    for method in ("hcg", "blend", "auto"):
        (row[method], seconds, settings), _, peak = isolated(
            functools.partial(scored, train, test, method)
        )
        texts.append(f"{method} {row[method]:.2f} in {seconds:.0f} s and {peak:.0f} MB")
    promised = settings["cv_kl"] / settings["blend_cv_kl"]
    report(f"{name}: {', '.join(texts)}; auto reports {promised:.3f} of the blend's error")
    return row


def summarize(rows, report, limits):
    """The limits are on the blend's error against Halo's and hcg's, and on the forest's loss."""
    means = {}
    for own, rival in (("blend", "halo"), ("blend", "hcg"), ("auto", "hcg"), ("auto", "blend")):
        ratios = [row[own] / row[rival] for row in rows]
        means[own, rival] = geometric_mean(ratios)
        report(
            f"{own} has {geometric_mean(ratios):.3f} of {rival}'s error, at worst {max(ratios):.3f}"
        )
    found = means["blend", "halo"], means["blend", "hcg"], means["auto", "blend"]
    assert all(ratio <= limit for ratio, limit in zip(found, limits, strict=True)), found


@pytest.mark.parametrize("n", [40, 70, 150])
def test_simulated(n, tills, once, report):
    rows, _ = once(
        lambda: [
            measure(*catalogue(tills, n, seed)[:2], report, f"seed {seed}") for seed in range(3)
        ]
    )
    summarize(rows, report, LIMITS[n])


def test_real(once, report):
    log = complete_journey()
    options = {"top": 50, "every": 8, "per": "line", "min_purchases": 30}

    def one(category):
        lines = log[log.product_category == category][["store_id", "week", "product_id"]]
        data = dc.read_sales(lines, **options)
        return measure(
            *dc.split(data, 5)[0], report, f"{category}, {len(data.offered)} assortments"
        )

    summarize(once(lambda: [one(category) for category in CATEGORIES])[0], report, LIMITS["real"])


def test_on_a_busy_machine(tills, once, report):
    train, _, _ = catalogue(tills, 70, 0)
    jobs = {
        m: functools.partial(dc.fit, train, m, **o)
        for m, o in (("auto", {}), ("halo", {"ridge": 100}))
    }
    idle = {method: job() for method, job in jobs.items()}
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    try:
        loaded, _ = once(lambda: {method: job() for method, job in jobs.items()})
    finally:
        for process in busy:
            process.kill()
            process.wait()
    for method in jobs:
        is_same = dc.dumps(idle[method].model) == dc.dumps(loaded[method].model)
        report(
            f"{method}: {idle[method].seconds:.1f} s idle, {loaded[method].seconds:.1f} s beside "
            f"two busy processes; {'the same' if is_same else 'another'} model"
        )
        assert is_same


def test_serving_and_optimizing(tills, once, report):
    train, test, revenues = catalogue(tills, 70, 0)
    for method, result in once(lambda: {m: dc.fit(train, m) for m in ("auto", "blend", "hcg")})[
        0
    ].items():
        content = dc.dumps(result.model)
        model, loading = timed(functools.partial(dc.loads, content))
        _, predicting = timed(functools.partial(model.predict, test.offered))
        best = dc.optimize(model, revenues, [dc.MaxSize(30)], 60)
        report(
            f"{method}: {len(content) / 1e6:.2f} MB, loads in {1000 * loading:.0f} ms, predicts in "
            f"{1e6 * predicting / len(test.offered):.0f} µs each; {len(best.assortment)} products "
            f"promise {best.revenue:.3f} (the truth allows {revenues.max():.3f}), "
            f"{best.status} with a "
            f"gap of {best.bound / best.revenue - 1:.2%} after {best.seconds:.0f} s"
        )
        assert model == result.model
        if method != "hcg":  # nobody walks away, so the dearest product alone is best
            assert best.revenue == pytest.approx(revenues.max(), rel=0.02)
