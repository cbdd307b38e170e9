"""What a fit says about its pricers, and comparing pricers."""

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.estimation.columns.pricers.dynamic import DynamicPricer
from tests.oracles import all_trees, forest_data, random_data, table


class Empty:
    def __init__(self, problem):
        pass

    def price(self, scores):
        return dc.PricingResult([])


class NeverBuys(Empty):
    def price(self, scores):
        return dc.PricingResult([dc.Leaf(None)])


def counting():
    """An exact pricer of one tree a round, and its own record of what it returned."""
    returned = []

    class Counting(DynamicPricer):
        def price(self, scores):
            result = super().price(scores)
            returned.append(result.trees[0] if result.trees else None)
            return dc.PricingResult(result.trees[:1], result.bound)

    return Counting, returned


@pytest.mark.parametrize("pricer", [Empty, NeverBuys])
def test_a_pricer_that_finds_nothing_fails_the_check(pricer):
    with pytest.raises(dc.PluginError, match="finds nothing"):
        dc.testing.check_pricer(pricer)


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_the_credit_goes_to_the_pricer_that_did_the_work(loss):
    with pytest.warns(dc.DFChoiceWarning, match="'Empty' found no column; all came from .*'dp'"):
        result = dc.fit(random_data(4, 12, 0), "exact", depth=3, loss=loss, pricer=Empty)
    empty, exact = result.pricers
    assert (result.status, result.proven_by, result.nodes) == ("optimal", "dp", None)
    assert (empty.name, empty.columns, empty.bounds, exact.name) == ("Empty", 0, 0, "dp")
    assert empty.calls == exact.calls == exact.bounds > 1
    assert exact.columns > 0 < exact.seconds < result.seconds
    assert ["proven_by", "dp"] in map(str.split, str(result).splitlines())
    assert result.settings["pricer"] == "Empty, dp"


def test_the_counts_are_those_that_the_pricer_kept_itself():
    pricer, returned = counting()
    result = dc.fit(random_data(4, 12, 0), "exact", depth=3, loss="l1", pricer=pricer)
    (stats,) = result.pricers
    assert (stats.calls, stats.bounds, result.proven_by) == (
        len(returned),
        len(returned),
        "Counting",
    )
    assert stats.columns == len(returned) - 1  # the last call only gives the proof


def test_a_heuristic_proves_nothing_and_the_flow_needs_one_bound():
    data = random_data(4, 12, 0)
    heuristic = dc.fit(data, "hcg", depth=3)
    assert (heuristic.proven_by, heuristic.pricers[0].bounds) == (None, 0)
    flow = dc.fit(data, "exact", depth=3, loss="l1", master="flow")
    assert (flow.proven_by, flow.pricers[0].calls, flow.pricers[0].columns) == ("dp", 1, 0)


def test_branch_and_price_counts_its_nodes():
    pricer, _ = counting()
    result = dc.fit(random_data(3, 5, 0), "exact", depth=3, loss="l1", max_trees=2, pricer=pricer)
    assert (result.status, result.proven_by) == ("optimal", "Counting")
    assert result.nodes > 1


@pytest.mark.parametrize("loss", ["likelihood", "l1"])
def test_pricers_are_compared_on_the_same_duals(loss):
    seen = {"first": [], "second": []}

    def enumerating(name, rank):
        class Enumerating:
            def __init__(self, problem):
                self.trees = all_trees(problem.products, problem.depth)
                self.tables = [table(x, problem.products, problem.offered) for x in self.trees]

            def price(self, scores):
                seen[name].append(scores.copy())
                totals = np.tensordot(self.tables, scores).round(9)
                return dc.PricingResult([self.trees[(totals == np.unique(totals)[rank]).argmax()]])

        return Enumerating

    pricers = {"first": enumerating("first", -1), "second": enumerating("second", -2)}
    pricers |= {"dp": "dp", "none": Empty}
    scores = dc.compare_pricers(forest_data(4, 12), pricers, loss=loss, depth=3, problems=3)
    first, second, exact, none = scores
    np.testing.assert_array_equal(seen["first"], seen["second"])
    assert [score.name for score in scores] == list(pricers)
    assert (first.problems, first.improved, first.best, first.quality, first.bounds) == (
        3,
        3,
        3,
        1,
        0,
    )
    assert (exact.best, exact.bounds, second.best) == (3, 3, 0)
    assert (none.improved, none.quality) == (0, 0)
    assert 0 < second.quality < 1


def test_a_false_bound_shows_in_a_comparison():
    class Boastful(Empty):
        def price(self, scores):
            return dc.PricingResult([], bound=1.0)

    with pytest.raises(dc.PluginError, match="false bound"):
        dc.compare_pricers(forest_data(4, 12), Boastful)
