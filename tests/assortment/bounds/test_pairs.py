import itertools
import threading
import time

import numpy as np
import pytest
from scipy import optimize, sparse

import dfchoice as dc
from dfchoice.assortment.bounds.branching import search_by_pairs
from dfchoice.assortment.bounds.cycles import cycle_cuts
from dfchoice.assortment.bounds.pairs import pair_program
from dfchoice.assortment.bounds.pdhg import Program
from dfchoice.assortment.mip.search import solve_mip
from dfchoice.assortment.problem.problem import Solution, build_problem
from dfchoice.core.run import Clock, Status
from tests.oracles import all_assortments


def test_every_step_of_the_first_order_method_bounds_the_optimum():
    rng = np.random.default_rng(0)
    rows, gains = rng.normal(size=(12, 20)), rng.normal(size=20)
    limits = rows @ rng.random(20)
    exact = -optimize.linprog(-gains, rows[3:], limits[3:], rows[:3], limits[:3], (0, 1)).fun
    program = Program(gains, sparse.csr_array(rows), limits, 3)
    for _ in range(30):
        program.improve(1, Clock())
        assert program.bound >= exact - 1e-9
    assert program.bound == pytest.approx(exact, rel=1e-4)


def test_cycle_cuts_cut_off_the_point_and_no_assortment():
    pairs = np.array(list(itertools.combinations(range(7), 2))).T[:, ::2]
    rng = np.random.default_rng(0)
    differ = rng.choice([0.02, 0.98], pairs.shape[1])
    rows, limits = cycle_cuts(pairs, differ, rng)
    assert len(limits) and (rows @ differ > limits).all()
    shelves = all_assortments(7).T
    assert (rows @ (1.0 * (shelves[pairs[0]] != shelves[pairs[1]])) <= limits[:, None]).all()


def random_problem(seed):
    rng = np.random.default_rng(seed)
    model = dc.ground_truth(("forest", "ranking")[seed % 2], 8, n_trees=30, depth=5, seed=seed)
    rules = [
        dc.MaxSize(5),
        dc.FixedCost(dict(enumerate(rng.normal(0, 0.1, 8), 1))),
        dc.MustOffer(2),
    ]
    problem = build_problem([model], rng.uniform(-2, 9, 8), rules[: seed % 4])
    offered = all_assortments(8)
    return problem, offered[problem.feasible(offered)]


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_and_branching_closes_it(seed):
    problem, allowed = random_problem(seed)
    values = problem.objective(allowed)
    root = pair_program(problem).program
    root.improve(8, Clock())
    assert values.max() - 1e-12 <= root.bound < problem.ceiling
    # A start that is below the optimum must not pull the bound down with it.
    found = search_by_pairs(problem, allowed[np.argsort(values)[len(values) // 2]], Clock())
    assert values.max() <= found.bound <= values.max() + 0.01 * abs(values.max())
    assert problem.value(found.offered) == pytest.approx(values.max())
    assert problem.feasible(found.offered[None, :])[0]


@pytest.mark.parametrize("time_limit", [None, 600])
def test_a_proof_by_pairs_ends_the_other_search(time_limit, monkeypatch):
    problem, allowed = random_problem(0)

    def stuck(problem, best, benders, seed, clock):
        while not clock.expired:
            assert clock.elapsed < 60
            time.sleep(0.01)
        return Solution(best, problem.ceiling, Status.TIME_LIMIT)

    monkeypatch.setattr("dfchoice.assortment.bounds.branching._DELAY", 0.01)
    monkeypatch.setattr("dfchoice.assortment.methods.solve_mip", stuck)
    result = dc.optimize(problem.models[0], problem.goals[0].revenues, (), time_limit, method="mip")
    assert result.status == "optimal"
    assert result.bound == pytest.approx(problem.objective(allowed).max())


def test_scip_ends_when_another_thread_stops_its_clock():
    model = dc.ground_truth("forest", 100, n_trees=500, depth=5)
    problem = build_problem([model], np.random.default_rng(0).uniform(1, 9, 100), [])
    clock = Clock(120)
    threading.Timer(2, clock.stop).start()
    assert solve_mip(problem, None, False, 0, clock).status == "time_limit"
    assert clock.elapsed < 100  # and so not by SCIP's own limit
