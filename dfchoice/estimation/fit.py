"""Finding an estimator by name, and running it on choices."""

import inspect
import math
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import attrs

from dfchoice.core.errors import InputError, PluginError, warn
from dfchoice.core.registry import ESTIMATORS
from dfchoice.core.run import Clock, Status
from dfchoice.data.choices import ChoiceData, as_data
from dfchoice.estimation.convergence import has_failed, why_unsettled
from dfchoice.estimation.evidence import with_rises
from dfchoice.estimation.result import FitResult
from dfchoice.models.coverage import NOBODY_WALKS_AWAY, describe_training

Estimator: TypeAlias = Callable[..., FitResult]


def fit_choices(data: ChoiceData, method: str | Estimator, **options: Any) -> FitResult:
    """Fit a choice model, and warn if it did not settle or the data cannot show lost sales.

    The model gets a record of the decoys that the data supports.
    """
    result = fit_quietly(data, method, **options)
    warn_if_unsettled(result.status)
    if not data.counts[:, 0].any():
        warn(NOBODY_WALKS_AWAY)
    return attrs.evolve(result, model=with_rises(result.model, data))


def warn_if_unsettled(status: Status) -> None:
    if has_failed(status):
        warn(
            f"the fit did not settle: {why_unsettled(status)}. Its model is the best that "
            "it found, and a better one may exist"
        )


def fit_quietly(data: ChoiceData, method: str | Estimator, **options: Any) -> FitResult:
    """Fit without warning about the data, for callers that fit many parts of it."""
    clock = Clock()
    data = as_data(data)
    result = find_estimator(method, options)(data, **options)
    if not isinstance(result, FitResult):
        raise PluginError(f"the estimator {name_of(method)!r} did not return a FitResult")
    # A plugin's word is taken for its status, but no search has settled at a loss that is NaN.
    is_broken = math.isnan(result.objective) and result.status == Status.CONVERGED
    return attrs.evolve(
        result,
        status=Status.STALLED if is_broken else result.status,
        model=result.model.with_metadata({"training": describe_training(data)}),
        seconds=clock.elapsed,
        settings={"method": None, **result.settings} | {"method": name_of(method)},
    )


def name_of(method: str | Estimator) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def find_estimator(method: str | Estimator, options: Iterable[str] = ()) -> Estimator:
    """The method's estimator, once it is known to take these options."""
    estimator: Estimator = ESTIMATORS.get(method) if isinstance(method, str) else method
    if not callable(estimator):
        raise InputError(f"method must be a name or a callable estimator; got {method!r}")
    check_options(estimator, f"method {name_of(method)!r}", options)
    return estimator


def check_options(estimator: Estimator, who: str, options: Iterable[str]) -> None:
    """Refuse an option that the estimator lacks. ``who`` names the estimator in the error."""
    if (allowed := _options_of(estimator)) is not None:
        for option in options:
            if option not in allowed:
                raise InputError(
                    f"{who} has no option {option!r}; it takes {', '.join(allowed) or 'none'}"
                )


def takes(estimator: Estimator, option: str) -> bool:
    """Whether the estimator has this option. A plugin may lack even the common ones."""
    allowed = _options_of(estimator)
    return allowed is None or option in allowed


def _options_of(estimator: Estimator) -> list[str] | None:
    """The names of the estimator's options, or None if it takes any keyword."""
    parameters = list(inspect.signature(estimator).parameters.values())[1:]
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters]
