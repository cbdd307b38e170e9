"""How a command ends when it is interrupted, or cannot write."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import dfchoice as dc
from tests import by_hand
from tests.cli.running import run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs signals and /dev/full")

# Estimators that say when they have begun. The second is deaf to Python's signals, as an LP is.
SCRIPT = """
import hashlib, time
import dfchoice as dc
from dfchoice.cli.main import main

def waiting(data):
    print("begun", flush=True)
    time.sleep(600)

def solving(data):
    print("begun", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

dc.register("estimator", "waiting", waiting)
dc.register("estimator", "solving", solving)
main()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dc.save(by_hand.MODEL, "model")
    dc.write_choices(by_hand.DATA, "choices.csv")


@pytest.mark.parametrize(
    "line",
    [
        "fit choices.csv --method waiting -o model",
        "fit choices.csv --method solving -o model",
        "simulate --methods solving --n-products 3 --n-assortments 4 --workers 2",
    ],
)
def test_ctrl_c_ends_with_status_130_and_leaves_the_old_file(line):
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            assert any(line.startswith("begun") for line in child.stdout)
            child.send_signal(signal.SIGINT)
            _, errors = child.communicate(timeout=60)  # it also waits for the workers
        finally:
            child.kill()
    assert (child.returncode, errors.strip()) == (130, "Interrupted.")
    assert dc.load("model") == by_hand.MODEL


def predict(output, *flags):
    command = [sys.executable, "-m", "dfchoice", "predict", "model", "--offer", "a", *flags]
    return subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, check=False)


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_a_full_disk_is_one_line(flags):
    with open("/dev/full", "w") as full:
        ended = predict(full, *flags)
    assert ended.returncode == 2
    assert ended.stderr.splitlines() == ["Error: [Errno 28] No space left on device"]


def test_standard_output_is_appended_to():
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        assert predict(log, "-o", "/dev/stdout").returncode == 0
    assert Path("log").read_text().splitlines()[:2] == ["earlier", "assortment,choice,probability"]


@pytest.mark.parametrize("output", ["model", "missing/model", "/proc/model"])
def test_an_output_that_cannot_be_written_is_refused_before_the_fit(output, monkeypatch):
    os.chmod("model", 0o444)
    monkeypatch.setattr("dfchoice.cli.fit.fit", lambda *_, **__: pytest.fail("it was fitted"))
    assert f"cannot write {output}" in run(f"fit choices.csv -o {output}", 2).stderr


def test_a_name_that_promises_another_format_is_pointed_out():
    assert "not written as .json" in run("predict model --offer a -o out.json", 2).stderr
    assert "will hold html" in run("inspect model --html page.pdf").stderr
    assert "will hold msgpack" in run("fit choices.csv --method mnl -o model.xlsx").stderr
