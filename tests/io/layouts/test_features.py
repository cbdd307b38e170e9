"""A table's prices and features are not used, and the reader says so."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc

MODES = ["bus", "car", "rail"]


@pytest.fixture
def trips():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(40).repeat(3), "alt": MODES * 40})
    frame["choice"] = np.eye(3, dtype=int)[rng.integers(3, size=40)].ravel()
    return frame.assign(
        price=rng.uniform(1, 9, 120).round(2),
        wait=rng.integers(2, 30, 120),
        comfort=rng.choice(["low", "high"], 120),
        wheels=[6, 4, 8] * 40,
        line=np.arange(120),
        household=rng.integers(1000, 1020, 40).repeat(3),
    )


def named_in(frame, **options):
    with pytest.warns(dc.DFChoiceWarning) as caught:
        data = dc.read_choices(frame, **options)
    (message,) = (str(each.message) for each in caught if "will not use" in str(each.message))
    assert message in data.account.warnings
    return [name for name in frame if repr(name) in message.partition("give")[0]]


def test_long_names_what_varies_and_no_fixed_trait_or_number(trips):
    assert named_in(trips) == ["price", "wait", "comfort"]
    with warnings.catch_warnings(action="error"):
        dc.read_choices(trips.drop(columns=["price", "wait", "comfort"]))


@pytest.mark.parametrize("has_flags", [False, True])
def test_wide_names_the_columns_of_each_product(trips, has_flags):
    wide = trips.pivot(index="id", columns="alt", values=["price", "wait"])
    wide.columns = features = [f"{what}.{mode}" for what, mode in wide.columns]
    wide["choice"] = trips[trips.choice == 1].alt.to_numpy()
    if has_flags:
        wide = wide.assign(**{f"av_{mode}": 1 for mode in MODES})
    assert named_in(wide.reset_index(), products=MODES) == features


def test_sets_name_a_price():
    frame = pd.DataFrame({"assortment": "a|b", "choice": ["a", "b", "a"], "price": [1, 2.5, 2]})
    assert named_in(frame) == ["price"]
