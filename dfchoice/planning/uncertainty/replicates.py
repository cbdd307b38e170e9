"""The members of a plan's ensemble: the fitted model, and others that the log leaves possible.

Each other member is a draw from the posterior: of the products' popularity, the stores' tastes,
the price slopes, the likeness of the products, and the walk rates. That is wide where the log says
little, as for a new product, or where the shelves never change.

If the central model is flexible, so are three in four members. Models that fit a log equally well
can disagree widely on a shelf that it does not show. So those members are Halo logits and both
kinds of forest, each fitted to a bootstrap replicate of the log. Their draw fills in the shelves
that the log lacks.
"""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock
from dfchoice.demand.base.blender import Blender
from dfchoice.demand.fit import FitDetails
from dfchoice.demand.shares.design import Design
from dfchoice.demand.shares.model import Shares
from dfchoice.demand.shares.priors import balanced_normals
from dfchoice.demand.stages import base_choices, first_utilities
from dfchoice.demand.totals.purchase_rate import PurchaseRate
from dfchoice.estimation.regularized.model import light
from dfchoice.models.attributes import AttributeModel, likeness_of
from dfchoice.models.base import ChoiceModel
from dfchoice.models.demand import market_of
from dfchoice.models.response import Response
from dfchoice.planning.inputs.validation import PlanInputs
from dfchoice.planning.uncertainty.ensemble import N_MEMBERS, Ensemble
from dfchoice.planning.uncertainty.store_models import ChainModel, StoreBases

_RUN = 4  # periods that share a weight, as promotions and gaps last a while
# A member must follow its own draw, even if the real choices called for a strong penalty.
_STRONGEST = 1e-3


def draw_ensemble(
    brief: PlanInputs, workings: FitDetails, blender: Blender, tick: Callable[[float], None]
) -> Ensemble:
    """The central model and the members around it."""
    market = market_of(workings.result.model)
    rows = brief.today.stores
    today = brief.today.shelves
    everyone = np.arange(len(rows))
    log_prices = np.nan_to_num(np.log(brief.worth.prices / market.regular_prices))
    considering = (market.customers * market.shoppers)[rows]

    def member_of(base: ChoiceModel | StoreBases, response: Response) -> ChainModel:
        slopes = response.price_effects + response.store_price_effects[rows, None]
        appeal = slopes * log_prices
        if isinstance(base, StoreBases):
            base = attrs.evolve(base, utilities=base.utilities + response.tastes[rows])
            return ChainModel(base, appeal, slopes, considering)
        return ChainModel(base, appeal + response.tastes[rows], slopes, considering)

    central = member_of(_central_base(workings), market.response)
    members = [central]
    sold = central.units(everyone, today).sum(axis=1) + 1e-300
    for base, response in _draws(workings, blender, brief.seed):
        member = member_of(base, response)
        # Each member has its own share of customers who buy. All agree on today's units.
        own = member.units(everyone, today).sum(axis=1) + 1e-300
        members.append(attrs.evolve(member, customers=member.customers * sold / own))
        tick((len(members) - 1) / N_MEMBERS)
    fixed_costs = np.outer(market.customers[rows], brief.limits.costs)
    return Ensemble(tuple(members), brief.worth.margins, fixed_costs)


def _central_base(workings: FitDetails) -> ChoiceModel | StoreBases:
    base = workings.result.model.base
    if isinstance(base, AttributeModel):
        return StoreBases(base.utilities, likeness_of(base), base.walk_away)
    return base


def _draws(
    workings: FitDetails, blender: Blender, seed: int
) -> Iterator[tuple[ChoiceModel | StoreBases, Response]]:
    """Each member's base in the average store, and its tastes and price effects."""
    panel = workings.panel
    recipe = workings.recipe
    fitted = workings.fitted.shares
    rng = np.random.default_rng([seed, 1])
    kinds = [None, *([] if recipe.fit_base is None else blender.families(_STRONGEST))]

    for number, (shares, rate) in enumerate(_posterior(workings, rng)):
        if (family := kinds[number % len(kinds)]) is None:
            walk = rate.walk_rates(shares)
            utilities = first_utilities(panel, recipe, shares, rate)
            yield StoreBases(utilities, shares.likeness.matrix, walk), shares.response
        else:
            own = attrs.evolve(recipe, seed=int(rng.integers(1 << 32)))
            weights = fitted.weights(panel) * _random_weights(panel.is_open, rng)
            assumed = attrs.evolve(fitted, likeness=shares.likeness)
            choices, _ = base_choices(panel, own, weights, assumed, rate)
            yield light(next(family.path(choices, Clock())).model), shares.response


def _posterior(
    workings: FitDetails, rng: np.random.Generator
) -> Iterator[tuple[Shares, PurchaseRate]]:
    """N_MEMBERS draws. The groups of coefficients are taken to be independent."""
    shares = workings.fitted.shares
    rate = workings.fitted.rate
    likeness = shares.likeness

    def normals(*shape: int) -> Floats:
        return balanced_normals(rng, N_MEMBERS, shape)

    values = {name: x.draws(normals(*x.values.shape)) for name, x in shares.groups.items()}
    of_aversions = normals(len(likeness.distances))
    of_pairs = normals(*likeness.pairs.values.shape)
    of_rate = normals(rate.n_coefficients)
    design = Design(workings.panel, likeness.distances)
    for k in range(N_MEMBERS):
        groups = {name: x._replace(values=values[name][k]) for name, x in shares.groups.items()}
        constants, response, _ = design.first_choice(groups)
        drawn = likeness.draw(of_aversions[k], of_pairs[k])
        own = attrs.evolve(shares, constants=constants, response=response, likeness=drawn)
        yield own, rate.draw(of_rate[k])


def _random_weights(is_open: Bools, rng: np.random.Generator) -> Floats:
    """Stores x periods, with mean 1: a Bayesian bootstrap over both.

    Weighing stores alone would treat a campaign in all of them as many independent trials.
    """
    n_stores, n_periods = is_open.shape
    run = _RUN if n_periods >= 6 * _RUN else 1
    by_period = rng.exponential(size=n_periods // run + 1).repeat(run)[:n_periods]
    weights = np.outer(rng.exponential(size=n_stores), by_period)
    return np.asarray(weights / weights[is_open].mean())
