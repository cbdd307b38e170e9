import pickle

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.models.feature_models import random_cases

OFFERED = [[1, 1], [0, 1], [1, 1]]


def test_a_feature_that_never_differs_within_a_case_is_the_customers():
    features = {
        "age": [[30, 30], [99, 41], [None, None]],
        "size": [["s", "l"], ["s", 2], ["", "l"]],
    }
    cases = dc.Cases(["a", "b"], OFFERED, features=features)
    np.testing.assert_equal(cases.features["age"], [30, 41, np.nan])
    assert cases.features["size"].tolist() == [["s", "l"], ["", "2"], ["", "l"]]
    assert cases[1].features["size"].shape == (1, 2)


def test_columns_of_a_frame_serve_as_features_and_customers():
    frame = pd.DataFrame(
        {
            "flag": pd.array([True, None, False], dtype="boolean"),
            "text": pd.Categorical(["x", None, "y"]),
            "who": [7, None, 7],
        }
    )
    cases = dc.Cases([1, 2], OFFERED, features=frame[["flag", "text"]], customers=frame.who)
    np.testing.assert_equal(cases.features["flag"], [1, np.nan, 0])
    assert cases.features["text"].tolist() == ["x", "", "y"]
    assert cases.of_customer("7") == cases[[0, 2]] != cases[:2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": [[0, 0, 1], [0, 1, 0], [1, 0, 0]]}, "row 1: 1 is chosen but not offered"),
        ({"prices": [1, 2, 3]}, "prices has shape"),
        ({"prices": [["1", 2]] * 3}, "prices must be numbers"),
        ({"features": {"x": [1, np.inf, 2]}}, "'x' holds inf"),
        ({"features": {"x": [1, 2]}}, "a value for each case"),
        ({"features": {"x": [[1], [1, 2], []]}}, "rows differ"),
        ({"features": ["x"]}, "must map names"),
        ({"customers": [1, 2]}, "one for each of 3 cases"),
        ({"customers": [1, 2.5, 3]}, "got 2.5"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    with pytest.raises(dc.InputError, match=message):
        dc.Cases([1, 2], OFFERED, **arguments)


def test_cases_are_immutable_copies():
    prices = np.ones((3, 2))
    cases = pickle.loads(
        pickle.dumps(dc.Cases([1, 2], OFFERED, prices=prices, features={"x": prices}))
    )
    assert prices.all() and prices.flags.writeable
    for array in (cases.offered, cases.counts, cases.prices, cases.features["x"]):
        assert not array.flags.writeable


@pytest.mark.parametrize("by", ["customer", "transaction", "assortment"])
def test_folds_cover_the_cases_once_and_keep_their_groups_together(by):
    base = random_cases(0)
    twice = base[np.tile(np.arange(len(base)), 2)]
    cases = dc.Cases(
        twice.products,
        twice.offered,
        twice.counts,
        prices=twice.prices,
        features=twice.features,
        customers=twice.customers,
        ids=range(len(twice)),
    )
    pairs = dc.split(cases, 4, by=by)
    assert sorted(k for _, test in pairs for k in test.ids) == list(range(len(cases)))
    for train, test in pairs:
        assert sorted([*train.ids, *test.ids]) == list(range(len(cases)))
        assert list(test.ids) == sorted(test.ids)
        assert {*train.customers}.isdisjoint(test.customers) == (by == "customer")
        assert {*train.ids % len(base)}.isdisjoint(test.ids % len(base)) == (by != "transaction")


def test_a_split_by_customer_needs_customers():
    for data in (dc.example()[0], dc.Cases([1, 2], OFFERED)):
        with pytest.raises(dc.InputError, match="needs customers"):
            dc.split(data, by="customer")
