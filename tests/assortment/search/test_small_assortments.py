import numpy as np
import pytest

import dfchoice as dc
from dfchoice.assortment.problem.problem import build_problem
from dfchoice.assortment.search.small_assortments import search_small_assortments
from dfchoice.core.run import Clock
from tests.oracles import all_assortments

OFFERED = all_assortments(11)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    spread = (1, 3, 10)[seed % 3]
    model = dc.LatentClassMNL(range(11), rng.normal(0, spread, (4, 11)), rng.dirichlet(np.ones(4)))
    extras = [
        dc.FixedCost(dict(enumerate(rng.normal(0, 0.2, 11)))),
        dc.Capacity(dict(enumerate(rng.uniform(0.5, 2, 11))), 4),
        dc.MinSize(3),
        dc.Requires(0, 1),
        dc.MinPurchaseProbability(0.6),
    ]
    rules = [dc.MaxSize(5), *(rule for rule in extras if rng.random() < 0.4)]
    problem = build_problem([model], rng.uniform(-1, 9, 11), rules)
    allowed = OFFERED[problem.feasible(OFFERED)]
    values = problem.objective(allowed)
    poorest = allowed[np.where(values > 0, values, np.inf).argmin()]
    return problem, poorest, values.max()


@pytest.mark.parametrize("seed", range(24))
def test_from_the_poorest_start_it_equals_brute_force(seed):
    problem, start, optimum = random_problem(seed)
    offered, bound, status, _ = search_small_assortments(problem, start, Clock())
    assert status == "optimal" and problem.feasible(offered[None])[0]
    assert problem.value(offered) == pytest.approx(optimum, rel=1e-6)
    assert optimum <= bound <= optimum * (1 + 1e-6)


def test_without_time_its_bound_still_holds():
    problem, start, optimum = random_problem(0)
    solution = search_small_assortments(problem, start, Clock(0))
    assert solution.status == "time_limit" and solution.bound >= optimum


def test_it_agrees_with_scip_on_many_products(monkeypatch):
    rng = np.random.default_rng(0)
    revenues = rng.uniform(1, 100, 30)
    model = dc.LatentClassMNL(range(30), rng.normal(0, 2, (5, 30)) - revenues / 25, np.full(5, 0.2))
    with monkeypatch.context() as patch:
        patch.setattr("dfchoice.assortment.methods.solve_mip", None)
        direct = dc.optimize(model, revenues, [dc.MaxSize(4)])
    monkeypatch.setattr("dfchoice.assortment.methods.search_small_assortments", lambda *_: None)
    by_scip = dc.optimize(model, revenues, [dc.MaxSize(4)])
    assert (direct.assortment, direct.status) == (by_scip.assortment, by_scip.status)
