import warnings

import numpy as np
import pytest

import dfchoice as dc
from tests.models.feature_models import random_model
from tests.oracles import all_assortments

quiet = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def remade(cases, **changes):
    names = "counts", "prices", "features", "customers"
    return dc.Cases(
        cases.products, cases.offered, **{x: getattr(cases, x) for x in names} | changes
    )


@quiet
@pytest.mark.parametrize("walks_away", [True, False])
def test_a_case_is_predicted_as_by_the_model_at_its_setting_and_history(walks_away):
    model, cases = random_model(0, walks_away=walks_away)
    as_new = model.predict(cases)
    returning = model.predict(cases, history=True)
    assert np.abs(as_new - returning).max() > 0.05
    for row in range(len(cases)):
        prices = np.nan_to_num(cases.prices[row], nan=3)
        here = model.at(prices, {name: values[row] for name, values in cases.features.items()})
        earlier = cases[np.flatnonzero(cases.customers[:row] == cases.customers[row])]
        offered = cases.offered[row : row + 1]
        np.testing.assert_allclose(here.predict(offered)[0], as_new[row], atol=1e-9)
        known = here.at(history=earlier)
        np.testing.assert_allclose(known.predict(offered)[0], returning[row], atol=1e-9)
        np.testing.assert_allclose(known.predict(cases[row])[0], returning[row], atol=1e-9)


def test_a_prediction_uses_neither_its_own_choice_nor_a_later_one():
    model, cases = random_model(1)
    counts = cases.counts.copy()
    counts[30:] = np.eye(5)[0]
    changed = model.predict(remade(cases, counts=counts), history=True)
    before = model.predict(cases, history=True)
    np.testing.assert_allclose(changed[:31], before[:31], atol=1e-12)
    assert np.abs(changed - before).max() > 0.01


@quiet
@pytest.mark.parametrize("seed", range(6))
def test_no_share_rises_with_its_own_price(seed):
    model, cases = random_model(seed, walks_away=seed % 2 == 0)
    model = model.at(features={"income": 40 * seed}, history=cases.of_customer(1))
    prices = np.concatenate([[-5, 0], np.geomspace(0.1, 200, 40)])
    for j, label in enumerate(model.products, 1):
        shares = np.array([model.at({label: x}).predict(all_assortments(4))[:, j] for x in prices])
        assert np.diff(shares, axis=0).max() <= 1e-9
        assert (shares[0] - shares[-1]).max() > 0.1


def test_cases_may_have_some_of_the_products_in_any_order():
    model, cases = random_model(2)
    cases = cases[~cases.offered[:, 1]]
    columns = [3, 0, 2]
    fewer = dc.Cases(
        ["p3", "p0", "p2"],
        cases.offered[:, columns],
        cases.counts[:, [0, 4, 1, 3]],
        prices=cases.prices[:, columns],
        features={k: x[:, columns] if x.ndim > 1 else x for k, x in cases.features.items()},
        customers=cases.customers,
    )
    np.testing.assert_allclose(model.predict(fewer, True), model.predict(cases, True))
    logit = dc.MNL(model.products, [0, 1, 2, 3])
    np.testing.assert_array_equal(logit.predict(fewer), logit.predict(cases.offered))


def test_what_at_is_not_given_stays_and_begins_as_typical():
    model, cases = random_model(3)
    middle = np.nanquantile(cases.prices, 0.5, axis=0, method="lower")
    assert list(model.prices.values()) == middle.tolist()
    with warnings.catch_warnings(action="error"):
        here = model.at({"p1": 3}, {"pack": "can"}).at(features={"time": {"p2": 30}})
    assert here.prices == model.prices | {"p1": 3}
    assert here.features["pack"] == dict.fromkeys(model.products, "can")
    assert here.features["time"] == model.features["time"] | {"p2": 30}
    assert here.at(model.prices, model.features) == model
    assert here.at(history=cases.of_customer(1)).at(history=cases[:0]) == here


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": {"p0": 99}}, "price 99 of 'p0' is outside the range"),
        ({"features": {"income": 5000}}, "'income' is 5000, which is outside"),
        ({"features": {"income": None}}, "takes typical values"),
        ({"features": {"region": "east"}}, "'east' in 'region'"),
    ],
)
def test_at_warns_beyond_the_data(arguments, message):
    with pytest.warns(dc.DFChoiceWarning, match=message):
        random_model(0)[0].at(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": {"p9": 1}}, "unknown product 'p9'"),
        ({"prices": {"p0": "1"}}, "price of 'p0' must be a finite number"),
        ({"prices": 3}, "must map products"),
        ({"features": {"age": 3}}, "unknown feature 'age'; the model has 'time'"),
        ({"features": {"price": 3}}, "give it in prices"),
        ({"features": {"income": {"p0": 3}}}, "is the customer's"),
        ({"features": {"income": "high"}}, "is a number in the model; got 'high'"),
        ({"history": [1]}, "one customer's Cases"),
    ],
)
def test_at_names_what_is_wrong(arguments, message):
    with pytest.raises(dc.InputError, match=message):
        random_model(0)[0].at(**arguments)


def test_a_history_counts_without_the_products_that_the_model_lacks():
    model, cases = random_model(0)
    own = cases.of_customer(1)
    renamed = dc.Cases(
        ["old", "p1", "p2", "p3"], own.offered, own.counts, prices=own.prices, features=own.features
    )
    with pytest.warns(dc.DFChoiceWarning, match="lacks 'old', so the history counts without"):
        assert model.at(history=renamed) != model
    with pytest.raises(dc.InputError, match="cannot be joined"):
        model.at(history=own).predict(cases, history=True)
    with pytest.raises(dc.InputError, match="must be read first"):
        model.predict(dc.to_frame(cases))


def test_cases_that_do_not_fit_the_model_are_named():
    model, cases = random_model(0)
    with pytest.raises(dc.InputError, match="give the cases of one"):
        model.at(history=cases)
    with pytest.raises(dc.InputError, match="needs cases with customers"):
        model.predict(remade(cases, customers=None), history=True)
    with pytest.raises(dc.InputError, match="needs prices and 'time', 'region'") as caught:
        model.predict(remade(cases, prices=None, features={}))
    assert caught.value.hints == ({"price": "price", "features": list(cases.features)},)
    with pytest.raises(dc.InputError, match="'income' is the customer's in the model"):
        model.predict(remade(cases, features=cases.features | {"income": cases.prices}))
    with pytest.warns(dc.DFChoiceWarning, match="'price' is .* outside the range"):
        model.predict(remade(cases, prices=100 * cases.prices))
