"""The decision, against the known truth and against enumeration with the saved model."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from dfchoice.retail.demand.totals.state_space import Noise
from dfchoice.retail.planning.analysis.trial import standard_error
from tests.retail.demand import simulated
from tests.retail.planning import chains
from tests.retail.planning.chains import model_profit, quiet_plan, true_profit, true_units, without

PRODUCTS = simulated.labels(5)
ASSORTMENTS = [shelf for size in range(6) for shelf in itertools.combinations(PRODUCTS, size)]


@pytest.fixture(scope="module")
def truth():
    return chains.chain()


@pytest.fixture(scope="module")
def plan():
    return chains.plan()


@pytest.fixture(scope="module")
def small():
    return simulated.simulate(simulated.segments(5, 1), stores=6, weeks=24, traffic=1500)


def test_the_plan_earns_nearly_the_best_and_says_so(truth, plan):
    earned, today = true_profit(truth, plan.assortments), true_profit(truth, plan.current)
    assert max(map(len, plan.assortments.values())) <= 4
    assert earned > 0.99 * chains.best_profit(truth, 4)
    assert 0 < plan.interval[0] < earned / today - 1 < plan.interval[1] < plan.gain + 0.06
    assert plan.earnings == pytest.approx(today, rel=0.02)
    assert (plan.basis, plan.period_name, plan.periods_per_year) == ("profit", "week", 52)


def test_today_is_the_last_assortment_and_the_stores_add_up(truth, plan):
    last = truth.table[truth.table.week == 40].groupby("store")["product"].agg(tuple)
    assert plan.current == last.to_dict()
    assert plan.forced == (last.map(len) > 4).sum() > 0
    amounts = []
    for store, change in plan.stores.items():
        old, new = set(plan.current[store]), set(plan.assortments[store])
        assert (set(change.add), set(change.drop)) == (new - old, old - new)
        before, after = (model_profit(plan, store, x, truth.margins) for x in (old, new))
        assert (change.earnings, change.gain) == pytest.approx(
            (before, after / before - 1), 5e-3, 3e-3
        )
        amounts.append(change.gain * change.earnings)
    assert sum(amounts) == pytest.approx(plan.gain * plan.earnings)


def test_each_product_has_its_true_worth_and_its_evidence(truth, plan):
    offered = truth.table.groupby("product").size()
    weeks = truth.table.groupby(["product", "store"]).size()
    before, misses = true_units(truth, plan.current), 0
    for position, (label, facts) in enumerate(plan.products.items()):
        after = true_units(truth, without(plan.current, label))
        lost = (before.sum() - after.sum()) / before[position]
        misses += not facts.incremental_interval[0] < lost < facts.incremental_interval[1]
        assert facts.incremental == pytest.approx(lost, abs=0.15)
        assert facts.missing == pytest.approx(20 * 40 - offered[label], abs=2)
        assert facts.units_today == pytest.approx(before[position], rel=0.05)
        planned = true_units(truth, plan.assortments)[position]
        assert facts.units_planned == pytest.approx(planned, rel=0.06)
        assert facts.stores_tested == (weeks[label] < 40).sum()
        assert facts.margin == pytest.approx(truth.margins[label])
        assert facts.stores_today == sum(label in shelf for shelf in plan.current.values())
        assert facts.gain == pytest.approx(plan.what_if(drop=[label]).gain)
    assert misses <= 1


def test_each_drop_is_the_cheapest_of_those_left(plan):
    dropped = []
    for step in plan.drop_order:
        left = {x: plan.what_if(drop=[*dropped, x]) for x in PRODUCTS if x not in dropped}
        assert step.product == max(left, key=lambda label: left[label].gain)
        assert step.interval == pytest.approx(left[step.product].interval)
        dropped.append(step.product)
    assert (len(dropped), step.gain) == (5, pytest.approx(-1))


def test_the_size_curve_is_that_of_enumeration(truth, plan):
    assert [point.size for point in plan.size_curve] == [1, 2, 3, 4, 5]
    for size, gain, _ in plan.size_curve:
        models = (plan.model.at(store) for store in plan.stores)
        best = sum(
            model.customers * dc.optimize(model, truth.margins, [dc.MaxSize(size)]).revenue
            for model in models
        )
        assert gain == pytest.approx(best / plan.earnings - 1, abs=0.004)


def test_simpler_choices_cost_what_enumeration_says(truth, plan):
    shelves = [shelf for shelf in ASSORTMENTS if len(shelf) <= 4]
    table = np.array(
        [[model_profit(plan, store, x, truth.margins) for x in shelves] for store in plan.stores]
    )
    own, *others = plan.alternatives
    assert (own.kind, own.is_plan, own.gain, own.cost) == ("stores", True, plan.gain, 0)
    shared = {each.shelves: each for each in (own, *others) if each.kind in ("stores", "clusters")}
    assert shared[1].gain == pytest.approx(table.sum(axis=0).max() / plan.earnings - 1, abs=0.003)
    assert shared[1].cost == pytest.approx(plan.gain - shared[1].gain)

    speed = truth.table.groupby(["store", "product"]).quantity.mean()
    sellers = {
        store: sorted(PRODUCTS, key=lambda x: (x not in today, -speed[store][x]))[: len(new)]
        for (store, today), new in zip(plan.current.items(), plan.assortments.values(), strict=True)
    }
    earned = sum(model_profit(plan, store, x, truth.margins) for store, x in sellers.items())
    assert others[-1].kind == "best sellers"
    assert others[-1].gain == pytest.approx(earned / plan.earnings - 1, abs=0.003)


@pytest.mark.parametrize(
    "rules",
    [
        [dc.ExactSize(2), dc.MustOffer("p2"), dc.MustNotOffer("p4")],
        [dc.MaxSize(4), dc.Requires("p1", "p2"), dc.NeverTogether(["p3", "p4"])],
        [dc.Capacity(dict(zip(PRODUCTS, [3, 1, 2, 2, 1], strict=True)), 5), dc.FixedCost(0.05)],
        [dc.MinSize(2), dc.GroupLimit(["p1", "p2", "p3"], at_most=1), dc.MaxChanges(PRODUCTS, 3)],
        [dc.MaxSize(3), dc.MinPurchaseProbability(0.25), dc.Linear({"p1": 1}, at_most=0)],
    ],
    ids=lambda rules: type(rules[0]).__name__,
)
def test_every_rule_holds_and_only_unsure_gains_fall_short_of_optimize(small, rules):
    made = quiet_plan(small.sales, None, rules, PRODUCTS, reading={"no_purchase_share": 0.5})
    assert made.forced == 6
    attainable = 0
    for store, shelf in made.assortments.items():
        model = made.model.at(store)
        pinned = [*rules, dc.MustOffer(shelf), dc.MaxSize(len(shelf))]
        own, best = (dc.optimize(model, small.margins, x) for x in (pinned, rules))
        assert own.assortment == shelf
        attainable += best.objective * model.customers
        change = made.stores[store]
        after = change.earnings + change.gain * abs(change.earnings)
        assert after == pytest.approx(own.objective * model.customers, rel=0.01)
    gain = made.gain + (made.passed_over.gain if made.passed_over else 0)
    assert made.earnings * (1 + gain) == pytest.approx(attainable, rel=0.005)


def test_sizes_and_changes_are_limited_store_by_store(small):
    made = quiet_plan(small.sales, None, [dc.MaxSize(2)], PRODUCTS, sizes={"s0": 1, "s1": 4})
    assert [len(shelf) for shelf in made.assortments.values()][2:] == [2] * 4
    assert len(made.assortments["s0"]) == 1 < 2 < len(made.assortments["s1"]) <= 4

    today = {f"s{k}": [PRODUCTS[k % 5]] for k in range(6)}
    made = quiet_plan(small.sales, current=today, max_changes=1)
    assert {len(change.add + change.drop) for change in made.stores.values()} == {1}


@pytest.mark.parametrize("clusters", [1, 2])
def test_clusters_share_ranges_within_each_stores_limit(small, clusters):
    made = quiet_plan(small.sales, clusters=clusters, sizes={"s0": 1, "s1": 1})
    assert len(set(made.assortments.values())) == clusters
    assert len(made.assortments["s0"]) == len(made.assortments["s1"]) == 1
    assert (len(made.assortments["s2"]) > 1) == (clusters == 2)
    assert [made.stores[store].cluster for store in ("s0", "s2")] == [clusters, 1]
    assert made.alternatives[0].kind == "stores"
    assert (made.alternatives[0].cost < 0) == (clusters == 1)


def test_assortments_that_are_best_already_stay(truth, plan):
    made = quiet_plan(truth.sales, None, [dc.MaxSize(4)], plan.assortments)
    assert made.assortments == plan.assortments
    assert (made.gain, made.interval) == (0, (0, 0))
    assert str(made).startswith("Keep today's assortments.")


def test_a_log_without_evidence_changes_nothing_and_asks_for_a_trial(plan):
    lines = simulated.simulate(stores=30, gaps=0, cuts=0).sales
    margins = dict(zip(PRODUCTS, [1, 1, 1, 1, 0.4], strict=True))
    with pytest.warns(dc.DFChoiceWarning, match="Lost sales: the log cannot tell"):
        made = dc.plan(dc.read_log(lines), margins)
    assert made.assortments == made.current
    assert made.passed_over.interval[0] < 0 < made.passed_over.gain
    assert "No change is clearly better" in str(made)

    trial = made.trial
    assert (trial.product, trial.settles) == ("p5", True)
    assert 0 < len(trial.stores) <= 15
    assert trial.precision <= (trial.interval[1] - trial.gain) / 2

    def widths(each):
        return [np.ptp(facts.incremental_interval) for facts in each.products.values()]

    assert min(widths(made)) > 2 * np.median(widths(plan))


@pytest.mark.parametrize("clusters", [None, 1])
def test_a_rule_brings_no_more_unsure_changes_than_it_demands(clusters):
    lines = simulated.simulate(stores=6, gaps=0, cuts=0).sales
    margins = dict(zip(PRODUCTS, [1, 1, 1, 0.4, 0.3], strict=True))
    made = quiet_plan(lines, margins, [dc.MaxSize(4)], clusters=clusters)
    assert {len(shelf) for shelf in made.assortments.values()} == {4}
    assert made.passed_over.gain > 0  # of dropping the other cheap product too


def test_a_trial_is_as_precise_as_its_formula_says():
    rng, noise = np.random.default_rng(0), Noise(counting=1, scatter=0.01, wander=2e-4)
    purchases, tried = np.geomspace(40, 400, 20), np.arange(0, 20, 4)
    levels = rng.normal(0, noise.wander**0.5, (4000, 20, 34)).cumsum(axis=2)
    logs = np.log(
        rng.poisson(purchases[:, None] * np.exp(levels + rng.normal(0, 0.1, levels.shape)))
    )
    changes = logs[..., 26:].mean(axis=2) - logs[..., :26].mean(axis=2)
    measured = changes[:, tried].mean(axis=1) - np.delete(changes, tried, axis=1).mean(axis=1)
    assert standard_error(noise, purchases, tried, 8, 26) == pytest.approx(measured.std(), rel=0.05)


@pytest.mark.parametrize(
    ("lacking", "basis", "column"),
    [([], "profit", "margin"), (["cost"], "revenue", "price"), (["cost", "price"], "units", "one")],
)
def test_it_plans_for_what_the_log_allows(lacking, basis, column):
    truth = simulated.simulate(simulated.logit(3), stores=4, weeks=20, cuts=0)
    made = quiet_plan(truth.sales.drop(columns=lacking))
    worth = {"margin": truth.prices - truth.costs, "price": truth.prices, "one": np.ones(3)}[column]
    assert made.basis == basis
    assert f"It plans for {basis}" in str(made)
    assert [facts.margin for facts in made.products.values()] == pytest.approx(worth)


def test_stores_keep_their_own_price_levels_and_given_costs_count():
    truth = simulated.simulate(simulated.logit(3), stores=4, weeks=30, gaps=0.1)
    lines = truth.sales
    lines.loc[lines.store == "s0", "price"] *= 1.5
    made = quiet_plan(lines, current=["p1"], costs={"p1": 0.5})
    for store, level in (("s0", 1.5), ("s1", 1)):
        units = made.what_if(store=store).units["p1"][0]
        assert made.stores[store].earnings / units == pytest.approx(level * truth.prices[0] - 0.5)
        after = made.what_if(add=["p2", "p3"], store=store).units["p1"][1]
        assert after == pytest.approx(true_units(truth, {store: PRODUCTS[:3]})[0], rel=0.08)


def test_closed_stores_and_discontinued_products_are_left_out_and_named():
    lines = simulated.simulate(simulated.logit(3), stores=8, weeks=40).sales
    lines = lines[(lines.week <= 20) | ((lines.store != "s7") & (lines["product"] != "p1"))]
    made = quiet_plan(lines, {"p2": 1, "p3": 1})
    assert "s7" not in made.assortments
    assert made.products["p1"].stores_planned == 0
    assert "discontinued" in made.warnings[0] and "'p1'" in made.warnings[0]
    assert "closed" in made.warnings[1] and "'s7'" in made.warnings[1]
    made = quiet_plan(lines, None, [dc.MustOffer("p1")], {"s7": ["p2"]})
    assert made.products["p1"].stores_planned == 8
    assert "p1" not in [step.product for step in made.drop_order]


@pytest.mark.parametrize(("stores", "weeks"), [(1, 30), (3, 1), (1, 1)])
def test_the_smallest_logs_get_a_plan_and_its_files(stores, weeks, tmp_path):
    lines = simulated.simulate(simulated.logit(3), stores=stores, weeks=weeks, gaps=0).sales
    lines["product"] = lines["product"].str[1:].astype(int)
    made = quiet_plan(lines.drop(columns="store") if stores == 1 else lines, None, [dc.MaxSize(2)])
    assert [len(shelf) for shelf in made.assortments.values()] == [2] * stores
    assert made.interval[0] < made.gain < made.interval[1]
    assert (made.check is None) == (weeks == 1)
    dc.save_plan(made, tmp_path)
    assert dc.load_plan(tmp_path).what_if(drop=1) == made.what_if(drop=["1"])


def test_the_check_is_on_the_last_quarter(truth, plan):
    later = truth.sales[truth.sales.week > 30]
    assert plan.check.periods == 10
    assert plan.check.sold == later.groupby("product").quantity.sum().to_dict()
    usual = truth.sales[truth.sales.week <= 30].groupby(["store", "product"]).quantity.sum() + 0.5
    pull = pd.Series(usual[zip(later.store, later["product"], strict=True)].values, later.index)
    week = [later.store, later.week]
    expected = (
        pull / pull.groupby(week).transform("sum") * later.quantity.groupby(week).transform("sum")
    )
    misplaced = (expected - later.quantity).abs().sum() / 2 / later.quantity.sum()
    assert plan.check.flat_misplaced == pytest.approx(misplaced, abs=0.002)
    assert plan.check.misplaced < misplaced / 2


def test_a_seed_fixes_the_plan_and_progress_only_rises(small):
    steps = []
    first = quiet_plan(small.sales, progress=lambda *step: steps.append(step))
    assert quiet_plan(small.sales).interval == first.interval
    assert quiet_plan(small.sales, seed=1).interval != first.interval
    done = [part for _, part in steps]
    assert (done[0], done[-1]) == (0, pytest.approx(1))
    assert np.diff(done).min() > -1e-12
