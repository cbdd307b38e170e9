"""Fits and plans that must not be surer than their log allows, nor less sure."""

import attrs
import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from dfchoice.retail.demand.shares import fit as shares_fit
from dfchoice.retail.logs.fitness import fitness_of
from dfchoice.retail.planning.search import decision
from dfchoice.retail.planning.uncertainty.ensemble import compare
from tests.retail.demand import judging, random_logs, simulated
from tests.retail.planning.chains import quiet_plan

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def small_chain(seed=0):
    traits = {"products": 12, "stores": 8, "periods": 30, "traffic": 1500, "stock_outs": 0.06}
    traits |= {"range_share": 0.8, "short_lived": 0, "has_stock_table": False}
    return random_logs.chain(seed, random_logs.random_traits(seed, **traits))


@pytest.fixture
def stalling(monkeypatch):
    """Every round that learns the likeness ends as stalled."""
    solve = shares_fit._SharesLoss.solve

    def failing(loss, clock):
        found = solve(loss, clock)
        return attrs.evolve(found, status=dc.Status.STALLED) if loss._learns_likeness else found

    monkeypatch.setattr(shares_fit._SharesLoss, "solve", failing)


def test_a_fit_that_does_not_settle_says_that_first(stalling):
    with pytest.warns(dc.DFChoiceWarning, match="The fit did not settle"):
        result = dc.fit(judging.read(small_chain()))
    assert result.status == "stalled"
    assert result.findings[0].startswith("The fit did not settle")
    assert result.held_out is None and "earlier ones did not settle" in result.findings[-1]


def test_a_plan_then_falls_back_on_a_simpler_model_and_says_that_first(stalling, tmp_path):
    made = small_chain()
    plan = dc.plan(judging.read(made))
    assert str(plan).startswith("The fit of this log did not settle")
    assert "simpler model" in plan.alarm and "either" not in plan.alarm
    assert plan.warnings[0] == plan.alarm
    assert max(x.evidence for x in plan.attributes.values()) == pytest.approx(0, abs=1e-9)
    assert made.profit(plan.assortments) > 0.99 * made.profit(plan.current)
    dc.save_plan(plan, tmp_path)
    assert dc.load_plan(tmp_path).alarm == plan.alarm


def with_candidate(made, price, cost):
    row = made.products.iloc[[0]].assign(product="new", price=price, cost=cost)
    table = pd.concat([made.products, row])
    return dc.read_log(made.sales, attributes=table, new_products=["new"])


@pytest.mark.parametrize(("price", "cost"), [(0, 1), (2, 0)])
def test_a_new_product_without_an_amount_points_at_the_product_table(price, cost):
    with pytest.raises(dc.InputError, match=r"'new'.*product table, where 0 counts as a blank"):
        dc.plan(with_candidate(small_chain(), price, cost))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("clusters", [None, 2])
def test_naming_a_new_product_never_costs_the_sure_gain(seed, clusters):
    made = small_chain(seed)
    rules = {"constraints": [dc.MaxSize(9)], "clusters": clusters}
    without = dc.plan(judging.read(made), **rules)
    price = 1.2 * made.products.price.max()
    named = dc.plan(with_candidate(made, price, price / 2), **rules)
    assert named.gain > without.gain - 0.01
    assert named.gain + named.interval[0] > without.gain + without.interval[0] - 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_new_product_takes_the_only_change_of_a_store_only_if_that_is_as_sure(seed):
    made = small_chain(seed)
    without = dc.plan(judging.read(made), max_changes=1)
    price = made.products.price.max()
    named = dc.plan(with_candidate(made, price, 0.55 * price), max_changes=1)
    changes = [{s: x.add + x.drop for s, x in plan.stores.items()} for plan in (without, named)]
    is_displaced = any(changes[1][store] == ("new",) for store, old in changes[0].items() if old)
    assert without.interval[0] > 0
    assert not is_displaced or named.interval[0] > 0.9 * without.interval[0]


def test_a_plan_that_lists_an_oddly_priced_new_product_raises_the_alarm():
    made = small_chain()
    price = 2.5 * made.products.price.max()
    plan = dc.plan(with_candidate(made, price, 0.6 * price))
    assert "It lists 'new', at a price or a cost unlike" in plan.alarm


def test_a_tiny_stores_empty_weeks_count_in_its_earnings():
    rng = np.random.default_rng(0)
    cells = np.argwhere(rng.poisson(0.6 / 15, (30, 52, 15)))
    lines = pd.DataFrame(cells + 1, columns=["store", "week", "product"]).assign(quantity=1)
    assert quiet_plan(lines).earnings == pytest.approx(len(lines) / 52, rel=0.2)


def test_a_product_of_the_highest_margin_cannot_lose_money():
    made = small_chain()
    price = 1.4 * made.products.price.max()
    low, high = dc.plan(with_candidate(made, price, 0.2 * price)).what_if(add="new").interval
    assert 0 < low < high


@pytest.mark.parametrize(("price", "cost", "role"), [(300, 2, "price"), (3, 0.02, "cost")])
def test_a_new_product_in_another_unit_is_named_and_not_listed(price, cost, role):
    with pytest.warns(
        dc.DFChoiceWarning, match=f"the {role} of the new product 'new'.*another unit"
    ):
        log = with_candidate(small_chain(), price, cost)
    assert dc.plan(log).products["new"].stores_planned == 0
    assert dc.plan(log, None, [dc.MustOffer("new")]).products["new"].stores_planned == 8


def test_an_interval_does_not_mirror_the_chance_of_a_hit():
    gains = 10 * np.exp(np.append(0, np.linspace(-1.8, 1.8, 16)))
    _, (low, high) = compare(np.full((17, 1), 100.0), 100 + gains[:, None])
    assert 0 < low < gains.min() / 100 and high > 0.35


@pytest.mark.parametrize(("gain", "margin", "is_taken"), [(29, 33, True), (29, 70, False)])
def test_a_change_must_bring_more_than_it_would_lose_at_the_low_end(gain, margin, is_taken):
    gains = (gain + margin / 1.746 * np.array([0, *[-1.7, -0.33, 0.33, 1.7] * 4]) / 1.2245) / 100
    assert (decision._guarded(gains) > 0) == is_taken


@pytest.mark.parametrize("clusters", [None, 1])
def test_the_sure_part_is_taken_and_the_rest_is_shown(clusters):
    """Nothing shows lost sales. p5 loses money in any case, and p3 and p4 earn a little less."""
    lines = simulated.simulate(stores=4, gaps=0, cuts=0).sales
    margins = dict(zip(simulated.labels(5), [1, 1, 0.34, 0.34, -0.02], strict=True))
    plan = quiet_plan(lines, margins, clusters=clusters)
    assert {change.drop for change in plan.stores.values()} == {("p5",)}
    assert plan.interval[0] > 0
    gain, (low, high) = plan.passed_over
    assert low < -gain < 0 < high
    assert "Bolder changes may bring a further" in " ".join(str(plan).split())
    assert "would go without p" in plan.notes["What was passed over"][0]


@pytest.fixture(scope="module")
def household_lines():
    """Every store has all 60 products. A few households each buy one brand, in spells."""
    rng, rows = np.random.default_rng(0), []
    for store in range(25):
        for _ in range(12):
            brand, first = rng.integers(6), rng.integers(-10, 50)
            for week in range(max(first, 1), min(first + rng.integers(5, 25), 53)):
                for item in rng.choice(10, rng.poisson(0.7)):
                    rows.append((f"s{store}", week, f"p{10 * brand + item}", rng.integers(1, 4)))
    return pd.DataFrame(rows, columns=["store", "week", "product", "quantity"])


def test_a_log_too_thin_to_show_its_shelves_is_told_so_and_promises_little(household_lines):
    table = pd.DataFrame({"product": [f"p{k}" for k in range(60)]})
    table["brand"] = [f"brand {'ABCDEF'[k // 10]}" for k in range(60)]
    log = dc.read_log(household_lines, attributes=table)
    fitness = fitness_of(log)
    assert not fitness.can_answer and "too thin to show its shelves" in fitness.sentences[0]
    plan = dc.plan(log)
    assert plan.gain < 0.1  # the truth is 0, as every product earns the same and is on offer
    assert any("too thin to show its shelves" in text for text in plan.warnings)
    assert plan.attributes["brand"].evidence < 0.1
    assert not plan.alarm


def slow_lines(total=None):
    """One store, with a line and a price for every product in every period."""
    rng, rows = np.random.default_rng(0), []
    for period in range(1, 201):
        prices = rng.choice([0.7, 1, 1.3], 4)
        pulls = prices**-3.0
        sold = rng.multinomial(total, pulls / pulls.sum()) if total else rng.poisson(0.2 * pulls)
        rows += zip([period] * 4, "wxyz", sold, prices, strict=True)
    return pd.DataFrame(rows, columns=["period", "product", "quantity", "price"])


@pytest.mark.parametrize(
    ("has_zeros", "has_stock", "lacking"),
    [(True, True, None), (False, True, "its price"), (False, False, "that it was offered or its")],
)
def test_thin_sales_are_said_to_lack_only_what_they_do(has_zeros, has_stock, lacking):
    lines = slow_lines()
    stock = lines[["period", "product"]] if has_stock else None
    log = dc.read_log(lines if has_zeros else lines[lines.quantity > 0], stock=stock)
    said = [text for text in dc.fit(log, "mnl").findings if text.startswith("Thin sales")]
    assert [f"does not show {lacking}" in text for text in said] == [True] * bool(lacking)


def test_constant_totals_are_not_said_to_lose_units():
    lines = slow_lines(total=1)
    findings = dc.fit(dc.read_log(lines, stock=lines[["period", "product"]]), "mnl").findings
    (text,) = (x for x in findings if x.startswith("Prices"))
    assert "assumes" in text and "About" not in text


@pytest.mark.parametrize("read", [dc.read_log, dc.read_sales])
def test_the_units_found_are_those_of_the_products_kept(read):
    rows = [(week, *each) for week in range(1, 6) for each in (("x", 7), ("y", 3), ("z", 1))]
    account = read(pd.DataFrame(rows, columns=["week", "product", "quantity"]), top=2).account
    assert "Found 50 units of 2 products" in " ".join(str(account).split())


def test_wild_starts_are_overcome_but_rounds_that_all_start_wild_have_not_settled(monkeypatch):
    log = judging.read(small_chain())
    sound = dc.fit(log, "attributes")
    sound_rounds = iter([False, False] + [True] * 6)

    def wild(panel, shares):
        shares = shares_fit.with_learned_priors(panel, shares)
        if next(sound_rounds, False):
            return shares
        likeness = shares.likeness
        pairs = np.random.default_rng(0).normal(0, 40, likeness.pairs.values.shape)
        return attrs.evolve(shares, likeness=likeness.with_values(likeness.parameters + 9, pairs))

    monkeypatch.setattr("dfchoice.retail.demand.stages.with_learned_priors", wild)
    result = dc.fit(log, "attributes")
    assert result.status == "converged"
    for name, effect in sound.attributes.items():
        assert result.attributes[name].insistence == pytest.approx(effect.insistence, abs=0.1)

    sound_rounds = iter([])
    with pytest.warns(dc.DFChoiceWarning, match="did not settle"):
        assert dc.fit(log, "attributes").status == "iteration_limit"
