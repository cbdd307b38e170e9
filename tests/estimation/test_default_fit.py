import itertools

import numpy as np
import pytest
from scipy import optimize, special

import dfchoice as dc
from dfchoice.core.run import Clock
from dfchoice.estimation.families import Regularized
from dfchoice.estimation.prior import full_prior
from dfchoice.estimation.result import Run
from dfchoice.estimation.tilt import FlowModel, Tilt
from dfchoice.estimation.validation import Validation, walk_path, weigh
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


def test_families_are_blended_by_their_distance_from_the_best():
    weights = weigh(np.array([0.5, 0, 1, 3]))  # the MNL counts only as the best; e^-9 is a sliver
    np.testing.assert_allclose(weights, np.array([0, 1, np.exp(-1), 0]) / (1 + np.exp(-1)))


def test_the_default_is_the_blend_that_it_reports(monkeypatch):
    """Two families that are wrong in opposite ways both get a weight, and meet in the middle."""
    products, offered = [1, 2], all_assortments(2)[1:]
    models = [dc.MNL(products, utilities) for utilities in ([5, 5], [0.5, -0.5], [-0.5, 0.5])]
    families = [Fixed({None: model}) for model in models]
    monkeypatch.setattr("dfchoice.estimation.auto._families", lambda *_: families)
    counts = 1000 * np.column_stack([np.ones(3), offered])
    result = dc.fit(dc.ChoiceData(products, offered, counts))
    weights = [member["weight"] for member in result.settings["blend"]]
    assert weights == pytest.approx([0.5, 0.5], abs=0.05)
    middle = (models[1].predict(offered) + models[2].predict(offered)) / 2
    np.testing.assert_allclose(result.model.predict(offered), middle, atol=0.02)


class Fixed:
    """A family whose models do not depend on the data."""

    def __init__(self, models, usual=None):
        self.models, self.usual, self.settings = models, usual, {}

    def path(self, data, clock):
        return iter(self.models.items())


@pytest.mark.parametrize(("error", "expected"), [(0.01, 1.0), (2, 0.1)])
def test_the_usual_strength_stays_unless_it_is_a_standard_error_behind(error, expected):
    data = dc.draw_choices(dc.MNL(range(6), np.zeros(6)), all_assortments(6)[1:], 2000)
    best = dc.fit(data, "mnl").model
    family = Fixed({1.0: dc.MNL(best.products, best.utilities + error), 0.1: best}, usual=1.0)
    (choice,) = walk_path(family, Validation(data, 0), Clock(), Run())
    assert choice.strength == expected


def test_an_irrational_prior_is_calibrated_to_the_market_shares():
    truth = dc.MNL(range(5), [2, 1, 0, -1, -2])
    data = dc.draw_choices(truth, all_assortments(5)[1:], None)
    ((_, prior),) = Regularized(0.2, 6, None, 0, strengths=[1e6]).path(data, Clock())
    shares = prior.predict(data.offered).mean(axis=0)
    assert np.abs(shares - data.shares.mean(axis=0)).sum() < 0.1


def test_no_time_still_gives_a_forest_better_than_a_blind_guess():
    data = forest_data(12, 60)
    result = dc.fit(data, time_limit=0)
    assert result.status == "time_limit"
    assert result.objective == pytest.approx(-dc.log_likelihood(result.model, data) / 20_000)
    assert result.objective < np.log(1 + data.offered.sum(axis=1)).mean()
