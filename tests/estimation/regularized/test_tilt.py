import itertools

import numpy as np
import pytest
from scipy import optimize, special

import dfchoice as dc
from dfchoice.core.arrays import all_subsets
from dfchoice.core.run import Clock
from dfchoice.estimation.blend.forest_families import Regularized
from dfchoice.estimation.regularized.model import FlowModel
from dfchoice.estimation.regularized.prior import TreePrior, full_prior
from dfchoice.estimation.regularized.tilt import Tilt
from tests.oracles import all_assortments, random_data, table


def test_the_rational_prior_is_the_mnl():
    attraction, offered = np.array([1, 2, 0.5, 3]), all_assortments(3)
    model = FlowModel((1, 2, 3), *full_prior(attraction, 0, 4), gap=0)
    np.testing.assert_allclose(
        model.predict(offered),
        dc.MNL([1, 2, 3], np.log(attraction[1:])).predict(offered),
        atol=1e-6,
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
    scores, gap, status = tilt.solve(
        counts[tilt.cells.mask], strength, np.zeros(len(tilt.cells)), 1e-10, Clock()
    )
    assert gap < 1e-9 and status == "converged"
    found = tilt.cells.table(tilt.predict(tilt.tilted(scores).shares))
    np.testing.assert_allclose(found, np.tensordot(weights, tables, 1), atol=1e-4)


@pytest.mark.parametrize(("depth", "n_trees"), [(1, None), (4, None), (7, 300)])
def test_states_predict_as_the_lattice_does(depth, n_trees):
    data, _ = dc.example()
    _, flow, _ = next(Regularized(0.5, depth, n_trees, 0, (0.01,)).path(data, Clock()))
    tilt = Tilt(TreePrior(flow.lattice, flow.shares), all_subsets(6))
    expected = tilt.cells.table(tilt.predict(flow.shares))
    np.testing.assert_allclose(flow.states.predict(all_subsets(6)), expected, atol=1.1e-6)
