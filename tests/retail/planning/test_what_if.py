import numpy as np
import pytest

import dfchoice as dc
from dfchoice.retail.planning.uncertainty.ensemble import compare, relative
from tests.retail.planning import chains
from tests.retail.planning.chains import true_profit, true_units, without


@pytest.fixture(scope="module")
def truth():
    return chains.chain()


@pytest.fixture(scope="module")
def plan():
    return chains.plan()


def test_an_interval_is_the_members_distance_from_the_central_model():
    before = np.full((17, 2), 50.0)
    after = before + np.array([2.0, *[1, 3] * 8])[:, None]
    gain, interval = compare(before, after)
    assert (gain, *interval) == pytest.approx((0.04, 0.04 - 1.746 * 0.02, 0.04 + 1.746 * 0.02))
    assert compare(-before, 2 - before).gain == pytest.approx(0.04)  # a smaller loss is a gain


@pytest.mark.parametrize("store", [None, "s3"])
def test_dropping_gives_the_true_gain_and_transfers(truth, plan, store):
    today = plan.current if store is None else {store: plan.current[store]}
    label = plan.current["s3"][0]
    change, position = plan.what_if(drop=[label], store=store), truth.base.products.index(label)
    gain = true_profit(truth, without(today, label)) / true_profit(truth, today) - 1
    assert change.interval[0] < gain < change.interval[1]
    assert change.earnings == pytest.approx(true_profit(truth, today), rel=0.05)

    moved = true_units(truth, without(today, label)) - true_units(truth, today)
    shares = dict(zip(truth.base.products, moved / -moved[position], strict=True))
    expected = {x: shares[x] for x in change.units if x != label} | {None: -sum(shares.values())}
    assert change.transfers == pytest.approx(expected, abs=0.1)
    assert sum(change.transfers.values()) == pytest.approx(1)
    assert change.units[label][1] == 0


def test_adding_undoes_dropping(truth, plan):
    lacking = next(store for store, shelf in plan.current.items() if "p1" not in shelf)
    change = plan.what_if(add="p1", store=lacking)
    before, after = ({lacking: [*plan.current[lacking], *more]} for more in ([], ["p1"]))
    assert change.gain == pytest.approx(
        true_profit(truth, after) / true_profit(truth, before) - 1, abs=0.04
    )
    won = change.units["p1"][1]
    for label in plan.current[lacking]:
        assert change.transfers[label] == pytest.approx(-np.diff(change.units[label])[0] / won)


def test_a_stores_changes_as_a_what_if_give_its_planned_gain(plan):
    for store, own in plan.stores.items():
        change = plan.what_if(own.drop, own.add, store)
        assert (change.gain, *change.interval) == pytest.approx((own.gain, *own.interval))
        undone = plan.what_if(own.add, own.drop, store, after_plan=True)
        assert (1 + undone.gain) * (1 + own.gain) == pytest.approx(1)


def test_a_price_moves_the_units_and_the_margin(truth, plan):
    ratios = np.array([0.8, 1, 1, 1, 1])
    change = plan.what_if(prices={"p1": 0.8 * truth.prices[0]})
    units = true_units(truth, plan.current, ratios)
    gain = units @ (truth.prices * ratios - truth.costs) / true_profit(truth, plan.current) - 1
    assert change.gain == pytest.approx(gain, abs=0.015)
    assert change.interval[0] < change.gain < change.interval[1]
    assert change.units["p1"][1] == pytest.approx(units[0], rel=0.08)
    with pytest.warns(dc.DFChoiceWarning, match="outside the range that the log showed"):
        plan.what_if(prices={"p1": 99})


def test_products_go_by_their_names_too():
    plan = chains.nasty_plan()
    assert plan.what_if(drop=["=1+1"]) == plan.what_if(drop=["p2"])
    assert "\x1b" not in str(plan)


def test_a_change_that_does_nothing_is_pointed_out(plan):
    lacking = next(store for store, shelf in plan.current.items() if "p1" not in shelf)
    with pytest.warns(dc.DFChoiceWarning, match="'p1' is not on the shelf"):
        change = plan.what_if(drop=["p1"], store=lacking)
    assert (change.gain, change.interval, change.transfers) == (0, (0, 0), {})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"drop": ["p11"]}, "unknown product 'p11'; the nearest known label is 'p1'"),
        ({"drop": ["p1"], "store": "s99"}, "unknown store 's99'"),
        ({"drop": ["p1"], "add": ["p1"]}, "cannot both drop and add 'p1'"),
        ({"prices": {"p1": 0}}, "must be above 0"),
        ({"prices": [1]}, "must be a mapping"),
    ],
)
def test_bad_what_ifs_are_refused(plan, arguments, message):
    with pytest.raises(dc.InputError, match=message):
        plan.what_if(**arguments)


def test_a_member_that_earns_nothing_today_spoils_no_gain():
    gain, (_, high) = relative(np.array([1.0, 2, 1]), np.array([10.0, 0, 10]))
    assert (gain, high - gain) == pytest.approx((0.1, 1.746 * (0.1**2 / 2) ** 0.5))
