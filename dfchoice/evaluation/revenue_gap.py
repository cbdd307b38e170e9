"""The revenue gap: what is lost by optimizing a fitted model instead of the truth."""

import math
from collections.abc import Iterable

import attrs

from dfchoice.assortment.optimize import as_rules, find
from dfchoice.assortment.problem.problem import build_problem
from dfchoice.assortment.rules import Rule
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.labels import Label, PerProduct, listing
from dfchoice.core.records import Tabular
from dfchoice.core.run import Clock, Status
from dfchoice.models.base import ChoiceModel, as_model, catalogue_of


@attrs.frozen
class RevenueGap(Tabular):
    """What a model's best assortment earns under the truth, beside the true optimum.

    Attributes
    ----------
    ratio : float
        ``revenue / optimal_revenue``, so 1 is optimal. It is NaN if the optimum is not positive
        and the model misses it, or if the assortment earns more by breaking a floor.
    interval : tuple of float
        Where the real ratio lies, if the truth's optimum is unproven.
    assortment, optimal_assortment : tuple
        The model's choice, and the truth's.
    revenue, optimal_revenue : float
        What each earns under the truth, after fixed costs.
    status : Status
        ``optimal`` only if both assortments are proven.
    breaks_floor : bool
        Whether, under the truth, the model's assortment misses a floor on the purchase
        probability.
    """

    ratio: float
    interval: tuple[float, float]
    assortment: tuple[Label, ...]
    optimal_assortment: tuple[Label, ...]
    revenue: float
    optimal_revenue: float
    status: Status
    breaks_floor: bool = False


def _ratio(revenue: float, optimum: float) -> float:
    if math.isclose(revenue, optimum, rel_tol=1e-9):
        return 1.0
    return revenue / optimum if optimum > 0 and revenue < optimum else math.nan


def revenue_gap(
    truth: ChoiceModel,
    model: ChoiceModel,
    revenues: PerProduct,
    constraints: Iterable[Rule] = (),
    time_limit: float | None = None,
) -> RevenueGap:
    """Measure what is lost by optimizing a fitted model instead of the truth.

    Ties are broken as in ``optimize``, without a look at the truth.

    Parameters
    ----------
    truth
        The model that customers really follow.
    model
        The fitted one. Products are matched by label.
    revenues
        A mapping by label, or a sequence in the order of ``truth.products``.
    constraints
        Rules, such as ``[MaxSize(5)]``.
    time_limit
        Seconds for both optimizations together.

    Returns
    -------
    RevenueGap

    Raises
    ------
    InputError
        If the model lacks a product of the truth.
    DFChoiceError
        If the rules or the time allow no assortment.

    Examples
    --------
    >>> import dfchoice as dc
    >>> truth = dc.MNL(["cheap", "dear"], [0.0, 0.0])
    >>> wrong = dc.MNL(["cheap", "dear"], [0.0, -3.0])
    >>> round(dc.revenue_gap(truth, wrong, [1, 4]).ratio, 2)
    0.83
    """
    catalogue = catalogue_of(as_model(truth, "truth"))
    clock = Clock(time_limit)
    rules = as_rules(constraints)
    if missing := catalogue.labels(~catalogue.mask(as_model(model).products)):
        raise InputError(f"the model lacks the truth's products {listing(missing)}")
    prices = dict(zip(truth.products, catalogue.vector(revenues, "revenues").tolist(), strict=True))
    (picked,) = find([model], prices, rules, clock.left / 2)
    (best,) = find([truth], prices, rules, clock.left)
    if picked.assortment is None or best.assortment is None or best.bound is None:
        failed = picked if picked.assortment is None else best
        raise DFChoiceError(f"there is no assortment to compare: the status is {failed.status}")
    problem = build_problem([truth], prices, rules)
    offered = catalogue.mask(picked.assortment)
    optimal = catalogue.mask(best.assortment)
    is_allowed = bool(problem.feasible(offered[None, :])[0])
    if problem.value(offered) > problem.value(optimal) and is_allowed:
        optimal = offered
    revenue = problem.value(offered)
    optimum = problem.value(optimal)
    ratio = _ratio(revenue, optimum)
    far = ratio if best.status == Status.OPTIMAL else _ratio(revenue, max(best.bound, optimum))
    return RevenueGap(
        ratio,
        (min(ratio, far), max(ratio, far)),
        catalogue.labels(offered),
        catalogue.labels(optimal),
        revenue,
        optimum,
        picked.status if best.status == Status.OPTIMAL else best.status,
        breaks_floor=not is_allowed,
    )
