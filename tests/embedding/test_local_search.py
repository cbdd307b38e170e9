import pytest

import dfchoice as dc
from tests.embedding.engines import Chain, Highs, Scip


def chain_of(n_products, seed=0):
    return Chain([dc.ground_truth("halo", n_products, seed=seed + k) for k in range(3)], seed)


@pytest.mark.parametrize("engine_class", [Scip, Highs])
def test_it_comes_near_the_optimum_and_claims_nothing(engine_class):
    chain = chain_of(15, seed=1)
    result = dc.local_search(chain.rounds(engine_class), dict.fromkeys(range(3), ()), patience=4)
    assert result.objective == pytest.approx(chain.profit(result.assortments.values()))
    assert 0.995 * chain.optimum() <= result.objective <= chain.optimum() + 1e-6
    assert result.status == "converged"
    assert "not proven optimal" in str(result)


def test_the_objective_is_the_models_own_where_the_steps_are_approximate():
    chain = chain_of(40)
    start = dict.fromkeys(range(3), chain.products[:3])
    result = dc.local_search(chain.rounds(Highs), start, patience=2)
    assert result.objective == pytest.approx(chain.profit(result.assortments.values()))
    assert result.objective > chain.profit(start.values())


def test_a_start_far_from_feasible_is_repaired():
    chain = chain_of(12)
    start = dict.fromkeys(range(3), chain.products)
    result = dc.local_search(chain.rounds(Highs), start, max_changes=1, patience=0)
    assert result.objective == pytest.approx(chain.profit(result.assortments.values()))


def test_a_proposal_that_only_looks_better_is_not_taken():
    true = {("a",): 1.0, ("b",): 0.5, ("c",): 2.0}

    def solve(around, changes):
        if changes < 2:
            return true[around["x"]], around
        return 9.0, {"x": ["b" if changes > 2 else "c"]}

    result = dc.local_search(solve, {"x": ["a"]}, patience=0)
    assert (result.assortments, result.objective) == ({"x": ("c",)}, 2.0)


def test_restarts_leave_a_local_optimum():
    """Five products that sell only together, and one that beats them if all five are gone."""

    def solve(around, changes):
        labels = set(around["x"])
        if changes and len(labels) < 5:
            labels = labels - set(sorted(labels - {9})[:changes]) or labels
            labels = {9} if len({9} ^ set(around["x"])) <= changes else labels
        return {5: 1.0}.get(len(labels), 2.0 * (labels == {9})), {"x": sorted(labels)}

    start = {"x": range(5)}
    assert dc.local_search(solve, start, patience=0).objective == 1
    assert dc.local_search(solve, start).assortments == {"x": (9,)}


def test_without_time_the_start_is_valued_and_without_a_solution_there_is_none():
    result = dc.local_search(lambda around, _: (3.0, around), {"x": ["a"]}, time_limit=0)
    assert (result.status, result.objective, result.rounds) == ("time_limit", 3.0, 1)
    result = dc.local_search(lambda *_: None, {"x": ["a"]})
    assert (result.status, result.assortments, result.objective) == ("iteration_limit", None, None)


@pytest.mark.parametrize(
    ("answer", "start", "message"),
    [
        (3.0, {"x": ["a"]}, "must return"),
        ((float("nan"), {"x": ["a"]}), {"x": ["a"]}, "finite"),
        ((1, {"y": ["a"]}), {"x": ["a"]}, "the stores 'x'"),
        ((1, {"x": ["b"]}), {"x": ["a"]}, "2 changes in 'x' with max_changes=0"),
        (None, ["a"], "must map each store"),
        (None, {"x": "a"}, "collection of labels"),
    ],
)
def test_a_misused_search_says_how(answer, start, message):
    with pytest.raises(dc.InputError, match=message):
        dc.local_search(lambda *_: answer, start)
