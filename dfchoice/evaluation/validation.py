"""Held-out error: comparing methods, and choosing options by cross-validation."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import attrs
import numpy as np

from dfchoice.core.checks import number, one_of
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData
from dfchoice.data.splits import split
from dfchoice.estimation.fit import Estimator, find_estimator, fit_choices, fit_quietly, name_of
from dfchoice.estimation.result import FitResult
from dfchoice.evaluation.metrics import kl_divergence, l1_error, log_likelihood

# A method's name, an estimator, or options with the method under the key "method".
MethodSpec: TypeAlias = str | Estimator | Mapping[str, Any]
Methods: TypeAlias = Iterable[str | Estimator] | Mapping[str, MethodSpec]

DEFAULT_METHODS = ("auto", "hcg", "ranking", "mnl", "halo")


@attrs.frozen
class Score:
    """One method's held-out errors, as means over the folds. ``log_likelihood`` is per choice."""

    name: str
    kl: float
    l1: float
    log_likelihood: float
    seconds: float


@attrs.frozen
class CrossValidation:
    """The ``best`` options, the ``result`` of fitting all data with them, and all ``scores``."""

    best: dict[str, Any]
    result: FitResult
    scores: tuple[Score, ...]


def named_methods(methods: Methods) -> dict[str, dict[str, Any]]:
    """Checked arguments of ``fit``, by display name."""
    listed: Methods = [methods] if isinstance(methods, str) else methods
    specs = listed if isinstance(listed, Mapping) else {name_of(each): each for each in listed}
    named = {}
    for name, spec in specs.items():
        options = {"method": name, **spec} if isinstance(spec, Mapping) else {"method": spec}
        find_estimator(options["method"], options.keys() - {"method"})
        named[name] = options
    if not named:
        raise InputError("methods must name at least one method")
    return named


def _score(
    options: Mapping[str, Any], train: ChoiceData, test: ChoiceData, floor: float
) -> tuple[float, float, float, float]:
    result = fit_quietly(train, **options)
    model, choices = result.model, float(test.counts.sum())
    kl, l1 = kl_divergence(model, test, floor), l1_error(model, test)
    return kl, l1, log_likelihood(model, test, floor) / choices, result.seconds


def compare(
    data: ChoiceData,
    methods: Methods = DEFAULT_METHODS,
    *,
    test: ChoiceData | None = None,
    folds: int = 5,
    by: str = "assortment",
    floor: float = 0.0,
    seed: int = 0,
    executor: Executor | None = None,
) -> list[Score]:
    """Held-out errors of several methods on the same folds, or on a given ``test`` set.

    ``methods`` lists names or estimators, or maps display names to options, as in
    ``{"deep": {"method": "hcg", "depth": 5}}``. The fits run on ``executor`` if one is given.
    """
    named, floor = named_methods(methods), number(floor, "floor", 0, 1)
    pairs = split(data, folds, by=by, seed=seed) if test is None else [(data, test)]
    jobs = [(options, *pair, floor) for options in named.values() for pair in pairs]
    done = list((map if executor is None else executor.map)(_score, *zip(*jobs, strict=True)))
    means = np.reshape(done, (len(named), len(pairs), -1)).mean(axis=1)
    return [Score(name, *row) for name, row in zip(named, means.tolist(), strict=True)]


def cross_validate(
    data: ChoiceData,
    method: str | Estimator,
    grid: Mapping[str, Sequence[Any]],
    *,
    folds: int = 5,
    metric: str = "kl",
    floor: float = 1e-9,
    seed: int = 0,
    executor: Executor | None = None,
    **options: Any,
) -> CrossValidation:
    """Pick the best combination in ``grid``, such as ``{"depth": [3, 4, 5]}``, by assortment folds.

    ``metric`` is ``"kl"`` or ``"l1"``. Other ``options`` go to every fit. Of equal scores the first
    wins.
    """
    one_of(metric, "metric", ("kl", "l1"))
    for name, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Iterable) or not len(values):
            raise InputError(f"grid[{name!r}] must be a list of values; got {values!r}")
    points = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
    methods = {str(k): {"method": method, **options, **point} for k, point in enumerate(points)}
    scores = compare(data, methods, folds=folds, floor=floor, seed=seed, executor=executor)
    best = points[int(np.argmin([getattr(score, metric) for score in scores]))]
    names = (", ".join(f"{k}={v!r}" for k, v in point.items()) for point in points)
    named = tuple(attrs.evolve(s, name=name) for s, name in zip(scores, names, strict=True))
    return CrossValidation(best, fit_choices(data, method, **options | best), named)
