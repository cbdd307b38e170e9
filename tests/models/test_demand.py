"""The demand model's predictions, and its place in the model file."""

import hashlib
import pickle
import subprocess
import sys

import attrs
import msgpack
import numpy as np
import pytest

import dfchoice as dc
from tests.models.markets import by_hand, random_demand, random_market
from tests.oracles import all_assortments

ASSORTMENTS = all_assortments(5)


@pytest.fixture
def market():
    return random_market(5, np.random.default_rng(0), shoppers=np.array([0.5, 0.25]))


@pytest.fixture
def demand(market):
    return dc.DemandModel(dc.ground_truth("forest", 5), market)


def test_predictions_follow_the_documented_formula(any_model, market):
    if isinstance(any_model, dc.AttributeModel):  # alone it takes the tastes; see tests/storage
        any_model = dc.Blend([any_model, any_model], [0.5, 0.5])
    model = dc.DemandModel(any_model, market).at("south", {2: 1.5}, {"display": {"3": True}})
    prices = [1.5 if j == 1 else price for j, price in enumerate(market.regular_prices)]
    expected = [by_hand(row, market, 1, prices, [2]) for row in any_model.predict(ASSORTMENTS)]
    np.testing.assert_allclose(model.predict(ASSORTMENTS), expected, atol=1e-12)
    assert (model.store, model.customers, model.prices[2]) == ("south", 300, 1.5)
    dc.testing.check_model(model)


def test_without_utility_shifts_the_model_is_its_base(any_model):
    model = random_demand(any_model, np.random.default_rng(0), shoppers=np.ones(2))
    np.testing.assert_allclose(
        model.predict(ASSORTMENTS), any_model.predict(ASSORTMENTS), atol=1e-15
    )
    assert (model.store, model.customers) == (None, 200)


def test_the_average_store_has_the_mean_of_the_stores_shoppers(demand):
    considering = demand.customers * demand.predict(ASSORTMENTS)[:, 1:]
    np.testing.assert_allclose(considering, (50 + 75) / 2 * demand.base.predict(ASSORTMENTS)[:, 1:])


def test_at_keeps_what_it_is_not_told_and_leaves_the_original_alone(demand):
    before = demand.predict(ASSORTMENTS)
    stepwise = (
        demand.at("north").at(prices={1: 2}).at(promotions={"display": {4: 1}}).at(prices={2: 3})
    )
    assert stepwise == demand.at("north", {1: 2, 2: 3}, {"display": [0, 0, 0, 1, 0]})
    assert stepwise != demand
    assert (demand.predict(ASSORTMENTS) == before).all()
    assert not np.allclose(stepwise.predict(ASSORTMENTS), before)


def test_elasticities_are_the_slopes_of_the_predictions(demand):
    model = demand.at("north", promotions={"display": {1: 1}})
    for product, elasticity in model.elasticities([1, 3]).items():
        raised = model.at(prices={product: model.prices[product] * (1 + 1e-6)})
        change = raised.probabilities([1, 3])[product] / model.probabilities([1, 3])[product] - 1
        assert change / 1e-6 == pytest.approx(elasticity, rel=1e-4)


def test_a_price_beyond_the_log_warns_and_stays_finite(demand):
    with pytest.warns(dc.DFChoiceWarning, match=r"1e\+300 of 1 is outside .*as are prices of 2"):
        model = demand.at(prices={1: 1e300, 2: 1e-300})
    assert model.predict(ASSORTMENTS).sum(axis=1) == pytest.approx(1)
    with pytest.warns(dc.DFChoiceWarning, match="of 2 is outside"):
        assert dc.optimize(model, [1] * 5, [dc.MustOffer(2), dc.MustNotOffer(1)]).warnings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"store": "nort"}, "unknown store 'nort'; the nearest known label is 'north'"),
        ({"prices": {9: 1}}, "unknown product 9"),
        ({"prices": {1: 0}}, "the price of 1 must be above 0"),
        ({"prices": {1: np.nan}}, "the price of 1 must be a finite number"),
        ({"promotions": {"feature": {1: 1}}}, "unknown promotion 'feature'"),
        ({"promotions": {"display": {1: "yes"}}}, "the 'display' of 1 must be a finite number"),
        ({"promotions": ["display"]}, "promotions must be a mapping"),
    ],
)
def test_a_bad_setting_is_refused(demand, arguments, message):
    with pytest.raises(dc.InputError, match=message):
        demand.at(**arguments)


def test_a_product_without_a_price_cannot_be_given_one(demand, market):
    market = attrs.evolve(market, regular_prices=np.array([np.nan, 1, 1, 1, 1]))
    model = dc.loads(dc.dumps(dc.DemandModel(demand.base, market)))
    assert list(model.regular_prices) == list(model.elasticities()) == [2, 3, 4, 5]
    with pytest.raises(dc.InputError, match="the log showed no price for 1"):
        model.at(prices={1: 2})
    with pytest.raises(dc.InputError, match="the log showed no price for 1"):
        dc.optimize_prices(model, {2: [1, 2]})


def test_a_model_is_saved_whole_with_its_setting_and_both_metadata(any_model, market):
    base = any_model.with_metadata({"of": "the base"})
    model = dc.DemandModel(base, market).at("north", {1: 2}, {"display": {2: 1}})
    model = model.with_metadata({"of": "the whole"})
    for copy in (dc.loads(dc.dumps(model)), pickle.loads(pickle.dumps(model))):
        assert copy == model
        assert (copy.metadata["of"], copy.base.metadata["of"]) == ("the whole", "the base")
        assert dc.dumps(copy) == dc.dumps(model)


def forged(model, **fields):
    """The model's file with other payload fields, and a checksum that fits."""
    document = msgpack.unpackb(dc.dumps(model))
    document["payload"] |= fields
    body = msgpack.packb(document)[:-32]
    return body + hashlib.sha256(body).digest()


def test_every_field_of_a_file_is_checked(demand):
    empty = {"data": b"", "dtype": "float64", "shape": [0]}
    for name in msgpack.unpackb(dc.dumps(demand))["payload"]:
        for wrong in (7.5, [["x"]], empty):
            with pytest.raises(dc.ModelFileError):
                dc.loads(forged(demand, **{name: wrong}))


@pytest.mark.parametrize(
    ("base", "message"),
    [
        (dc.dumps, "in the base model: it is another demand model"),
        (lambda _: dc.dumps(dc.MNL(range(2, 7), [0] * 5)), "the base model has other products"),
        (lambda model: dc.dumps(model.base)[:-9], "in the base model: the file is truncated"),
    ],
)
def test_the_base_inside_a_file_is_checked(demand, base, message):
    with pytest.raises(dc.ModelFileError, match=message):
        dc.loads(forged(demand, base=base(demand)))


def test_serving_a_store_imports_only_numpy_attrs_and_msgpack(demand, tmp_path):
    dc.save(demand, tmp_path / "m")
    script = (
        "import sys; before = set(sys.modules); import dfchoice as dc;"
        "dc.load('m').at('north', {1: 2}, {'display': {2: 1}}).probabilities([1, 2]);"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    loaded = {name for name in run.stdout.split() if not name.startswith(("_", "cython"))}
    assert loaded - set(sys.stdlib_module_names) == {
        "attr",
        "attrs",
        "dfchoice",
        "msgpack",
        "numpy",
    }


def test_the_reports_show_the_bases_trees(demand):
    assert dc.to_text(demand) == dc.to_text(demand.base)
    assert "holds the store, the prices and the promotions fixed" in dc.to_html(demand)
