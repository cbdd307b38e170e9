import itertools

import numpy as np
import pytest
from scipy import optimize, special

import dfchoice as dc
from dfchoice.core.run import Clock
from dfchoice.estimation.prior import full_prior
from dfchoice.estimation.tilt import FlowModel, Tilt
from tests.oracles import all_assortments, forest_data, random_data, table


def test_the_rational_prior_is_the_mnl():
    attraction, offered = np.array([1, 2, 0.5, 3]), all_assortments(3)
    model = FlowModel((1, 2, 3), *full_prior(attraction, 0, 4), gap=0)
    np.testing.assert_allclose(
        model.predict(offered), dc.MNL([1, 2, 3], np.log(attraction[1:])).predict(offered)
    )


def prior_trees(prior, k=0, state=0):
    """Every tree of the lattice with its prior probability."""
    level = prior.lattice[k]
    for arc in np.flatnonzero(level.source == state):
        node, share = int(level.nodes[arc]), prior.shares[k][arc]
        if node <= 0:
            yield dc.Leaf(-node or None), share
            continue
        sides = (prior_trees(prior, k + 1, child) for child in level.sides(np.array([arc]))[:, 0])
        for (left, p), (right, q) in itertools.product(*sides):
            yield dc.Split(node, left, right), share * p * q


def test_the_dual_solution_equals_the_primal_over_all_trees():
    data, strength = random_data(2, 3, 0), 0.05
    prior, counts = full_prior(np.array([1, 2, 0.5]), 0.5, 3), data.counts / data.counts.sum()
    trees, chances = zip(*prior_trees(prior), strict=True)
    tables = np.array([table(tree, data.products, data.offered) for tree in trees])

    def primal(logits):
        weights = special.softmax(logits)
        fit = special.xlogy(counts, np.tensordot(weights, tables, 1)).sum()
        return strength * special.rel_entr(weights, chances).sum() - fit

    weights = special.softmax(optimize.minimize(primal, np.log(chances), tol=1e-9).x)
    tilt = Tilt(prior, data.offered)
    scores, gap = tilt.solve(
        counts[tilt.cells.mask], strength, np.zeros(len(tilt.cells)), 1e-10, Clock()
    )
    assert gap < 1e-9
    found = tilt.cells.table(tilt.predict(tilt.shares(scores)[1]))
    np.testing.assert_allclose(found, np.tensordot(weights, tables, 1), atol=1e-4)


@pytest.mark.parametrize("n_trees", [None, 3000])
def test_regularized_runs_from_the_mnl_to_the_best_fit(n_trees):
    data = forest_data(5, 25)
    strong = dc.fit(data, "regularized", strength=1e3, irrationality=0, n_trees=n_trees)
    weak = dc.fit(data, "regularized", strength=1e-4, depth=4, irrationality=0.9, n_trees=n_trees)
    assert strong.objective == pytest.approx(dc.fit(data, "mnl").objective, abs=2e-3)
    assert weak.objective == pytest.approx(dc.fit(data, "exact", depth=4).objective, abs=2e-3)
    assert (weak.status, weak.model.depth) == ("converged", 4)
    assert weak.settings["duality_gap"] <= 1e-5


@pytest.mark.parametrize("family", ["forest", "halo"])
def test_the_default_beats_the_papers_estimator_and_the_mnl(family):
    truth = dc.ground_truth(family, 6, seed=3)
    data = dc.draw_choices(truth, dc.draw_assortments(6, 30), 20_000)
    result, offered = dc.fit(data), all_assortments(6)
    rivals = [dc.l1_distance(truth, dc.fit(data, method).model) for method in ("hcg", "mnl")]
    assert dc.l1_distance(truth, result.model) < min(rivals)
    assert type(result.model) is dc.DecisionForest
    assert (result.model.predict(offered)[np.column_stack([np.ones(64, bool), offered])] > 0).all()
    assert result.settings["cv_kl"] < result.settings["mnl_cv_kl"]
    assert result.settings["thinning_kl"] <= 1e-5
    assert sum(member["weight"] for member in result.settings["blend"]) == pytest.approx(1)


@pytest.mark.parametrize("m", [1, 2, 4])
@pytest.mark.parametrize("choices", [None, 20_000])
def test_the_default_follows_a_few_well_observed_assortments(m, choices):
    data = forest_data(4, m, choices)
    assert dc.l1_error(dc.fit(data).model, data) < 0.03


def test_the_default_learns_a_forest_over_many_products(monkeypatch):
    monkeypatch.setattr("dfchoice.estimation.families._WORK", 1e5)  # as if its lattice were large
    truth = dc.ground_truth("forest", 12, n_trees=5, depth=3)
    data = dc.draw_choices(truth, dc.draw_assortments(12, 150), 30_000)
    error = dc.l1_distance(truth, dc.fit(data).model, samples=500)
    assert error < dc.l1_distance(truth, dc.fit(data, "mnl").model, samples=500) / 2
