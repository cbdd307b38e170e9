"""Assortments and prices under a demand model, against enumeration."""

import itertools

import attrs
import numpy as np
import pytest

import dfchoice as dc
from tests.assortment.test_methods import brute_force, random_model, random_rules
from tests.models.markets import by_hand, random_demand, random_market
from tests.oracles import all_assortments

CASES = [
    *itertools.product(["forest", "ranking"], ["enumerate", "mip", "benders", "tabu"]),
    *itertools.product(["mnl", "latent-class", "attribute"], ["enumerate", "mip", "tabu"]),
    ("halo", "enumerate"),
]


def random_costs(n, rng):
    """None, equal ones, or some that are subsidies."""
    return [np.zeros(n), np.full(n, 0.05), rng.normal(0.03, 0.08, n)][rng.integers(3)]


def assortment_problem(kinds, seed, n=7, taste=0.6):
    rng = np.random.default_rng(seed)
    models = [random_demand(random_model(kind, n, rng), rng, taste=taste) for kind in kinds]
    models = [model.at("north") for model in models]
    pairs, revenues, costs = random_rules(n, rng), rng.uniform(-1, 4, n), random_costs(n, rng)
    allowed = brute_force(models, revenues, [test for _, test in pairs], 0)
    allowed = {shelf: value - sum(costs[p - 1] for p in shelf) for shelf, value in allowed.items()}
    rules = [rule for rule, _ in pairs] + [dc.FixedCost(dict(enumerate(costs, 1)))]
    return models, revenues, rules, allowed


def check(result, allowed, method):
    if not allowed:
        assert result.assortment is None
        assert result.status == "infeasible" or method == "tabu"
        return
    best = max(allowed.values())
    if method == "tabu" and result.status == "optimal":  # by the bound of an attribute model
        assert result.bound - result.objective <= 1e-6 * abs(result.objective)
    else:
        assert result.status == ("converged" if method == "tabu" else "optimal")
    assert allowed[frozenset(result.assortment)] == pytest.approx(best, abs=4e-6)
    assert result.objective == pytest.approx(best, abs=4e-6)
    assert result.bound >= best - 4e-6


@pytest.mark.parametrize(("kind", "method"), CASES)
def test_the_best_assortment_equals_enumeration(kind, method):
    for seed in range(8):
        (model,), revenues, rules, allowed = assortment_problem([kind], seed)
        check(dc.optimize(model, revenues, rules, method=method), allowed, method)


@pytest.mark.parametrize("kind", ["forest", "ranking", "latent-class"])
def test_scip_finds_the_best_assortment_without_a_good_start(kind, monkeypatch):
    monkeypatch.setattr("dfchoice.assortment.methods.tabu_search", lambda *_: None)
    for seed in range(15):
        (model,), revenues, rules, allowed = assortment_problem([kind], seed, taste=1.5)
        check(dc.optimize(model, revenues, rules, method="mip"), allowed, "mip")


@pytest.mark.parametrize("method", ["enumerate", "mip"])
def test_the_worst_case_over_two_demand_models_equals_enumeration(method, monkeypatch):
    monkeypatch.setattr("dfchoice.assortment.methods.tabu_search", lambda *_: None)
    for seed in range(10):
        models, revenues, rules, allowed = assortment_problem(["forest", "mnl"], seed)
        check(dc.optimize_worst_case(models, revenues, rules, method=method), allowed, method)


@pytest.mark.parametrize("method", ["enumerate", "mip"])
def test_the_runners_up_equal_enumeration(method):
    for seed in range(5):
        (model,), revenues, rules, allowed = assortment_problem(["forest"], seed)
        results = dc.best_assortments(model, revenues, 4, rules, method=method)
        found = [result.objective for result in results if result.status == "optimal"]
        assert found == pytest.approx(sorted(allowed.values(), reverse=True)[:4], abs=4e-6)


@pytest.mark.parametrize("taste", [0.6, 6])
def test_the_subset_sum_transform_serves_a_larger_forest(taste):
    for seed in range(3):
        (model,), revenues, rules, allowed = assortment_problem(["forest"], seed, n=12, taste=taste)
        check(dc.optimize(model, revenues, rules), allowed, "enumerate")


def test_a_logit_base_is_solved_by_sorting():
    rng = np.random.default_rng(0)
    model = random_demand(random_model("mnl", 14, rng), rng, shoppers=np.array([1, 0.2])).at(
        "south"
    )
    revenues = rng.uniform(1, 4, 14)
    result = dc.optimize(model, revenues, [dc.MaxSize(4)])
    assert result.method == "sort"
    check(result, brute_force([model], revenues, [lambda shelf, _: len(shelf) <= 4], 0), "sort")


def test_a_base_without_a_formulation_is_named():
    rng = np.random.default_rng(0)
    model = random_demand(random_model("halo", 5, rng), rng)
    with pytest.raises(dc.InputError, match="a HaloMNL has no SCIP formulation"):
        dc.optimize(model, np.ones(5), method="mip")


def test_the_revenue_gap_between_two_stores():
    rng = np.random.default_rng(3)
    model = random_demand(random_model("forest", 6, rng), rng, taste=2)
    north, south, revenues = model.at("north"), model.at("south"), rng.uniform(1, 4, 6)
    earned, believed = (brute_force([each], revenues, [], 0) for each in (north, south))
    expected = earned[max(believed, key=believed.get)] / max(earned.values())
    assert expected < 1
    assert dc.revenue_gap(north, south, revenues).ratio == pytest.approx(expected)


def price_problem(kind, seed, n=5):
    """A problem, and the objective of every allowed assortment at every choice of its prices."""
    rng = np.random.default_rng(seed)
    base, market = random_model(kind, n, rng), random_market(n, rng)
    model = dc.DemandModel(base, market).at("south", promotions={"display": {2: 1}})
    points = [
        (price * rng.uniform(0.6, 1.6, rng.integers(1, 4))).round(2).tolist()
        for price in market.regular_prices
    ]
    pairs, fixed = random_rules(n, rng)[:2], random_costs(n, rng)
    if seed % 2:  # a floor ties the prices together, and is the hard case
        floor = rng.uniform(0.6, 1.1) * (1 - model.probabilities(model.products)[None])
        floor = min(floor, 0.99)
        pairs.append((dc.MinPurchaseProbability(floor), lambda _, bought: bought >= floor))
    values = {}
    for offered, shares in zip(all_assortments(n), base.predict(all_assortments(n)), strict=True):
        shelf = frozenset(np.flatnonzero(offered) + 1)
        options = [own if on else own[:1] for own, on in zip(points, offered, strict=True)]
        for prices in itertools.product(*options):
            bought = np.array(by_hand(shares, market, 1, prices, displayed=[1])[1:])
            if all(test(shelf, bought.sum()) for _, test in pairs):
                key = frozenset((p, prices[p - 1]) for p in shelf)
                values[key] = bought @ (prices - market.costs) - fixed @ offered
    rules = [rule for rule, _ in pairs] + [dc.FixedCost(dict(enumerate(fixed, 1)))]
    return model, dict(enumerate(points, 1)), rules, values


@pytest.mark.parametrize(
    ("kind", "method", "seeds"),
    [
        *((kind, "auto", 40) for kind in ("forest", "ranking", "mnl", "latent-class", "halo")),
        ("forest", "mip", 8),
        ("ranking", "benders", 4),
        ("latent-class", "mip", 4),
        ("forest", "tabu", 8),
    ],
)
def test_assortment_and_prices_equal_enumeration(kind, method, seeds):
    for seed in range(seeds):
        model, points, rules, values = price_problem(kind, seed)
        result = dc.optimize_prices(model, points, None, rules, method=method)
        if not values:
            assert result.assortment is result.prices is None
            assert result.status == "infeasible" or method == "tabu"
            continue
        best = max(values.values())
        assert result.status == ("converged" if method == "tabu" else "optimal")
        assert tuple(result.prices) == result.assortment
        assert values[frozenset(result.prices.items())] == pytest.approx(best, abs=4e-6)
        assert result.objective == pytest.approx(best, abs=4e-6)
        assert result.bound >= best - 4e-6


def test_prices_without_time_claim_no_proof_and_keep_a_true_bound():
    answered = 0
    for seed in range(12):
        model, points, rules, values = price_problem("forest", seed)
        result = dc.optimize_prices(model, points, None, rules, time_limit=0, method="mip")
        if not values:
            assert result.assortment is None and result.status in ("infeasible", "time_limit")
            continue
        best = max(values.values())
        if result.assortment is None:  # it must not say that none exists
            assert result.status == "time_limit"
            assert result.bound is None or result.bound >= best - 4e-6
            continue
        answered += 1
        assert values[frozenset(result.prices.items())] == pytest.approx(result.objective)
        assert result.bound >= best - 4e-6
        assert result.status != "optimal" or result.objective == pytest.approx(best)
    assert answered >= 6


@pytest.fixture
def small():
    rng = np.random.default_rng(0)
    market = random_market(3, rng, regular_prices=np.array([2.0, 3, 4]), costs=np.ones(3))
    return dc.MNL(list("abc"), [0, 0.5, -1]), market


def test_the_change_compares_with_todays_assortment_at_todays_prices(small):
    base, market = small
    model = dc.DemandModel(base, market).at("north", {"c": 4.5})
    result = dc.optimize_prices(
        model, {"a": [2.5]}, current=["a", "b"], constraints=[dc.MinSize(3)]
    )
    before = by_hand(base.predict([["a", "b"]])[0], market, 0, [2, 3, 4.5])
    after = by_hand(base.predict([["a", "b", "c"]])[0], market, 0, [2.5, 3, 4.5])
    assert result.prices == {"a": 2.5, "b": 3, "c": 4.5}
    assert result.change.add == ("c",)
    assert result.change.shares["a"] == pytest.approx((before[1], after[1]))
    gain = np.dot(after[1:], [1.5, 2, 3.5]) - np.dot(before[1:], [1, 2, 3.5])
    assert result.change.revenue == pytest.approx(gain)
    assert "prices       a 2.5, b 3, c 4.5" in str(result)


def test_a_price_point_beyond_the_log_gets_a_warning(small):
    base, market = small
    model = dc.DemandModel(base, attrs.evolve(market, highest_prices=np.array([2.0, 3, 4])))
    with pytest.warns(dc.DFChoiceWarning, match=r"price 3\.5 of 'b' is outside .*0\.01 to 3\)"):
        result = dc.optimize_prices(model, {"a": [1.5, 2], "b": [3, 3.5]})
    assert "3.5 of 'b'" in result.warnings[0]


def test_no_price_is_recommended_where_higher_prices_seem_to_sell_more(small):
    base, market = small
    response = attrs.evolve(market.response, price_effects=np.array([-2, 0.5, -2]))
    model = dc.DemandModel(base, attrs.evolve(market, response=response))
    with pytest.raises(dc.InputError, match="for 'b': in the log, higher prices seem to sell more"):
        dc.optimize_prices(model, {"a": [2, 3], "b": [2, 3]})
    assert dc.optimize_prices(model, {"a": [2, 3], "b": 3}).status == "optimal"


@pytest.mark.parametrize(
    ("points", "costs", "message"),
    [
        ({"A": [1]}, None, "unknown product 'A'; the nearest known label is 'a'"),
        ({"a": []}, None, "no price for 'a'"),
        ({"a": [0, 1]}, None, "the price of 'a' must be above 0"),
        ({"a": "1.5"}, None, "the price of 'a' must be a finite number"),
        ([1, 2, 3], None, "must map labels to prices"),
        ({"a": [1]}, {"a": 1, "b": 1}, "costs has no value for 'c'"),
    ],
)
def test_bad_price_points_and_costs_are_refused(small, points, costs, message):
    with pytest.raises(dc.InputError, match=message):
        dc.optimize_prices(dc.DemandModel(*small), points, costs)


def test_a_plain_model_has_no_prices(small):
    with pytest.raises(dc.InputError, match="a MNL knows no prices"):
        dc.optimize_prices(small[0], {"a": [1]}, [0, 0, 0])
