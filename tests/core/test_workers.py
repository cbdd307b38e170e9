import multiprocessing
import subprocess
import sys
from concurrent.futures import Executor, Future

import pytest

import dfchoice as dc
from tests.retail.demand import simulated

# Code given with -c cannot be imported by a worker, like that of a notebook.
SPAWNED = """
import multiprocessing, sys, warnings
import dfchoice as dc

multiprocessing.set_start_method("spawn")
warnings.simplefilter("ignore")

def mine(data):
    return dc.fit(data, "mnl")

dc.register("estimator", "registered", mine)
small = dict(n_products=3, n_assortments=5, replications=1, workers=2)
rows = dc.run_study(["halo"], ["mnl", "registered", mine], **small).rows
assert [row.error for row in rows] == [None] * 3, rows
assert len({row.l1 for row in rows}) == 1

from dfchoice.cli.main import main
main(["plan", sys.argv[1], "--by", "kind", "--workers", "2", "-o", sys.argv[2]])
"""


@pytest.fixture
def export(tmp_path):
    lines = simulated.simulate(simulated.logit(4), stores=3, weeks=10).sales
    lines["kind"] = lines["product"].map({"p1": "x", "p2": "x", "p3": "y", "p4": "y"})
    lines.to_csv(tmp_path / "all.csv", index=False)
    return tmp_path / "all.csv"


def test_studies_and_plans_run_on_spawned_workers(export, tmp_path):
    command = [sys.executable, "-c", SPAWNED, export, tmp_path / "out"]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ended.returncode == 0, ended.stderr
    assert set(dc.load_plan(tmp_path / "out" / "y").products) == {"p3", "p4"}


class CancelsTheFirst(Executor):
    has_cancelled = False

    def submit(self, job):
        future = Future()
        if self.has_cancelled:
            future.set_result(job())
        else:
            self.has_cancelled = future.cancel()
        return future


def test_a_cancelled_cell_fails_alone():
    small = {"n_products": 3, "n_assortments": 5, "replications": 3}
    rows = dc.run_study(["halo"], ["mnl"], executor=CancelsTheFirst(), **small).rows
    assert "cancelled" in rows[0].error
    assert [row.error for row in rows[1:]] == [None, None]


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
def test_a_cancelled_category_fails_alone(export, tmp_path):
    plans = dc.plan_categories(export, "kind", tmp_path / "out", executor=CancelsTheFirst())
    failed = [each for each in plans.values() if not isinstance(each, dc.Plan)]
    assert len(plans) == 2
    assert ["cancelled" in str(error) for error in failed] == [True]


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_a_script_without_a_main_guard_gets_advice(method, tmp_path):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform has no {method}")
    (tmp_path / "study.py").write_text(
        "import multiprocessing\n"
        "import dfchoice as dc\n"
        f"multiprocessing.set_start_method({method!r}, force=True)\n"
        "dc.run_study(['halo'], ['mnl'], n_products=3, n_assortments=5, workers=1)\n"
    )
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    (error,) = (line for line in done.stderr.splitlines() if "DFChoiceError:" in line)
    assert 'if __name__ == "__main__":' in error
