"""The one entry to every fit: of choices, or of a till log."""

from typing import Any, overload

from dfchoice.core.errors import InputError
from dfchoice.data.choices import ChoiceData
from dfchoice.data.logs.sales_log import SalesLog
from dfchoice.demand.fit import fit_log
from dfchoice.demand.result import DemandFit
from dfchoice.estimation.fit import Estimator, fit_choices
from dfchoice.estimation.result import FitResult


@overload
def fit(data: SalesLog, method: str | Estimator = ..., **options: Any) -> DemandFit: ...
@overload
def fit(data: ChoiceData, method: str | Estimator = ..., **options: Any) -> FitResult: ...
def fit(data: ChoiceData | SalesLog, method: str | Estimator = "auto", **options: Any) -> FitResult:
    """Fit a choice model to choices, or a demand model to a till log.

    Parameters
    ----------
    data
        Choices, as from ``read_choices``, or a log from ``read_log``.
    method
        A registered name (``auto``, ``regularized``, ``exact``, ``hcg``, ``rts``, ``ranking``,
        ``mnl``, ``latent-class``, ``halo``) or an estimator: any callable that takes choices and
        keyword options, and returns a FitResult. For a log it fits the demand model's base.
    **options
        Every method takes ``time_limit``, ``seed`` and ``progress``. For a log those cover the
        whole fit. docs/estimators.md lists the other options.

    Returns
    -------
    FitResult
        For a log it is a DemandFit, which also says what the log could and could not tell.

    Raises
    ------
    InputError
        If the method or an option is unknown, or the data is too little to fit.

    Warns
    -----
    DFChoiceWarning
        If the data cannot show lost sales, or a log's prices cannot be trusted.
    """
    if isinstance(data, SalesLog):
        return fit_log(data, method, **options)
    if not isinstance(data, ChoiceData):
        raise InputError(
            "data must be ChoiceData, as read_choices returns, or a SalesLog from read_log; "
            f"got {type(data).__name__}"
        )
    return fit_choices(data, method, **options)
