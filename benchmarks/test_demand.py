"""Demand from till logs: the decisions that it leads to, its errors on real logs, and its time."""

import functools
import itertools
import runpy
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import dfchoice as dc
from benchmarks.baselines import top_earners
from benchmarks.tools import isolated, timed
from tests.retail.demand import simulated

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")

ROUTES = ("read_log", "read_sales", "top earners")
LIMITS = (8, 5)  # products on an assortment; 8 is any size
CHAINS = {
    "200 customers": ({}, range(8)),
    "40 customers": ({"traffic": 40}, range(4)),
    "one store": ({"stores": 1}, range(4)),
}


def on_two_cores(function, jobs):
    with ProcessPoolExecutor(2, initializer=_quiet_and_single_threaded) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def _quiet_and_single_threaded():
    threadpoolctl.threadpool_limits(1)
    warnings.simplefilter("ignore", dc.DFChoiceWarning)


def judge_chain(script, family, seed, options):
    """Routes x limits x (share of the best profit, promised gain less earned gain)."""
    chains = runpy.run_path(str(script))
    chain, row_of = chains["chain"](family, seed, **options), chains["row_of"]
    stores = [f"s{number}" for number in range(len(chain.units))]
    last_week = chain.stock[chain.stock.week == chain.stock.week.max()]
    today = [list(last_week[last_week.store == store]["product"]) for store in stores]
    sold = chain.sales.groupby(["store", "product"]).quantity.sum()

    demand = dc.fit(dc.read_log(chain.sales)).model
    plain = dc.fit(dc.read_sales(chain.sales, no_purchase_share=0.5)).model
    models = {
        "read_log": [(demand.at(store), demand.at(store).customers) for store in stores],
        "read_sales": [(plain, sold[store].sum()) for store in stores],
    }

    def earned(assortments):
        return sum(
            chain.profits[store, row_of(assortment)] for store, assortment in enumerate(assortments)
        )

    def promised(route, assortments):
        total = 0
        for (model, customers), assortment in zip(models[route], assortments, strict=True):
            shares = model.probabilities(set(assortment) & set(model.products))
            total += customers * sum(chain.margins.get(p, 0) * x for p, x in shares.items())
        return total

    results = np.full((len(ROUTES), len(LIMITS), 2), np.nan)
    for (r, route), (k, limit) in itertools.product(enumerate(ROUTES), enumerate(LIMITS)):
        if route == "top earners":  # of any size: as many as the store has today
            sizes = [len(assortment) if limit == 8 else limit for assortment in today]
            limits = dict(zip(stores, sizes, strict=True))
            assortments = top_earners(chain.sales, chain.margins, limits).values()
        else:
            rules = [dc.MaxSize(limit)]
            assortments = [
                dc.optimize(m, chain.margins, rules).assortment for m, _ in models[route]
            ]
            promise = promised(route, assortments) / promised(route, today)
            results[r, k, 1] = promise - earned(assortments) / earned(today)
        best = chain.profits[:, chains["SHELVES"].sum(axis=1) <= limit].max(axis=1).sum()
        results[r, k, 0] = earned(assortments) / best
    return results


@pytest.mark.parametrize("kind", CHAINS)
def test_assortments_for_simulated_chains(kind, tills, once, report):
    options, seeds = CHAINS[kind]
    script = tills / "chains.py"
    families = runpy.run_path(str(script))["FAMILIES"]
    jobs = [(script, family, seed, options) for family in families for seed in seeds]
    results = np.array(once(lambda: on_two_cores(judge_chain, jobs))[0])
    for (r, route), (k, limit) in itertools.product(enumerate(ROUTES), enumerate(LIMITS)):
        shares, excess = results[:, r, k].T
        by_family = shares.reshape(len(families), -1).mean(axis=1)
        promise = (
            f"; promised less earned {100 * excess.mean():+.1f} points, "
            f"{100 * np.abs(excess).mean():.1f} without sign"
        )
        report(
            f"{route}, at most {limit}: mean {shares.mean():.2%}, worst {shares.min():.1%}, "
            f"{(shares < 0.95).sum()} of {len(shares)} below 95%; "
            + ", ".join(f"{f} {x:.1%}" for f, x in zip(families, by_family, strict=True))
            + ("" if route == "top earners" else promise)
        )
    means = results[..., 0].mean(axis=0)  # routes x limits
    assert (
        means[0].min() >= {"200 customers": 0.984, "40 customers": 0.975, "one store": 0.95}[kind]
    )
    assert (means[0] > means[1:]).all()


def judge_prices(family, seed):
    """The share of the best profit: with chosen prices, and at regular ones."""
    base = simulated.segments(6, seed)
    if family != "segments":
        base = dc.to_forest(dc.ground_truth(family, 6, seed=seed))
    chain = simulated.simulate(
        base, seed=seed, stores=30, weeks=52, traffic=200, noise=0.15, depths=(0.7, 0.85, 1.15)
    )
    demand = dc.fit(dc.read_log(chain.sales)).model
    steps = (0.85, 1.0, 1.15)
    points = {
        p: [x * price for x in steps] for p, price in zip(base.products, chain.prices, strict=True)
    }
    grid = np.array(list(itertools.product((0, *steps), repeat=6)))  # 0 is off the shelf
    totals = np.zeros(3)
    for store in range(len(chain.sizes)):
        profits = chain.profits(store, grid > 0, np.where(grid > 0, grid, 1))
        chosen = dc.optimize_prices(demand.at(f"s{store}"), points).prices
        ratios = np.array([chosen.get(p, 0) for p in base.products]) / chain.prices
        own = profits[np.abs(grid - ratios).sum(axis=1).argmin()]
        totals += own, profits[np.isin(grid, (0, 1)).all(axis=1)].max(), profits.max()
    return totals[:2] / totals[2]


def test_prices_for_simulated_chains(once, report):
    jobs = list(itertools.product(("segments", "ranking", "forest"), range(4)))
    chosen, regular = np.transpose(once(lambda: on_two_cores(judge_prices, jobs))[0])
    report(
        f"assortment and prices: mean {chosen.mean():.2%} of the best profit, worst "
        f"{chosen.min():.1%}; the true best assortment at regular prices: {regular.mean():.2%}, "
        f"worst {regular.min():.1%}"
    )
    assert chosen.mean() >= 0.975 and chosen.min() >= 0.91


def later_errors(predict, lines, time):
    """KL x 100 among the products that sold, and the totals' absolute error as a share of sales."""
    divergence = missed = 0
    for (store, _), week in lines.groupby(["store", time]):
        sold, expected = week.quantity.to_numpy(), np.array(predict(store, week))
        divergence += (sold * np.log(sold / sold.sum() / (expected / expected.sum()))).sum()
        missed += abs(expected.sum() - sold.sum())
    return 100 * divergence / lines.quantity.sum(), missed / lines.quantity.sum()


@pytest.mark.parametrize("name", ["cereal", "orange_juice"])
def test_real_logs(name, tills, once, report):
    lines = pd.read_csv(tills / f"{name}.csv.gz")
    time = lines.columns[1]
    weeks = np.sort(lines[time].unique())
    early = lines[time] < weeks[round(0.75 * len(weeks))]
    log = dc.read_log(lines[early])
    totals = lines[early].groupby(["store", time]).quantity.sum()
    usual = totals.groupby("store").tail(52).groupby("store").mean()

    def by_demand(demand, store, week):
        week = week.set_index("product")
        promotions = {column: week[column] for column in log.promotions}
        model = demand.at(store, week.price[week.price > 0], promotions)
        shares = model.probabilities(week.index)
        return [model.customers * shares[product] for product in week.index]

    def by_plain(model, store, week):
        shares = model.probabilities(week["product"])
        return [usual[store] * shares[product] / (1 - shares[None]) for product in week["product"]]

    def by_best_sellers(sold, store, week):
        own = sold[store].reindex(week["product"], fill_value=0) + 0.5
        return usual[store] * own / own.sum()

    forest = once(lambda: dc.fit(log))[0]
    predictors = {
        "read_log": functools.partial(by_demand, forest.model),
        "read_log with mnl": functools.partial(by_demand, dc.fit(log, "mnl").model),
        "read_sales": functools.partial(
            by_plain, dc.fit(dc.read_sales(lines[early], no_purchase_share=0.5)).model
        ),
        "each store's past sales": functools.partial(
            by_best_sellers, lines[early].groupby(["store", "product"]).quantity.sum()
        ),
    }
    if (table := tills / f"{name}_products.csv").exists():
        described = dc.fit(dc.read_log(lines[early], attributes=table)).model
        predictors["read_log with attributes"] = functools.partial(by_demand, described)
    errors = {route: later_errors(x, lines[~early], time) for route, x in predictors.items()}
    for route, (divergence, missed) in errors.items():
        report(f"{route}: KL x 100 {divergence:.2f}, totals off by {missed:.1%}")
    report(f"walk {forest.settings['walk']:.2f}, lift {forest.settings['lift']:.2f}")
    assert forest.status == "converged"
    limits = {"cereal": (7.85, 0.152), "orange_juice": (19.7, 0.252)}[name]
    assert all(np.less(x, limits).all() for route, x in errors.items() if "read_log" in route)


@pytest.mark.parametrize("name", ["juice_a", "juice_b"])
def test_what_matters_in_juice(name, tills, once, report):
    log = dc.read_log(tills / f"{name}.csv.gz", attributes=tills / f"{name}_products.csv")
    plan, _ = once(lambda: dc.plan(log))
    found = {attribute: x.insistence for attribute, x in plan.attributes.items()}
    report(", ".join(f"{attribute} {insistence:.2f}" for attribute, insistence in found.items()))
    assert set(list(found)[:2]) == {"brand", "flavour"}
    assert max(found["colour"], found["depot"]) < 0.2


def test_the_textbook_example(tills, once, report):
    listed = np.array([0.9409, 0.7712, 0.3582, 0.2053, 0.0577])
    path = tills / "textbook.csv"
    models = {
        "read_log": once(lambda: dc.fit(dc.read_log(path, no_purchase_share=0.3), "mnl"))[0].model,
        "read_sales": dc.fit(dc.read_sales(path, no_purchase_share=0.3), "mnl").model,
    }
    for route, model in models.items():
        shares = model.predict([model.products])[0]
        weights = shares[1:] / shares[0]
        report(
            f"{route}: weights {weights.round(4).tolist()}, off by at most "
            f"{np.abs(weights - listed).max():.4f} and {np.abs(weights / listed - 1).max():.1%}"
        )
        assert route != "read_log" or np.abs(weights - listed).max() <= 0.006


def fit_demand(path, method="auto"):
    warnings.simplefilter("ignore", dc.DFChoiceWarning)
    result = dc.fit(dc.read_log(path), method)
    return result.status, result.held_out


def fit_plain(path):
    warnings.simplefilter("ignore", dc.DFChoiceWarning)
    return dc.fit(dc.read_sales(path, no_purchase_share=0.5)).status


def test_the_time_for_cereal(tills, once, report):
    path = tills / "cereal.csv.gz"
    (status, _), seconds, peak = once(lambda: isolated(functools.partial(fit_demand, path)))[0]
    assert status == "converged"
    _, logit, _ = isolated(functools.partial(fit_demand, path, "mnl"))
    _, plain, _ = isolated(functools.partial(fit_plain, path))
    report(
        f"{seconds:.0f} s and {peak:.0f} MB, {seconds / plain:.1f} times read_sales with its fit; "
        f"{logit:.0f} s with mnl"
    )


def test_the_time_for_a_large_chain(tmp_path, once, report):
    def run(stores):
        path = tmp_path / f"{stores}.csv"
        chain = simulated.simulate(
            simulated.segments(60, 0), stores=stores, weeks=104, traffic=1500
        )
        chain.sales.to_csv(path, index=False)
        return isolated(functools.partial(fit_demand, path)), timed(lambda: pd.read_csv(path))[1]

    ((status, errors), seconds, peak), reading = once(lambda: run(500))[0]
    (_, smaller, _), _ = run(50)
    report(
        f"500 stores: {seconds:.0f} s and {peak:.0f} MB, {status}; {seconds / smaller:.1f} times "
        f"50 stores, {seconds / reading:.0f} times pandas.read_csv; held out {errors}"
    )
    assert status == "converged" and errors["kl"] < errors["price_logit_kl"]
