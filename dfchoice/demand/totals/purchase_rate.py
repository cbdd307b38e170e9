"""How many customers buy at all: a regression of each store-period's total.

Nobody counts the customers who leave, but the total falls when they do. With

    shelf = log(the share of buyers whom the assortment keeps, by models/second_choices.py)
    deals = log(the offered products' mean exp(appeal), from prices and promotions)

the model is

    log total = store level + season + curvature
                + (shelf(walk) + deviations) x damping + lift x deals.

`walk` is the share of a small product's buyers who leave without it, on the log's own assortments.
`lift` is the share of a price cut's extra sales that are new to the category. Under a logit both
equal the no-purchase share, so a prior ties them, and prices inform a log whose assortments never
change. Deviations let each product's walk rate differ. For a flexible base, pairs and whole
assortments may differ too; see `ShelfFeatures`. While prices are cut fewer customers leave, and
the damping, 1 / (lift + (1 - lift) exp(deals)), says how many fewer.

The shares of the purchases would also seem to tell `walk`, but where assortments are inferred they
put it far too low. So it comes from the totals alone.

Totals are negative binomial. Iterated weighted least squares turns that into the regression of
`levels`, which also removes the stores' own levels.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from dfchoice.core.arrays import Bools, Floats, blocks
from dfchoice.core.run import Clock
from dfchoice.demand.panel import Panel
from dfchoice.demand.shares.model import Shares
from dfchoice.demand.totals.assortment_features import ShelfFeatures
from dfchoice.demand.totals.state_space import (
    Noise,
    RegressionPosterior,
    RegressionPrior,
    fit_noise,
    fit_ridges,
    surprises,
)
from dfchoice.demand.totals.walk_rate import WalkScale, kept_share

USUAL_WALK = 0.4  # the prior mean of walk, unless the user knows the no-purchase share
WALK_SPREAD = 0.25
# The prior ends here. A plan that trusts too low a walk rate strips the stores, and a log that
# shows one is more often wrong about its assortments than right about its customers.
WALK_LIMITS = (0.1, 1.0)
LIFT_SPREAD = 0.15  # of lift around walk
# Some customers will only have their own product: a gap loses them, but no price cut wins others
# like them. So walk tends to be a little above lift.
_LOYALTY = 0.05
_VISITS_SPREAD = 1.0  # totals follow counted visits with a slope between 0 and 1
# Of a product's own walk rate. Attributes explain a part of it, and irrational customers add one.
_OWN_SPREAD = 0.08
_FLEXIBLE_OWN_SPREAD = 0.12

_SHARES = (0.01, 0.99)  # within which lift is held, where it stands for a no-purchase share
_ROUNDS = 4
_MAIN = 3  # coefficients in front: walk, lift less walk, and the effect of visits
_MOST_ONE_OFFS = 1000  # beyond so many periods, neighbours share one
_MOST_STEPS = 100  # lasting changes of the season
_OUTLIER = 4.0  # standard deviations beyond which a total, such as a half-open week's, is ignored


@attrs.frozen(eq=False)
class PurchaseRate:
    """How the total moves with the assortment, the prices and the season.

    Attributes
    ----------
    walk, lift
        As the module describes them.
    raw_walk
        What walk would be if its prior had no limits.
    walk_error, lift_error
        Their posterior standard deviations, without those limits.
    walk_evidence, lift_evidence
        The standard errors that the assortments alone, and the prices alone, would give. They are
        infinite where the log says nothing.
    season
        For each period, the factor on all stores' totals.
    noise
        How much a total varies beyond all that.
    """

    walk: float
    lift: float
    raw_walk: float
    walk_error: float
    lift_error: float
    walk_evidence: float
    lift_evidence: float
    season: Floats
    noise: Noise
    _scale: WalkScale
    _features: ShelfFeatures | None
    _deviations: Floats  # the products' own, and then those of the features
    _doubt: Floats  # lower L, with L L' the covariance of walk, lift less walk and the deviations

    @property
    def n_coefficients(self) -> int:
        return len(self._doubt)

    @property
    def walk_interval(self) -> tuple[float, float]:
        """Of 90%."""
        low, high = _limited(self.raw_walk, self.walk_error).interval(0.9)
        return float(low), float(high)

    def draw(self, normals: Floats) -> "PurchaseRate":
        """Another purchase rate that the log allows, from standard normal numbers.

        The first is turned into the same quantile of walk's posterior, which has limits.
        """
        walk = _limited(self.raw_walk, self.walk_error).ppf(stats.norm.cdf(normals[0]))
        return self._moved(float(walk), normals[1:])

    def _moved(self, walk: float, normals: Floats) -> "PurchaseRate":
        """With another walk, which the other coefficients follow as far as they are correlated."""
        shifts = self._doubt @ np.append((walk - self.walk) / self._doubt[0, 0], normals)
        lift = self.lift + float(shifts[:2].sum())
        return attrs.evolve(self, walk=walk, lift=lift, deviations=self._deviations + shifts[2:])

    def within_limits(self) -> "PurchaseRate":
        """The posterior mean under the limits on walk."""
        walk = float(_limited(self.raw_walk, self.walk_error).mean())
        return self._moved(walk, np.zeros(self.n_coefficients - 1))

    def walk_rates(self, shares: Shares) -> Floats:
        """N: the walk rates under which these shares lose as many buyers as the totals did."""
        own = self._deviations[: len(shares.walk)]
        return self._scale.rates_for(shares, self.walk, own - own @ self._scale.weights)

    def relative(self, shares: Shares, offered: Bools) -> Floats:
        """The average store's total on each assortment, at regular prices, against a full one's.

        Here the deviations are not held to walk rates between 0 and 1.
        """
        size = offered.shape[1]
        own, others = np.split(self._deviations, [size])
        common = self._scale.rates_for(shares, self.walk, np.zeros(size))
        kept, slopes = kept_share(np.exp(shares.constants), offered, shares.likeness.matrix, common)
        logs = slopes @ (own - own @ self._scale.weights)
        if self._features:
            for rows in blocks(len(offered), len(others)):
                logs[rows] += self._features(1.0 * offered[rows]) @ others
        return np.asarray(kept * np.exp(logs))


def _limited(mean: float, error: float) -> stats.rv_continuous:
    """The normal distribution, cut off at the limits of walk."""
    low, high = ((limit - mean) / error for limit in WALK_LIMITS)
    return stats.truncnorm(low, high, mean, error)


class Near(NamedTuple):
    """Rough values, around which the regression is made linear."""

    walk: float = USUAL_WALK
    lift: float = USUAL_WALK - _LOYALTY


def _damping(change: Floats, lift: float) -> Floats:
    """By what factor a logit's no-purchase share moves if its log attraction changes that much."""
    share = np.clip(lift, *_SHARES)
    return np.asarray(1 / (share + (1 - share) * np.exp(change)))


def _curvature(change: Floats, lift: float) -> Floats:
    """What a logit adds to lift x change, as its purchases move by exp(change) x damping."""
    return np.asarray((1 - np.clip(lift, *_SHARES)) * change + np.log(_damping(change, lift)))


def _calendar(panel: Panel) -> tuple[Floats, list[RegressionPrior]]:
    """Periods x features for the seasons, and their priors.

    Several stores show each period's own effect. One store cannot: its wandering level follows
    the seasons, and only a cycle of seven periods, for daily logs, is added.
    """
    n_stores, n_periods = panel.is_open.shape
    features = [1.0 * (np.arange(n_periods)[:, None] % 7 == np.arange(7))]
    priors = [RegressionPrior(7, 0.01)]
    if n_stores > 1:
        n_one_offs = min(n_periods, _MOST_ONE_OFFS)
        features.append(np.eye(n_one_offs)[np.arange(n_periods) * n_one_offs // n_periods])
        steps = np.linspace(0, 1, min(n_periods, _MOST_STEPS), endpoint=False)[1:]
        features.append(1.0 * (np.linspace(0, 1, n_periods)[:, None] > steps))
        priors += [RegressionPrior(n_one_offs, 0.1), RegressionPrior(len(steps), 0.03)]
    return np.hstack(features), priors


class _Regression:
    """The features of every store-period, and their priors.

    The main coefficients come first, each counted from its prior mean. Then come the products' own
    walk rates, those of `ShelfFeatures`, and last those of the seasons. The total is all but linear
    in the walk rates, so its slopes near one value of them serve as features.
    """

    def __init__(
        self, panel: Panel, shares: Shares, near: Near, usual_walk: float, is_flexible: bool
    ) -> None:
        self._chances = panel.chances
        self._has_true_totals = panel.has_true_totals
        self.scale = WalkScale.of(panel)
        size = len(shares.walk)
        rates = self.scale.rates_for(shares, near.walk, np.zeros(size))
        then = shares.first_choices * np.exp(shares.drift)
        then /= then.sum(axis=2, keepdims=True)
        kept, slopes = kept_share(then, panel.chances, shares.likeness.matrix, rates)

        offered = then * panel.chances
        tilted = offered * np.exp(shares.conditions(panel) - shares.response.tastes[:, None])
        self.deals = np.log((tilted.sum(axis=2) + 1e-300) / (offered.sum(axis=2) + 1e-300))
        self._damping = _damping(self.deals, near.lift)
        # Counted from the usual assortment, which is then the one that lift describes.
        usual = panel.totals / panel.totals.sum()
        shelf = np.log(np.where(kept > 0, kept, 1))
        shelf = (shelf - np.vdot(usual, shelf)) * self._damping
        slopes = (slopes - np.tensordot(usual, slopes)) * self._damping[..., None]

        by_walk = slopes.sum(axis=2) / self.scale.slope(shares, rates)
        # Own rates are counted from their mean, so that they leave walk as it is.
        self._own = slopes - slopes.sum(axis=2, keepdims=True) * self.scale.weights
        self._main = np.stack([by_walk + self.deals, self.deals, _log_visits(panel)], axis=2)
        self.foreseen = (usual_walk - self.scale.walk_of(shares, rates)) * by_walk
        self.foreseen += shelf + (usual_walk - _LOYALTY) * self.deals

        self.features = ShelfFeatures(np.exp(shares.constants), panel) if is_flexible else None
        self.calendar, calendar_priors = _calendar(panel)
        self.priors = [
            RegressionPrior(1, x, learned=False) for x in (WALK_SPREAD, LIFT_SPREAD, _VISITS_SPREAD)
        ]
        if self.features:
            self.priors += [
                RegressionPrior(size, _FLEXIBLE_OWN_SPREAD, vague=True),
                *self.features.priors,
            ]
        else:
            self.priors.append(RegressionPrior(size, _OWN_SPREAD, learned=False))
        self.priors += calendar_priors
        # The features of all stores at once could take gigabytes, so they are made in blocks.
        self._width = sum(prior.size for prior in self.priors)
        self._blocks = list(blocks(len(kept), kept.shape[1] * self._width, 1 << 22))

    def _features(self, stores: slice) -> Floats:
        chances = self._chances[stores]
        parts = [self._main[stores], self._own[stores]]
        if self.features:
            rows = self.features(chances.reshape(-1, chances.shape[2]))
            parts.append(rows.reshape(*chances.shape[:2], -1) * self._damping[stores, :, None])
        return np.dstack(
            [*parts, np.broadcast_to(self.calendar, (len(chances), *self.calendar.shape))]
        )

    def solve(
        self, response: Floats, variances: Floats, wander: float, clock: Clock
    ) -> RegressionPosterior:
        """Regress a response (stores x periods), once the stores' levels are filtered out.

        Once the clock has run out, the remaining blocks of stores are left out.
        """
        products = np.zeros((self._width + 1, self._width + 1))
        for stores in self._blocks if self._has_true_totals else ():  # else the prior stands
            columns = np.dstack([self._features(stores), response[stores]])
            rows = surprises(columns, variances[stores], wander)[0].reshape(-1, self._width + 1)
            products += rows.T @ rows
            if clock.expired:
                break
        return fit_ridges(products[:-1, :-1], products[:-1, -1], self.priors, clock)

    def fitted(self, coefficients: Floats) -> Floats:
        return np.vstack([self._features(stores) @ coefficients for stores in self._blocks])


def fit_purchase_rate(
    panel: Panel, shares: Shares, near: Near, usual_walk: float, is_flexible: bool, clock: Clock
) -> PurchaseRate:
    """Regress the totals. ``usual_walk`` is the prior mean of `walk`.

    A further round of reweighting starts only if there is time to finish it.
    """
    regression = _Regression(panel, shares, near, usual_walk, is_flexible)
    totals = panel.totals
    used = panel.is_open
    lift = usual_walk - _LOYALTY
    noise = Noise()
    # The first round starts near the totals themselves, which may be far from any constant level.
    means: Floats = (_with_store_sizes(regression.foreseen, totals, used) + 3 * totals) / 4
    for round_ in range(_ROUNDS):
        watch = Clock()
        used = used & (means > 0)
        known = regression.foreseen + _curvature(regression.deals, lift)
        # The working response: log(total), made linear around its mean.
        safe = np.where(used, means, 1)
        response = np.where(used, np.log(safe) + totals / safe - 1 - known, 0)
        posterior = regression.solve(response, noise.variances(means), noise.wander, clock)
        lift = usual_walk - _LOYALTY + float(posterior.mean[:2].sum())
        if round_ == _ROUNDS - 1 or clock.left < 2 * watch.elapsed:
            break
        fitted = regression.fitted(posterior.mean)
        noise = fit_noise(np.where(used, response - fitted, 0), means, posterior.spent, noise)
        means = _with_store_sizes(known + fitted, totals, used)
        if round_:  # the first round's means are too rough to judge outliers by
            spread = np.sqrt(noise.variances(means) + noise.wander * totals.shape[1])
            used = used & (np.abs(np.log((totals + 1) / (means + 1))) < _OUTLIER * spread)
            means = means * used

    main, deviations, seasons = np.split(posterior.mean, [_MAIN, -regression.calendar.shape[1]])
    walk = usual_walk + float(main[0])
    drawn = np.delete(np.arange(_MAIN + len(deviations)), _MAIN - 1)  # all but the visits
    doubt = np.linalg.cholesky(posterior.doubt[np.ix_(drawn, drawn)])
    walk_evidence, lift_evidence = _evidence(posterior)
    return PurchaseRate(
        walk=walk,
        lift=lift,
        raw_walk=walk,
        walk_error=float(doubt[0, 0]),
        lift_error=float(posterior.covariance[:2, :2].sum()) ** 0.5,
        walk_evidence=walk_evidence,
        lift_evidence=lift_evidence,
        season=np.exp(regression.calendar @ seasons),
        noise=noise,
        scale=regression.scale,
        features=regression.features,
        deviations=deviations,
        doubt=doubt,
    ).within_limits()


def _log_visits(panel: Panel) -> Floats:
    """Log visits around each store's mean, or 0 where nobody counted. They explain much noise."""
    counted = panel.visits > 0
    logs = np.log(np.where(counted, panel.visits, 1))
    means = logs.sum(axis=1, keepdims=True) / np.maximum(counted.sum(axis=1, keepdims=True), 1)
    return np.asarray((logs - means) * counted)


def _with_store_sizes(logs: Floats, totals: Floats, used: Bools) -> Floats:
    """exp(logs), scaled so that each store's sum is right. It is 0 where a total is not used."""
    relative = np.exp(logs) * used
    sizes = (totals * used).sum(axis=1) / np.maximum(relative.sum(axis=1), 1e-300)
    return np.asarray(relative * sizes[:, None])


def _evidence(posterior: RegressionPosterior) -> tuple[float, float]:
    """The standard errors of walk and of lift, with the prior on those two taken away."""
    information = np.linalg.inv(posterior.covariance[:2, :2])
    information -= np.diag([WALK_SPREAD**-2, LIFT_SPREAD**-2])
    # From (walk, lift - walk) to (walk, lift).
    change = np.array([[1.0, 0.0], [-1.0, 1.0]])
    precisions = np.diag(change.T @ information @ change).tolist()
    walk, lift = (value**-0.5 if value > 1e-6 else np.inf for value in precisions)
    return walk, lift
