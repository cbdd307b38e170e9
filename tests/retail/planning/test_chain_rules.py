"""Plans under the stores' own rules and the chain's, against optimize_chain."""

import numpy as np
import pytest

import dfchoice as dc
from tests.retail.planning import chains

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def units_of(plan, assortments, products):
    return sum(
        plan.model.at(store).customers * share
        for store, labels in assortments.items()
        for label, share in plan.model.at(store).probabilities(labels).items()
        if label in products
    )


def earned(plan):
    return plan.earnings * (1 + plan.gain)


@pytest.mark.parametrize("clusters", [None, 2])
def test_the_plan_keeps_all_rules_and_its_gap_holds(clusters):
    rules = chains.chain_rules() | {"clusters": clusters}
    plan = chains.tied_plan(clusters)
    assert len(set().union(*plan.assortments.values())) <= 4
    assert len(set(plan.assortments.values())) <= (clusters or 6)
    for store, (capacity,) in rules["store_constraints"].items():
        assert sum(map(capacity.sizes.get, plan.assortments[store])) <= capacity.limit
    floor = rules["chain_constraints"][-1]
    assert units_of(plan, plan.assortments, floor.products) >= floor.units

    best = dc.optimize_chain(plan.model, **rules)
    assert best.status == "optimal"
    assert earned(plan) * (1 - 1e-9) <= best.objective <= earned(plan) * (1 + plan.gap + 1e-9)
    assert plan.gap < 0.05 and "no allowed assortments earn more than" in " ".join(
        str(plan).split()
    )
    change = plan.what_if(assortments=best.assortments)
    assert change.earnings * (1 + change.gain) == pytest.approx(best.objective)


def test_all_of_the_chains_figures_are_after_the_fees():
    plan = chains.tied_plan()
    fee = chains.chain_rules()["chain_constraints"][0].costs
    listed = set().union(*plan.current.values())
    before = sum(change.earnings for change in plan.stores.values())
    assert plan.earnings == pytest.approx(before - fee * len(listed))
    whole = plan.what_if(assortments=plan.assortments)
    assert (whole.gain, *whole.interval) == pytest.approx((plan.gain, *plan.interval))
    first = plan.drop_order[0]
    assert plan.what_if(drop=first.product).gain == pytest.approx(first.gain)
    assert plan.products[first.product].gain == pytest.approx(first.gain)
    assert plan.forced == len(plan.stores) and plan.moves[0].gain == pytest.approx(plan.gain)
    assert plan.what_if(store="s0").earnings == pytest.approx(plan.stores["s0"].earnings)
    assert "in the chain, a listing fee of 20 for each product" in plan.notes["What was asked"][2]


def test_a_plan_with_fees_is_saved_whole(tmp_path):
    plan = chains.tied_plan()
    dc.save_plan(plan, tmp_path)
    loaded = dc.load_plan(tmp_path)
    assert loaded.gap == plan.gap and loaded.what_if("p1") == plan.what_if("p1")


def test_rules_that_today_keeps_force_no_change():
    rules = [dc.MaxSize(5), dc.MinUnits("p1", 1)]
    plan = chains.quiet_plan(chains.small_chain().sales, chain_constraints=rules)
    assert plan.forced == 0 and plan.gain >= 0


def test_the_gap_of_a_large_category():
    plan = chains.branded_plan()
    assert 0 <= plan.gap < 0.03


def test_assortments_by_store_are_valued_like_drops():
    plan = chains.plan()
    smaller = {store: [k for k in labels if k != "p1"] for store, labels in plan.current.items()}
    assert plan.what_if(assortments=smaller) == plan.what_if(drop="p1")
    one = plan.what_if(assortments={"s1": smaller["s1"]})
    assert one.gain * one.earnings == pytest.approx(
        (own := plan.what_if(drop="p1", store="s1")).gain * own.earnings
    )
    mixed = plan.what_if(assortments={"s0": ["p1"], "s1": ["p2"]}, after_plan=True)
    assert np.isfinite(mixed.interval).all() and mixed.gain < 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"s99": ["p1"]}, "unknown store 's99'"),
        ({"s1": ["p9"]}, "store 's1': unknown product 'p9'"),
        ({"s1": "p1"}, "store 's1': an assortment must be a collection"),
        (["p1"], "must be a mapping"),
    ],
)
def test_bad_assortments_are_named(given, message):
    with pytest.raises(dc.InputError, match=message):
        chains.plan().what_if(assortments=given)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"store_constraints": {"s99": []}}, "unknown store 's99'"),
        ({"store_constraints": {"s1": [dc.MustOffer("p9")]}}, "store 's1': unknown product 'p9'"),
        ({"constraints": [dc.MinUnits("p1", 5)]}, "give it in the chain_constraints"),
        (
            {
                "store_constraints": {"s1": [dc.MustOffer("p1")], "s2": [dc.MustOffer("p2")]},
                "chain_constraints": [dc.NeverTogether(["p1", "p2"]), dc.MaxSize(4)],
            },
            "in store 's1', must offer 'p1'; in store 's2', must offer 'p2'; in the chain, at",
        ),
        (
            {"store_constraints": {"s1": [dc.MinSize(3)], "s2": [dc.MaxSize(2)]}, "clusters": 1},
            "in store 's1', at least 3 products; in store 's2', at most 2",
        ),
        ({"chain_constraints": [dc.MinUnits("p1", 1e6)]}, "at least 1,000,000 units of 'p1'"),
    ],
)
def test_rules_that_cannot_be_met_are_named(rules, message):
    with pytest.raises(dc.InputError, match=message):
        chains.quiet_plan(chains.small_chain().sales, **rules)
