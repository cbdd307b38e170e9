"""Programs of several stores with shelf lengths and a shared listing fee, in SCIP and in HiGHS."""

import functools
import time

import numpy as np
import pytest
from scipy import optimize

import dfchoice as dc
from benchmarks.tools import timed
from tests.embedding.engines import ENGINES, Chain, Highs, Scip
from tests.models.markets import random_demand

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
in_both = pytest.mark.parametrize("engine_class", [Scip, Highs], ids=lambda each: each.__name__)


@functools.cache
def fitted(n, method, seed):
    truth = dc.ground_truth("forest", n, seed=seed)
    data = dc.draw_choices(truth, dc.draw_assortments(n, 100, seed=seed), 20_000, seed=seed)
    return dc.fit(data, method).model


def solve(chain, engine, with_rules=False, **options):
    """The objective and whether it is proven, with the seconds of building and solving."""

    def options_of(store):
        return options | {"constraints": [chain.rule(store)] * with_rules}

    value, seconds = timed(lambda: engine.maximize(chain.build(engine, options_of)[0]))
    return value, engine.is_proven, seconds


def outcome(proven, seconds):
    return f"{seconds:.2f} s" if proven else f"open after {seconds:.0f} s"


@in_both
@pytest.mark.parametrize(("n", "method"), [(10, "auto"), (14, "blend")])
def test_three_stores(n, method, engine_class, once, report):
    chains = [Chain([fitted(n, method, store) for store in range(3)], seed) for seed in range(5)]
    optima, plain = once(lambda: [chain.optimum() for chain in chains])
    report(f"enumeration written for this program {plain / len(chains):.2f} s")
    own = [solve(x, engine_class(60), formulation="compact") for x in chains if method == "auto"]
    if own:
        report("the forests' own formulation: " + ", ".join(outcome(*each[1:]) for each in own))
    for with_rules in (True, False):
        values, proven, times = zip(
            *(solve(x, engine_class(), with_rules) for x in chains), strict=True
        )
        assert all(proven)
        assert values == pytest.approx(optima, rel=1e-6)
        text = f"{min(times):.2f} to {max(times):.2f} s, median {np.median(times):.2f} s"
        if own:
            text += f"; in all {sum(seconds for *_, seconds in own) / sum(times):.0f} times faster"
        report(f"{'with' if with_rules else 'without'} the shelf lengths as constraints: {text}")


def drawn(kind, n, seed):
    """A kind such as 'forest 50' has that many trees."""
    family, _, trees = kind.removeprefix("demand ").partition(" ")
    if family == "mnl":
        return dc.MNL(range(1, n + 1), np.random.default_rng(seed).normal(-1, 1, n))
    if family == "default":
        return fitted(n, "auto", seed)
    model = dc.ground_truth(family, n, n_trees=int(trees or 50), seed=seed)
    if kind.startswith("demand"):
        return random_demand(model, np.random.default_rng(seed)).at("north")
    return model


@pytest.mark.parametrize("n", [10, 12, 14])
@pytest.mark.parametrize(
    "kind", ["mnl", "latent-class", "ranking 50", "forest 50", "forest 200", "demand forest 50"]
)
def test_table_or_compact(kind, n, once, report):
    chain = Chain([drawn(kind, n, store) for store in range(3)])
    picked, _ = once(lambda: dc.formulate(chain.models[0], chain.revenues).kind)
    both = {each: solve(chain, Highs(20), formulation=each) for each in ("table", "compact")}
    report(f"picks {picked}; " + ", ".join(f"{k} {outcome(*x[1:])}" for k, x in both.items()))
    optimum = chain.optimum()
    # The baseline is the other form, in the same run: whatever that proves, the picked form proves.
    assert both[picked][1] == any(is_proven for _, is_proven, _ in both.values())
    for value, is_proven, _ in both.values():
        assert not is_proven or value == pytest.approx(optimum, rel=1e-6)


REFUSED = {("forest 200", 30), ("forest 500", 100), ("default", 30)}


@pytest.mark.parametrize(
    ("kind", "n"),
    [
        *[("forest 50", 30), ("forest 100", 100), ("forest 200", 30), ("forest 500", 100)],
        *[("default", 20), ("default", 30)],
    ],
)
def test_the_limits_of_the_compact_form(kind, n, once, report):
    models = [drawn(kind, n, store) for store in range(3)]
    (one, three), _ = once(
        lambda: [solve(Chain(models[:k]), Highs(40), formulation="compact")[1:] for k in (1, 3)]
    )
    size = len(dc.formulate(models[0], np.ones(n), formulation="compact").lower) - n
    try:
        verdict = f"picks {dc.formulate(models[0], np.ones(n)).kind}"
    except dc.InputError:
        verdict = "refuses"
    report(f"{size:,} variables, {verdict}; one store {outcome(*one)}, three {outcome(*three)}")
    assert (verdict == "refuses") == ((kind, n) in REFUSED)


def top_earners(chain):
    """Each store fills its assortment by what a product earns for its width, with all on offer."""
    offered = np.zeros((len(chain.models), len(chain.products)), dtype=bool)
    for row, model, room in zip(offered, chain.models, chain.lengths, strict=True):
        earned = model.predict([chain.products])[0, 1:] * chain.revenues
        order = np.argsort(-earned / chain.widths)
        row[order[np.cumsum(chain.widths[order]) <= room]] = True
    return offered


def own_search(chain, seconds):
    """Iterated local search for this one program: flips, swaps, listing and delisting."""
    rng, n = np.random.default_rng(0), len(chain.products)
    eye = np.eye(n, dtype=bool)
    deadline = time.perf_counter() + seconds

    def value(offered):
        earned = sum(chain.earned(store, row[None])[0] for store, row in enumerate(offered))
        return earned - chain.fee * offered.any(axis=0).sum()

    def improve(offered, store, fees):
        row = offered[store]
        while True:
            swaps = (eye[row][:, None] | eye[~row]).reshape(-1, n)
            moves = row ^ np.vstack([np.zeros(n, dtype=bool), eye, swaps])
            gains = chain.earned(store, moves) - moves @ fees
            if gains.max() <= gains[0] + 1e-12:
                return
            row[:] = moves[gains.argmax()]

    def descend(offered, free=(), barred=()):
        for store in rng.permutation(len(offered)):
            fees = chain.fee * ~np.delete(offered, store, axis=0).any(axis=0)
            fees[list(free)], fees[list(barred)] = 0, 1e6
            improve(offered, store, fees)

    best = top_earners(chain)
    descend(best)
    while time.perf_counter() < deadline:
        trial, is_listed = best.copy(), best.any(axis=0)
        free, barred = (
            rng.permutation(np.flatnonzero(x))[: rng.integers(3)] for x in (~is_listed, is_listed)
        )
        trial[:, barred] = False
        shaken = trial[rng.integers(len(trial))]
        shaken &= rng.random(n) < 0.7
        descend(trial, free, barred)
        descend(trial)
        best = trial if value(trial) > value(best) else best
    return value(best)


def lagrangian_bound(chain, assortments):
    """A bound from sharing out each fee among the stores, which then optimize on their own.

    The shares are the duals of the table formulation on the assortments found so far (column
    generation). Any shares that add up to at most the fee give a true bound.
    """
    n, count = len(chain.products), len(chain.models)
    columns = [(s, np.isin(chain.products, labels)) for s, labels in assortments.items()]

    def priced(shares, **options):
        for store, (model, customers) in enumerate(zip(chain.models, chain.customers, strict=True)):
            costs = dc.FixedCost(dict(zip(chain.products, shares[store] / customers, strict=True)))
            yield dc.optimize(model, chain.revenues, [chain.rule(store), costs], **options)

    def dual(shares, results, field):
        unpaid = np.maximum(shares.sum(axis=0) - chain.fee, 0).sum()
        return unpaid + chain.customers @ [getattr(result, field) for result in results]

    best, lowest = np.full((count, n), chain.fee / count), np.inf
    for _ in range(30):
        links = np.zeros((count, n, len(columns) + n))
        links[:, :, len(columns) :] = -np.eye(n)
        sums = np.zeros((count, len(columns) + n))
        for k, (store, row) in enumerate(columns):
            links[store, :, k], sums[store, k] = row, 1
        earned = [chain.earned(store, row[None])[0] for store, row in columns]
        costs = np.append(np.negative(earned), np.full(n, chain.fee))
        master = optimize.linprog(
            costs,
            links.reshape(count * n, -1),
            np.zeros(count * n),
            sums,
            np.ones(count),
            method="highs-ipm",
        )
        duals = -master.ineqlin.marginals.reshape(count, n)
        shares = best if lowest == np.inf else 0.8 * best + 0.2 * duals
        results = list(priced(shares, method="tabu", time_limit=0.1))
        columns += [(s, np.isin(chain.products, x.assortment)) for s, x in enumerate(results)]
        if (estimate := dual(shares, results, "objective")) < lowest:
            best, lowest = shares, estimate
    return dual(best, priced(best, time_limit=4), "bound")


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("halo", 10), ("halo", 11), ("blend", 12), ("forest 200", 13), ("latent-class", 14)],
)
def test_ten_stores_of_sixty_products(kind, seed, once, report):
    if kind == "blend":  # one fit, and each store's own tastes
        rng = np.random.default_rng(seed)
        models = [random_demand(fitted(60, "blend", 0), rng).at("north") for _ in range(10)]
    else:
        models = [drawn(kind, 60, 10 * seed + store) for store in range(10)]
    chain = Chain(models, seed)
    start = dict(enumerate(np.compress(row, chain.products) for row in top_earners(chain)))
    results, _ = once(
        lambda: {
            each.__name__: dc.local_search(
                chain.rounds(functools.partial(each, 4)), start, time_limit=55
            )
            for each in (Scip, Highs)
        }
    )
    own = own_search(chain, 55)
    for name, result in results.items():
        assert result.objective == pytest.approx(chain.profit(result.assortments.values()))
        effort = f"{result.seconds:.0f} s, {result.rounds} rounds"
        report(f"{name} {result.objective / own:.2%} of a search of its own in {effort}")
    best = max(results.values(), key=lambda result: result.objective)
    bound = lagrangian_bound(chain, best.assortments)
    report(
        f"top earners {chain.profit(start.values()) / own:.1%}; "
        f"the bound is {bound / best.objective - 1:.1%} above the best result"
    )
    assert 0.98 * own <= best.objective and max(own, best.objective) <= bound * (1 + 1e-6)


@pytest.mark.parametrize("engine_class", ENGINES, ids=lambda each: each.__name__)
@pytest.mark.parametrize("kind", ["table", "compact"])
def test_build_time(engine_class, kind, once, report):
    model = fitted(10, "auto", 0) if kind == "table" else drawn("mnl", 30, 0)
    engine, revenues = engine_class(), np.linspace(4, 1, len(model.products))

    offers = [{product: engine.variable() for product in model.products} for _ in range(1050)]

    def add_store(engine, offer):
        return timed(lambda: dc.embed(engine.model, model, offer, revenues).revenue)[1]

    def add_to_an_empty_model():
        empty = engine_class()
        return add_store(empty, {product: empty.variable() for product in model.products})

    _, total = once(lambda: [add_store(engine, offer) for offer in offers[:1000]])
    pairs = [(add_store(engine, offer), add_to_an_empty_model()) for offer in offers[1000:]]
    further, first = np.median(pairs, axis=0)
    report(f"1,000 stores in {total:.1f} s; a further one takes {further / first:.2f} of a first")
