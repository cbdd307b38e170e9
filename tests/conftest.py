import itertools
import os
import re
from types import SimpleNamespace

import numpy as np
import pytest

import dfchoice as dc
from dfchoice.core import errors
from tests.models.markets import random_attribute_model


def pytest_configure(config):
    """Parallel tests fill the cores, and BLAS's own threads would only wait for each other."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def no_hint_is_lost(monkeypatch):
    """Every error and warning of every test must hold as data the hints that its text shows."""
    made, original = [], errors._WithHints.__init__

    def remembered(self, *args):
        original(self, *args)
        made.append((str(self), vars(self)))  # a copy gets its hints only after this call

    monkeypatch.setattr(errors._WithHints, "__init__", remembered)
    yield
    for text, fields in made:
        assert len(re.findall(r" `[a-z_]+=[^`]+`", text)) <= len(fields.get("hints", ())), text


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(params=["forest", "ranking", "mnl", "latent-class", "halo", "attribute"])
def any_model(request):
    if request.param == "attribute":
        return random_attribute_model(5, np.random.default_rng(0))
    if request.param == "mnl":
        return dc.MNL(range(1, 6), [0.3, -1, 2, 0, 0.5])
    return dc.ground_truth(request.param, 5)


@pytest.fixture
def ticking_clock(monkeypatch):
    """Each look at the clock takes 20 ms, so a limit falls at the same step on every machine."""
    looks = itertools.count(step=0.02)
    monkeypatch.setattr("dfchoice.core.run.time", SimpleNamespace(monotonic=looks.__next__))
