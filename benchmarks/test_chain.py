"""optimize_chain: proofs for small chains, gaps for large ones, and growth with the stores."""

import functools
import math

import attrs
import numpy as np
import pytest

import dfchoice as dc
from benchmarks.test_attributes import shoppers
from benchmarks.test_embedding import top_earners
from benchmarks.tools import isolated, timed
from tests.assortment.chain.cases import random_case
from tests.embedding import solvers
from tests.embedding.engines import Chain, Highs
from tests.models.markets import random_attribute_model, random_market
from tests.retail.demand import brands

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def test_fourteen_products_in_ten_stores(once, report):
    results, _ = once(lambda: [random_case(seed, 14, 10).solve() for seed in range(100, 200)])
    seconds = np.quantile([result.seconds for result in results], [0.5, 0.9, 1]).round(1)
    decided = sum(result.status in ("optimal", "infeasible") for result in results)
    report(f"{decided} of 100 decided; median, 90% and longest: {seconds} s")
    assert decided == 100


def test_against_a_plain_program(once, report):
    cases = [random_case(seed, 7, 8) for seed in range(100, 130)]
    results, seconds = once(lambda: [case.solve() for case in cases])
    optima, plain = timed(lambda: [case.by_highs() for case in cases])
    report(f"30 chains in {seconds:.1f} s, which is {seconds / plain:.3f} of the plain program's")
    found = [-math.inf if result.objective is None else result.objective for result in results]
    assert found == pytest.approx(optima, rel=1e-6)


def retail_rules(model, seed, fee=0.15):
    """Shelves for 25 to 70% of the widths, fees, a cap, and a floor that binds."""
    rng, products = np.random.default_rng(seed), model.products
    widths = dict(zip(products, rng.integers(1, 5, len(products)).tolist(), strict=True))
    stores = [model.at(store) for store in model.stores]
    units = sum(store.customers * store.predict([products])[0, 1:] for store in stores)
    margins = np.array([model.prices[label] - model.costs[label] for label in products])
    fees = fee * (units @ margins) / len(products) * rng.uniform(0.5, 1.5, len(products))
    supplier = np.argsort(margins)[: len(products) // 3 : 2]
    rooms = (sum(widths.values()) * rng.uniform(0.25, 0.7, len(stores))).round()
    return {
        "store_constraints": {
            store: [dc.Capacity(widths, room)]
            for store, room in zip(model.stores, rooms, strict=True)
        },
        "chain_constraints": [
            dc.FixedCost(dict(zip(products, fees, strict=True))),
            dc.MaxSize(len(products) * 5 // 6),
            dc.MinUnits([products[k] for k in supplier], 0.8 * units[supplier].sum()),
        ],
    }


@functools.cache
def fitted(kind, script):
    if kind == "mild":
        made = shoppers(script)["chain"](shoppers(script)["CATEGORIES"][2], 5)
    else:
        made = brands.chain(5, products=60, stores=30, shoppers=4000)
    return dc.fit(dc.read_log(made.sales, attributes=made.products)).model


@pytest.mark.parametrize("clusters", [None, 4])
@pytest.mark.parametrize("kind", ["mild", "strong"])
def test_sixty_products_in_thirty_stores(kind, clusters, tills, once, report):
    """The baseline bounds each store by itself, under its own rules alone."""
    model, history = fitted(kind, tills / "shoppers.py"), []
    rules = retail_rules(model, 5) | {"clusters": clusters}
    result, seconds = once(
        lambda: dc.optimize_chain(model, **rules, time_limit=180, progress=history.append)
    )
    quick = dc.optimize_chain(model, **rules, time_limit=10)
    alone = dc.optimize_chain(model, store_constraints=rules["store_constraints"], time_limit=20)
    goal = 0.03 if clusters else 0.01
    near = [x.seconds for x in history if x.bound and x.bound <= (1 + goal) * x.objective]
    report(
        f"gap {result.gap:.2%}, {result.status} after {seconds:.0f} s, and {goal:.0%} after "
        f"{min(near, default=math.inf):.0f} s; with 10 s {quick.objective / result.objective:.2%} "
        f"of that answer; the stores alone give a gap of {alone.bound / result.objective - 1:.1%}"
    )
    assert result.gap <= goal and quick.objective >= 0.99 * result.objective


@pytest.mark.parametrize(("n", "seed"), [(30, 21), (60, 13)])
def test_forests_in_ten_stores(n, seed, once, report):
    chain = Chain(
        [dc.ground_truth("forest", n, n_trees=200, seed=10 * seed + k) for k in range(10)], seed
    )
    program = functools.partial(
        dc.optimize_chain,
        dict(enumerate(chain.models)),
        chain.revenues,
        customers=dict(enumerate(chain.customers)),
        store_constraints={store: [chain.rule(store)] for store in range(10)},
        chain_constraints=[dc.FixedCost(chain.fee)],
    )
    start = dict(enumerate(np.compress(row, chain.products) for row in top_earners(chain)))
    local = dc.local_search(chain.rounds(functools.partial(Highs, 4)), start, time_limit=55)
    quick = program(time_limit=local.seconds / 10)
    result, seconds = once(lambda: program(time_limit=180))
    report(
        f"{quick.objective / local.objective:.2%} of local_search in {quick.seconds:.1f} s against "
        f"{local.seconds:.0f} s; {result.objective / local.objective:.2%} and a gap of "
        f"{result.gap:.2%} after {seconds:.0f} s"
    )
    assert chain.profit(result.assortments.values()) == pytest.approx(result.objective)
    assert quick.objective >= local.objective and result.gap <= 0.033


@pytest.mark.parametrize("kind", ["mild", "strong", "random"])
def test_the_bound_of_one_attribute_model(kind, tills, once, report):
    """Ten stores of a fitted chain, or ten random models. The baseline is the largest margin."""

    def gaps(seed):
        rng = np.random.default_rng(seed)
        if kind == "random":
            model, margins = random_attribute_model(300, rng), rng.lognormal(0, 0.3, 300)
        else:
            chain = fitted(kind, tills / "shoppers.py")
            model = chain.at(chain.stores[seed])
            margins = np.array([chain.prices[x] - chain.costs[x] for x in chain.products])
        rules = [dc.MaxSize(int(len(margins) * rng.uniform(0.1, 0.8)))]
        result = dc.optimize(model, margins, rules, method="tabu", time_limit=3)
        return result.bound / result.revenue - 1, margins.max() / result.revenue - 1

    found, _ = once(lambda: np.array([gaps(seed) for seed in range(10)]))
    (median, plain), worst = np.median(found, axis=0), found[:, 0].max()
    report(f"median gap {median:.2%}, worst {worst:.2%}; the largest margin gives {plain:.0%}")
    assert median <= 0.005


def until_bounded(count):
    """A chain of so many stores, run until its first bound."""
    rng = np.random.default_rng(0)
    base = random_attribute_model(60, rng)
    response = attrs.evolve(
        random_market(60, rng).response,
        tastes=rng.normal(0, 0.3, (count, 60)),
        store_price_effects=np.zeros(count),
    )
    market = random_market(
        60,
        np.random.default_rng(1),
        stores=tuple(range(count)),
        response=response,
        customers=rng.lognormal(6, 0.4, count),
        shoppers=np.ones(count),
    )
    model = dc.DemandModel(base, market)

    def stop(step):
        if step.bound is not None:
            raise StopIteration

    return dc.optimize_chain(model, **retail_rules(model, 0), time_limit=None, progress=stop).gap


def test_growth_with_the_stores(once, report):
    count = 500
    few = isolated(functools.partial(until_bounded, count // 10))
    many, _ = once(lambda: isolated(functools.partial(until_bounded, count)))
    for size, (gap, seconds, peak) in (count // 10, few), (count, many):
        report(f"{size} stores: a gap of {gap:.2%} after {seconds:.0f} s, in {peak:.0f} MB")
    report(f"{many[1] / few[1]:.1f} times the time, and {many[2] / few[2]:.1f} times the memory")
    assert many[0] <= 0.01 and many[2] < min(4000, 10 * few[2])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("solver", solvers.SOLVERS)
def test_solvers_on_logit_forms(solver, once, report):
    def faults(kinds, seeds):
        outcomes = [
            solvers.try_program(solver, kind, "compact", x) for kind in kinds for x in seeds
        ]
        return [outcome for outcome in outcomes if outcome.fault]

    usual, _ = once(lambda: faults(["mnl", "latent-class", "attribute", "demand"], range(100, 150)))
    wide = faults(["wide logit"], range(100, 200))
    report(f"wrong in {len(usual)} of 200 usual programs, and in {len(wide)} of 100 wide ones")
    name = solver.split()[1]
    unwarned = [x for x in usual + wide if not any(name in text for text in x.warnings)]
    assert not unwarned or solver == "Pyomo CBC"
