"""The fit of a till log, against the truth that the log was drawn from."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.oracles import all_assortments
from tests.retail.demand.simulated import labels, logit, simulate

# Any warning that a test does not ask for fails it, NumPy's included.
pytestmark = pytest.mark.filterwarnings("error")

ASSORTMENTS = all_assortments(5)
FULL = np.ones((1, 5), dtype=bool)


def fit(sales, method="mnl", **options):
    return dc.fit(dc.read_log(sales, **options), method)


def said(result, words):
    return any(words in finding for finding in result.findings)


def share_of_best_profit(chain, models):
    earned = best = 0
    for store, model in enumerate(models):
        shelf = dc.optimize(model, chain.margins, [dc.MaxSize(4)]).assortment
        earned += chain.profits(store, np.array([[p in shelf for p in chain.base.products]]))[0]
        best += chain.profits(store, ASSORTMENTS[ASSORTMENTS.sum(axis=1) <= 4]).max()
    return earned / best


@pytest.fixture(scope="module")
def chain():
    return simulate(stores=24)


@pytest.fixture(scope="module")
def result(chain):
    return fit(chain.sales)


def test_expected_units_are_near_the_truth_in_every_store(chain, result):
    offered = np.array([[1, 1, 0, 1, 0]], dtype=bool)
    ratios, promoted = np.array([0.8, 1, 1, 1, 1]), np.array([0, 1, 0, 0, 0])
    found, truth = [], []
    for store, size in enumerate(chain.sizes):
        model = result.model.at(f"s{store}", {"p1": 0.8 * chain.prices[0]}, {"promo": {"p2": 1}})
        found += list(model.customers * model.predict(offered)[0, 1:][offered[0]])
        truth += list(size * chain.chances(store, offered, ratios, promoted)[offered])
    assert np.abs(np.divide(found, truth) - 1).mean() < 0.04
    assert sum(found) == pytest.approx(sum(truth), rel=0.015)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_product_that_fades_or_grows_is_forecast_at_its_present_share(chain, factor):
    sales = chain.sales.copy()
    trend = factor ** ((sales.week - 1) / 39)
    kept = np.where(sales["product"] == "p1", trend, 1) / max(factor, 1)
    sales["quantity"] = np.random.default_rng(0).binomial(sales.quantity, kept)
    found = fit(sales).model.predict(FULL)[0, 1:]
    truth = chain.base.predict(FULL)[0, 1:] * [factor, 1, 1, 1, 1]
    # Its mean share over the log is off by a quarter or more.
    assert found[0] / found.sum() == pytest.approx(truth[0] / truth.sum(), rel=0.15)


def test_prices_costs_and_elasticities_are_the_true_ones(chain, result):
    assert list(result.model.regular_prices.values()) == chain.prices.tolist()
    assert list(result.model.costs.values()) == chain.costs.tolist()
    truth = chain.slope * (1 - chain.base.predict(FULL)[0, 1:])
    assert list(result.elasticities.values()) == pytest.approx(truth, abs=0.25)


@pytest.mark.parametrize("no_purchase", [0.15, 0.4, 0.8])
def test_lost_sales_are_learned_without_counting_visitors(no_purchase):
    chain = simulate(logit(5, no_purchase), stores=30, cuts=0)
    result = fit(chain.sales)
    low, high = result.walk_away_interval
    assert low - 0.02 < chain.lost_share() < high + 0.02
    assert high - low < 0.15
    assert said(result, f"about {result.walk_away:.0%} of a missing product's buyers leave")


def test_the_forest_finds_a_product_whose_buyers_leave_and_one_whose_buyers_stay():
    orders = [["p1"], ["p2", "p3"], ["p3", "p2"], ["p4", "p5", "p2"], ["p5", "p3"], []]
    chain = simulate(
        dc.RankingModel(labels(5), orders, [0.2, 0.15, 0.15, 0.15, 0.15, 0.2]), stores=30
    )
    result = fit(chain.sales, "auto", stock=chain.stock)
    assert isinstance(result.model.base, dc.DecisionForest)
    assert result.walk_away_by_product["p1"] == pytest.approx(1, abs=0.2)
    assert result.walk_away_by_product["p2"] == pytest.approx(chain.lost_share([1]), abs=0.1)
    assert result.held_out["kl"] < 0.5 * result.held_out["store_logit_kl"]
    assert said(result, "The forest cuts that error")

    with pytest.warns(dc.DFChoiceWarning):
        old = dc.fit(dc.read_sales(chain.sales, no_purchase_share=0.5), "ranking").model
    earned = share_of_best_profit(chain, [result.model.at(f"s{k}") for k in range(30)])
    assert earned > 0.99
    assert share_of_best_profit(chain, [old] * 30) < earned - 0.02


def test_where_the_forest_adds_nothing_it_says_so(chain):
    assert said(fit(chain.sales, "regularized"), "The forest adds nothing here")


def test_chosen_prices_earn_nearly_the_true_best(chain, result):
    steps = (0.7, 0.85, 1.0)
    points = {
        p: [x * price for x in steps] for p, price in zip(labels(5), chain.prices, strict=True)
    }
    grid = np.array(list(itertools.product((0, *steps), repeat=5)))
    profits = chain.profits(3, grid > 0, np.where(grid > 0, grid, 1))
    best = dc.optimize_prices(result.model.at("s3"), points)
    ratios = np.array([best.prices.get(p, 0) for p in labels(5)]) / chain.prices
    earned = profits[np.abs(grid - ratios).sum(axis=1).argmin()]
    assert earned > 0.995 * profits.max()
    assert best.revenue * result.model.at("s3").customers == pytest.approx(earned, rel=0.05)


def test_the_held_out_errors_are_those_of_a_fit_to_the_earlier_weeks(chain, result):
    early, late = chain.sales[chain.sales.week <= 30], chain.sales[chain.sales.week > 30]
    model = fit(early).model
    means = early.groupby(["store", "week"]).quantity.sum().groupby("store").mean()
    divergence = missed = flat = 0
    for (store, _), week in late.set_index("product").groupby(["store", "week"]):
        there = model.at(store, week.price, {"promo": week.promo})
        expected = there.customers * pd.Series(there.probabilities(week.index))[week.index]
        sold = week.quantity
        divergence += (sold * np.log(sold / sold.sum() / (expected / expected.sum()))).sum()
        missed += abs(expected.sum() - sold.sum())
        flat += abs(means[store] - sold.sum())
    errors, total = result.held_out, late.quantity.sum()
    assert errors["kl"] == pytest.approx(divergence / total, rel=0.02)
    assert errors["total_error"] == pytest.approx(missed / total, rel=0.02)
    assert errors["flat_total_error"] == pytest.approx(flat / total)
    assert errors["price_logit_kl"] > 3 * errors["kl"]
    assert said(
        result, f"is {100 * errors['kl']:.2f}, against {100 * errors['price_logit_kl']:.2f}"
    )


def test_the_printed_result_lists_each_products_figures(chain, result):
    row = next(line for line in str(result).splitlines() if line.startswith("p2"))
    elasticity, walk = result.elasticities["p2"], result.walk_away_by_product["p2"]
    assert row.split() == ["p2", f"{chain.prices[1]:.2f}", f"{elasticity:.2f}", f"{walk:.0%}"]
    assert result.model.metadata["findings"] == list(result.findings)


def test_the_logit_is_the_maximum_likelihood_one_for_a_seller_who_runs_out():
    """Each period has its own number of arrivals, so only the shares carry the weights."""
    weights, rng, rows = np.array([0.9, 0.7, 0.4, 0.2]), np.random.default_rng(0), []
    for period in range(12):
        first = period // 4  # the products before it have sold out
        sold = rng.poisson(rng.uniform(50, 150) * weights[first:] / (1 + weights[first:].sum()))
        rows += [(period, first + k, quantity) for k, quantity in enumerate(sold)]
    sales = pd.DataFrame(rows, columns=["period", "product", "quantity"])
    counts = sales.pivot(index="period", columns="product", values="quantity")
    best = np.ones(4)
    for _ in range(500):  # Hunter's fixed point for the conditional logit
        best = counts.sum() / (counts.sum(axis=1) / (counts.notna() @ best) @ counts.notna())
    shares = fit(sales, no_purchase_share=0.3).model.predict(np.ones((1, 4), dtype=bool))[0]
    assert shares[0] == pytest.approx(0.3, abs=0.005)
    assert shares[1:] / shares[1:].sum() == pytest.approx((best / best.sum()).tolist(), rel=0.03)


def test_a_stated_share_sets_the_scale_and_changes_no_expected_units(chain, result):
    scaled = fit(chain.sales, no_purchase_share=0.95).model.at("s2")
    plain = result.model.at("s2")
    assert scaled.customers * scaled.predict(ASSORTMENTS)[:, 1:] == pytest.approx(
        plain.customers * plain.predict(ASSORTMENTS)[:, 1:]
    )
    assert fit(chain.sales, no_purchase_share=0.95).model.predict(FULL)[0, 0] == pytest.approx(0.95)


def test_counted_visits_become_the_customers(chain):
    sales = chain.sales.assign(
        visits=chain.sales.counted * np.where(chain.sales.store == "s0", 30, 10)
    )
    model = fit(sales).model
    for store in ("s0", "s1"):
        visits = sales[sales.store == store].groupby("week").visits.first().mean()
        there = model.at(store)
        assert there.customers == pytest.approx(visits)
        truth = chain.sizes[int(store[1])] * chain.chances(int(store[1]), FULL).sum()
        assert there.customers * (1 - there.predict(FULL)[0, 0]) == pytest.approx(truth, rel=0.05)


def test_a_stated_share_that_the_log_contradicts_gets_a_warning(chain):
    with pytest.warns(dc.DFChoiceWarning, match="understates how many sales can be won or lost"):
        fit(chain.sales, no_purchase_share=0.03)


def test_visitors_who_buy_several_units_do_not_hide_lost_sales(chain):
    with pytest.warns(dc.DFChoiceWarning, match="too few visits"):
        counted = fit(chain.sales.assign(visits=chain.sales.counted // 3))
    assert counted.walk_away == pytest.approx(chain.lost_share(), abs=0.05)


def daily(sales):
    """Each week becomes a day. Sundays are closed, and Saturdays busy."""
    date = pd.Timestamp("2023-12-31") + pd.to_timedelta(sales.week, "D")
    kept = np.array([0.5, 0.4, 0.4, 0.5, 0.7, 1, 0])[date.dt.day_of_week]
    quantity = np.random.default_rng(0).binomial(sales.quantity, kept)
    return sales.assign(date=date, quantity=quantity)[quantity > 0].drop(columns="week")


def with_returns(sales):
    return pd.concat([sales, sales.sample(200, random_state=0).assign(quantity=-1, price=1.0)])


def with_blank_prices(sales):
    return sales.assign(
        price=sales.price.mask(sales.index % 20 == 0).mask(sales.index % 20 == 1, 0)
    )


def by_weight(sales):
    return sales.assign(quantity=np.random.default_rng(0).gamma(4 * sales.quantity, 0.08).round(3))


ORDINARY = {
    "one store": ({"stores": 1, "weeks": 300}, lambda s: s.drop(columns="store"), {}),
    "five periods": ({"stores": 60, "weeks": 5}, lambda s: s, {}),
    "two periods": ({"stores": 200, "weeks": 2}, lambda s: s, {}),
    "daily, one store": ({"stores": 1, "weeks": 365}, daily, {"every": "day"}),
    "daily": ({"stores": 6, "weeks": 90}, daily, {"every": "day"}),
    "closed weeks": (
        {},
        lambda s: s[~s.week.isin([7, 8]) & (s.week != s.store.str.len() + 20)],
        {},
    ),
    "stores that open late": ({}, lambda s: s[(s.store > "s3") | (s.week > 32)], {}),
    "by weight": ({}, by_weight, {}),
    "returns": ({}, with_returns, {}),
    "blank prices": ({}, with_blank_prices, {}),
    "line values": ({}, lambda s: s.assign(value=s.price * s.quantity).drop(columns="price"), {}),
    "every cut is promoted": ({"promoted": 1}, lambda s: s, {}),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_logs_give_the_true_lost_sales_and_elasticity(name):
    drawing, change, options = ORDINARY[name]
    chain = simulate(**drawing)
    result = fit(change(chain.sales), **options)
    assert result.walk_away == pytest.approx(chain.lost_share(), abs=0.1)
    assert np.mean(list(result.elasticities.values())) == pytest.approx(-2.2, abs=0.3)
    assert (result.held_out is None) == (name == "two periods")


def test_a_product_that_launches_and_one_that_ends_keep_their_true_pull():
    parts = []
    for seed, (weeks, present) in enumerate(
        [(12, [0, 1, 2, 3]), (22, [0, 1, 3]), (6, [0, 1, 3, 4])]
    ):
        base = dc.MNL(np.array(labels(5))[present], logit().utilities[present])
        sales = simulate(base, seed=seed, stores=1, weeks=weeks, traffic=3000, cuts=0).sales
        parts.append(sales.assign(week=sales.week + sum(part.week.nunique() for part in parts)))
    sales = pd.concat(parts).drop(columns=["price", "cost"])
    found, truth = (model.predict(FULL)[0, 1:] for model in (fit(sales).model, logit()))
    assert found / found.sum() == pytest.approx(truth / truth.sum(), rel=0.05)


@pytest.mark.parametrize(
    ("drawing", "words"),
    [
        ({"slope": 1.5, "promoted": 0}, "higher prices seem to sell more"),
        ({"slope": 0, "promoted": 0}, "does not show that higher prices sell less"),
        ({"promoted": 1, "depths": (0.8,)}, "price cuts always come with a promotion"),
    ],
)
def test_untrustworthy_prices_are_pointed_out_and_not_optimized(drawing, words):
    with pytest.warns(dc.DFChoiceWarning, match=words):
        model = dc.loads(dc.dumps(fit(simulate(**drawing).sales).model))
    price = model.regular_prices["p1"]
    with pytest.raises(dc.InputError, match=f"no prices can be recommended: .*{words}"):
        dc.optimize_prices(model, {"p1": [0.8 * price, price]})
    with pytest.warns(dc.DFChoiceWarning, match=f"cannot be trusted: .*{words}"):
        model.at(prices={"p1": 0.9 * price})
    assert dc.optimize_prices(model, {}, None, [dc.MinSize(3)]).status == "optimal"


def test_prices_that_never_change_say_nothing():
    result = fit(simulate(cuts=0).sales)
    assert result.elasticities == {}
    assert said(result, "no price ever changes")
    assert said(result, "'promo' never changes")
    with pytest.raises(dc.InputError, match="no price ever changes"):
        dc.optimize_prices(result.model, {"p1": [1, 2]})


def test_where_assortments_never_change_prices_stand_in_and_the_forest_follows_the_logit():
    chain = simulate(logit(5, 0.7), gaps=0)
    with pytest.warns(dc.DFChoiceWarning, match="the assortments never change. Judging by"):
        result = fit(chain.sales, "auto")
    found, truth = (model.predict(ASSORTMENTS[1:])[:, 1:] for model in (result.model, chain.base))
    assert found / found[-1].sum() == pytest.approx(truth / truth[-1].sum(), rel=0.15)
    with pytest.warns(dc.DFChoiceWarning) as caught:
        dc.optimize(result.model, chain.margins, [dc.MaxSize(3)])
    assert "which the training data always offered" in str(caught[0].message)


@pytest.mark.parametrize(("share", "walk_away"), [(None, 0.52), (0.85, 0.87)])
def test_where_nothing_changes_the_assumption_is_stated(share, walk_away):
    with pytest.warns(dc.DFChoiceWarning, match="the log cannot tell.*The model assumes"):
        result = fit(simulate(gaps=0, cuts=0).sales, no_purchase_share=share)
    assert result.walk_away == pytest.approx(walk_away, abs=0.03)
    assert np.ptp(result.walk_away_interval) > 0.4


def test_thin_sales_do_not_pass_for_lost_sales():
    with pytest.warns(dc.DFChoiceWarning) as caught:
        result = fit(simulate(traffic=7, stores=80).sales)
    assert str(caught[0].message).startswith("Thin sales")
    assert result.walk_away == pytest.approx(0.46, abs=0.15)


def test_rare_assortments_are_pooled_without_losing_their_purchases():
    chain = simulate(logit(40), stores=30, traffic=2000)
    seen = []

    def spy(data):
        seen.append(data)
        return dc.fit(data, "mnl")

    model = fit(chain.sales, spy).model
    assert len(seen[0].offered) <= 750 < chain.sales.groupby(["store", "week"]).ngroups
    assert seen[0].counts[:, 1:].sum() > 0.9 * chain.sales.quantity.sum()
    found, truth = (each.predict([labels(40)])[0, 1:] for each in (model, chain.base))
    assert found / found.sum() == pytest.approx(truth / truth.sum(), rel=0.12)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("blend", {}),
        ("exact", {"depth": 5}),
        ("hcg", {"loss": "l1"}),
        ("rts", {}),
        ("ranking", {}),
        ("halo", {"ridge": 10}),
        ("latent-class", {"n_classes": 2, "restarts": 1}),
    ],
)
def test_any_estimator_can_be_the_base(chain, method, options):
    result = dc.fit(dc.read_log(chain.sales), method, **options)
    assert result.settings["method"] == method
    assert options.items() <= result.settings.items()
    assert (result.status, result.bound) == ("converged", None)
    assert result.model.predict(ASSORTMENTS) == pytest.approx(
        result.model.base.predict(ASSORTMENTS)
    )
    assert result.walk_away == pytest.approx(chain.lost_share(), abs=0.05)


def test_the_base_estimator_gets_ordinary_whole_counts(chain):
    def plain(data):
        assert len(dc.split(data, by="transaction")) == 5
        return dc.fit(data, "halo")

    assert isinstance(fit(chain.sales, plain).model.base, dc.HaloMNL)


def test_progress_names_each_step_and_can_stop_the_fit(chain):
    log, steps = dc.read_log(chain.sales), []
    dc.fit(log, "hcg", progress=steps.append)
    stages = list(dict.fromkeys(step.stage for step in steps))
    assert stages[0] == "shelves"
    assert stages[-2:] == ["substitution", "check on later periods"]
    assert [step.round for step in steps] == list(range(1, len(steps) + 1))
    assert all(math.isfinite(step.objective) for step in steps)

    def stop(step):
        if step.stage == "substitution":
            raise StopIteration

    stopped = dc.fit(log, progress=stop)
    assert (stopped.status, stopped.held_out) == ("interrupted", None)


def test_without_time_there_is_still_a_model_and_it_says_so(chain):
    with pytest.warns(dc.DFChoiceWarning, match="Prices: time ran out"):
        result = dc.fit(dc.read_log(chain.sales), time_limit=0)
    assert result.status == "time_limit"
    assert said(result, "time ran out")
    assert result.model.predict(ASSORTMENTS).sum(axis=1) == pytest.approx(1)


def test_equal_logs_give_equal_files_whatever_the_order_of_lines(chain, result):
    assert dc.dumps(fit(chain.sales.sample(frac=1, random_state=0)).model) == dc.dumps(result.model)


def test_what_cannot_be_fitted_is_refused(chain):
    with pytest.raises(dc.InputError, match="only the product 'p1'"):
        fit(chain.sales, top=1)
    with pytest.raises(dc.InputError, match="1,001 products, and the limit is 1,000"):
        fit(pd.DataFrame({"week": 1, "product": range(1001)}))
    with pytest.raises(dc.InputError, match="10,001 periods, and the limit is 10,000"):
        fit(pd.DataFrame({"week": range(10_001), "product": np.arange(10_001) % 2}))
    with pytest.raises(dc.InputError, match="or a SalesLog from read_log; got DataFrame"):
        dc.fit(chain.sales)
    with pytest.raises(dc.InputError, match="method 'mnl' has no option 'depth'"):
        dc.fit(dc.read_log(chain.sales), "mnl", depth=3)
