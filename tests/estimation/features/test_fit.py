import functools
import warnings

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core.run import Clock
from dfchoice.estimation.features import search
from dfchoice.estimation.features.doubts import contrary_worths
from dfchoice.estimation.features.result import estimate_of
from tests.estimation.features.truths import Shoppers, softmax
from tests.models.test_features import remade

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


@functools.cache
def fitted(decoy, walks_away=True, method="auto"):
    truth = Shoppers(decoy, 6, seed=5, walks_away=walks_away)
    return truth, dc.fit(truth.draw(1200), method)


@functools.cache
def small(decoy="none", n_customers=150):
    return Shoppers(decoy, 5, seed=1).draw(n_customers, 4)


def has_no_trees(model):
    return repr(model).endswith(" 0 trees)")


@pytest.mark.parametrize("decoy", ["trees", "halo"])
def test_a_decoy_a_price_and_segments_are_learnt_at_once(decoy):
    truth, result = fitted(decoy)
    unseen = truth.draw(2000, 1, seed=1)
    error, of_classes = (
        truth.error(each.model.predict(unseen), unseen)
        for each in (result, fitted(decoy, method="latent-class")[1])
    )
    assert result.status == "converged"
    assert error < 0.006 < 3 * error < of_classes
    shares = truth.revenue_shares(result.model, 30)
    assert shares.mean() > 0.99 and shares.min() > 0.95
    told = [text for text in result.classes if "'p1' beside 'p0'" in text]
    assert ("ignore prices" if decoy == "trees" else "times as attractive") in told[0]


@pytest.mark.parametrize("walks_away", [True, False])
def test_logit_customers_get_no_tree_and_a_history_helps(walks_away):
    truth, result = fitted("none", walks_away)
    assert has_no_trees(result.model)
    unseen = truth.draw(500, 8, seed=1)
    as_new, known = (result.model.predict(unseen, x) for x in (False, True))
    assert truth.error(as_new, unseen) < 0.006
    assert np.log(known[unseen.counts > 0]).mean() > np.log(as_new[unseen.counts > 0]).mean() + 0.01
    assert as_new[:, 0].max() > 0.1 if walks_away else as_new[:, 0].max() < 1e-9
    assert any("walk away" in note for note in result.warnings) != walks_away


def test_elasticities_and_worth_are_near_the_truth_and_are_those_of_the_model():
    truth, result = fitted("trees")
    cases = truth.draw(1200)
    for j, estimate in enumerate(result.elasticities):
        factors = np.exp(0.02 * (np.arange(6) == j))
        dearer, cheaper = (remade(cases, prices=cases.prices * x) for x in (factors, 1 / factors))
        true, own = (
            np.log(each.predict(dearer)[:, j + 1].sum() / each.predict(cheaper)[:, j + 1].sum())
            / 0.04
            for each in (truth, result.model)
        )
        assert estimate.value == pytest.approx(own, rel=0.03)
        assert abs(estimate.value - true) < 3.5 * estimate.standard_error < 1.2 * abs(true)
    (display,) = result.worth
    assert 0.4 < display.interval[0] < display.value < display.interval[1] < 1.0
    assert "Elasticities" in str(result) and "display" in result._repr_html_()


def test_a_fit_is_repeatable_and_reports_its_rounds():
    steps = []
    result = dc.fit(small(), seed=3, progress=steps.append)
    assert dc.dumps(result.model) == dc.dumps(dc.fit(small(), seed=3).model)
    assert result.model != dc.fit(small(), seed=4).model
    assert tuple(steps) == result.history and steps[-1].objective == result.objective
    new, known = (
        np.log(result.model.predict(small(), x)[small().counts > 0]) for x in (False, True)
    )
    assert result.objective == pytest.approx(-(0.2 * new + 0.8 * known).mean(), rel=1e-4)


def stop(_):
    raise StopIteration


@pytest.mark.parametrize("method", ["auto", "mnl"])
@pytest.mark.parametrize(
    ("options", "status"), [({"time_limit": 0}, "time_limit"), ({"progress": stop}, "interrupted")]
)
def test_a_fit_that_is_cut_short_says_so_and_has_a_model(method, options, status):
    result = dc.fit(small(), method, **options)
    assert result.status == status
    np.testing.assert_allclose(result.model.predict(small()).sum(axis=1), 1)
    assert str(result)


def test_a_fit_that_runs_out_of_steps_has_not_converged(monkeypatch):
    monkeypatch.setattr(search, "_STEPS", 1)
    monkeypatch.setattr(search, "_LAST_STEPS", 1)
    with pytest.warns(dc.DFChoiceWarning, match="did not settle"):
        assert dc.fit(small(), tolerance=1e-8).status == "iteration_limit"


def test_stages_of_growing_samples_end_where_one_stage_does(monkeypatch):
    truth, whole = fitted("halo")
    monkeypatch.setattr(search, "_FIRST_STAGE", 400)
    monkeypatch.setattr(search, "_MOST_PRICED", 3500)
    staged = dc.fit(truth.draw(1200))
    assert staged.status == "converged"
    assert staged.objective == pytest.approx(whole.objective, abs=0.005)


class PairPricer:
    """A plugin: the best tree that buys one product only beside another."""

    def __init__(self, problem):
        self.problem = problem

    def price(self, scores):
        gains = self.problem.offered.T @ (scores[:, 1:] - self.problem.offered * scores[:, :1])
        np.fill_diagonal(gains, -np.inf)
        other, own = np.array(self.problem.products)[
            [*np.unravel_index(gains.argmax(), gains.shape)]
        ]
        buys = dc.Split(own, dc.Leaf(own), dc.Leaf(None))
        return dc.PricingResult([dc.Split(other, buys, dc.Leaf(None))])


@pytest.mark.parametrize("pricer", ["dp", "mip", PairPricer])
def test_any_pricer_finds_the_decoy(pricer):
    result = dc.fit(small("trees", 600), pricer=pricer, depth=3, n_classes=3, max_trees=2)
    assert any("'p1' beside 'p0'" in text for text in result.classes)
    assert result.pricers[0].columns


def test_other_methods_see_the_assortments_and_say_so():
    with pytest.warns(dc.DFChoiceWarning, match="sees only which products were offered"):
        assert dc.fit(small(), "halo").model == dc.fit(small().pooled(), "halo").model
    with pytest.raises(dc.InputError, match="for cases, method 'auto' has no option 'ridge'"):
        dc.fit(small(), ridge=1)


def test_the_model_keeps_no_identity():
    cases = small()
    names = np.array([f"someone{k}@example.org" for k in cases.customers], dtype=object)
    result = dc.fit(remade(cases, customers=names, features={"email": names}), n_classes=2)
    assert b"someone" not in dc.dumps(result.model)
    assert "100% of the values of 'email' count as one level" in result.warnings[0]


def test_units_and_an_outlier_change_little():
    cases = small()
    incomes = 1e6 * cases.features["income"] + 1e9
    scaled = remade(
        cases, prices=cases.prices / 1000, features=cases.features | {"income": incomes}
    )
    prices = cases.prices.copy()
    prices[0, cases.offered[0] & (cases.counts[0, 1:] == 0)] = 99999
    incomes = np.append(1e9, cases.features["income"][1:])
    slipped = remade(cases, prices=prices, features=cases.features | {"income": incomes})
    plain = dc.fit(cases).model.predict(cases)
    assert np.abs(dc.fit(scaled).model.predict(scaled) - plain).mean() < 0.004
    assert np.abs(dc.fit(slipped).model.predict(cases) - plain).mean() < 0.008


def test_survey_weights_count_in_proportion():
    cases = small()
    weights = np.random.default_rng(0).uniform(0.5, 2, (len(cases), 1))
    one, other = (
        dc.fit(remade(cases, counts=cases.counts * weights * x), "mnl") for x in (1e-3, 9)
    )
    assert one.coefficients[5].interval == pytest.approx(other.coefficients[5].interval, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "mnl"])
def test_a_weight_is_no_repetition_but_a_count_of_independent_choices_is(method):
    cases = small()
    heavy = dc.fit(remade(cases, counts=100 * cases.counts), method)
    assert heavy.settings["effective_choices"] == pytest.approx(len(cases))
    plain = dc.fit(cases, method).model.predict(cases)
    np.testing.assert_allclose(heavy.model.predict(cases), plain, atol=2e-3)

    rng = np.random.default_rng(0)
    prices = rng.uniform(1, 3, (150, 4))
    for shock, least, most in (0, 0.6, 1), (0.3, 0.003, 0.04):
        utilities = 1 - 1.2 * prices + shock * rng.normal(size=prices.shape)
        shares = softmax(np.pad(utilities, ((0, 0), (1, 0))))
        markets = dc.Cases(range(4), prices > 0, rng.multinomial(5000, shares), prices=prices)
        result = dc.fit(markets, method)
        assert least <= result.settings.get("effective_choices", 750_000) / 750_000 <= most
        own = shares[:, 1:]
        true = -1.2 * (prices * own * (1 - own)).sum(axis=0) / own.sum(axis=0)
        for estimate, value in zip(result.elasticities, true, strict=True):
            assert abs(estimate.value - value) < min(3.5 * estimate.standard_error, 0.2)


def test_dear_products_that_are_better_do_not_hide_the_effect_of_the_price():
    rng = np.random.default_rng(0)
    regular = rng.lognormal(3, 0.8, 80)
    offered = rng.random((2000, 80)) < 0.08
    changes = rng.uniform(0.8, 1.2, offered.shape)
    utilities = np.where(offered, rng.normal(-1, 0.5, 80) - 3 * np.log(changes), -np.inf)
    shares = softmax(np.pad(utilities, ((0, 0), (1, 0))))
    cases = dc.Cases(range(80), offered, rng.multinomial(1, shares), prices=regular * changes)
    found = dc.fit(cases, n_classes=4).elasticities
    assert len(found) == 80 and all(each.standard_error for each in found)
    assert np.median([each.value for each in found]) == pytest.approx(-2.55, abs=0.45)


def test_a_product_whose_sales_rise_with_its_price_gets_no_prices():
    cases = Shoppers("none", 5, seed=1).draw(1000)
    prices = cases.prices.copy()
    prices[:, 4] = 9 - prices[:, 4]
    with pytest.warns(dc.DFChoiceWarning, match="'p4' sells more at higher prices"):
        result = dc.fit(remade(cases, prices=prices), n_classes=4)
    assert [each.name for each in result.elasticities] == ["p0", "p1", "p2", "p3"]
    with pytest.raises(dc.InputError, match="recommended for 'p4'"):
        dc.optimize_prices(result.model, {"p4": [5, 6]}, [0] * 5)
    assert dc.optimize_prices(result.model, {"p3": [3, 4]}, [0] * 5).status == "optimal"


def test_a_worth_is_checked_against_the_sign_in_the_plain_logit():
    def notes(value):
        worth = [estimate_of("display", value, 0.1)]
        return contrary_worths(small("none", 600), worth, 1.0, Clock())

    assert not notes(0.5) and not notes(-0.1)
    assert "the worth of 'display' has the other sign" in notes(-0.5)[0]


def oddities():
    cases = small()
    chosen = cases.counts[:, 1:] > 0
    noise = np.random.default_rng(0).random(chosen.shape)
    return {
        "same value in all cases": {"features": {"x": np.ones(len(cases))}},
        "'x' is -999 at position 3": {"features": {"x": np.insert(noise[1:, 0], 3, -999)}},
        "blank in all cases": {"features": {"x": np.full(len(cases), np.nan)}},
        "options with the value 1 were chosen": {"features": {"x": chosen & (noise < 0.3)}},
        "options with the value 'paid' were": {"features": {"x": np.where(chosen, "paid", "")}},
        "has the highest value": {"features": {"x": noise + chosen + 50 * noise[:, :1]}},
        "cases with the value 0 end alike": {"features": {"x": (chosen * noise).sum(axis=1)}},
        "only the price that was paid": {"prices": np.where(chosen, cases.prices, np.nan)},
        "no price for 'p0'": {"prices": cases.prices * [np.nan, 1, 1, 1, 1]},
        "price ever changed": {"prices": np.tile([1, 2, 3, 4, 5], (len(cases), 1))},
        "does not show that higher prices sell less": {"prices": 9 - cases.prices},
        "leaves out 300 cases": {"counts": cases.counts * (np.arange(len(cases)) % 2)[:, None]},
    }


@pytest.mark.parametrize("method", ["auto", "mnl"])
@pytest.mark.parametrize("message", oddities())
def test_what_looks_wrong_is_named_and_the_model_still_predicts(message, method):
    cases = remade(small(), **oddities()[message])
    with pytest.warns(dc.DFChoiceWarning, match=message):
        result = dc.fit(cases, method, **{"n_classes": 2} if method == "auto" else {})
    assert result.status == "converged"
    np.testing.assert_allclose(result.model.predict(cases, history=True).sum(axis=1), 1)


def test_a_stray_case_without_a_purchase_is_pointed_out():
    cases = Shoppers("none", 3, walks_away=False).draw(100)
    counts = np.vstack([cases.counts[:-1], [1, 0, 0, 0]])
    with pytest.warns(dc.DFChoiceWarning, match="only 1 of 500 cases .* position 499"):
        dc.fit(remade(cases, counts=counts), "mnl")


def test_sound_cases_get_no_warning():
    with warnings.catch_warnings(action="error"):
        dc.fit(small()).model.predict(small(), history=True)


def test_prices_that_cannot_be_trusted_are_not_optimized():
    model = dc.fit(remade(small(), prices=9 - small().prices), n_classes=2).model
    shares = [model.at({"p1": price}).probabilities(model.products)["p1"] for price in (4, 5, 6)]
    assert shares == sorted(shares, reverse=True)
    with pytest.raises(dc.InputError, match="no prices can be recommended"):
        dc.optimize_prices(model, {"p1": [5, 6]}, [0] * 5)


def test_compare_scores_held_out_customers_as_a_loop_by_hand_does():
    cases = small()
    methods = {"mnl": "mnl", "classes": {"method": "auto", "n_classes": 3}, "halo": "halo"}
    for history in (False, True):
        scores = dc.compare(cases, methods, folds=2, by="customer", history=history)
        by_hand = [
            np.log(dc.fit(train, n_classes=3).model.predict(test, history)[test.counts > 0]).mean()
            for train, test in dc.split(cases, 2, by="customer")
        ]
        assert scores[1].log_likelihood == pytest.approx(np.mean(by_hand)) == -scores[1].kl
        assert scores[0].kl < scores[2].kl
    found = dc.cross_validate(cases, "mnl", {"constants": [False, True]}, folds=2, by="customer")
    assert found.best == {"constants": True} and found.result.coefficients
    total = np.log(found.result.model.predict(cases)[cases.counts > 0]).sum()
    assert dc.log_likelihood(found.result.model, cases) == pytest.approx(total)
    assert [x.name for x in dc.compare(cases[:200], test=cases[200:])] == [
        "auto",
        "latent-class",
        "mnl",
    ]
