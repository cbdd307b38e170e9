"""Bounds for attribute models and logit classes, against enumeration."""

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.assortment.bounds.attributes import bound_by_squeezing
from dfchoice.assortment.bounds.class_sum import ClassSum
from dfchoice.assortment.bounds.quadratic import most_over_signs, quadratic_above, quadratic_bound
from dfchoice.assortment.bounds.squeezing import maximize
from dfchoice.assortment.problem.problem import build_problem
from dfchoice.core.run import Clock
from tests.assortment.chain.cases import LINEAR, random_model, random_rule
from tests.models.markets import random_attribute_model, random_demand
from tests.oracles import all_assortments


def random_sum(seed, n=9):
    """Faint to vast attractions, revenues of either sign, and classes with and without owner."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 2 * n)
    owners = np.where(rng.random(count) < 0.7, rng.integers(n, size=count), n)
    pulls = rng.lognormal(rng.uniform(-4, 2), rng.uniform(0.1, 3), (n, count))
    pulls *= np.arange(n)[:, None] != owners
    revenues = np.sort(rng.normal(rng.uniform(-1, 3), 1, n))
    denominators = 1 + rng.exponential(1, count) * rng.integers(2)
    weights = rng.dirichlet(np.ones(count))
    numerators = (denominators - 1) * rng.normal(1, 1, count)
    linear = rng.normal(0, 0.1, n)
    return ClassSum(0.3, linear, revenues, weights, pulls, owners, numerators, denominators), rng


@pytest.mark.parametrize("seed", range(60))
def test_the_quadratic_is_above_the_function_everywhere(seed):
    function, rng = random_sum(seed)
    everything = all_assortments(9)
    values = function(everything)
    for centre in everything[[values.argmax(), *rng.integers(512, size=3)]]:
        slopes, bends = quadratic_above(function, centre)
        changes = 1.0 * everything - centre
        above = function(centre[None]) + changes @ slopes + (changes @ bends * changes).sum(axis=1)
        assert (above >= values - 1e-9 * np.abs(bends).sum() - 1e-12).all()
        assert quadratic_bound(function, centre, Clock()) >= above.max() - 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_the_semidefinite_bound_holds_and_is_near(seed):
    half = np.random.default_rng(seed).normal(size=(10, 10))
    matrix = half @ half.T
    signs = 2.0 * all_assortments(10) - 1
    most = (signs @ matrix * signs).sum(axis=1).max()
    assert most <= most_over_signs(matrix, Clock()) <= np.pi / 2 * most  # Nesterov's theorem
    assert most <= most_over_signs(matrix, Clock(0))


@pytest.mark.parametrize("seed", range(60))
def test_squeezing_bounds_the_maximum_and_finds_it_with_enough_work(seed):
    function, rng = random_sum(seed)
    start, free = rng.random(9) < 0.5, rng.random(9) < 0.9
    everything = all_assortments(9)
    most = function(everything[(everything == start)[:, ~free].all(axis=1)]).max()
    assert maximize(function, start, free, 0, Clock())[1] >= most - 1e-10
    assert maximize(function, start, free, 1e9, Clock(0))[1] >= most - 1e-10
    best, bound = maximize(function, start, free, 1e9, Clock())
    assert function(best[None])[0] == pytest.approx(most) == bound


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_holds_under_any_rules_from_any_start(seed):
    rng, n = np.random.default_rng(seed), 10
    model = random_attribute_model(n, rng)
    if seed % 3 == 1:
        model = dc.Blend([model, random_model("latent-class", n, rng)], [0.6, 0.4])
    if seed % 2:
        model = random_demand(model, rng).at("north", prices={1: 3.0, 2: 5.0})
    rules = [random_rule(kind, n, rng) for kind in rng.choice(LINEAR, rng.integers(3))]
    rules += [dc.FixedCost(rng.uniform(-0.02, 0.1)), dc.MinPurchaseProbability(0.5)][: seed % 5]
    problem = build_problem([model], rng.uniform(-1, 10, n), rules)
    allowed = all_assortments(n)[problem.feasible(all_assortments(n))]
    for start in allowed[rng.permutation(len(allowed))[:2]]:
        found = bound_by_squeezing(problem, start, Clock(), rng.choice([0, 1e6]))
        assert found.bound >= problem.objective(allowed).max() - 1e-10
        assert problem.feasible(found.offered[None])[0]
        assert problem.value(found.offered) >= problem.value(start)


@pytest.mark.parametrize("n", [60, 250])
def test_optimize_gives_a_useful_bound_at_any_size(n):
    rng = np.random.default_rng(n)
    model = random_attribute_model(n, rng)
    best = dc.optimize(model, rng.uniform(1, 3, n), [dc.MaxSize(n // 2)])
    assert best.objective <= best.bound <= 1.01 * best.objective
