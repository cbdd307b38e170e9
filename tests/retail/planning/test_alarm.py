"""Advice that is hard to believe says so first, and no assumption of a plan is silent."""

import math

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.retail.logs.shop import PRICES, weekly
from tests.retail.planning.chains import quiet_plan

LINES = weekly()
IS_FIRST = LINES.store == "s0"
SMALL = ["roll", "pretzel"]
EQUAL = dict.fromkeys(PRICES, 1)

ALARMS = {
    "an empty store": (
        {"lines": LINES.assign(cost=np.where(IS_FIRST, 12, 1) * LINES.cost)},
        "leaves nothing on the shelf in the stores 's0'",
        "same unit",
    ),
    "a multiplied range": (
        {"lines": LINES, "current": SMALL, "margins": EQUAL},
        "2.5 times as large in every store",
        "how much room",
    ),
    "assortments that only look small": (
        {
            "lines": LINES[(LINES.date < LINES.date.max()) | (LINES["product"] == "roll")],
            "margins": EQUAL,
        },
        "times as large",
        "sold there lately",
    ),
    "a huge gain": (
        {"lines": LINES, "costs": {"baguette": 4}},
        "far more than changes of a range usually bring",
        "0 or less there, for 'baguette'",
    ),
}


@pytest.mark.parametrize("name", ALARMS)
def test_it_comes_first_with_its_cause(name, tmp_path):
    arguments, what, cause = ALARMS[name]
    plan = quiet_plan(**arguments)
    assert what in plan.alarm
    assert cause in plan.alarm
    assert plan.warnings[0] == plan.alarm
    assert str(plan).startswith("Check this plan")
    assert "likely a gain" not in str(plan)

    dc.save_plan(plan, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("Check this plan") < page.index("<h1>")
    assert "likely a gain" not in page
    assert pd.read_excel(tmp_path / "plan.xlsx").iloc[1, 0] == plan.alarm
    assert dc.load_plan(tmp_path).alarm == plan.alarm


@pytest.mark.parametrize("seed", [1, 2])
def test_a_loss_that_cancels_the_earnings_is_surely_worth_ending(seed):
    plan = quiet_plan(LINES, costs={"baguette": 4}, seed=seed)
    loss = -plan.products["baguette"].margin * plan.products["baguette"].units_today
    assert abs(plan.earnings) < loss / 10
    assert not any("baguette" in assortment for assortment in plan.assortments.values())
    assert plan.interval[0] * abs(plan.earnings) > loss


def test_an_ordinary_plan_has_none():
    plan = quiet_plan(LINES, current=[*PRICES][:4])
    assert plan.gain > 0
    assert plan.alarm == ""


def test_a_range_may_grow_into_the_room_that_was_given():
    plan = quiet_plan(LINES, EQUAL, [dc.MaxSize(5)], SMALL)
    assert "times as large" not in plan.alarm
    assert {*map(len, plan.assortments.values())} == {5}


def test_a_missing_cost_is_no_cost_of_zero():
    is_gone = LINES["product"] == "brioche"
    plan = quiet_plan(
        LINES.assign(cost=LINES.cost.mask(is_gone))[~is_gone | (LINES.date < "2023-06")]
    )
    assert math.isnan(plan.products["brioche"].margin)
    with pytest.warns(dc.DFChoiceWarning, match="margin of 'brioche' is not known"):
        assert plan.what_if(add="brioche").gain < 0


def test_a_cost_for_an_unknown_product_is_pointed_out():
    with pytest.warns(dc.DFChoiceWarning) as caught:
        dc.plan(dc.read_log(LINES), costs={"roll": 0.1, "brioch": 9})
    assert any("lacks 'brioch'" in str(each.message) for each in caught)


def test_only_its_own_assortment_reopens_a_closed_store():
    lines = LINES[~IS_FIRST | (LINES.date < "2023-04")]
    assert "s0" not in quiet_plan(lines, current=[*PRICES]).stores
    plan = quiet_plan(lines, current={"s0": [*PRICES]})
    assert "s0" in plan.stores
    assert any("'s0' had no sale" in text for text in plan.warnings)
