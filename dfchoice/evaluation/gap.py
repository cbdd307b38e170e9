"""The revenue gap: what is lost by optimizing a fitted model instead of the truth."""

import math
from collections.abc import Iterable

import attrs

from dfchoice.assortment.optimize import as_rules, find
from dfchoice.assortment.problem import build_problem
from dfchoice.assortment.rules import Rule
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.labels import Label, PerProduct, listing
from dfchoice.core.run import Clock, Status
from dfchoice.models.base import ChoiceModel, as_model, catalogue_of


@attrs.frozen
class RevenueGap:
    """The model's ``assortment`` against the truth's ``optimal_assortment``.

    ``revenue`` and ``optimal_revenue`` are both under the truth, after fixed costs, and ``ratio``
    is their quotient: 1 is optimal. If the truth's optimum is unproven, the real ratio lies in
    ``interval``. ``status`` is optimal only if both assortments are proven.

    ``breaks_floor`` says that under the truth, the model's assortment misses a floor on the
    purchase probability. If it earns more than the optimum that way, the ratio is NaN.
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
    """The share of the true optimal revenue that the model's best assortment really earns.

    Products are matched by label, and a sequence of revenues follows ``truth.products``. Ties are
    broken as in ``optimize``, without a look at the truth. The ratio is NaN if the optimum is not
    positive and the model misses it.
    """
    catalogue, clock, rules = (
        catalogue_of(as_model(truth, "truth")),
        Clock(time_limit),
        as_rules(constraints),
    )
    if missing := catalogue.labels(~catalogue.mask(as_model(model).products)):
        raise InputError(f"the model lacks the truth's products {listing(missing)}")
    prices = dict(zip(truth.products, catalogue.vector(revenues, "revenues").tolist(), strict=True))
    (picked,) = find([model], prices, rules, clock.left / 2)
    (best,) = find([truth], prices, rules, clock.left)
    if picked.assortment is None or best.assortment is None or best.bound is None:
        failed = picked if picked.assortment is None else best
        raise DFChoiceError(f"there is no assortment to compare: the status is {failed.status}")
    problem = build_problem([truth], prices, rules)
    offered, optimal = catalogue.mask(picked.assortment), catalogue.mask(best.assortment)
    is_allowed = bool(problem.feasible(offered[None, :])[0])
    if problem.value(offered) > problem.value(optimal) and is_allowed:
        optimal = offered
    revenue, optimum = problem.value(offered), problem.value(optimal)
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
