"""Every hand-written gradient against finite differences, near the optimum and far from it.

The functions are caught on their way into the minimizer, so they are exactly those of the library.
"""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import dfchoice as dc
from dfchoice.assortment.chain import solve
from dfchoice.core.run import Clock
from dfchoice.estimation import lbfgs
from dfchoice.estimation.blend.families import Classes, Halo
from dfchoice.estimation.distillation.sampling import ForestSize, Sampler
from tests.assortment.chain.cases import random_model
from tests.retail.demand import judging, random_logs, simulated

pytestmark = pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")


def choices(seed):
    truth = dc.ground_truth("forest", 5, seed=seed)
    return dc.draw_choices(truth, dc.draw_assortments(5, 20, seed=seed), 300, seed=seed)


def fit_halos(seed):
    dc.fit(choices(seed), "halo", ridge=1)
    next(Halo().path(choices(seed), Clock()))


def fit_groups(seed):
    data = choices(seed)
    classes = next(Classes(seed, (1.0,), (3,)).path(data, Clock())).model
    Sampler([(1.0, classes.members[0])], data, seed, Clock()).forest(ForestSize(4, 200))


def fit_logs(seed):
    small = random_logs.random_traits(seed, products=9, stores=4, periods=16, traffic=300)
    dc.fit(judging.read(random_logs.chain(seed, small)), "attributes")
    dc.fit(dc.read_log(simulated.simulate(seed=seed, stores=3, weeks=12).sales), "mnl")


# For each module that minimizes: a job that runs it, and whether it computes in single precision.
JOBS = {
    "estimation.logit.halo": (fit_halos, False),
    "estimation.logit.classes": (
        lambda seed: dc.fit(choices(seed), "latent-class", n_classes=3, restarts=1),
        False,
    ),
    "estimation.logit.context": (
        lambda seed: next(Classes(seed, (1.0,), (3,)).path(choices(seed), Clock())),
        True,
    ),
    "estimation.regularized.tilt": (lambda seed: dc.fit(choices(seed), "regularized"), False),
    "estimation.distillation.groups": (fit_groups, True),
    "retail.demand.shares.fit": (fit_logs, False),
}


def test_every_module_that_minimizes_is_listed():
    root = Path(dc.__file__).parent
    users = {
        ".".join(path.relative_to(root).with_suffix("").parts)
        for path in root.rglob("*.py")
        if "lbfgs import" in (text := path.read_text(encoding="utf-8")) or "jac=" in text
    }
    # features/test_likelihood.py checks the last, one array of coefficients at a time.
    others = "estimation.lbfgs", "assortment.chain.prices", "estimation.features.posterior"
    assert users == {*JOBS, *others}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", JOBS)
def test_the_gradient_belongs_to_the_loss(name, seed, monkeypatch):
    job, is_single = JOBS[name]
    searches = []

    def spy(function, start, *arguments, **options):
        found = lbfgs.minimize(function, start, *arguments, **options)
        searches.append((function, found.point))
        return found

    monkeypatch.setattr(importlib.import_module(f"dfchoice.{name}"), "minimize", spy)
    job(seed)
    assert searches
    rng = np.random.default_rng(seed)
    steps, tolerance = ((3e-3, 3e-4, 1e-5), 0.03) if is_single else ((1e-5,), 1e-4)
    for function, optimum in searches:
        # In standard errors, or for a loss per choice in about the data's whole information.
        for distance in (0.1, 1, 10) if is_single else (0.1, 1, 10, 100, 1000):
            point = optimum + distance * rng.normal(size=len(optimum))
            value, gradient = function(point)
            assert np.isfinite(value) and np.isfinite(gradient).all()
            size = np.linalg.norm(gradient)
            rounding = abs(value) * (5e-7 if is_single else 1e-13)
            random = rng.normal(size=len(point))
            # The last coordinates alone, as a few wrong slopes could hide among many right ones.
            ends = np.eye(len(point), k=len(point) - 4)[:4]
            for direction in (gradient / (size or 1), random / np.linalg.norm(random), *ends):
                # Single precision needs a long step, and a steep place a short one.
                assert any(
                    slope_of(function, point, step * direction) / step
                    == pytest.approx(
                        gradient @ direction, tolerance, rounding / step + tolerance * size / 100
                    )
                    for step in steps
                ), distance


@pytest.mark.parametrize("clusters", [None, 1])
@pytest.mark.parametrize("seed", range(2))
def test_the_gradient_belongs_to_a_chains_smoothed_bound(seed, clusters, monkeypatch):
    minimize, searches = optimize.minimize, []

    def spy(function, start, **options):
        found = minimize(function, start, **options)
        searches.append((function, found.x))
        return found

    monkeypatch.setattr(optimize, "minimize", spy)
    monkeypatch.setattr(solve, "_LONG_SEARCH", 1)
    monkeypatch.setattr(solve, "search_jointly", lambda *_: np.inf)
    rng = np.random.default_rng(seed)
    dc.optimize_chain(
        {store: random_model("mnl", 18, rng) for store in range(3)},
        rng.uniform(1, 3, 18),
        [dc.MaxSize(6)],
        chain_constraints=[dc.FixedCost(0.02), dc.MaxSize(9), dc.MinUnits([1, 2, 3], 0.5)],
        clusters=clusters,
    )
    assert searches
    for function, optimum in searches[0], searches[-1]:
        assert len(optimum) == 3 * 18 + 2  # the charges, the floor and the limit on the list
        for distance in 0.1, 1, 10, 100:
            point = optimum + distance * rng.normal(size=len(optimum))
            slopes = [slope_of(function, point, step) / 1e-5 for step in 1e-5 * np.eye(len(point))]
            assert function(point)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-5), distance


def slope_of(function, point, step):
    return (function(point + step)[0] - function(point - step)[0]) / 2
