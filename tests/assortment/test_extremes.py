"""No false proof: decimal sizes that just fit, tiny weights, and numbers far apart."""

import math

import pytest

import dfchoice as dc
from dfchoice.assortment import methods
from tests.assortment import extremes

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")

CASES = [(kind, method) for kind in extremes.KINDS for method in ("enumerate", "mip", "tabu")]
CASES += [("forest", "benders"), ("ranking", "benders"), ("mnl", "auto")]


@pytest.mark.parametrize(("kind", "method"), CASES)
def test_every_claim_holds_against_brute_force(kind, method):
    for seed in range(8 if method == "tabu" else 18):
        case = extremes.instance(kind, seed)
        result = dc.optimize(case.model, case.revenues, case.rules, method=method)
        extremes.check_result(result, case)


@pytest.mark.parametrize("kind", extremes.KINDS)
def test_scip_makes_no_false_claim_without_a_first_guess_or_a_rescue(kind, monkeypatch):
    monkeypatch.setattr(methods, "tabu_search", lambda *_: None)
    monkeypatch.setattr(methods, "_RESCUED_UP_TO", 0)
    proofs = 0
    for seed in range(100, 130):
        case = extremes.instance(kind, seed)
        result = dc.optimize(case.model, case.revenues, case.rules, method="mip")
        extremes.check_result(result, case)
        proofs += result.status in ("optimal", "infeasible")
    assert proofs >= 24


@pytest.mark.parametrize("kind", extremes.KINDS)
def test_an_embedding_is_safe_under_scips_defaults(kind):
    for seed in (*range(40), 445, 493):  # presolving can lose the optimum of the last two
        extremes.check_embedding(kind, seed)


@pytest.mark.parametrize("method", ["auto", "enumerate", "mip"])
def test_three_tenths_fit_three_tenths(method):
    rule = dc.Capacity(dict.fromkeys("abcd", 0.1), 0.3)
    result = dc.optimize(dc.MNL(list("abcd"), [0] * 4), [10] * 4, [rule], method=method)
    assert (result.status, result.revenue) == ("optimal", pytest.approx(7.5))


def test_an_assortment_that_breaks_the_floor_under_the_truth_has_no_ratio():
    truth, model = dc.MNL(["dear", "cheap"], [-2, 2]), dc.MNL(["dear", "cheap"], [2, 2])
    gap = dc.revenue_gap(truth, model, [50, 1], [dc.MinPurchaseProbability(0.8)])
    assert (gap.assortment, gap.breaks_floor) == (("dear",), True)
    assert math.isnan(gap.ratio)
    assert not dc.revenue_gap(truth, model, [50, 1]).breaks_floor
