"""What a caller of optimize_chain gives and gets."""

import math
import pickle
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from dfchoice.assortment.chain import solve
from tests.assortment.chain.cases import random_case, random_model
from tests.models.markets import random_attribute_model, random_demand

MODELS = {
    "north": dc.MNL(["tea", "cola", "milk"], [1.0, 0.0, -1.0]),
    "south": dc.MNL(["milk", "tea", "cola"], [0.5, -1.0, 0.0]),
}
REVENUES = {"tea": 2, "cola": 3, "milk": 2.5}


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(solve, "_LONG_SEARCH", 1)
    monkeypatch.setattr(solve, "search_jointly", lambda *_: math.inf)


def large(kind="attribute", n=24, stores=4):
    rng = np.random.default_rng(1)
    widths = dict(enumerate(rng.integers(1, 5, n).tolist(), 1))
    return {
        "models": {store: random_model(kind, n, rng) for store in range(stores)},
        "revenues": rng.uniform(1, 3, n),
        "store_constraints": {k: [dc.Capacity(widths, n + 3 * k)] for k in range(stores)},
        "chain_constraints": [dc.FixedCost(0.5 / n), dc.MaxSize(2 * n // 3)],
    }


def test_without_chain_rules_each_store_gets_its_own_optimum():
    result = dc.optimize_chain(
        MODELS, REVENUES, [dc.MaxSize(2)], customers={"north": 5, "south": 7}
    )
    own = [dc.optimize(model, REVENUES, [dc.MaxSize(2)]) for model in MODELS.values()]
    assert list(map(set, result.assortments.values())) == [set(x.assortment) for x in own]
    assert result.objective == pytest.approx(5 * own[0].revenue + 7 * own[1].revenue)
    assert (result.status, result.gap, result.warnings) == ("optimal", 0, ())
    assert pickle.loads(pickle.dumps(result)) == result
    assert list(result.to_frame()) == ["store", "range", "size", "assortment"]
    assert "gap 0.00%" in str(result)


def test_a_demand_model_brings_each_stores_margins_and_customers():
    rng = np.random.default_rng(0)
    model = random_demand(random_attribute_model(6, rng), rng)
    total = 0
    for store in map(model.at, model.stores):
        margins = {k: store.prices[k] - store.costs[k] for k in model.products}
        total += store.customers * dc.optimize(store, margins).revenue
    assert dc.optimize_chain(model).objective == pytest.approx(total)


def test_revenues_by_store_come_in_several_forms():
    nested = {"north": REVENUES, "south": {"tea": 9, "cola": 1, "milk": 1}, "closed": {}}
    flat = {(store, k): x for store, own in nested.items() for k, x in own.items()}
    expected = dc.optimize_chain(MODELS, nested)
    assert expected.assortments["south"] == ("tea",)
    for form in flat, pd.Series(flat), {"north": [2, 3, 2.5], "south": np.array([1, 9, 1])}:
        assert dc.optimize_chain(MODELS, form).objective == expected.objective


def test_a_store_offers_only_what_its_model_knows():
    models = MODELS | {"kiosk": dc.MNL(["gum", "tea"], [3.0, 0.0])}
    result = dc.optimize_chain(models, REVENUES | {"gum": 9}, chain_constraints=[dc.MinSize(4)])
    assert result.assortments["kiosk"] == ("gum",) and "gum" not in result.assortments["north"]
    assert dc.optimize_chain(models, REVENUES | {"gum": 9}, clusters=1).assortments["kiosk"] == (
        "tea",
    )


def test_a_barred_product_needs_no_revenue():
    result = dc.optimize_chain(MODELS, {"tea": 2, "cola": 3}, [dc.MustNotOffer("milk")])
    assert result.status == "optimal"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": MODELS["north"]}, "mapping from stores to choice models"),
        ({"models": {}}, "at least one store"),
        ({"models": MODELS | {"west": 3}}, "store 'west'"),
        ({"revenues": None}, "store 'north'.*give revenues"),
        ({"revenues": {"tea": 1, "cola": 1}}, "store 'north'.*no value for 'milk'"),
        ({"revenues": {"north": REVENUES}}, "none for the stores 'south'"),
        ({"revenues": REVENUES | {"tea": math.nan}}, "'tea'"),
        ({"revenues": REVENUES | {"tea": 1e300}}, "'tea' are beyond"),
        ({"revenues": pd.DataFrame(REVENUES, ["north"])}, "got DataFrame"),
        ({"customers": {"nroth": 1}}, "unknown store 'nroth'.*'north'"),
        ({"customers": {"north": -1}}, "customers of store 'north'"),
        ({"customers": [1, 2]}, "must be a mapping"),
        ({"store_constraints": {"west": []}}, "store_constraints: unknown store 'west'"),
        ({"store_constraints": {"south": [dc.MustOffer("gin")]}}, "store 'south'.*'gin'"),
        ({"store_constraints": {"south": [dc.MinUnits("tea", 1)]}}, "give it in the chain_c"),
        ({"constraints": {"south": []}}, "rules by store are store_constraints"),
        ({"chain_constraints": [dc.MinUnits("gin", 1)]}, "chain_constraints.*'gin'"),
        ({"chain_constraints": ["small"]}, "must be rules"),
        ({"clusters": 0}, "clusters"),
        ({"progress": 3}, "progress"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(dc.InputError, match=message):
        dc.optimize_chain(**{"models": MODELS, "revenues": REVENUES} | changes)


def test_customers_that_are_guessed_are_pointed_out():
    with pytest.warns(dc.DFChoiceWarning, match="no customers were given for 'south'"):
        dc.optimize_chain(MODELS, REVENUES, customers={"north": 500})


def test_rules_in_conflict_are_named_with_their_stores():
    tea, cola, cap = dc.MustOffer("tea"), dc.MustOffer("cola"), dc.MaxSize(1)
    result = dc.optimize_chain(
        MODELS,
        REVENUES,
        [dc.MaxSize(2)],
        store_constraints={"north": [tea, dc.MinSize(1)], "south": [cola]},
        chain_constraints=[dc.FixedCost(1), cap, dc.MinUnits("milk", 0.01)],
    )
    assert (result.status, result.assortments) == ("infeasible", None)
    assert result.conflict == (tea, cola, cap)
    assert result.reason == (
        "these rules cannot hold together: in store 'north', must offer 'tea'; in store 'south', "
        "must offer 'cola'; in the chain, at most 1 product"
    )


def test_a_product_that_a_stores_model_lacks_is_named():
    models = MODELS | {"kiosk": dc.MNL(["tea"], [0.0])}
    result = dc.optimize_chain(models, REVENUES, [dc.MustOffer("milk")])
    assert "Store 'kiosk' cannot offer 'milk'" in result.reason


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@pytest.mark.parametrize("is_joint", [True, False])
def test_one_cluster_alone_may_bear_a_floor(is_joint, monkeypatch):
    if not is_joint:
        monkeypatch.setattr(solve, "search_jointly", lambda *_: math.inf)
    models = dict.fromkeys("abc", dc.MNL(range(20), np.zeros(20)))
    floor = dc.MinUnits(0, 0.4)
    result = dc.optimize_chain(models, -np.ones(20), chain_constraints=[floor], clusters=2)
    assert sorted(result.assortments.values()) == [(), (), (0,)]


def test_too_few_clusters_are_named():
    own = {"north": [dc.MustOffer("tea")], "south": [dc.MustNotOffer("tea")]}
    result = dc.optimize_chain(MODELS, REVENUES, store_constraints=own, clusters=1)
    assert len(result.conflict) == 2 and "at most 1 different assortment" in result.reason


@pytest.mark.parametrize("n", [8, 24])
def test_a_floor_out_of_reach_is_proven_so(n):
    floor = dc.MinUnits([1, 2], 3.9)
    program = large(n=n)
    program["chain_constraints"].append(floor)
    result = dc.optimize_chain(**program)
    assert result.status == "infeasible" and result.conflict == (floor,)


@pytest.mark.parametrize("seed", range(25))
def test_no_rule_of_a_conflict_can_be_left_out(seed):
    case = random_case(seed, 4, 3, of_chain=["exact", "apart", "units"])
    case.constraints.append(dc.MinSize(2))
    if (result := case.solve()).status != "infeasible":
        assert case.by_enumeration() > -math.inf
        return

    def best_under(rules):
        def kept(own):
            return [rule for rule in own if any(rule is other for other in rules)]

        own = {store: kept(each) for store, each in case.store_constraints.items()}
        clusters = case.clusters if "different assortment" in result.reason else None
        rest = kept(case.constraints), own, kept(case.chain_constraints), clusters
        return type(case)(case.models, case.revenues, case.customers, *rest).by_enumeration()

    assert best_under(result.conflict) == -math.inf
    for rule in result.conflict:
        assert best_under([other for other in result.conflict if other is not rule]) > -math.inf


def test_a_large_chain_gets_a_small_gap_and_progress(brief):
    seen = []
    result = dc.optimize_chain(**large(), progress=seen.append)
    assert result.status in ("converged", "optimal") and result.gap < 0.01
    assert [step.objective for step in seen] == sorted(step.objective for step in seen)
    assert (seen[-1].objective, seen[-1].bound) == (result.objective, result.bound)
    assert {"searching", "pricing", "bounding"} == {step.stage for step in seen}


def test_progress_can_stop_the_run():
    def stop(step):
        if step.objective > -math.inf:
            raise StopIteration

    with pytest.warns(dc.DFChoiceWarning, match="ended before it had a useful bound"):
        result = dc.optimize_chain(**large(), progress=stop)
    assert result.status == "interrupted" and result.assortments and result.bound is None


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
def test_no_time_at_all_still_gives_an_allowed_answer():
    case = random_case(3, 30, 6, of_chain=[])
    case.constraints, case.clusters = [dc.MaxSize(5)], 3
    case.chain_constraints = [dc.MustOffer(2), dc.ExactSize(12)]
    case.store_constraints = {"s0": [dc.MustOffer(1)], "s1": [dc.MustNotOffer(1)]}
    result = case.solve(time_limit=0)
    assert result.status == "time_limit"
    assert case.value(result.assortments) == pytest.approx(result.objective)


def test_the_largest_margin_is_not_passed_off_as_a_bound(brief):
    with pytest.warns(dc.DFChoiceWarning, match="no useful bound is known .* stores 0, 1"):
        result = dc.optimize_chain(**large("halo", stores=2))
    assert (result.status, result.bound, result.gap) == ("converged", None, None)
    assert "none known" in str(result)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor, None, "dask"])
def test_the_stores_problems_run_on_other_workers(pool, brief):
    program = large("latent-class")
    here = dc.optimize_chain(**program)
    if pool is None:
        there = dc.optimize_chain(**program, workers=2)
    elif pool == "dask":
        import distributed

        with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
            there = dc.optimize_chain(**program, executor=client.get_executor())
    else:
        with pool(2) as executor:
            there = dc.optimize_chain(**program, executor=executor)
    assert there.objective == pytest.approx(here.objective, rel=1e-3) and there.gap < 0.02


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
def test_an_executor_that_never_answers_does_not_hold_up_the_result():
    class Silent(ThreadPoolExecutor):
        def submit(self, job):
            return Future()

    result = dc.optimize_chain(**large(), executor=Silent(), time_limit=1)
    assert result.status == "time_limit" and result.assortments
