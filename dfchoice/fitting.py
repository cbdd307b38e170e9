"""The one entry to every fit: of choices, of cases, or of a till log.

This module stands above both the library and the application. A method's code is imported when the
method runs, and the application only when a log is given.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, Unpack, overload

import dfchoice  # its names load on first use, so that the annotations of `fit` can be resolved
from dfchoice.core.run import ProgressCallback
from dfchoice.data.choices import ChoiceData, Choices, as_choices, is_cases
from dfchoice.estimation.fit import Estimator, fit_choices
from dfchoice.estimation.losses import Loss
from dfchoice.estimation.result import FitResult

if TYPE_CHECKING:
    from dfchoice.data.cases import Cases
    from dfchoice.estimation.columns.generation import WarmStart
    from dfchoice.estimation.columns.pricers.chain import PricerOption
    from dfchoice.estimation.features.result import FeatureFit
    from dfchoice.estimation.methods.rts import TreeSampler
    from dfchoice.models.blend import Blend
    from dfchoice.models.forest import DecisionForest, RankingModel
    from dfchoice.models.logit import MNL, HaloMNL, LatentClassMNL
    from dfchoice.retail.demand.result import DemandFit
    from dfchoice.retail.logs.sales_log import SalesLog

_OfForests: TypeAlias = Literal["auto", "regularized", "exact", "hcg", "rts"]


class _Options(TypedDict, total=False):
    """Those of the built-in methods. Their defaults stand in estimation/methods/."""

    loss: Loss
    time_limit: float | None
    seed: int
    progress: ProgressCallback | None
    tolerance: float
    depth: int | None
    max_leaves: int | None
    max_trees: int | None
    pricer: PricerOption
    master: Literal["auto", "flow", "scip", "em", "newton"]
    warm_start: WarmStart
    min_gain: float
    n_trees: int | None
    sampler: TreeSampler | None
    strength: float
    irrationality: float
    max_length: int | None
    n_classes: int
    restarts: int
    ridge: float


@overload
def fit(
    data: Cases,
    method: Literal["auto", "latent-class", "mnl"] = ...,
    *,
    constants: bool = ...,
    **options: Unpack[_Options],
) -> FeatureFit: ...
@overload
def fit(
    data: Choices, method: _OfForests = ..., **options: Unpack[_Options]
) -> FitResult[DecisionForest]: ...
@overload
def fit(
    data: Choices, method: Literal["ranking"], **options: Unpack[_Options]
) -> FitResult[RankingModel]: ...
@overload
def fit(
    data: Choices, method: Literal["blend"], **options: Unpack[_Options]
) -> FitResult[Blend]: ...
@overload
def fit(data: Choices, method: Literal["mnl"], **options: Unpack[_Options]) -> FitResult[MNL]: ...
@overload
def fit(
    data: Choices, method: Literal["latent-class"], **options: Unpack[_Options]
) -> FitResult[LatentClassMNL]: ...
@overload
def fit(
    data: Choices, method: Literal["halo"], **options: Unpack[_Options]
) -> FitResult[HaloMNL]: ...
# A plugin may have any name and further options. A TypedDict cannot say that, so the options are
# spelt out here. Otherwise a slip in one of them would pass for a plugin's own.
@overload
def fit(
    data: Choices | dfchoice.Cases,
    method: str | Estimator,
    *,
    loss: Loss = ...,
    time_limit: float | None = ...,
    seed: int = ...,
    progress: ProgressCallback | None = ...,
    tolerance: float = ...,
    depth: int | None = ...,
    max_leaves: int | None = ...,
    max_trees: int | None = ...,
    pricer: PricerOption = ...,
    master: Literal["auto", "flow", "scip", "em", "newton"] = ...,
    warm_start: WarmStart = ...,
    min_gain: float = ...,
    n_trees: int | None = ...,
    sampler: TreeSampler | None = ...,
    strength: float = ...,
    irrationality: float = ...,
    max_length: int | None = ...,
    n_classes: int = ...,
    restarts: int = ...,
    ridge: float = ...,
    **options: Any,
) -> FitResult: ...
@overload
def fit(
    data: SalesLog,
    method: str | Estimator = ...,
    *,
    loss: Loss = ...,
    time_limit: float | None = ...,
    seed: int = ...,
    progress: ProgressCallback | None = ...,
    **options: Any,
) -> DemandFit: ...
def fit(
    data: Choices | dfchoice.Cases | dfchoice.SalesLog,
    method: str | Estimator = "auto",
    **options: Any,
) -> FitResult:
    """Fit a choice model to choices, or a demand model to a till log.

    These are the built-in methods, each with its own options and their defaults:

    ``"auto"``
        A forest that is built to predict new assortments. It stands for the blend below.
        ``tolerance=1e-05``.
    ``"blend"``
        The most accurate model: a Blend of the logits and forests that predict held-out
        assortments best. With many products it is also far smaller than that forest.
    ``"regularized"``
        The forest that balances fit against a prior of nearly rational customers.
        ``strength=0.003``, ``irrationality=0.2``, ``depth=None``, ``n_trees=None``,
        ``tolerance=1e-05``.
    ``"exact"``
        The forest that fits the data best, with a proof. ``depth=None``, ``max_leaves=None``,
        ``max_trees=None``, ``pricer='dp'``, ``master='auto'``, ``warm_start=None``,
        ``tolerance=1e-06``.
    ``"hcg"``
        A forest by Chen and Mišić's heuristic column generation. ``depth=None``,
        ``max_leaves=None``, ``pricer='greedy'``, ``master='auto'``, ``warm_start=None``,
        ``min_gain=0.001``.
    ``"rts"``
        Their randomized tree sampling: weights for random trees. ``depth=None``,
        ``n_trees=2000``, ``sampler=None``, ``master='auto'``, ``warm_start=None``.
    ``"ranking"``
        Customers who buy the first offered product on a list. ``max_length=None``,
        ``max_trees=None``, ``tolerance=1e-06``.
    ``"mnl"``
        The plain logit.
    ``"latent-class"``
        A mixture of logits. ``n_classes=5``, ``restarts=5``.
    ``"halo"``
        A logit in which a missing product shifts the utility of each other one. ``ridge=0.0``.

    For Cases, three of these names give a FeatureModel, which uses the prices, the features and the
    customers. Any other method sees only which products were offered.

    ``"auto"``
        Classes of customers who keep their class, with decision trees beside them.
        ``n_classes=None``, ``pricer='greedy'``, ``depth=None``, ``max_leaves=None``,
        ``max_trees=None``, ``tolerance=1e-05``.
    ``"latent-class"``
        Those classes alone. ``n_classes=None``, ``tolerance=1e-05``.
    ``"mnl"``
        The plain conditional logit, with standard errors. ``constants=True``, which gives each
        product a constant of its own.

    For a log there is one more:

    ``"attributes"``
        An AttributeModel, whose customers replace a missing product by one like it. ``"auto"``
        stands for it if the log has attributes, unless a forest predicts later periods better.

    Parameters
    ----------
    data
        Choices or cases, a frame that ``read_choices`` reads, or a log from ``read_log``.
    method
        One of the names above, a plugin's name, or an estimator: any callable that takes choices
        and keyword options, and returns a FitResult. For a log it fits the demand model's base.
    **options
        Every method takes the first four below. The others go to the methods that list them.

    Returns
    -------
    FitResult
        For cases it is a FeatureFit, which also says what prices and features do. For a log it is
        a DemandFit, which also says what the log could and could not tell.

    Other Parameters
    ----------------
    loss : {'likelihood', 'l1'}
        What is minimized: minus the log-likelihood per choice, which is the default, or the mean
        L1 error per assortment. Only exact, hcg, rts and ranking take ``'l1'``.
    time_limit : float or None
        Seconds, after which the best model so far is returned. There is none by default, except
        60 with ``max_trees``, which ``math.inf`` lifts. Without one, equal data and seed give the
        same model, however busy the machine is.
    seed : int
        Of all random steps.
    progress : callable or None
        Called with a Progress after each round. If it raises StopIteration, the fit ends with its
        best model. Any other exception reaches the caller.
    tolerance : float
        The loss that may be given away. For exact and ranking it is the gap of a proof. For auto
        and regularized it is the mean KL divergence over all assortments that distillation to a
        short list of trees may cost, which holds up to 10 products. For cases it is the loss per
        choice that may be left to gain.
    depth : int or None
        The most levels of a tree, where a single leaf has 1. None means 4, but no limit for
        regularized or beside ``max_leaves``.
    max_leaves : int or None
        The most leaves of a tree.
    max_trees : int or None
        The most trees or rankings, by branch-and-price. A few trees on small data are proven, and
        other fits stop with a gap. The likelihood needs a tree for each option that was chosen in
        one assortment. For cases it simply ends the search for further trees.
    pricer : str, class or list
        What looks for better trees: ``'dp'`` (exact), ``'greedy'``, ``'mip'`` (exact and slow), a
        plugin's name, a Pricer class, or a list of those from cheap to dear. Under exact,
        ``'dp'`` joins once the given ones stall without a bound.
    master : {'auto', 'flow', 'scip', 'em', 'newton'}
        What weighs the trees. For exact under the L1 loss, ``'flow'`` is one linear program over
        all trees and ``'scip'`` is column generation; the default goes by size and time limit.
        Beside ``max_trees`` they serve only the first fit, without that limit. For hcg and rts
        under the likelihood, ``'em'`` is the paper's master and predicts better, while ``'newton'``
        finds the best weights, with far fewer trees. The default is ``'em'``, unless ``min_gain``
        is below 0.0001.
    warm_start : str, model or None
        Trees to start from: ``'independent'`` (customers who want one product, which are always
        included), ``'ranking'``, or a fitted forest or ranking model. hcg and rts keep those trees
        whatever their depth, and exact drops those beyond its limits.
    min_gain : float
        Stop when five rounds each gain less than this share of the error that is left. At 0 the
        fit runs until its pricer stalls.
    n_trees : int or None
        How many trees to draw. For regularized, None means all trees where that is quick.
    sampler : callable or None
        A function ``(products, rng)`` that draws one tree. By default trees are balanced, and all
        equally likely.
    strength : float
        The weight of the KL divergence from the prior, beside the log-likelihood per choice.
    irrationality : float
        The chance that a step of the prior's customer is random, and not that of a logit.
    max_length : int or None
        The most products in a ranking.
    n_classes : int
        The number of logits. For cases, None means 24, and up to 64 for a large panel of few
        products.
    restarts : int
        The number of random starts, of which the best fit is kept.
    ridge : float
        ``ridge / 2`` times the squared effects is taken off the total log-likelihood.

    Raises
    ------
    InputError
        If the method or an option is unknown, or the data is too little to fit.
    PluginError
        If a plugin's estimator or pricer breaks its contract.

    Warns
    -----
    DFChoiceWarning
        If the data cannot show lost sales, its prices cannot be trusted, or a feature is constant
        or gives the choice away.

    Examples
    --------
    >>> import dfchoice as dc
    >>> data, revenues = dc.example()
    >>> result = dc.fit(data, "exact", depth=3)
    >>> print(result.status)
    optimal
    >>> shares = result.model.probabilities(["Small popcorn", "Large popcorn"])
    >>> round(shares["Large popcorn"], 1)
    0.1
    """
    if is_cases(data):
        from dfchoice.estimation.features.fit import fit_cases

        return fit_cases(data, method, **options)
    if not (isinstance(data, ChoiceData) or hasattr(data, "columns")):
        from dfchoice.retail.demand.fit import fit_log
        from dfchoice.retail.logs.sales_log import SalesLog

        if isinstance(data, SalesLog):
            return fit_log(data, method, **options)
    choices = as_choices(data, "a frame of choices, or a SalesLog from read_log")
    return fit_choices(choices, method, **options)
