import itertools
import threading

import numpy as np
import pytest
from scipy import optimize, sparse

import dfchoice as dc
from dfchoice.assortment.bounds.branching import pair_bound
from dfchoice.assortment.bounds.cycles import cycle_cuts
from dfchoice.assortment.bounds.pairs import pair_program
from dfchoice.assortment.bounds.pdhg import Program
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


def test_cycle_cuts_cut_off_the_point_and_no_shelf():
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
    # A record that is below the optimum must not pull the bound down with it.
    bound = pair_bound(problem, float(np.median(values)), Clock())
    assert values.max() <= bound <= values.max() + 0.01 * abs(values.max())


def test_a_search_that_runs_out_of_time_takes_the_second_bound(monkeypatch):
    problem, allowed = random_problem(0)
    done = threading.Event()

    def bound(*arguments):
        found = pair_bound(*arguments)
        done.set()
        return found

    def stuck(problem, best, *_):
        assert done.wait(60)
        return Solution(best, problem.ceiling, Status.TIME_LIMIT)

    monkeypatch.setattr("dfchoice.assortment.bounds.branching.pair_bound", bound)
    monkeypatch.setattr("dfchoice.assortment.bounds.branching._DELAY", 0.01)
    monkeypatch.setattr("dfchoice.assortment.methods.solve_mip", stuck)
    result = dc.optimize(problem.models[0], problem.goals[0].revenues, time_limit=60, method="mip")
    assert result.status == "optimal"
    assert result.bound == pytest.approx(problem.objective(allowed).max())
