import itertools
import os
from types import SimpleNamespace

import numpy as np
import pytest

import dfchoice as dc
from tests.models.markets import random_attribute_model


def pytest_configure(config):
    """Parallel tests fill the cores, and BLAS's own threads would only wait for each other."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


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
