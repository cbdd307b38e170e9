"""A demand model knows each store's own regular prices and costs."""

import json
import pickle

import jsonschema
import numpy as np
import pytest

import dfchoice as dc
from dfchoice.models.demand import market_of
from tests.models.markets import random_market
from tests.retail.demand import simulated
from tests.storage.test_format import V1, as_json

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


@pytest.fixture
def model():
    amounts = {
        "regular_prices": np.array([2.0, 3, np.nan]),
        "costs": np.array([1.0, np.nan, 1]),
        "store_prices": np.array([[2.0, 3, np.nan], [4, 3.5, np.nan]]),
        "store_costs": np.array([[1.0, np.nan, 1], [0, 2, 1]]),
    }
    market = random_market(3, np.random.default_rng(0), **amounts)
    return dc.DemandModel(dc.MNL(list("abc"), [0, 0.5, -1]), market)


def test_a_store_brings_its_prices_and_costs(model):
    south = model.at("south")
    assert (south.prices, south.costs) == ({"a": 4, "b": 3.5}, {"a": 0, "b": 2, "c": 1})
    assert south.at("north").prices == south.regular_prices == model.prices == {"a": 2, "b": 3}
    as_north = south.at(prices={"a": 2, "b": 3})
    assert south.probabilities(["a", "b"])["a"] < 0.7 * as_north.probabilities(["a", "b"])["a"]


@pytest.mark.parametrize("price", [2, 2.5])
def test_a_price_that_was_set_stays_in_another_store_and_in_a_file(model, price):
    offer = model.at("north", {"a": price})
    for each in (offer, dc.loads(dc.dumps(offer)), pickle.loads(pickle.dumps(offer))):
        assert each == offer
        assert each.at("south").prices == {"a": price, "b": 3.5}
        assert each.at("south").costs == {"a": 0, "b": 2, "c": 1}


def test_the_file_meets_the_schema(model):
    schema = json.loads((V1 / "demand.schema.json").read_text())
    document = as_json(dc.dumps(model.at(prices={"b": 3})))
    jsonschema.validate(document, schema)
    assert document["payload"]["given_prices"] == [2]


def test_a_pickle_without_these_fields_has_the_chains_prices(model):
    for part, names in (
        (market_of(model), ["store_prices", "store_costs"]),
        (model._setting, ["given"]),
    ):
        for name in names:
            del vars(part)[name]
    assert pickle.loads(pickle.dumps(model)).at("south").prices == {"a": 2, "b": 3}


@pytest.mark.parametrize(
    "prices", [np.ones((2, 3)), np.array([[0, 1, np.nan]] * 2), np.array([[1, 1, np.nan]])]
)
def test_store_prices_must_fit_the_chains(prices):
    regular = np.array([2.0, 3, np.nan])
    market = random_market(3, np.random.default_rng(0), regular_prices=regular, store_prices=prices)
    with pytest.raises(dc.InputError, match="store_prices"):
        dc.DemandModel(dc.MNL(list("abc"), [0, 0, 0]), market)


@pytest.mark.parametrize(
    "given", [{}, {"costs": {"p1": 0.1, "p3": 0}}, {"margins": [0.5, 0.1, 0.9, 0.3, 0.7]}]
)
def test_a_plans_saved_model_gives_the_plans_earnings_in_every_store(given, tmp_path):
    lines = simulated.simulate(stores=4, traffic=1500).sales
    lines.loc[(lines.store == "s1") & (lines["product"] == "p2"), "price"] *= 1.6
    lines.loc[lines.store == "s2", "cost"] *= 1.2
    plan = dc.plan(dc.read_log(lines), **given)
    dc.save_plan(plan, tmp_path)
    saved = dc.load(tmp_path / "model.msgpack")
    for store, labels in plan.current.items():
        local = saved.at(store)
        shares = local.probabilities(labels)
        earned = sum(shares[x] * (local.prices[x] - local.costs[x]) for x in labels)
        assert local.customers * earned == pytest.approx(plan.stores[store].earnings, rel=1e-6)
