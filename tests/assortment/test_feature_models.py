"""A feature model at a setting, against the listing of all assortments and all prices."""

import itertools

import numpy as np
import pyscipopt
import pytest

import dfchoice as dc
from tests.models.feature_models import random_model
from tests.oracles import all_assortments

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
KINDS = [
    {"walks_away": walks_away, "trees": trees, "boosts": boosts}
    for walks_away, trees, boosts in itertools.product([True, False], repeat=3)
]


def at_a_setting(seed, size, **kind):
    model, cases = random_model(seed, size, **kind)
    return model.at(features={"income": 45}, history=cases.of_customer(1))


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_the_integer_program_proves_the_best_assortment(seed, kind):
    model = at_a_setting(seed, 7, **kind)
    revenues = np.random.default_rng(seed).uniform(-0.5, 4, 7)
    rules = [dc.MinSize(2), dc.MaxSize(4)]
    offered = all_assortments(7)
    earned = (model.predict(offered)[:, 1:] @ revenues)[np.isin(offered.sum(axis=1), [2, 3, 4])]
    best = dc.optimize(model, revenues, rules, method="mip")
    assert best.status == "optimal"
    assert best.revenue == pytest.approx(earned.max(), rel=1e-6)
    quick = dc.optimize(model, revenues, rules, method="tabu")
    assert quick.bound >= earned.max() - 1e-9

    for formulation, sense in (
        ("table", "maximize"),
        ("compact", "maximize"),
        ("compact", "minimize"),
    ):
        scip = pyscipopt.Model()
        scip.hideOutput()
        offer = {label: scip.addVar(vtype="B") for label in model.products}
        part = dc.embed(scip, model, offer, revenues, rules, formulation=formulation)
        scip.setObjective(part.revenue, sense)
        scip.optimize()
        expected = earned.max() if sense == "maximize" else earned.min()
        assert scip.getObjVal() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS[:4], ids=str)
def test_a_larger_catalogue_is_proven_by_default(kind):
    model = at_a_setting(0, 16, **kind)
    revenues = np.random.default_rng(0).uniform(1, 4, 16)
    best = dc.optimize(model, revenues, [dc.MaxSize(5)])
    listed = dc.optimize(model, revenues, [dc.MaxSize(5)], method="enumerate")
    assert (best.status, best.method) == ("optimal", "mip")
    assert best.revenue == pytest.approx(listed.revenue, rel=1e-6)


def test_chains_gaps_and_forests_take_a_feature_model():
    stores = {store: at_a_setting(store, 5) for store in range(2)}
    revenues = [3, 1, 4, 1.5, 2]
    offered = all_assortments(5)
    earned = [model.predict(offered)[:, 1:] @ revenues for model in stores.values()]
    listed = (offered[:, None] | offered).sum(axis=2) <= 2
    chain = dc.optimize_chain(stores, revenues, chain_constraints=[dc.MaxSize(2)])
    assert chain.status == "optimal"
    assert chain.objective == pytest.approx((earned[0][:, None] + earned[1])[listed].max())
    gap = dc.revenue_gap(stores[0], stores[1], revenues)
    assert gap.ratio == pytest.approx(earned[0][earned[1].argmax()] / earned[0].max())
    forest = dc.to_forest(stores[0])
    np.testing.assert_allclose(forest.predict(offered), stores[0].predict(offered), atol=1e-9)


def best_by_listing(model, points, costs, sizes, fee, floor):
    offered = all_assortments(len(costs))
    offered = offered[np.isin(offered.sum(axis=1), sizes)]
    best = -np.inf
    for prices in itertools.product(*points):
        shares = model.at(prices).predict(offered)[:, 1:]
        values = shares @ (prices - costs) - fee * offered.sum(axis=1)
        best = max(best, values[shares.sum(axis=1) >= floor].max(initial=-np.inf))
    return best


@pytest.mark.parametrize("seed", range(24))
def test_prices_and_assortment_are_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    model = at_a_setting(seed, 4, **KINDS[seed % 8])
    points = [sorted(rng.uniform(1, 8, rng.integers(1, 5))) for _ in range(4)]
    if seed % 3 == 0:  # utilities that differ by more than floats can add up
        points[1] = [-150, *points[1], 150]
    costs = rng.uniform(0, 3, 4)
    least = int(rng.integers(3))
    fee = rng.choice([0, 0.1, -0.05])
    floor = rng.choice([0, 0, 0.6, 0.85])
    rules = [dc.MinSize(least), dc.MaxSize(3), dc.FixedCost(fee), dc.MinPurchaseProbability(floor)]
    expected = best_by_listing(model, points, costs, range(least, 4), fee, floor)
    arguments = model, dict(zip(model.products, points, strict=True)), costs, rules
    best = dc.optimize_prices(*arguments)
    quick = dc.optimize_prices(*arguments, method="tabu")
    if expected == -np.inf:
        assert (best.status, best.assortment, quick.assortment) == ("infeasible", None, None)
        return
    assert best.status == "optimal"
    assert best.objective == pytest.approx(expected, abs=1e-7)
    assert quick.status != "optimal"
    assert quick.objective - 1e-7 <= expected <= quick.bound + 1e-7
    shares = model.at(best.prices).probabilities(best.assortment)
    margins = {x: best.prices[x] - costs[model.products.index(x)] for x in best.assortment}
    assert best.revenue == pytest.approx(sum(shares[x] * margins[x] for x in margins))


def test_prices_of_many_products_get_an_answer_and_a_bound_but_no_proof():
    model = at_a_setting(0, 30)
    points = dict.fromkeys(model.products, (2, 3, 4, 5))
    best = dc.optimize_prices(model, points, [1] * 30, [dc.MaxSize(10)], current=["p0"])
    assert best.status == "converged"
    at_one_price = [dc.optimize(model.at([x] * 30), [x - 1] * 30, [dc.MaxSize(10)]) for x in (3, 5)]
    assert max(each.revenue for each in at_one_price) - 1e-9 <= best.revenue < best.bound


def test_prices_need_costs_and_warn_beyond_the_data():
    model = at_a_setting(0, 4)
    with pytest.raises(dc.InputError, match="showed no costs"):
        dc.optimize_prices(model, {"p0": [2, 3]})
    best = dc.optimize_prices(model, {"p0": [2, 300]}, [0] * 4)
    assert "price 300 of 'p0' is outside the range" in best.warnings[0]
