"""Held-out error: comparing methods, and choosing options by cross-validation."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from dfchoice.core.checks import number, one_of
from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData
from dfchoice.data.splits import SplitBy, split
from dfchoice.estimation.fit import Estimator, find_estimator, fit_choices, fit_quietly, name_of
from dfchoice.estimation.result import FitResult
from dfchoice.evaluation.metrics import kl_divergence, l1_error, log_likelihood

# A method's name, an estimator, or options with the method under the key "method".
MethodSpec: TypeAlias = str | Estimator | Mapping[str, Any]
Methods: TypeAlias = Iterable[str | Estimator] | Mapping[str, MethodSpec]

DEFAULT_METHODS = ("auto", "hcg", "ranking", "mnl", "halo")


@attrs.frozen
class Score:
    """One method's errors on data that it was not fitted to, as means over the folds.

    Attributes
    ----------
    name : str
        That of the method.
    kl, l1 : float
        As from ``kl_divergence`` and ``l1_error``. Lower is better.
    log_likelihood : float
        Per choice. Higher is better.
    seconds : float
        The time of one fit.
    """

    name: str
    kl: float
    l1: float
    log_likelihood: float
    seconds: float


@attrs.frozen
class CrossValidation:
    """The options that predicted best.

    Attributes
    ----------
    best : dict
        Their values.
    result : FitResult
        The fit of all the data with them.
    scores : tuple of Score
        One for each combination.
    """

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


def _score(options: Mapping[str, Any], train: ChoiceData, test: ChoiceData, floor: float) -> Score:
    result = fit_quietly(train, **options)
    model = result.model
    choices = float(test.counts.sum())
    kl = kl_divergence(model, test, floor)
    l1 = l1_error(model, test)
    return Score("", kl, l1, log_likelihood(model, test, floor) / choices, result.seconds)


def compare(
    data: ChoiceData,
    methods: Methods = DEFAULT_METHODS,
    *,
    test: ChoiceData | None = None,
    folds: int = 5,
    by: SplitBy = "assortment",
    floor: float = 0.0,
    seed: int = 0,
    executor: Executor | None = None,
) -> list[Score]:
    """Score several methods on the same held-out data.

    Parameters
    ----------
    data
        The choices.
    methods
        A list of names or estimators. Or a mapping from display names to options, as in
        ``{'deep': {'method': 'hcg', 'depth': 5}}``.
    test
        Choices to score on. Then all of ``data`` is fitted, and no folds are made.
    folds, by, seed
        As for ``split``.
    floor
        Predictions below this are raised to it. Without one, an observed choice that has no
        chance makes the result infinite.
    executor
        A ``concurrent.futures`` executor for the fits. By default they run one after another.

    Returns
    -------
    list of Score
        In the order of the methods.

    Raises
    ------
    InputError
        If a method or an option is unknown, or the data is too little to split.

    Examples
    --------
    >>> import dfchoice as dc
    >>> logit, halo = dc.compare(dc.example()[0], ["mnl", "halo"])
    >>> halo.kl < logit.kl
    True
    """
    named = named_methods(methods)
    floor = number(floor, "floor", 0, 1)
    pairs = split(data, folds, by=by, seed=seed) if test is None else [(data, test)]
    jobs = [(options, *pair, floor) for options in named.values() for pair in pairs]
    done = list((map if executor is None else executor.map)(_score, *zip(*jobs, strict=True)))
    measures = [attrs.astuple(score)[1:] for score in done]
    means = np.reshape(measures, (len(named), len(pairs), -1)).mean(axis=1)
    return [Score(name, *row) for name, row in zip(named, means.tolist(), strict=True)]


def cross_validate(
    data: ChoiceData,
    method: str | Estimator,
    grid: Mapping[str, Sequence[Any]],
    *,
    folds: int = 5,
    metric: Literal["kl", "l1"] = "kl",
    floor: float = 1e-9,
    seed: int = 0,
    executor: Executor | None = None,
    **options: Any,
) -> CrossValidation:
    """Pick a method's options by their error on held-out assortments.

    Parameters
    ----------
    data
        The choices.
    method
        A name or an estimator, as for ``fit``.
    grid
        The values to try, as in ``{'depth': [3, 4, 5]}``. Every combination is fitted, and of
        equal scores the first wins.
    folds, seed
        As for ``split``.
    metric
        ``'kl'`` or ``'l1'``.
    floor
        As for ``kl_divergence``.
    executor
        A ``concurrent.futures`` executor for the fits. By default they run one after another.
    **options
        These go to every fit.

    Returns
    -------
    CrossValidation

    Raises
    ------
    InputError
        As ``compare`` does, and if the grid has no list of values for an option.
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
