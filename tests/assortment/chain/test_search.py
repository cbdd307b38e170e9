"""The local search of stores, groups and clusters, against enumeration."""

import itertools

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.assortment.chain.groups import free_search
from dfchoice.assortment.chain.inputs import checked_chain
from dfchoice.assortment.chain.search import ChainSearch
from dfchoice.core.arrays import all_subsets
from dfchoice.core.run import Clock
from tests.models.markets import random_demand
from tests.retail.demand import simulated

N = 13
LABELS = simulated.labels(N)
RULES = [
    [],
    [dc.MaxSize(5)],
    [dc.ExactSize(8), dc.MustOffer("p3"), dc.NeverTogether(LABELS[:4])],
    [dc.Capacity(dict(zip(LABELS, np.linspace(1, 3, N), strict=True)), 9), dc.FixedCost(0.01)],
    [dc.MaxSize(7), dc.Requires("p1", ["p2", "p5"]), dc.MinPurchaseProbability(0.3)],
]


def chain_of(rules, seed, clusters=None):
    """Six stores with one base and their own tastes, and an assortment for each to start from."""
    rng, base = np.random.default_rng(seed), simulated.segments(N, seed)
    models = {store: random_demand(base, rng, taste=0.4).at("north") for store in range(6)}
    chain, _ = checked_chain(models, rng.uniform(0.3, 2, N), rules, None, None, (), clusters)
    return chain, rng.random((6, N)) < 0.7


@pytest.mark.parametrize("rules", RULES, ids=range(len(RULES)))
def test_the_local_search_comes_close_to_enumeration(rules):
    ratios = []
    for seed in range(4):
        chain, today = chain_of(rules, seed)
        exact, local = (
            free_search(chain, Clock(), is_exhaustive) for is_exhaustive in (True, False)
        )
        for stores in [*np.arange(6)[:, None], np.arange(6)]:
            best, found = (each.best(stores, today[stores[:1]]) for each in (exact, local))
            assert (best is None) == (found is None)
            if best is not None:
                values = exact.values(np.array([best, found]))[stores].sum(axis=0)
                ratios.append(values[1] / values[0])
    assert 0.97 < min(ratios) <= max(ratios) <= 1 + 1e-12
    assert np.mean(ratios) > 0.998


@pytest.mark.parametrize("count", [2, 3])
def test_clusters_come_close_to_the_best_combination(count):
    for seed in range(4):
        chain, today = chain_of([dc.ExactSize(3), dc.MustNotOffer(LABELS[7:])], seed, count)
        values = free_search(chain, Clock()).values(all_subsets(N))
        values = values[:, np.isfinite(values[0])]
        picks = np.array(list(itertools.combinations(range(values.shape[1]), count)))
        search = ChainSearch(chain, seed, is_exhaustive=True)
        search.begin(Clock(), [today])
        assert len(np.unique(search.answer.offered, axis=0)) <= count
        best = values[:, picks].max(axis=2).sum(axis=0).max()
        assert search.answer.value == pytest.approx(best, rel=0.002)
