import json
import os
import subprocess
import sys

import attrs
import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core.registry import ESTIMATORS
from tests.oracles import random_data


@pytest.fixture
def with_plugin(tmp_path):
    """Runs the command line with a package of these entry points installed."""
    info = tmp_path / "extra-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1.0\n")
    (tmp_path / "good.py").write_text(
        "import dfchoice\ndef fit(data): return dfchoice.fit(data, 'mnl')"
    )
    (tmp_path / "bad.py").write_text("raise SystemExit('boom')")
    dc.write_choices(random_data(3, 5, 0), tmp_path / "c.csv")

    def run(entries, line):
        (info / "entry_points.txt").write_text(f"[dfchoice.estimators]\n{entries}\n")
        command, env = (
            [sys.executable, "-m", "dfchoice", *line.split()],
            os.environ | {"PYTHONPATH": str(tmp_path)},
        )
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def test_a_broken_plugin_warns_and_breaks_nothing_else(with_plugin):
    entries = "good = good:fit\nbad = bad:fit"
    listed = with_plugin(entries, "plugins --json")
    states = {(row["name"], row["origin"], row["status"]) for row in json.loads(listed.stdout)}
    assert {
        ("good", "extra 1.0", "ok"),
        ("bad", "extra 1.0", "broken"),
        ("dp", "dfchoice", "ok"),
    } <= states
    assert "Warning: the estimator 'bad' from extra 1.0 is broken" in listed.stderr
    fitted = with_plugin(entries, "fit c.csv -o m --method good")
    assert (listed.returncode, fitted.returncode, fitted.stderr) == (0, 0, "")


def test_a_name_clash_is_an_error(with_plugin):
    for line in ("fit c.csv -o m --method mnl", "plugins"):
        run = with_plugin("mnl = good:fit", line)
        assert run.returncode == 2
        assert "claimed by dfchoice and extra 1.0" in run.stderr


def test_registering_by_a_call(monkeypatch):
    monkeypatch.setattr(ESTIMATORS, "_registered", list(ESTIMATORS._registered))
    dc.register("estimator", "mine", lambda data: dc.fit(data, "mnl"))
    assert dc.fit(random_data(3, 5, 0), "mine").settings["method"] == "mine"
    with pytest.raises(dc.PluginError, match="taken by dfchoice"):
        dc.register("estimator", "mnl", print)


def constant(make_tree, bound=None):
    class Constant:
        def __init__(self, problem):
            self.tree = make_tree(*problem.products[:2])

        def price(self, scores):
            return dc.PricingResult([self.tree], bound)

    return Constant


NONE = dc.Leaf(None)


@pytest.mark.parametrize(
    ("pricer", "message"),
    [
        (constant(lambda a, b: dc.Leaf(a)), "invalid tree.*Requirement 2"),
        (constant(lambda a, b: dc.Leaf("stranger")), "invalid tree.*unknown product"),
        (constant(lambda a, b: dc.Split(a, dc.Split(b, NONE, NONE), NONE)), "invalid tree.*limits"),
        (constant(lambda a, b: NONE, bound=-50), "false bound"),
        (constant(lambda a, b: NONE, bound=np.nan), "false bound"),
    ],
)
def test_a_bad_pricer_is_caught_by_the_check_and_by_both_masters(pricer, message):
    with pytest.raises(dc.PluginError, match=message):
        dc.testing.check_pricer(pricer)
    for loss in ("likelihood", "l1"):
        with pytest.raises(dc.PluginError, match=message):
            dc.fit(random_data(3, 5, 0), "exact", depth=2, loss=loss, pricer=pricer)


def test_a_heuristic_that_claims_a_bound_is_caught():
    class Boastful:
        def __init__(self, problem):
            pass

        def price(self, scores):
            return dc.PricingResult([NONE], scores[:, 0].sum())

    with pytest.raises(dc.PluginError, match="false bound"):
        dc.testing.check_pricer(Boastful)


@pytest.mark.parametrize(
    ("row", "message"),
    [([0.5, 0.4], "sum to one"), ([0.5, 0.5], "not offered"), ([2, -1], "negative")],
)
def test_a_bad_model_is_caught(row, message):
    class Fixed(dc.ChoiceModel):
        products = ("a",)

        def predict_array(self, offered):
            return np.tile(row, (len(offered), 1))

    with pytest.raises(dc.PluginError, match=message):
        dc.testing.check_model(Fixed())


@pytest.mark.parametrize(
    ("lie", "message"),
    [
        ({"objective": 0}, "objective"),
        ({"bound": 9}, "false bound"),
        ({"status": "optimal"}, "needs a bound"),
    ],
)
def test_a_lying_estimator_is_caught(lie, message):
    with pytest.raises(dc.PluginError, match=message):
        dc.testing.check_estimator(lambda data, **_: attrs.evolve(dc.fit(data, "mnl"), **lie))
