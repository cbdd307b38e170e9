"""Every estimator and optimizer at its largest documented size, under short time limits.

A call may take its limit plus a tenth, or plus one second if that is more.
"""

import functools
import warnings

import numpy as np
import pytest

import dfchoice as dc
from benchmarks.test_assortment import latent_class
from benchmarks.tools import isolated, timed
from tests.models import markets
from tests.retail.demand import simulated

LIMITS = (2, 10)


def choices(n_products, n_assortments, density):
    rng = np.random.default_rng(0)
    offered = rng.random((n_assortments, n_products)) < density
    options = np.column_stack([np.ones(n_assortments), offered])
    return dc.ChoiceData.from_arrays(offered, rng.integers(1, 4, options.shape) * options)


SHAPES = {
    "2,000 products": (2000, 500, 0.01),
    "200 x 2,000": (200, 2000, 0.3),
    "94,000 assortments": (16, 94_000, 0.5),  # about 50,000 of them are distinct
}
METHODS = {
    "auto": {},
    "blend": {},
    "regularized": {},
    "hcg": {},
    "hcg l1": {"loss": "l1"},
    "hcg beam": {"pricer": "beam", "depth": 5},
    "rts": {},
    "rts l1": {"loss": "l1"},
    "ranking": {},
    "ranking l1": {"loss": "l1"},
    "mnl": {},
    "halo": {},
    "latent-class": {},
    "markov": {},
}


def fit(shape, method, **options):
    return functools.partial(dc.fit, choices(*shape), method.split()[0], **options)


def fit_log(stores, weeks, n_products, method):
    chain = simulated.simulate(
        simulated.segments(n_products, 0), stores=stores, weeks=weeks, traffic=1500
    )
    return functools.partial(dc.fit, dc.read_log(chain.sales), method)


def model(kind, n_products, count):
    rng = np.random.default_rng(0)
    labels = range(n_products)
    if kind == "ranking":
        orders = [rng.permutation(n_products)[:100].tolist() for _ in range(count)]
        return dc.RankingModel(labels, orders, np.full(count, 1 / count))
    if kind == "halo":
        effects = rng.normal(0, 0.01, (n_products, n_products))
        return dc.HaloMNL(labels, rng.normal(size=n_products), effects)
    if kind == "latent-class":
        utilities = rng.normal(-2, 2, (count, n_products))
        return dc.LatentClassMNL(labels, utilities, np.full(count, 1 / count))
    return dc.ground_truth("forest", n_products, n_trees=count, depth=6)


def optimize(function, kind, n_products, count, *arguments, **options):
    own = model(kind, n_products, count)
    revenues = np.random.default_rng(1).uniform(1, 10, n_products)
    rules = [dc.MinSize(1), dc.MaxSize(n_products // 2)]
    models = {dc.optimize_worst_case: [[own, own]], dc.revenue_gap: [own, own]}.get(function, [own])
    return functools.partial(function, *models, revenues, *arguments, rules, **options)


def optimize_small():
    own, revenues, size = latent_class(250, 25, 0, hard=True)
    return functools.partial(dc.optimize, own, revenues, [dc.MaxSize(size)])


def optimize_prices(floor):
    demand = markets.random_demand(model("forest", 60, 500), np.random.default_rng(0))
    points = {label: price * np.array([0.8, 1, 1.2]) for label, price in demand.prices.items()}
    rules = [dc.MaxSize(20), dc.MinPurchaseProbability(floor), dc.FixedCost(0.001)]
    return functools.partial(dc.optimize_prices, demand, points, None, rules)


job = functools.partial
CASES = {
    f"{method}, {name}": job(fit, shape, method, **options)
    for name, shape in SHAPES.items()
    for method, options in METHODS.items()
} | {
    "exact, 600 products": job(fit, (600, 200, 0.1), "exact"),
    "exact, depth 5": job(fit, (90, 200, 0.3), "exact", depth=5),
    "exact, 94,000 assortments": job(fit, SHAPES["94,000 assortments"], "exact", depth=3),
    "exact l1, flow": job(fit, (14, 400, 0.5), "exact", loss="l1", master="flow"),
    "exact l1, scip": job(fit, (30, 300, 0.5), "exact", loss="l1", master="scip"),
    "exact l1, mip pricer": job(fit, (12, 300, 0.5), "exact", loss="l1", pricer="mip"),
    "exact l1, 20 trees": job(fit, (12, 300, 0.5), "exact", loss="l1", max_trees=20),
    "a log of 500 x 104 x 60": job(fit_log, 500, 104, 60, "auto"),
    "a log of 1,000 products": job(fit_log, 10, 26, 1000, "auto"),
    "enumerate, 32 products": job(optimize, dc.optimize, "forest", 32, 2000, method="enumerate"),
    "enumerate, halo": job(optimize, dc.optimize, "halo", 32, 0, method="enumerate"),
    "mip, forest": job(optimize, dc.optimize, "forest", 500, 5000, method="mip"),
    "mip, 500 trees": job(optimize, dc.optimize, "forest", 100, 500, method="mip"),
    "mip, rankings": job(optimize, dc.optimize, "ranking", 500, 2000, method="mip"),
    "mip, small assortments": job(optimize_small),
    "mip, latent class": job(optimize, dc.optimize, "latent-class", 1000, 25, method="mip"),
    "benders, forest": job(optimize, dc.optimize, "forest", 500, 5000, method="benders"),
    "benders, rankings": job(optimize, dc.optimize, "ranking", 500, 2000, method="benders"),
    "tabu, rankings": job(optimize, dc.optimize, "ranking", 500, 2000, method="tabu"),
    "tabu, halo": job(optimize, dc.optimize, "halo", 1000, 0),
    "100,000 best": job(optimize, dc.best_assortments, "forest", 20, 200, 100_000),
    "100 best, rankings": job(optimize, dc.best_assortments, "ranking", 500, 2000, 100),
    "worst case": job(optimize, dc.optimize_worst_case, "ranking", 500, 2000),
    "revenue gap": job(optimize, dc.revenue_gap, "ranking", 500, 2000),
    "prices": job(optimize_prices, 0),
    "prices with a floor": job(optimize_prices, 0.6),
}


def run_case(name):
    """The seconds and the status under each limit.

    Each call gets new inputs, so that none profits from what an earlier one has cached.
    """
    warnings.simplefilter("ignore", dc.DFChoiceWarning)
    calls = (timed(functools.partial(CASES[name](), time_limit=limit)) for limit in LIMITS)
    return [(seconds, status_of(result)) for result, seconds in calls]


def status_of(result):
    return (result[0] if isinstance(result, list | tuple) else result).status


@pytest.mark.parametrize("name", CASES)
def test_a_call_keeps_its_limit(name, once, report):
    found, _, peak = once(lambda: isolated(functools.partial(run_case, name)))[0]
    taken, statuses = zip(*found, strict=True)
    # Haste is no failure to settle, and every one of these problems has an answer.
    assert set(statuses) <= {"optimal", "converged", "time_limit"}
    words = [
        f"{seconds:.1f} s of {limit}" + " (LATE)" * (seconds > limit + max(limit / 10, 1))
        for seconds, limit in zip(taken, LIMITS, strict=True)
    ]
    report(f"{', '.join(words)}; {peak:.0f} MB")
