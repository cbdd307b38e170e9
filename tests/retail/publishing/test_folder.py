import hashlib
import os
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest

import dfchoice as dc
from dfchoice.retail.planning.result.file import plain_figures
from dfchoice.storage.values import pack_field
from tests.retail.planning import chains

FILES = ["model.msgpack", "plan.msgpack", "plan.xlsx", "report.html"]
GOLDEN = (-0.662955288, -0.716983819, -0.608926757)  # of dropping p1, in plan-v1.msgpack


@pytest.fixture
def folder(tmp_path):
    dc.save_plan(chains.plan(), tmp_path / "new" / "out")
    return tmp_path / "new" / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_loaded_plan_is_the_saved_one(folder):
    plan, loaded = chains.plan(), dc.load_plan(folder)
    assert sorted(contents(folder)) == FILES
    assert plain_figures(loaded) == plain_figures(plan)
    assert loaded.what_if("p1", "p2", prices={"p3": 2}) == plan.what_if(
        "p1", "p2", prices={"p3": 2}
    )
    assert dc.load(folder / "model.msgpack") == plan.model == loaded.model
    assert isinstance(plan.model.base, dc.Blend)


def test_a_plan_of_format_1_opens_and_answers_as_it_did():
    plan = dc.load_plan(Path(__file__).with_name("plan-v1.msgpack"))
    change = plan.what_if(drop=["p1"])
    assert (change.gain, *change.interval) == pytest.approx(GOLDEN)
    assert (plan.products["p1"].gain, *plan.products["p1"].interval) == pytest.approx(GOLDEN)


def test_a_plan_with_attributes_is_saved_whole(tmp_path):
    plan = chains.branded_plan()
    dc.save_plan(plan, tmp_path)
    loaded = dc.load_plan(tmp_path)
    assert plain_figures(loaded) == plain_figures(plan)
    assert loaded.what_if("p1", "p41") == plan.what_if("p1", "p41")


def test_a_plan_of_format_2_opens_and_answers_as_it_did():
    plan = dc.load_plan(Path(__file__).with_name("plan-v2.msgpack"))
    change, facts = plan.what_if(drop=["p1"]), plan.products["p1"]
    assert (change.gain, *change.interval) == pytest.approx((facts.gain, *facts.interval))
    assert change.transfers[None] == pytest.approx(facts.incremental)
    assert (plan.new_products, plan.attribute_values["brand"]["p1"]) == (("p5",), "Brand 1")
    assert plan.moves[-1].gain > plan.moves[0].gain


def test_a_plan_of_format_3_opens_and_answers_as_it_did():
    change = dc.load_plan(Path(__file__).with_name("plan-v3.msgpack")).what_if(drop=["p1"])
    assert (change.gain, *change.interval) == pytest.approx((-0.13171717, -0.19259867, -0.07083567))
    assert change.leaving_interval == pytest.approx((0.09513270, 0.46335847))


def test_an_older_plan_is_saved_again_whole(tmp_path):
    plan = dc.load_plan(Path(__file__).with_name("plan-v2.msgpack"))
    dc.save_plan(plan, tmp_path)
    loaded = dc.load_plan(tmp_path)
    assert plain_figures(loaded) == plain_figures(plan)
    assert list(loaded.products["p1"].transfers) == list(plan.products["p1"].transfers)
    assert loaded.what_if("p1") == plan.what_if("p1")


def test_a_replicate_takes_about_a_byte_for_each_pair_of_products(tmp_path):
    plan = chains.branded_plan()
    dc.save_plan(plan, tmp_path)
    content = (tmp_path / "plan.msgpack").read_bytes()
    central, *others = msgpack.unpackb(content[:-32], strict_map_key=False)["members"]
    n_pairs = len(plan.products) * (len(plan.products) - 1) / 2
    assert not any("likeness" in each["base"]["arrays"] for each in (central, *others))
    assert max(len(each["base"]["steps"]) for each in others) < 1.5 * n_pairs
    others[0]["base"]["steps"] = others[0]["base"]["steps"][:-40]
    (tmp_path / "plan.msgpack").write_bytes(resealed(content, members=[central, *others]))
    with pytest.raises(dc.ModelFileError, match="inconsistent"):
        dc.load_plan(tmp_path)


def test_a_what_if_loads_no_solver(folder):
    code = (
        "import sys; from dfchoice.cli.main import main\n"
        "main(['what-if', sys.argv[1], '--drop', 'p1'], standalone_mode=False)\n"
        "assert not {'scipy', 'pyscipopt', 'openpyxl', 'jinja2'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, folder], check=True, capture_output=True)


def resealed(content, **changes):
    body = msgpack.packb(msgpack.unpackb(content[:-32], strict_map_key=False) | changes)
    return body + hashlib.sha256(body).digest()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: b"", "not a plan"),
        (lambda content: dc.dumps(chains.plan().model), "not a plan"),
        (lambda content: content[:-100], "checksum"),
        (lambda content: resealed(content, version=4), "upgrade dfchoice"),
        (lambda content: resealed(content, members=[{}]), "inconsistent"),
        (lambda content: resealed(content, members=[]), "lacks the models"),
        (lambda content: resealed(content, margins=pack_field(np.ones((2, 2)))), "the shape"),
    ],
)
def test_a_damaged_plan_is_refused(folder, damage, message):
    path = folder / "plan.msgpack"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(dc.ModelFileError, match=message):
        dc.load_plan(folder)


@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize(("function", "call"), [("fsync", 7), ("replace", 2), ("replace", 4)])
def test_a_failed_save_leaves_the_earlier_plan_whole(folder, monkeypatch, error, function, call):
    (folder / "mine.txt").write_text("mine")
    before, real, calls = contents(folder), getattr(os, function), iter(range(1, 99))
    other = chains.nasty_plan()

    def failing(*arguments):
        if next(calls) == call:
            raise error
        return real(*arguments)

    monkeypatch.setattr(os, function, failing)
    with pytest.raises((dc.DFChoiceError, KeyboardInterrupt)):
        dc.save_plan(other, folder)
    assert contents(folder) == before
    dc.save_plan(other, folder)
    assert [name for name, old in before.items() if contents(folder)[name] == old] == ["mine.txt"]
    assert len(contents(folder)) == 5
