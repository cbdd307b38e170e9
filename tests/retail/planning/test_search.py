"""The local search against enumeration, and the light form of a forest against the lattice."""

import itertools

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core.arrays import all_subsets
from dfchoice.retail.planning.inputs.store_rules import StoreRules
from dfchoice.retail.planning.search.assortments import AssortmentSearch
from dfchoice.retail.planning.search.clusters import (
    common_assortment,
    own_assortments,
    shared_assortments,
)
from dfchoice.retail.planning.uncertainty.ensemble import Ensemble
from dfchoice.retail.planning.uncertainty.store_models import ChainModel
from tests.retail.demand import simulated
from tests.retail.planning import chains

N = 13
LABELS = simulated.labels(N)
RULES = [
    [],
    [dc.MaxSize(5)],
    [dc.ExactSize(8), dc.MustOffer("p3"), dc.NeverTogether(LABELS[:4])],
    [dc.Capacity(dict(zip(LABELS, np.linspace(1, 3, N), strict=True)), 9), dc.FixedCost(0.01)],
    [dc.MaxSize(7), dc.Requires("p1", ["p2", "p5"]), dc.MinPurchaseProbability(0.3)],
]


def searches(rules, seed):
    rng = np.random.default_rng(seed)
    shifts, today = rng.normal(0, 0.4, (6, N)), rng.random((6, N)) < 0.7
    member = ChainModel(simulated.segments(N, seed), shifts, np.zeros((6, N)), np.full(6, 100.0))
    limits = StoreRules(tuple(LABELS), tuple(range(6)), rules, {}, None, today, today & False)
    margins, costs = np.tile(rng.uniform(0.3, 2, N), (6, 1)), np.tile(100 * limits.costs, (6, 1))
    ensemble = Ensemble((member,), margins, costs)
    exact, local = (AssortmentSearch(ensemble, limits, today, np.ones(6)) for _ in range(2))
    local.is_exhaustive = False
    return exact, local


@pytest.mark.parametrize("rules", RULES, ids=range(len(RULES)))
def test_the_local_search_comes_close_to_enumeration(rules):
    ratios = []
    for seed in range(4):
        exact, local = searches(rules, seed)
        for stores in [*np.arange(6)[:, None], np.arange(6)]:
            best, found = (each.best(stores, exact.today[stores[:1]]) for each in (exact, local))
            assert (best is None) == (found is None)
            if best is not None:
                values = exact.values(np.array([best, found]))[stores].sum(axis=0)
                ratios.append(values[1] / values[0])
    assert 0.97 < min(ratios) <= max(ratios) <= 1 + 1e-12
    assert np.mean(ratios) > 0.998


@pytest.mark.parametrize("count", [2, 3])
def test_clusters_come_close_to_the_best_combination(count):
    for seed in range(4):
        search, _ = searches([dc.ExactSize(3), dc.MustNotOffer(LABELS[7:])], seed)
        values = search.values(all_subsets(N))
        values = values[:, np.isfinite(values[0])]
        picks = np.array(list(itertools.combinations(range(values.shape[1]), count)))
        own = np.array(own_assortments(search, None, lambda _: None))
        shelves = shared_assortments(search, count, np.vstack([common_assortment(search), own]))
        assert len(np.unique(shelves, axis=0)) <= count
        best = values[:, picks].max(axis=2).sum(axis=0).max()
        assert np.trace(search.values(shelves)) == pytest.approx(best, rel=0.002)


def test_a_plan_of_more_products_than_are_enumerated():
    truth = simulated.simulate(simulated.segments(17, 0), stores=8, weeks=26, traffic=3000)
    made = chains.quiet_plan(truth.sales, None, [dc.MaxSize(9)])
    assert chains.true_profit(truth, made.assortments) > 0.98 * chains.best_profit(truth, 9)
    at_limit = {point.size: point.gain for point in made.size_curve}[9]
    assert at_limit == pytest.approx(made.gain, abs=0.002)
    assert "without a proof" in made.notes["How the plan was made"][3]
