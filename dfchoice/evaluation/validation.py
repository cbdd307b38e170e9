"""Held-out error: comparing methods, and choosing options by cross-validation."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, NamedTuple, TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.checks import number, one_of
from dfchoice.core.errors import InputError, warn
from dfchoice.core.records import Records, Row, Tabular, rows_of
from dfchoice.data.cases import Cases
from dfchoice.data.choices import ChoiceData, Choices, as_choices
from dfchoice.data.splits import SplitBy, held_out_cases, split
from dfchoice.estimation.features.fit import estimator_of_cases, fit_cases, fit_cases_quietly
from dfchoice.estimation.fit import Estimator, find_estimator, fit_choices, fit_quietly, name_of
from dfchoice.estimation.losses import mean_l1
from dfchoice.estimation.result import FitResult
from dfchoice.evaluation.metrics import compared, compared_cases
from dfchoice.models.features.model import FeatureModel, cases_for, predict_cases

# A method's name, an estimator, or options with the method under the key "method".
MethodSpec: TypeAlias = str | Estimator | Mapping[str, Any]
Methods: TypeAlias = Iterable[str | Estimator] | Mapping[str, MethodSpec]

DEFAULT_METHODS = ("auto", "hcg", "ranking", "mnl", "halo")
METHODS_OF_CASES = ("auto", "latent-class", "mnl")

_FLOOR = 1e-9  # a smaller probability counts as no chance


@attrs.frozen
class Score(Tabular):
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
    missed : float
        The share of the held-out choices to which it gave no chance. If that is above 0, ``kl``
        and ``log_likelihood`` depend on the floor.
    """

    name: str
    kl: float
    l1: float
    log_likelihood: float
    seconds: float
    missed: float = 0.0


@attrs.frozen
class CrossValidation(Tabular):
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

    def _rows(self) -> list[Row]:
        return rows_of(self.scores)


def named_methods(methods: Methods, of_cases: bool = False) -> dict[str, dict[str, Any]]:
    """Checked arguments of ``fit``, by display name."""
    listed: Methods = [methods] if isinstance(methods, str) else methods
    specs = listed if isinstance(listed, Mapping) else {name_of(each): each for each in listed}
    named = {}
    for name, spec in specs.items():
        options = {"method": name, **spec} if isinstance(spec, Mapping) else {"method": spec}
        find = estimator_of_cases if of_cases else find_estimator
        find(options["method"], options.keys() - {"method"})
        named[name] = options
    if not named:
        raise InputError("methods must name at least one method")
    return named


class _HeldOutPart(NamedTuple):
    """One fold. Of cases, only the ``rows`` of ``test`` are scored, and the rest is history."""

    train: ChoiceData | Cases
    test: ChoiceData | Cases
    rows: Bools | None = None


def _parts(
    data: ChoiceData | Cases, test: ChoiceData | Cases | None, folds: int, by: SplitBy, seed: int
) -> list[_HeldOutPart]:
    if test is not None:
        if isinstance(data, Cases) and not isinstance(test, Cases):
            raise InputError("test must be cases too, so read it with the same arguments as data")
        return [_HeldOutPart(data, test)]
    if isinstance(data, Cases):
        masks = held_out_cases(data, folds, by, seed)
        return [_HeldOutPart(data[~rows], data, rows) for rows in masks]
    return [_HeldOutPart(*pair) for pair in split(data, folds, by=by, seed=seed)]


def _score(options: Mapping[str, Any], part: _HeldOutPart, floor: float, history: bool) -> Score:
    train, test, rows = part
    if isinstance(train, Cases):
        result = fit_cases_quietly(train, **options)
    else:
        result = fit_quietly(train, **options)
    model = result.model
    if isinstance(test, Cases):
        scored = slice(None) if rows is None else rows
        if isinstance(model, FeatureModel) and history:
            predicted = predict_cases(model, test, history=True)[0][scored]
        elif isinstance(model, FeatureModel):
            predicted = predict_cases(model, test[scored], history=False)[0]
        else:
            predicted = model.predict(test[scored])
        both = compared_cases(model, test[scored], predicted)
    else:
        both = compared(model, test)
    missed = float(both.counts[both.predicted < _FLOOR].sum() / both.counts.sum())
    l1 = mean_l1(both.predicted, both.shares)
    return Score("", both.divergence(floor), l1, -both.loss(floor), result.seconds, missed)


def _checked(data: Choices | Cases, history: bool = False) -> ChoiceData | Cases:
    cases_for(data, history)
    return data if isinstance(data, Cases) else as_choices(data)


def _scores(
    named: Mapping[str, Mapping[str, Any]],
    pairs: list[_HeldOutPart],
    floor: float,
    history: bool,
    executor: Executor | None,
) -> Records[Score]:
    """Each method's mean over the pairs of training and test data."""
    floor = number(floor, "floor", 0, 1)
    jobs = [(options, pair, floor, history) for options in named.values() for pair in pairs]
    done = list((map if executor is None else executor.map)(_score, *zip(*jobs, strict=True)))
    measures = [attrs.astuple(score)[1:] for score in done]
    means = np.reshape(measures, (len(named), len(pairs), -1)).mean(axis=1)
    return Records(Score(name, *row) for name, row in zip(named, means.tolist(), strict=True))


def compare(
    data: Choices | Cases,
    methods: Methods = DEFAULT_METHODS,
    *,
    test: Choices | Cases | None = None,
    folds: int = 5,
    by: SplitBy = "assortment",
    floor: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    history: bool = False,
) -> Records[Score]:
    """Score several methods on the same held-out data.

    Parameters
    ----------
    data
        Choices, cases, or a frame that ``read_choices`` reads.
    methods
        A list of names or estimators. Or a mapping from display names to options, as in
        ``{'deep': {'method': 'hcg', 'depth': 5}}``. For cases the default is ``'auto'``,
        ``'latent-class'`` and ``'mnl'``, and any other method sees only the assortments.
    test
        Choices to score on. Then all of ``data`` is fitted, and no folds are made.
    folds, by, seed
        As for ``split``.
    floor
        Predictions below this are raised to it, by default to 1e-9. At 0, a held-out choice that
        has no chance makes ``kl`` infinite.
    executor
        A ``concurrent.futures`` executor for the fits. By default they run one after another.
    history
        For cases: whether each held-out case is predicted given the same customer's earlier cases
        in its table. By default it is predicted as that of a new customer.

    Returns
    -------
    list of Score
        In the order of the methods. It prints as a table, and has ``to_frame``.

    Raises
    ------
    InputError
        If a method or an option is unknown, or the data is too little to split.

    Warns
    -----
    DFChoiceWarning
        If a method gave a held-out choice no chance, unless a floor above 0 was asked for.

    Examples
    --------
    >>> import dfchoice as dc
    >>> logit, halo = dc.compare(dc.example()[0], ["mnl", "halo"])
    >>> halo.kl < logit.kl
    True
    """
    of_cases = isinstance(data, Cases)
    is_default = of_cases and methods is DEFAULT_METHODS
    named = named_methods(METHODS_OF_CASES if is_default else methods, of_cases)
    data = _checked(data, history and test is None)
    pairs = _parts(data, None if test is None else _checked(test, history), folds, by, seed)
    scores = _scores(named, pairs, _FLOOR if floor is None else floor, history, executor)
    for score in () if floor else scores:
        if score.missed:
            outcome = f"counts {_FLOOR:g} for each" if floor is None else "is infinite"
            warn(
                f"{score.name!r} gave no chance to {100 * score.missed:.2g}% of the held-out "
                f"choices, so its KL {outcome}. Compare by L1 too, or choose a floor"
            )
    return scores


def cross_validate(
    data: Choices | Cases,
    method: str | Estimator,
    grid: Mapping[str, Sequence[Any]],
    *,
    folds: int = 5,
    metric: Literal["kl", "l1"] = "kl",
    by: SplitBy = "assortment",
    floor: float = _FLOOR,
    seed: int = 0,
    executor: Executor | None = None,
    history: bool = False,
    **options: Any,
) -> CrossValidation:
    """Pick a method's options by their error on held-out data.

    Parameters
    ----------
    data
        Choices, cases, or a frame that ``read_choices`` reads.
    method
        A name or an estimator, as for ``fit``.
    grid
        The values to try, as in ``{'depth': [3, 4, 5]}``. Every combination is fitted, and of
        equal scores the first wins.
    folds, by, seed
        As for ``split``.
    metric
        ``'kl'`` or ``'l1'``.
    floor
        As for ``kl_divergence``.
    executor
        A ``concurrent.futures`` executor for the fits. By default they run one after another.
    history
        As for ``compare``.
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
    data = _checked(data, history)
    specs = named_methods(methods, isinstance(data, Cases))
    scores = _scores(specs, _parts(data, None, folds, by, seed), floor, history, executor)
    best = points[int(np.argmin([getattr(score, metric) for score in scores]))]
    names = (", ".join(f"{k}={v!r}" for k, v in point.items()) for point in points)
    named = tuple(attrs.evolve(s, name=name) for s, name in zip(scores, names, strict=True))
    if isinstance(data, Cases):
        return CrossValidation(best, fit_cases(data, method, **options | best), named)
    return CrossValidation(best, fit_choices(data, method, **options | best), named)
