"""Small chains are solved to a proof, and large ones get a valid bound. References decide."""

import math

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.assortment.chain import solve
from dfchoice.assortment.chain.inputs import checked_chain
from dfchoice.assortment.chain.joint import search_jointly
from dfchoice.assortment.chain.search import ChainSearch
from dfchoice.assortment.chain.tables import subset_maxima
from dfchoice.core.run import Clock
from tests.assortment.chain.cases import OF_CHAIN, random_case

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def check_proven(case, best):
    result = case.solve()
    if best == -math.inf:
        assert (result.status, result.assortments, result.bound) == ("infeasible", None, None)
        return
    assert (result.status, result.gap) == ("optimal", pytest.approx(0, abs=1e-6))
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert case.value(result.assortments) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("rule", OF_CHAIN)
def test_every_kind_of_chain_rule_gives_what_enumeration_gives(rule):
    for seed, (n, stores) in enumerate([(4, 4), (5, 3), (3, 5), (4, 4), (5, 3)]):
        case = random_case(10 * OF_CHAIN.index(rule) + seed, n, stores, of_chain=[rule])
        check_proven(case, case.by_enumeration())


@pytest.mark.parametrize("seed", range(12))
def test_larger_chains_give_what_a_plain_program_gives(seed):
    case = random_case(seed, 6, 7)
    check_proven(case, case.by_highs())


@pytest.mark.parametrize("seed", range(4))
def test_fourteen_products_in_ten_stores_are_proven(seed):
    case = random_case(seed, 14, 10, of_chain=["fee", "units"])
    case.chain_constraints[:-2] = [dc.MaxSize(10)]
    result = case.solve()
    assert result.status == "optimal"
    assert case.value(result.assortments) == pytest.approx(result.objective)


@pytest.mark.parametrize("seed", range(4))
def test_clusters_of_many_stores_get_a_bound_that_knows_of_them(seed):
    case = random_case(seed, 5, 24, ["mnl", "forest"], ["fee"])
    case.store_constraints, case.chain_constraints = {}, case.chain_constraints[-1:]
    case.clusters = None
    free = case.solve().objective
    case.clusters = 3
    best, result = case.by_highs(), case.solve(time_limit=2)
    assert best * (1 - 1e-7) <= result.bound <= best + (free - best) / 3


@pytest.mark.parametrize("seed", range(30))
def test_the_joint_program_of_few_stores_proves_the_same_optimum(seed):
    case = random_case(seed, 6, 3, ["mnl", "latent-class", "forest", "demand"], ["units"])
    exact = case.solve()
    chain, _ = checked_chain(**vars(case))
    search = ChainSearch(chain, 0)
    if seed % 2:
        search.begin(Clock())
    bound = search_jointly(chain, search, Clock())
    if exact.status == "infeasible":
        assert bound == -math.inf
    elif bound < math.inf:  # some of these models have utilities that are too extreme
        assert (bound, search.answer.value) == pytest.approx((exact.objective,) * 2, rel=2e-6)


@pytest.mark.parametrize("seed", range(30))
def test_the_steps_for_large_chains_give_a_valid_answer_and_bound(seed, monkeypatch):
    case = random_case(seed, 7, 5)
    if seed % 3 == 0:  # shelves of different lengths, which clusters must share
        widths = dict(zip(range(1, 8), [1, 2, 3, 1, 2, 3, 2], strict=True))
        case.store_constraints = {s: [dc.Capacity(widths, 3 + 2 * int(s[1]))] for s in case.models}
        case.clusters = 1 + seed % 2
    exact = case.solve()
    monkeypatch.setattr(solve, "fits_in_tables", lambda _: False)
    monkeypatch.setattr(solve, "search_jointly", lambda *_: math.inf)
    monkeypatch.setattr(solve, "_LONG_SEARCH", 2)
    result = case.solve()
    if exact.status == "infeasible":
        assert result.assortments is None
        return
    assert case.value(result.assortments) == pytest.approx(result.objective)
    assert result.objective <= exact.objective + 1e-9 * abs(exact.objective)
    assert result.bound >= exact.objective - 1e-7 * abs(exact.objective)
    assert (result.status == "optimal") == (result.gap <= 1e-6)


def test_subset_maxima():
    values = np.random.default_rng(0).random(64)
    by_hand = [max(values[b] for b in range(64) if a & b == b) for a in range(64)]
    assert subset_maxima(values).tolist() == by_hand
