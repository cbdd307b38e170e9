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
from dfchoice.assortment.pricing.offer_search import search_offers
from dfchoice.assortment.pricing.offers import FeatureOffers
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
from dfchoice.models.demand import DemandModel, unseen_prices
from dfchoice.models.features.model import FeatureModel, population_of
from dfchoice.models.features.support import unseen_prices_of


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
        A demand model from ``fit(log)``, at the store and the promotions to plan for. Or a
        feature model from ``fit(cases)``, at the customer and the features to plan for.
    price_points
        The prices that each product may take, as in ``{"cola": [1.29, 1.49]}``. A product that
        is not named keeps the model's price.
    costs
        The cost of one unit of each product. By default they are the costs that the log showed.
        A feature model knows none. Costs of 0 maximize takings.
    constraints
        Any rules of ``optimize``.
    time_limit
        Seconds, after which the best answer so far is returned.
    method
        How each search over assortments is made, as in ``optimize``. For a feature model,
        ``'auto'`` spends about ten seconds at most on a proof, ``'enumerate'`` as long as it takes,
        and ``'tabu'`` tries none.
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
        If a cost is missing, or the data did not show that higher prices sell less. No prices are
        recommended then.

    Warns
    -----
    DFChoiceWarning
        If a price point or the assortment goes beyond what the data showed.
    """
    clock = Clock(time_limit)
    rules = as_rules(constraints)
    model = as_model(model)
    if not isinstance(model, DemandModel | FeatureModel):
        raise InputError(
            f"a {type(model).__name__} knows no prices; fit a demand model with "
            "fit(read_log(...)), or cases with fit(read_choices(..., price='NAME'))"
        )
    catalogue = catalogue_of(model)
    source = "log" if isinstance(model, DemandModel) else "data"
    if not model.prices:
        raise InputError(f"the {source} showed no prices, so none can be recommended; use optimize")
    if costs is None and not (costs := model.costs if isinstance(model, DemandModel) else None):
        raise InputError(f"the {source} showed no costs, so give them; costs of 0 maximize takings")
    unit_costs = catalogue.vector(costs, "costs")
    points: PricePoints | FeatureOffers
    if isinstance(model, DemandModel):
        points = PricePoints(model, price_points, unit_costs)
        unseen = unseen_prices(model, points.prices[0], points.prices[-1])
    else:
        points = FeatureOffers(model, price_points, unit_costs)
        encoding = population_of(model).encoding
        unseen = unseen_prices_of(encoding, model.products, points.prices[0], points.prices[-1])
    today = None if current is None else catalogue.mask(current)
    seed = whole(seed, "seed")

    def problem_at(choice: Ints) -> Problem:
        return build_problem([points.model_at(choice)], points.of(points.margins, choice), rules)

    most_attractive = problem_at(points.most_attractive)
    picked = pick_method(most_attractive, method, 1)
    warning = ""
    if isinstance(points, PricePoints):
        search = PriceSearch(points, picked, seed, clock)
        best = search.run(most_attractive)
        if search.warnings and best.status == Status.CONVERGED:
            warning = search.warnings[-1]
    else:
        best, picked = search_offers(points, problem_at, method, seed, clock)
    solution = Solution(best.offered, best.bound, best.status, warning)
    if best.offered is None:
        return without_assortment(most_attractive, rules, solution, picked, clock)

    after = problem_at(best.choice)
    result = result_of(after, solution, picked, clock)
    if today is not None:
        before = build_problem([model], catalogue.vector(model.prices, "prices") - unit_costs, ())
        result = with_change(result, before, today, after)
    chosen = points.of(points.prices, best.choice)[best.offered].tolist()
    notes = (*unseen, *result.warnings)
    result = attrs.evolve(
        result,
        prices=dict(zip(catalogue.labels(best.offered), chosen, strict=True)),
        warnings=tuple(dict.fromkeys(notes)),
    )
    return warned([result])[0]
