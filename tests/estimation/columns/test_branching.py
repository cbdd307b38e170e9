"""The best forest of at most K trees, against enumeration."""

import itertools

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.estimation.columns.branching import search
from dfchoice.estimation.columns.branching.cell_losses import cell_loss
from dfchoice.estimation.columns.branching.incumbent import Incumbent
from dfchoice.estimation.columns.branching.patterns import Patterns
from dfchoice.estimation.columns.pricers import dynamic
from tests.oracles import (
    all_assortments,
    all_rankings,
    all_trees,
    best_few_l1,
    best_few_likelihood,
    columns,
    count_leaves,
    forest_data,
    random_data,
    table,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*walk away")


def small_case(seed, loss):
    """Data, the options of a fit, and all allowed trees. Sizes, counts and limits vary."""
    rng = np.random.default_rng(seed)
    k = int(rng.choice([1, 2, 2, 3, 3] if loss == "l1" else [2, 3, 3, 4]))
    n = 3 if k > 2 else int(rng.integers(3, 6))
    offered = all_assortments(n)[rng.permutation(2**n)[: rng.integers(3, 6 if k > 2 else 14)]]
    counts = [
        rng.integers(1, 30, (len(offered), n + 1)),
        rng.integers(1, 3, (len(offered), n + 1)),  # many ties
        np.ceil(np.exp(rng.normal(3, 3, (len(offered), n + 1)))),  # very uneven
    ][seed % 3] * np.column_stack([np.ones(len(offered)), offered])
    # Under the likelihood, k trees must be able to cover the choices of each assortment.
    most = k if loss == "likelihood" else int(rng.integers(2, n + 2))
    ranks = np.argsort(np.argsort(-rng.random(counts.shape) * (counts > 0), axis=1), axis=1)
    data = dc.ChoiceData.from_arrays(offered, counts * (ranks < most))
    if seed % 4 == 0:
        length = int(rng.integers(1, 4))
        options, trees = (
            {"method": "ranking", "max_length": length},
            all_rankings(data.products, length),
        )
    else:
        leaves = int(rng.choice([2, 3, 4, 4]))
        options = {"method": "exact", "depth": 3, "max_leaves": leaves}
        trees = [tree for tree in all_trees(data.products, 3) if count_leaves(tree) <= leaves]
    return data, options | {"loss": loss, "max_trees": k}, trees


def check_against_enumeration(seed, loss):
    data, options, trees = small_case(seed, loss)
    matrix, k = columns(trees, data), options["max_trees"]
    if loss == "l1":
        low = high = best_few_l1(matrix, data, k)
    else:
        low, high = best_few_likelihood(matrix, data, k)
    if high == np.inf:
        with pytest.raises(dc.InputError, match="gives every observed choice a chance"):
            dc.fit(data, **options)
        return None
    result = dc.fit(data, **options)
    assert result.status == "optimal"
    assert len(result.model.weights) <= k
    assert low - 1e-9 <= result.objective <= high + 1e-6
    assert all(step.bound is None or step.bound <= high + 1e-9 for step in result.history)
    return result


def without_local_search(monkeypatch):
    """Branch-and-price must then find the optimum itself, and not only prove it."""
    monkeypatch.setattr(Incumbent, "descend", lambda *_: None)


@pytest.mark.parametrize("loss", ["l1", "likelihood"])
@pytest.mark.parametrize("seed", range(24))
def test_the_proven_forest_is_that_of_enumeration(seed, loss, monkeypatch):
    if seed % 2:
        without_local_search(monkeypatch)
    if seed >= 16 and small_case(seed, loss)[1]["max_trees"] < 4:
        monkeypatch.setattr(search, "_QUICK_ROWS", 10)  # subgradient steps, as for large data
    check_against_enumeration(seed, loss)


def test_a_case_that_needs_branching_on_picks(monkeypatch):
    without_local_search(monkeypatch)
    branched = []
    branch = search.WeightSearch._branch
    monkeypatch.setattr(search.WeightSearch, "_branch", lambda *x: branched.append(branch(*x)))
    for seed in range(6):
        data = random_data(5, 25, seed)
        result = dc.fit(data, "exact", loss="l1", depth=3, max_trees=2)
        best = best_few_l1(columns(all_trees(data.products, 3), data), data, 2)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-6))
    assert branched


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_the_cheapest_patterns_are_those_of_a_full_list(k):
    offered = all_assortments(3)  # with the empty one
    cells = cell_loss(dc.ChoiceData.from_arrays(offered, np.eye(4)[[0] * 8]), "l1").cells
    patterns = Patterns(cells, k)
    costs = np.random.default_rng(k).normal(size=(2**k, len(cells)))

    def cost(pattern):
        own = np.flatnonzero(cells.rows == cells.rows[pattern[0]])
        return sum(costs[sum(2**s for s in range(k) if pattern[s] == c), c] for c in own)

    least = [min(map(cost, itertools.product(row[row >= 0], repeat=k))) for row in cells.numbers]
    assert patterns.least_cost(costs) == pytest.approx(sum(least))
    assert sorted(patterns.cheapest(costs)[1]) == pytest.approx(sorted(least))
    found, values = patterns.cheapest(costs, 3)
    assert list(map(cost, found)) == pytest.approx(values)
    assert patterns.costs(costs, found) == pytest.approx(values)


@pytest.mark.parametrize("loss", ["l1", "likelihood"])
def test_every_line_lies_below_its_cost(loss):
    cells = cell_loss(random_data(4, 10, 0), loss)
    rng = np.random.default_rng(0)
    low, high = np.sort(rng.random((2, 500, 1)) ** 4 * (rng.random((2, 500, 1)) < 0.9), axis=0)
    x = rng.random((500, 1))
    assert (cells.line(low, high, x) <= cells.costs(x) + 1e-15).all()


class Listing:
    """An exact pricer that shares no code with the package."""

    def __init__(self, problem):
        self.trees = all_trees(problem.products, problem.depth)
        self.tables = np.array([table(x, problem.products, problem.offered) for x in self.trees])

    def price(self, scores):
        totals = np.tensordot(self.tables, scores)
        return dc.PricingResult([self.trees[totals.argmax()]], totals.max())


class Boundless(Listing):
    def price(self, scores):
        return dc.PricingResult(super().price(scores).trees)


def test_a_plugins_pricer_proves_three_trees_alone():
    data = forest_data(6, 10, seed=1)
    own = dc.fit(data, "exact", loss="l1", depth=3, max_trees=3, pricer=Listing)
    assert (own.status, own.proven_by, own.settings["pricer"]) == ("optimal", "Listing", "Listing")
    built_in = dc.fit(data, "exact", loss="l1", depth=3, max_trees=3)
    assert own.objective == pytest.approx(built_in.objective, abs=1e-6)


@pytest.mark.parametrize("quick_rows", [10, 400])
@pytest.mark.parametrize("has_dp", [True, False])
def test_a_pricer_without_a_bound_proves_nothing_itself(has_dp, quick_rows, monkeypatch, recwarn):
    monkeypatch.setattr(search, "_QUICK_ROWS", quick_rows)
    if not has_dp:
        monkeypatch.setattr(dynamic, "MEMORY_LIMIT", 0)
    data = random_data(4, 12, 0)
    best = best_few_l1(columns(all_trees(data.products, 3), data), data, 2)
    result = dc.fit(data, "exact", loss="l1", depth=3, max_trees=2, pricer=Boundless)
    assert (result.status, result.proven_by) == (
        ("optimal", "dp") if has_dp else ("converged", None)
    )
    assert 0 < result.bound <= best + 1e-9  # the patterns alone prove something
    assert result.objective == pytest.approx(best, abs=1e-6)
    assert has_dp != any("cannot be proven" in str(each.message) for each in recwarn)


@pytest.mark.parametrize("limit", [0, 0.05, 1.5])
def test_the_gap_at_the_time_limit_is_honest(limit):
    result = dc.fit(forest_data(6, 40), "exact", loss="l1", max_trees=5, time_limit=limit)
    assert result.status == "time_limit"
    assert len(result.model.trees) <= 5
    assert result.bound is None or 0 <= result.bound < result.objective - 1e-3


def test_progress_can_stop_the_search(ticking_clock):
    def stop(step):
        if step.round == 8:
            raise StopIteration

    result = dc.fit(forest_data(6, 20), "exact", loss="l1", depth=3, max_trees=4, progress=stop)
    assert result.status == "interrupted"
    assert result.bound < result.objective


@pytest.mark.parametrize("method", ["exact", "ranking"])
def test_many_trees_get_a_local_search_and_the_bound_without_a_limit(method):
    data = forest_data(5, 20)
    free = dc.fit(data, method)
    results = [dc.fit(data, method, max_trees=k) for k in (7, 12, len(free.model.weights))]
    assert [result.status for result in results] == ["converged", "converged", "optimal"]
    assert [result.bound for result in results] == pytest.approx([free.bound] * 3, abs=1e-6)
    assert np.inf > results[0].objective > results[1].objective > results[2].objective


def test_too_few_trees_for_a_likelihood_are_refused():
    data = dc.ChoiceData.from_arrays([[1, 0], [1, 1]], [[1, 1, 0], [1, 2, 3]])
    with pytest.raises(dc.InputError, match="3 different options were chosen") as caught:
        dc.fit(data, "exact", max_trees=2)
    assert caught.value.hints == ({"max_trees": 3}, {"loss": "l1"})


def test_a_fit_without_the_time_to_cover_every_choice_says_so():
    with pytest.warns(dc.DFChoiceWarning, match="found no forest"):
        data = dc.draw_choices(dc.MNL(range(6), np.zeros(6)), np.eye(6, dtype=bool), None)
        result = dc.fit(data, "exact", max_trees=3, time_limit=0)
    assert (result.status, result.objective) == ("time_limit", np.inf)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_a_bound_on_reduced_costs_in_place_of_totals_is_refused(k):
    class Confused(Listing):
        def price(self, scores):
            return dc.PricingResult([], bound=0.0)

    with pytest.raises(dc.PluginError, match="false bound 0"):
        dc.fit(random_data(4, 9, 0), "exact", loss="l1", depth=3, max_trees=k, pricer=Confused)
