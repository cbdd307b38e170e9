"""The replicates of a plan's ensemble: other models that the log leaves possible.

Each is a draw from the posterior: of the products' popularity, the stores' tastes, the price
slopes, the likeness of the products, and the walk rates. The posterior is wide where the log says
little, as for a new product, or where the assortments never change.

Flexible models that fit a log equally well can disagree widely on an assortment that it does not
show. So beside a flexible central model, three in four replicates are Halo logits and both kinds of
forest, each fitted to a Bayesian bootstrap of the log. Their posterior draw fills in the
assortments that the log lacks.
"""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock
from dfchoice.estimation.regularized.model import light
from dfchoice.models.attributes import AttributeModel, likeness_of
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import market_of
from dfchoice.models.market import Response
from dfchoice.retail.demand.base.blender import Blender
from dfchoice.retail.demand.constants import RUN
from dfchoice.retail.demand.fit import FitDetails
from dfchoice.retail.demand.shares.design import Design
from dfchoice.retail.demand.shares.fit import rebalanced
from dfchoice.retail.demand.shares.model import Shares
from dfchoice.retail.demand.shares.priors import balanced_normals
from dfchoice.retail.demand.stages import base_choices, first_utilities
from dfchoice.retail.demand.totals.purchase_rate import PurchaseRate
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.inputs.validation import PlanInputs
from dfchoice.retail.planning.uncertainty.ensemble import Ensemble
from dfchoice.retail.planning.uncertainty.rounded_likeness import in_whole_steps
from dfchoice.retail.planning.uncertainty.store_models import ChainModel, StoreBases


def draw_ensemble(
    inputs: PlanInputs, details: FitDetails, blender: Blender, tick: Callable[[float], None]
) -> Ensemble:
    """The central model and its replicates."""
    market = market_of(details.result.model)
    rows = inputs.today.stores
    today = inputs.today.assortments
    everyone = np.arange(len(rows))
    log_prices = np.nan_to_num(np.log(inputs.worth.prices / market.regular_prices))
    considering = (market.customers * market.shoppers)[rows]

    def model_of(base: ChoiceModel | StoreBases, response: Response) -> ChainModel:
        slopes = response.price_effects + response.store_price_effects[rows, None]
        shifts = slopes * log_prices
        if isinstance(base, StoreBases):
            base = attrs.evolve(base, utilities=base.utilities + response.tastes[rows])
            return ChainModel(base, shifts, slopes, considering)
        return ChainModel(base, shifts + response.tastes[rows], slopes, considering)

    central = model_of(_central_base(details), market.response)
    models = [central]
    sold = central.units(everyone, today).sum(axis=1) + 1e-300
    for base, response in _draws(details, blender, inputs.seed):
        model = model_of(base, response)
        # Each model has its own share of customers who buy. All agree on today's units.
        own = model.units(everyone, today).sum(axis=1) + 1e-300
        models.append(attrs.evolve(model, customers=model.customers * sold / own))
        tick((len(models) - 1) / constants.N_REPLICATES)
    fixed_costs = market.customers[rows, None] * inputs.limits.costs
    return Ensemble(tuple(models), inputs.worth.margins, fixed_costs, inputs.limits.listing.costs)


def _central_base(details: FitDetails) -> ChoiceModel | StoreBases:
    base = details.result.model.base
    if isinstance(base, AttributeModel):
        return StoreBases(base.utilities, likeness_of(base), base.walk_away)
    return base


def _draws(
    details: FitDetails, blender: Blender, seed: int
) -> Iterator[tuple[ChoiceModel | StoreBases, Response]]:
    """Each replicate's base in the average store, and its tastes and price effects."""
    panel = details.panel
    recipe = details.recipe
    fitted = details.fitted.shares
    rng = np.random.default_rng([seed, 1])
    kinds = [None, *([] if recipe.fit_base is None else blender.families(constants.STRONGEST))]

    for number, (shares, rate) in enumerate(_posterior(details, rng)):
        if (family := kinds[number % len(kinds)]) is None:
            walk_rates = shares.likeness.walk_rates(shares.walk_rates)
            utilities = first_utilities(panel, recipe, shares, rate)
            likeness = in_whole_steps(shares.likeness.matrix)
            yield StoreBases(utilities, likeness, walk_rates), shares.response
        else:
            own = attrs.evolve(recipe, seed=int(rng.integers(1 << 32)))
            weights = fitted.weights(panel) * _random_weights(panel.is_open, rng)
            assumed = attrs.evolve(fitted, likeness=shares.likeness)
            choices, _ = base_choices(panel, own, weights, assumed, rate)
            yield light(next(family.path(choices, Clock())).model), shares.response


def _posterior(
    details: FitDetails, rng: np.random.Generator
) -> Iterator[tuple[Shares, PurchaseRate]]:
    """constants.N_REPLICATES draws. The groups of coefficients are taken to be independent."""
    shares = details.fitted.shares
    rate = details.fitted.rate
    likeness = shares.likeness

    def normals(*shape: int) -> Floats:
        return balanced_normals(rng, constants.N_REPLICATES, shape)

    values = {name: x.draws(normals(*x.values.shape)) for name, x in shares.groups.items()}
    of_levels = normals(len(likeness.parameters))
    of_pairs = normals(*likeness.pairs.values.shape)
    of_rate = normals(rate.n_coefficients)
    design = Design(details.panel, likeness.attributes.distances)
    for k in range(constants.N_REPLICATES):
        groups = {name: x._replace(values=values[name][k]) for name, x in shares.groups.items()}
        own = attrs.evolve(shares, groups=groups, likeness=likeness.draw(of_levels[k], of_pairs[k]))
        own_rate = rate.draw(of_rate[k])
        own = attrs.evolve(own, walk_rates=own_rate.walk_rates(own))
        yield rebalanced(details.panel, design, own), own_rate


def _random_weights(is_open: Bools, rng: np.random.Generator) -> Floats:
    """Stores x periods, with mean 1: a Bayesian bootstrap over both.

    Weighing stores alone would treat a campaign in all stores as many independent trials.
    """
    n_stores, n_periods = is_open.shape
    run = RUN if n_periods >= 6 * RUN else 1
    by_period = rng.exponential(size=n_periods // run + 1).repeat(run)[:n_periods]
    weights = np.outer(rng.exponential(size=n_stores), by_period)
    return np.asarray(weights / weights[is_open].mean())
