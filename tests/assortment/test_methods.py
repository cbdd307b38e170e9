"""Every method against a brute force that checks the rules by their definitions."""

import itertools

import numpy as np
import pytest

import dfchoice as dc
from tests.models.markets import random_attribute_model
from tests.oracles import all_assortments


def random_model(kind, n, rng):
    if kind in ("forest", "ranking", "halo"):
        return dc.ground_truth(kind, n, n_trees=12, seed=int(rng.integers(1000)))
    if kind == "attribute":
        return random_attribute_model(n, rng)
    utilities = rng.normal(0, 15 if kind == "extreme" else 2.5, (3, n))
    if kind == "mnl":
        return dc.MNL(range(1, n + 1), utilities[0])
    return dc.LatentClassMNL(range(1, n + 1), utilities, rng.dirichlet(np.ones(3)))


def random_rules(n, rng):
    """Rules, and for each a test on the offered set and the purchase probability."""
    a, b, c, d = (rng.permutation(n)[:4] + 1).tolist()
    k, floor = int(rng.integers(1, n)), rng.uniform(0.3, 0.8)
    amounts = dict(zip(range(1, n + 1), rng.normal(1, 1, n).round(1).tolist(), strict=True))
    menu = [
        (dc.MaxSize(k), lambda s, _: len(s) <= k),
        (dc.MinSize(3), lambda s, _: len(s) >= 3),
        (dc.ExactSize(k), lambda s, _: len(s) == k),
        (dc.MustOffer(a), lambda s, _: a in s),
        (dc.MustNotOffer([b, c]), lambda s, _: not s & {b, c}),
        (
            dc.GroupLimit([a, b, d], at_least=1, at_most=2),
            lambda s, _: 1 <= len(s & {a, b, d}) <= 2,
        ),
        (dc.Capacity(amounts, 2), lambda s, _: sum(amounts[p] for p in s) <= 2 + 1e-9),
        (dc.Linear(amounts, at_least=1), lambda s, _: sum(amounts[p] for p in s) >= 1 - 1e-9),
        (dc.Requires(a, [b, d]), lambda s, _: a not in s or {b, d} <= s),
        (dc.NeverTogether([a, d]), lambda s, _: not {a, d} <= s),
        (dc.MaxChanges([a, c], 2), lambda s, _: len(s ^ {a, c}) <= 2),
        (dc.MinPurchaseProbability(floor), lambda _, bought: bought >= floor),
    ]
    return [menu[i] for i in rng.permutation(len(menu))[: rng.integers(4)]]


def brute_force(models, revenues, tests, cost):
    n = len(revenues)
    offered = all_assortments(n)
    shares = np.array([model.predict(offered)[:, 1:] for model in models])
    values = (shares @ revenues).min(axis=0) - cost * offered.sum(axis=1)
    sets = [frozenset(itertools.compress(range(1, n + 1), row)) for row in offered]
    rows = zip(sets, values, shares.sum(axis=2).min(axis=0), strict=True)
    return {s: value for s, value, bought in rows if all(test(s, bought) for test in tests)}


def random_problem(kinds, seed, n=7):
    rng = np.random.default_rng(seed)
    models, pairs = [random_model(kind, n, rng) for kind in kinds], random_rules(n, rng)
    scale = rng.choice([1e-6, 1, 1e9])
    revenues, cost = scale * rng.integers(-2, 10, n), scale * rng.choice([0, 0, 0.2])
    rules = [rule for rule, _ in pairs] + [dc.FixedCost(cost)]
    return (
        models,
        revenues,
        rules,
        brute_force(models, revenues, [t for _, t in pairs], cost),
        scale,
    )


CASES = [
    *itertools.product(["forest", "ranking"], ["enumerate", "mip", "benders", "tabu"]),
    *itertools.product(["mnl", "latent-class", "extreme"], ["mip", "tabu"]),
    ("halo", "enumerate"),
    ("halo", "tabu"),
]


@pytest.mark.parametrize(("kind", "method"), CASES)
def test_the_best_assortment_equals_brute_force(kind, method, capfd):
    for seed in range(12):
        (model,), revenues, rules, allowed, scale = random_problem([kind], seed)
        result = dc.optimize(model, revenues, rules, method=method)
        if not allowed:
            assert result.assortment is None
            assert result.status == "infeasible" or method == "tabu"
            continue
        best = max(allowed.values())
        assert result.status == ("converged" if method == "tabu" else "optimal")
        assert allowed[frozenset(result.assortment)] == pytest.approx(best, abs=2e-6 * scale)
        assert result.objective == pytest.approx(best, abs=2e-6 * scale)
        assert result.bound >= best - 2e-6 * scale
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("kind", "method"),
    [("forest", "enumerate"), ("forest", "mip"), ("ranking", "benders"), ("mnl", "mip")],
)
def test_the_n_best_equal_brute_force(kind, method):
    for seed in range(6):
        (model,), revenues, rules, allowed, scale = random_problem([kind], seed)
        found = [
            r
            for r in dc.best_assortments(model, revenues, 4, rules, method=method)
            if r.status == "optimal"
        ]
        assert len({r.assortment for r in found}) == len(found)
        expected = sorted(allowed.values(), reverse=True)[:4]
        assert [r.objective for r in found] == pytest.approx(expected, abs=2e-6 * scale)


@pytest.mark.parametrize("method", ["enumerate", "mip", "benders", "tabu"])
def test_the_best_worst_case_equals_brute_force(method):
    for seed in range(8):
        kinds = ["ranking" if method == "benders" else "latent-class", "forest"]
        (first, forest), revenues, rules, allowed, scale = random_problem(kinds, seed)
        turned = dc.DecisionForest(forest.products[::-1], forest.trees, forest.weights)
        result = dc.optimize_worst_case([first, turned], revenues, rules, method=method)
        assert result.objective == pytest.approx(
            max(allowed.values(), default=None), abs=2e-6 * scale
        )


@pytest.mark.parametrize("kind", ["forest", "ranking"])
@pytest.mark.parametrize("n", [11, 13])
def test_the_transform_equals_brute_force(kind, n):
    for seed in range(3):
        (model,), revenues, rules, allowed, scale = random_problem([kind], seed, n)
        found = dc.best_assortments(model, revenues, 20, rules, method="enumerate")
        expected = sorted(allowed.values(), reverse=True)[:20] or [None]
        assert [r.objective for r in found] == pytest.approx(expected, abs=1e-9 * scale)


@pytest.mark.parametrize("kind", ["forest", "ranking"])
def test_enumeration_in_blocks_agrees_with_scip(kind):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        model, revenues = random_model(kind, 20, rng), rng.uniform(1, 9, 20)
        rules = [rule for rule, _ in random_rules(20, rng)] + [dc.FixedCost(0.01)]
        values = [
            dc.optimize(model, revenues, rules, method=m).objective
            for m in ("enumerate", "mip", "benders")
        ]
        assert values == pytest.approx([values[0]] * 3, abs=1e-5)


@pytest.mark.parametrize(
    "rules", [[], [dc.MaxSize(2)], [dc.MinSize(7)], [dc.ExactSize(5)], [dc.ExactSize(10)]], ids=str
)
def test_sorting_equals_enumeration(rules):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        model, revenues = random_model("mnl", 9, rng), rng.uniform(-3, 9, 9)
        fast, slow = (dc.optimize(model, revenues, rules, method=m) for m in ("sort", "enumerate"))
        assert (fast.status, fast.assortment) == (slow.status, slow.assortment)


def test_scip_finds_the_optimum_without_tabu_search(monkeypatch):
    monkeypatch.setattr("dfchoice.assortment.methods.tabu_search", lambda *_: None)
    for (kind, method), seed in itertools.product(CASES, range(8)):
        if method in ("mip", "benders"):
            (model,), revenues, rules, allowed, scale = random_problem([kind], seed)
            result = dc.optimize(model, revenues, rules, method=method)
            assert result.objective == pytest.approx(
                max(allowed.values(), default=None), abs=2e-6 * scale
            )
