"""The best assortment and a price for each product on it."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from dfchoice.assortment.methods import Method, pick_method
from dfchoice.assortment.optimize import (
    as_rules,
    result_of,
    warned,
    with_change,
    without_assortment,
)
from dfchoice.assortment.pricing.points import PricePoints
from dfchoice.assortment.pricing.search import PriceSearch
from dfchoice.assortment.problem.problem import Problem, Solution, build_problem
from dfchoice.assortment.result import AssortmentResult
from dfchoice.assortment.rules import Rule
from dfchoice.core.arrays import Ints
from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label, PerProduct
from dfchoice.core.run import Clock, Status
from dfchoice.models.base import ChoiceModel, as_model, catalogue_of
from dfchoice.models.demand import DemandModel, setting_of, unseen_prices


def optimize_prices(
    model: ChoiceModel,
    price_points: Mapping[Any, Iterable[float] | float],
    costs: PerProduct | None = None,
    constraints: Iterable[Rule] = (),
    time_limit: float | None = None,
    *,
    method: Method = "auto",
    current: Iterable[Label] | None = None,
    seed: int = 0,
) -> AssortmentResult:
    """Find the assortment and the prices that together earn most per customer.

    Parameters
    ----------
    model
        A demand model from ``fit(log)``, at the store and the promotions to plan for.
    price_points
        The prices that each product may take, as in ``{"cola": [1.29, 1.49]}``. A product that
        is not named keeps the model's price.
    costs
        The cost of one unit of each product. By default they are the costs that the log showed.
        Costs of 0 maximize takings.
    constraints
        Any rules of ``optimize``.
    time_limit
        Seconds, after which the best answer so far is returned.
    method
        How each search over assortments is made, as in ``optimize``.
    current
        Today's assortment, at the model's prices. The result's ``change`` then compares with it.
    seed
        Of the random steps of the search.

    Returns
    -------
    AssortmentResult
        Its ``prices`` are those of the products in the assortment, and its ``revenue`` is the
        margin per customer. A status of ``optimal`` covers all assortments and all price points.

    Raises
    ------
    InputError
        If a cost is missing, or the log did not show that higher prices sell less. No prices are
        recommended then.

    Warns
    -----
    DFChoiceWarning
        If a price point or the assortment goes beyond what the log showed.
    """
    clock = Clock(time_limit)
    rules = as_rules(constraints)
    model = as_model(model)
    if not isinstance(model, DemandModel):
        raise InputError(
            f"a {type(model).__name__} knows no prices; fit a demand model with fit(read_log(...))"
        )
    catalogue = catalogue_of(model)
    if not model.prices:
        raise InputError("the log showed no prices, so none can be recommended; use optimize")
    if costs is None and not model.costs:
        raise InputError("the log showed no costs, so give them; costs of 0 maximize takings")
    unit_costs = catalogue.vector(model.costs if costs is None else costs, "costs")
    points = PricePoints(model, price_points, unit_costs)
    today = None if current is None else catalogue.mask(current)

    def problem_at(choice: Ints) -> Problem:
        return build_problem([points.model_at(choice)], points.of(points.margins, choice), rules)

    most_attractive = problem_at(points.weights.argmax(axis=0))
    picked = pick_method(most_attractive, method, 1)
    search = PriceSearch(points, picked, whole(seed, "seed"), clock)
    best = search.run(most_attractive)
    warning = search.warnings[-1] if search.warnings and best.status == Status.CONVERGED else ""
    solution = Solution(best.offered, best.bound, best.status, warning)
    if best.offered is None:
        return without_assortment(most_attractive, rules, solution, picked, clock)

    after = problem_at(best.choice)
    result = result_of(after, solution, picked, clock)
    if today is not None:
        before = build_problem([model], setting_of(model).prices - unit_costs, ())
        result = with_change(result, before, today, after)
    chosen = points.of(points.prices, best.choice)[best.offered].tolist()
    notes = (*unseen_prices(model, points.prices[0], points.prices[-1]), *result.warnings)
    result = attrs.evolve(
        result,
        prices=dict(zip(catalogue.labels(best.offered), chosen, strict=True)),
        warnings=tuple(dict.fromkeys(notes)),
    )
    return warned([result])[0]
