"""Fitting the models of a plan: four kinds of customer, on the log and on disturbed copies of it.

Models that fit a log equally well can disagree widely on a shelf that it does not show. So the
doubt has four sources here:

1. The kind of model: a logit, a Halo logit, a deep near-rational forest, a shallow irrational one.
2. Chance in the shares. Stores and runs of periods get random weights, and each store's tastes
   are drawn from their posterior.
3. Lost sales. Each member draws its own purchase rate from the posterior. That is wide where the
   shelves change little, or where it is unsure what they held.
4. Substitution that the log never tested. Each member draws that from a prior.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.demand.appeal import Appeal
from dfchoice.demand.appeal_fit import fit_appeal
from dfchoice.demand.estimate import base_choices
from dfchoice.demand.fit import Workings
from dfchoice.estimation.blend.forest_families import PRIOR_TREES, Regularized, lattice_is_small
from dfchoice.estimation.blend.logit_families import Halo, Logit
from dfchoice.estimation.blend.paths import walk_path
from dfchoice.estimation.blend.validation import validation_of
from dfchoice.estimation.blend.weights import hedge
from dfchoice.estimation.regularized.model import light
from dfchoice.estimation.result import FitResult, ProgressCallback
from dfchoice.estimation.run import Run
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.response import Response
from dfchoice.planning.ensemble import N_MEMBERS

_RUN = 4  # periods that share a weight, as promotions and gaps last a while
# A member must follow its own draws, however smooth the real choices were found to be.
_STRONGEST = 1e-3
# Where a missing product's buyers go, if that was never seen: each rival's part is in doubt by a
# factor of about 2.
_DIVERSION_SPREAD = 0.7


class Blender:
    """The estimator of the central model: a blend of the Halo logit and the two forests.

    The plain logit is a case of the Halo logit, so it serves only as a member. The first call
    chooses each family's strength and weight on held-out shelves, and later calls keep those.
    """

    def __init__(self) -> None:
        self.families: list[Halo | Regularized] = []  # each at its one strength
        self._seed = 0
        self._weights: list[float] = []

    def __call__(
        self, data: ChoiceData, *, seed: int = 0, progress: ProgressCallback | None = None
    ) -> FitResult:
        run = Run(progress=progress)
        if not self.families:
            self._seed = seed
            self._choose(data, run)
        pairs = zip(self._weights, self.families, strict=True)
        used = [(weight, family) for weight, family in pairs if weight]
        members = [light(_fit(x, data)).with_metadata({"about": x.about}) for _, x in used]
        return run.result(Blend(members, [weight for weight, _ in used]), data, {})

    def _choose(self, data: ChoiceData, run: Run) -> None:
        deepest = len(data.products) + 1
        shallow = next((depth for depth in (4, 3) if lattice_is_small(data, depth)), None)
        # A lattice that is too large to hold is sampled.
        deep_trees = None if deepest <= 7 else PRIOR_TREES
        shallow_trees = None if shallow else PRIOR_TREES
        families: list[Halo | Regularized] = [
            Halo(),
            Regularized(0.2, deepest, deep_trees, self._seed, usual=0.01),
            Regularized(0.9, min(shallow or 4, deepest), shallow_trees, self._seed),
        ]
        validation = validation_of(data, self._seed)
        errors = []
        for family in families:
            choice = walk_path(family, validation, Clock(), run)
            assert choice is not None and choice.strength is not None
            self.families.append(
                attrs.evolve(family.up_to(choice.step), strengths=(choice.strength,))
            )
            errors.append(choice.error)
        self._weights = hedge(np.array(errors)).tolist()


def _fit(family: Logit | Halo | Regularized, data: ChoiceData) -> ChoiceModel:
    return next(family.path(data, Clock()))[1]


def draw_members(
    workings: Workings, blender: Blender, seed: int
) -> Iterator[tuple[ChoiceModel, Response]]:
    """Each member's base model, and its tastes and price effects."""
    panel = workings.panel
    recipe = workings.recipe
    fitted = workings.fitted
    rng = np.random.default_rng([seed, 1])
    families: list[Logit | Halo | Regularized] = [Logit()]
    for family in blender.families:
        families.append(attrs.evolve(family, strengths=(min(*family.strengths, _STRONGEST),)))
    taste_errors = _taste_errors(workings)

    # The conditional logit is the slow step, so one refit serves a member of each kind.
    for _ in range(N_MEMBERS // len(families)):
        weights = recipe.tuning.weights(panel) * _random_weights(panel.is_open, rng)
        refit = fit_appeal(panel, weights, recipe.tuning.spreads, Clock(), fitted.appeal)
        for kind in families:
            own = attrs.evolve(
                recipe, base_is_logit=isinstance(kind, Logit), seed=int(rng.integers(1 << 32))
            )
            appeal = _with_other_diversions(refit, rng)
            choices, _ = base_choices(panel, own, weights, appeal, fitted.rate.draw(rng))
            tastes = refit.response.tastes + rng.normal(scale=taste_errors)
            yield light(_fit(kind, choices)), attrs.evolve(refit.response, tastes=tastes)


def _random_weights(is_open: Bools, rng: np.random.Generator) -> Floats:
    """Stores x periods, with mean 1: a Bayesian bootstrap over both.

    Weighing stores alone would treat a campaign in all of them as many independent trials.
    """
    n_stores, n_periods = is_open.shape
    run = _RUN if n_periods >= 6 * _RUN else 1
    by_period = rng.exponential(size=n_periods // run + 1).repeat(run)[:n_periods]
    weights = np.outer(rng.exponential(size=n_stores), by_period)
    return np.asarray(weights / weights[is_open].mean())


def _taste_errors(workings: Workings) -> Floats:
    """Stores x N: the posterior standard deviation of each taste.

    A store's own weight hardly moves its tastes, and nothing shows its taste for a product that it
    never had. The precision is the prior's, plus T p (1 - p) for each period.
    """
    panel = workings.panel
    tuning = workings.recipe.tuning
    appeal = workings.fitted.appeal
    shares = appeal.shares(panel.chances, appeal.conditions(panel))
    purchases = panel.totals * tuning.weights(panel)
    information = np.einsum("st,stn->sn", purchases, shares * (1 - shares))
    return np.asarray((information + tuning.spreads["tastes"] ** -2) ** -0.5)


def _with_other_diversions(appeal: Appeal, rng: np.random.Generator) -> Appeal:
    """The logit with random halo effects added.

    Those reach the base model only through the shelves that the log does not show. On the others,
    the real purchases overrule them.
    """
    shares = appeal.shares(np.ones(len(appeal.constants)))
    # When i is missing, rival j's share grows by the factor 1 + s_i / (1 - s_i) x liking[j, i].
    liking = rng.lognormal(0, _DIVERSION_SPREAD, appeal.effects.shape)
    liking /= shares @ liking
    growth = shares / np.maximum(1 - shares, 1e-3)
    effects = np.log1p(growth * liking) - np.log1p(growth)
    np.fill_diagonal(effects, 0)
    return attrs.evolve(appeal, effects=appeal.effects + effects)
