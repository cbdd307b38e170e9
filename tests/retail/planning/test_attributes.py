"""Fits and plans of logs with attributes, against the truth of tests/retail/demand/brands.py."""

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from dfchoice.retail.planning.inputs.validation import validated_inputs
from dfchoice.retail.planning.search.baselines import top_earners
from tests.retail.demand import brands, simulated
from tests.retail.planning import chains

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")

LABELS = [f"p{number}" for number in range(1, 44)]


@pytest.fixture(scope="module")
def plan():
    return chains.branded_plan()


def vector(transfers):
    return np.array([transfers.get(label, 0) for label in LABELS])


def test_the_attributes_that_matter_come_first(plan):
    assert set(list(plan.attributes)[:2]) == {"brand", "flavour"}
    assert plan.attributes["brand"].interval[0] > 0.6 > 0.3 > plan.attributes["pack"].insistence
    assert plan.attributes["brand"].evidence > 0.5


def test_twenty_columns_that_mean_nothing_do_not_hide_those_that_do():
    made, rng = chains.branded(), np.random.default_rng(0)
    noise = {f"code {letter}": rng.choice(list("xyz"), 43) for letter in "abcdefghijklmnopqrst"}
    found = dc.fit(dc.read_log(made.sales, attributes=made.products.assign(**noise))).attributes
    assert set(list(found)[:2]) == {"brand", "flavour"}
    assert max(found[name].insistence for name in noise) < 0.3


def test_transfers_err_far_less_than_a_proportional_split(plan):
    units, true = brands.true_transfers(chains.branded())
    said = np.array([vector(plan.products[label].transfers) for label in LABELS])
    others = units * ~np.eye(43, dtype=bool)
    even = others / others.sum(axis=1, keepdims=True) * true.sum(axis=1, keepdims=True)
    # This truth has only 1,500 shoppers, and their chance alone makes up 0.41 of the proportional
    # split's error. benchmarks/test_attributes.py has 12,000, and holds the plan to 0.5.
    assert units @ np.abs(said - true).sum(axis=1) < 0.55 * units @ np.abs(even - true).sum(axis=1)
    low, high = np.array([plan.products[x].incremental_interval for x in LABELS])[units > 0].T
    lost = 1 - true.sum(axis=1)[units > 0]
    assert ((low <= lost) & (lost <= high)).mean() > 0.8
    assert low.min() >= 0 and high.max() <= 1 and (high - low).mean() < 0.4


def test_the_plan_earns_most_of_the_possible_gain_and_promises_that(plan):
    made = chains.branded()
    best = {f"s{k}": np.array(LABELS)[made.best(k, 24, np.ones(43, bool))] for k in range(20)}
    today, planned, most = (
        brands.true_profit(made, x) for x in (plan.current, plan.assortments, best)
    )
    assert planned - today > 0.8 * (most - today) > 0
    assert planned / today - 1 == pytest.approx(plan.gain, abs=0.03)
    (rule,) = (way for way in plan.alternatives if way.kind == "top earners")
    assert rule.cost_interval[0] > 0


@pytest.mark.parametrize("has_table", [True, False])
def test_the_fit_and_the_plan_give_one_lost_share(has_table):
    made = chains.branded()
    options = {"attributes": made.products} if has_table else {"top": 21}
    log = dc.read_log(made.sales, **options)
    facts = dc.plan(log).products.values()
    lost = np.average([x.incremental for x in facts], weights=[x.units_today for x in facts])
    fitted = dc.fit(log) if has_table else dc.fit(log, "blend")  # test_blend.py has its forest
    assert lost == pytest.approx(fitted.walk_away, abs=0.02 if has_table else 0.05)


def test_a_new_product_takes_from_those_like_it(plan):
    made = chains.branded()
    before = sum(made.units(k, shelf)[0] for k, shelf in enumerate(made.today))
    for new, label in enumerate(plan.new_products, 40):
        itself = np.arange(43) == new
        after = sum(made.units(k, shelf | itself)[0] for k, shelf in enumerate(made.today))
        true, change = (before - after) * ~itself / after[new], plan.what_if(add=label)
        even = before / before.sum() * true.sum()
        assert np.abs(vector(change.transfers) - true).sum() < np.abs(even - true).sum()
        low, high = change.units_intervals[label]
        assert low < after[new] < high < 15 * low


def test_a_new_product_that_earns_more_is_listed_and_marked_as_a_forecast():
    margins = dict.fromkeys(LABELS, 1.0) | {"p41": 3.0, "p42": 0.1, "p43": 0.1}
    plan = dc.plan(chains.branded_log(), margins, [dc.MaxSize(24)])
    assert [plan.products[label].stores_planned for label in plan.new_products] == [20, 0, 0]
    assert "p41 (new: forecast)" in " ".join(str(plan).split())
    assert any(text.startswith("The plan lists 'p41', which no store") for text in plan.warnings)
    with pytest.raises(dc.InputError, match="cannot forecast"):
        dc.fit(chains.branded_log(), "mnl")


def test_the_plans_model_gives_the_plans_figures(plan):
    margins = dict(zip(LABELS, chains.branded().margins, strict=True))
    assert isinstance(plan.model.base, dc.AttributeModel)
    before, after = (
        sum(chains.model_profit(plan, store, shelf, margins) for store, shelf in shelves.items())
        for shelves in (plan.current, plan.assortments)
    )
    assert (before, after / before - 1) == pytest.approx((plan.earnings, plan.gain), rel=0.02)


def test_the_first_moves_are_the_plans_and_bring_most_of_its_gain(plan):
    forced, *chosen = plan.moves
    assert forced.product is None
    assert sum(forced.drop.values()) == sum(max(len(x) - 24, 0) for x in plan.current.values())
    assert all(move.product in move.add | move.drop for move in chosen)
    for label in LABELS:
        added = sum(label in change.add for change in plan.stores.values())
        assert sum(move.add.get(label, 0) for move in plan.moves) <= added
    assert (np.diff([move.gain for move in plan.moves]) > 0).all()
    assert 0.8 <= (chosen[-1].gain - forced.gain) / (plan.gain - forced.gain) <= 1


def test_one_store_makes_each_move_as_a_what_if_values_it():
    lines = simulated.simulate(simulated.segments(8, 1), stores=1, weeks=80, traffic=3000).sales
    plan = chains.quiet_plan(lines, None, [dc.MaxSize(4)], ["p1", "p2", "p3", "p4"])
    assert plan.moves
    drop, add = [], []
    for move in plan.moves:
        drop, add = drop + list(move.drop), add + list(move.add)
        assert len(add) <= len(drop)
        change = plan.what_if(drop, add)
        assert (move.gain, *move.interval) == pytest.approx((change.gain, *change.interval))


def test_top_earners_weigh_margins_and_borrow_the_chains_rate():
    # The shop never had c, which sells well elsewhere. Its best seller, a, earns little.
    rates = {"shop": {"a": 90, "b": 20, "d": 10}, "mall": {"a": 90, "b": 20, "c": 40, "d": 10}}
    rows = [(s, w, p, q) for s, own in rates.items() for p, q in own.items() for w in range(10)]
    log = dc.read_log(pd.DataFrame(rows, columns=["store", "week", "product", "quantity"]))
    inputs = validated_inputs(log, {"a": 0.1, "b": 1, "c": 1, "d": 1})
    assert top_earners(inputs, np.array([2, 2])).tolist() == [[False, True, True, False]] * 2


def test_a_log_without_gaps_says_that_its_transfers_are_assumed():
    lines = simulated.simulate(stores=4, weeks=20, gaps=0).sales
    names = ["Oats 500 g", "Oats 1 kg", "Bran 500 g", "Rice 1 kg", "Corn 500 g"]
    table = pd.DataFrame({"product": simulated.labels(5), "name": names, "brand": list("xxyyx")})
    plan = chains.quiet_plan(lines, reading={"attributes": table})
    said = " ".join(str(plan).split())
    assert max(plan.evidence.values()) < 0.05
    assert "the transfers rest mostly on the prior" in said
    assert "Oats 500 g and Oats 1 kg look like sizes of one product" in said
    assert "prior" not in str(chains.plan())


def test_offers_that_are_not_flagged_are_no_regular_price():
    weeks = np.arange(1, 41)
    prices = {"often": np.where(weeks % 5 < 3, 1.5, 2.0), "cut": np.where(weeks > 15, 3.0, 4.0)}
    rows = [(w, label, 50, own[w - 1]) for label, own in prices.items() for w in weeks]
    log = dc.read_log(pd.DataFrame(rows, columns=["week", "product", "quantity", "price"]))
    assert dc.fit(log, "attributes").model.regular_prices == {"often": 2, "cut": 3}
