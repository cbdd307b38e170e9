import json

import numpy as np
import pytest

import dfchoice as dc
from benchmarks import baselines
from benchmarks.tools import geometric_mean, timed

pytestmark = pytest.mark.filterwarnings("error")


def tree(node):
    if isinstance(node, list):
        return dc.Split(node[0], tree(node[1]), tree(node[2]))
    return dc.Leaf(node - 1 if node else None)


def load(path):
    spec = json.loads(path.read_text())
    products = range(len(spec["revenues"]))
    if "trees" in spec:
        return dc.DecisionForest(products, map(tree, spec["trees"]), spec["weights"]), spec
    return dc.RankingModel(products, spec["rankings"], spec["weights"]), spec


def limit(size):
    return [dc.MaxSize(size)] if size else []


def test_proven_instances(shared, once, report):
    cases = {
        p.stem: case
        for p in sorted(shared.glob("assortment/*.json"))
        if (case := load(p))[1]["optimum"]
    }
    results, _ = once(
        lambda: [dc.optimize(m, s["revenues"], limit(s["max_size"])) for m, s in cases.values()]
    )
    ratios = []
    for (name, (model, spec)), result in zip(cases.items(), results, strict=True):
        assert result.status == "optimal"
        assert result.revenue == pytest.approx(spec["optimum"], rel=1e-7)
        (proven, *_), seconds = timed(
            lambda m=model, s=spec: baselines.product_mio(m, s["revenues"], s["max_size"], 60)
        )
        ratios += [seconds / result.seconds] * proven
        report(
            f"{name}: {result.method} {result.seconds:.2f} s, "
            f"ProductMIO {seconds:.1f} s{'' if proven else ' (unsolved)'}"
        )
    report(f"geometric mean {geometric_mean(ratios):.1f} times faster")


@pytest.mark.parametrize(
    "name", ["forest_n100_k100_l32", "forest_n100_k500_l8", "forest_n1000_k2000_l8"]
)
def test_open_instances(name, shared, once, report):
    model, spec = load(shared / "assortment" / f"{name}.json")
    quick = dc.optimize(model, spec["revenues"], time_limit=5)
    slow, _ = once(lambda: dc.optimize(model, spec["revenues"], time_limit=60))
    _, value, bound = baselines.product_mio(model, spec["revenues"], None, 60)
    report(
        f"5 s: {quick.revenue:.2f}; 60 s: {slow.revenue:.2f}, "
        f"gap {slow.bound / slow.revenue - 1:.1%}; "
        f"ProductMIO 60 s: {value:.2f}, gap {bound / value - 1:.1%}"
    )
    # Each bound must hold the other's answer. How far a search gets depends on the machine.
    assert value <= slow.bound * (1 + 1e-6) and slow.revenue <= bound * (1 + 1e-6)
    assert slow.revenue >= 0.995 * value and quick.revenue >= 0.97 * slow.revenue


@pytest.mark.parametrize(
    ("family", "n", "trees"), [("ranking", 50, 300), ("forest", 100, 150), ("forest", 300, 20_000)]
)
def test_where_benders_wins(family, n, trees, once, report):
    model = dc.ground_truth(family, n, n_trees=trees)
    revenues = np.random.default_rng(0).uniform(1, 100, n)
    results, _ = once(
        lambda: [dc.optimize(model, revenues, time_limit=20, method=m) for m in ("mip", "benders")]
    )
    assert max(x.revenue for x in results) <= min(x.bound for x in results) * (1 + 1e-6)
    for x in results:
        report(
            f"{x.method} {x.seconds:.1f} s, {x.status}, revenue {x.revenue:.2f}, "
            f"bound {x.bound:.2f}"
        )


def latent_class(n, classes, seed, hard):
    """Attractions from 1e-3 to 10. In the hard kind, dear products attract less and few fit."""
    rng = np.random.default_rng(seed)
    revenues, utilities = rng.uniform(1, 100, n), np.log(10) * rng.uniform(-3, 1, (classes, n))
    utilities -= hard * revenues / 25
    return (
        dc.LatentClassMNL(range(n), utilities, rng.dirichlet(np.ones(classes))),
        revenues,
        10 * hard,
    )


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize(("n", "classes"), [(50, 10), (100, 5), (100, 25), (200, 25)])
def test_latent_class(n, classes, hard, once, report):
    cases = [latent_class(n, classes, seed, hard) for seed in range(3 if classes < 25 else 1)]
    results, _ = once(lambda: [dc.optimize(model, r, limit(size), 20) for model, r, size in cases])
    ratios = []
    for case, result in zip(cases, results, strict=True):
        (proven, value, bound), seconds = timed(lambda case=case: baselines.big_m_logit(*case, 20))
        assert result.revenue <= bound * (1 + 1e-4)
        assert value <= result.bound * (1 + 1e-4)
        ratios.append(seconds / result.seconds)
        report(
            f"{result.status} {result.seconds:.2f} s, "
            f"{result.revenue:.2f} of at most {result.bound:.2f}; "
            f"big-M {'optimal' if proven else 'unsolved'} {seconds:.1f} s, "
            f"{value:.2f} of at most {bound:.2f}"
        )
    report(f"geometric mean {geometric_mean(ratios):.1f} times faster")


def test_sorting(once, report):
    rng = np.random.default_rng(0)
    model, revenues = dc.MNL(range(1000), rng.normal(-3, 1, 1000)), rng.uniform(1, 100, 1000)
    (fast, slow), _ = once(
        lambda: [dc.optimize(model, revenues, limit(20), method=m) for m in ("sort", "mip")]
    )
    assert fast.revenue == pytest.approx(slow.revenue)
    report(f"sort {fast.seconds:.3f} s, mip {slow.seconds:.2f} s")
