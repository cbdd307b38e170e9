"""SCIP's statuses, and errors inside its callbacks."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize

import dfchoice as dc
from dfchoice.core import scip
from dfchoice.core.run import Clock
from tests.oracles import forest_data


@pytest.mark.parametrize("status", ["inforunbd", "unbounded", "memlimit", "unknown"])
def test_a_failure_of_scip_is_neither_a_proof_nor_a_time_limit(status, monkeypatch):
    real = scip.ending_of
    monkeypatch.setattr(scip, "ending_of", lambda _: real(status))
    model = dc.ground_truth("forest", 25)
    with pytest.warns(dc.DFChoiceWarning, match="nothing is proven"):
        result = dc.optimize(model, np.arange(25), method="mip")
    assert result.status == "converged"
    assert result.bound > result.objective


def test_a_failure_of_highs_is_no_time_limit(monkeypatch):
    failed = optimize.OptimizeResult(status=4, message="numerical trouble")
    monkeypatch.setattr(optimize, "linprog", lambda *_, **__: failed)
    data = forest_data(4, 8)
    with pytest.warns(dc.DFChoiceWarning) as caught:
        assert dc.fit(data, "rts", loss="l1").status == "stalled"
    assert "numerical trouble" in str(caught[0].message)
    assert dc.fit(data, "exact", loss="l1", master="flow").status == "optimal"  # by another master


def lazy_solver(violated):
    solver = scip.Solver()
    x = [solver.scip.addVar(vtype="B", obj=-1 - k) for k in range(4)]
    solver.add_lazy(lambda solution, add: violated(solver, x, solution, add))
    return solver


def test_lazy_rows_hold_where_no_lp_is_solved():
    """A run that is resumed after a limit meets such nodes. It must branch there, and not spin."""

    def more_than_two(solver, x, solution, add):
        return sum(solver.scip.getSolVal(solution, each) for each in x) > 2.5

    with lazy_solver(more_than_two) as solver:
        solver.scip.setParam("lp/solvefreq", -1)
        assert solver.solve(Clock(60)) == scip.Ending.SOLVED
        assert solver.scip.getObjVal() == -7
        assert solver.scip.getNLPs() == 0


def test_ctrl_c_in_a_lazy_callback_stays_itself():
    def interrupted(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), lazy_solver(interrupted) as solver:
        solver.solve(Clock())


def test_the_locals_of_a_callbacks_error_can_be_printed():
    code = """
import traceback, numpy, pyscipopt
import dfchoice as dc
from dfchoice.core.scip import Solver

add_lazy = Solver.add_lazy
Solver.add_lazy = lambda self, _: add_lazy(self, lambda found, add: found is not None and 1 / 0)
try:
    dc.optimize(dc.ground_truth("forest", 25), numpy.arange(25), method="benders")
except ZeroDivisionError as error:
    print(*traceback.TracebackException.from_exception(error, capture_locals=True).format())
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert b"ZeroDivisionError" in ended.stdout
