"""How many customers buy at all: a regression of each store-period's total.

Nobody counts the customers who leave, but the total falls when they do. Two slopes measure that
fall:

- The *walk rate* w is the share of a small product's buyers who leave without it, in the log's own
  assortments.
- The *category expansion* e is the share of a price cut's extra sales that are new to the category.

With

    kept  = log(the share of buyers whom the assortment keeps, by models/second_choices.py),
    deals = log(the offered products' mean exp(utility shift), from prices and promotions),

the model is

    log total = store level + season + curvature + (kept(w) + deviations) x damping + e x deals.

Under a logit w and e both equal the no-purchase share. So a prior ties w to e, and prices inform a
log whose assortments never change. The deviations let each product's walk rate differ. For a
flexible base, pairs and whole assortments may differ too (assortment_features.py). While prices are
cut fewer customers leave, and the damping, 1 / (e + (1 - e) exp(deals)), says how many fewer.

The shares of the purchases would also seem to show w, but where assortments are inferred the shares
put w far too low. So w comes from the totals alone.

Totals are negative binomial. Iterated weighted least squares turns that into the regression of
state_space.py, which also removes the stores' own levels.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from dfchoice.core.arrays import Bools, Floats, blocks
from dfchoice.core.run import Clock, Status
from dfchoice.estimation.convergence import verdict
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel
from dfchoice.retail.demand.shares.model import Shares
from dfchoice.retail.demand.totals.assortment_features import AssortmentFeatures
from dfchoice.retail.demand.totals.state_space import (
    Noise,
    RegressionPosterior,
    RegressionPrior,
    fit_noise,
    fit_ridge_regression,
    one_step_residuals,
)
from dfchoice.retail.demand.totals.walk_rate import WalkRateScale, holding_of, kept_share

_SHARES = (0.01, 0.99)  # within which e is held, where it stands for a no-purchase share
_LEAST_ROUNDS = 4  # of which the first two only find the noise and the outliers
_MOST_ROUNDS = 20
_SETTLED = 0.01  # the most that w and e may still move in the last round
_MAIN = 3  # coefficients in front: w, e - w, and the effect of visits
_MOST_ONE_OFFS = 1000  # beyond so many periods, neighbours share one effect
_MOST_STEPS = 100  # lasting changes of the season


@attrs.frozen(eq=False)
class PurchaseRate:
    """How the total moves with the assortment, the prices and the season.

    Attributes
    ----------
    walk_rate, expansion
        w and e of the module's formula.
    raw_walk_rate
        What the walk rate would be if its prior had no limits.
    walk_error, expansion_error
        The posterior standard deviations, without those limits.
    walk_evidence, expansion_evidence
        The standard errors that the assortments alone, and the prices alone, would give. The errors
        are infinite where the log says nothing.
    season
        For each period, the factor on all stores' totals.
    noise
        How much a total varies beyond all these effects.
    status
        Whether the rounds of reweighting settled.
    """

    walk_rate: float
    expansion: float
    raw_walk_rate: float
    walk_error: float
    expansion_error: float
    walk_evidence: float
    expansion_evidence: float
    season: Floats
    noise: Noise
    status: Status
    _scale: WalkRateScale
    _features: AssortmentFeatures | None
    _pattern: Floats  # N: the pattern of `_Regression`
    _deviations: Floats  # of the products' own rates, the pattern and the features
    _factor: Floats  # lower L, with L L' the covariance of w, e - w and the deviations

    @property
    def n_coefficients(self) -> int:
        return len(self._factor)

    @property
    def near(self) -> "Near":
        """These values, for a further regression to be made linear around."""
        return Near(self.walk_rate, self.expansion, float(self._deviations[len(self._pattern)]))

    @property
    def walk_interval(self) -> tuple[float, float]:
        """Of 90%."""
        low, high = _limited(self.raw_walk_rate, self.walk_error).interval(0.9)
        return float(low), float(high)

    def draw(self, normals: Floats) -> "PurchaseRate":
        """Another purchase rate that the log allows, from standard normal numbers.

        The first is turned into the same quantile of the walk rate's posterior, which has limits.
        """
        walk_rate = _limited(self.raw_walk_rate, self.walk_error).ppf(stats.norm.cdf(normals[0]))
        return self._moved(float(walk_rate), normals[1:])

    def _moved(self, walk_rate: float, normals: Floats) -> "PurchaseRate":
        """With another walk rate, which the other coefficients follow as far as they covary."""
        shifts = self._factor @ np.append(
            (walk_rate - self.walk_rate) / self._factor[0, 0], normals
        )
        expansion = self.expansion + float(shifts[:2].sum())
        return attrs.evolve(
            self, walk_rate=walk_rate, expansion=expansion, deviations=self._deviations + shifts[2:]
        )

    def within_limits(self) -> "PurchaseRate":
        """The posterior mean under the limits on the walk rate."""
        walk_rate = float(_limited(self.raw_walk_rate, self.walk_error).mean())
        return self._moved(walk_rate, np.zeros(self.n_coefficients - 1))

    def walk_rates(self, shares: Shares) -> Floats:
        """N: the walk rates under which these shares lose as many buyers as the totals did."""
        return self._scale.rates_for(shares, self.walk_rate, *self._own())

    def _own(self) -> tuple[Floats, Floats]:
        """N each: how the products' walk rates differ, in themselves and in log odds."""
        size = len(self._pattern)
        own = self._deviations[:size]
        return own - own @ self._scale.weights, self._deviations[size] * self._pattern

    def relative(self, shares: Shares, offered: Bools) -> Floats:
        """The average store's total on each assortment, at regular prices, against a full one's.

        Here the deviations are not held to walk rates between 0 and 1.
        """
        size = offered.shape[1]
        others = self._deviations[size + 1 :]
        own, log_odds = self._own()
        common = self._scale.rates_for(shares, self.walk_rate, np.zeros(size), log_odds)
        kept, slopes = kept_share(np.exp(shares.intercepts), offered, shares.likeness, common)
        logs = slopes @ own
        if self._features:
            for rows in blocks(len(offered), len(others)):
                logs[rows] += self._features(1.0 * offered[rows]) @ others
        return np.asarray(kept * np.exp(logs))


def _limited(mean: float, error: float) -> stats.rv_continuous:
    """The normal distribution, cut off at the limits of the walk rate."""
    low, high = ((limit - mean) / error for limit in constants.WALK_RATE_LIMITS)
    return stats.truncnorm(low, high, mean, error)


class Near(NamedTuple):
    """Rough values, around which the regression is made linear."""

    walk_rate: float = constants.USUAL_WALK_RATE
    expansion: float = constants.USUAL_WALK_RATE - constants.LOYALTY
    levelling: float = 0.0  # the coefficient of `_Regression.pattern`


def _damping(change: Floats, expansion: float) -> Floats:
    """By what factor a logit's no-purchase share moves if its log attraction changes that much."""
    share = np.clip(expansion, *_SHARES)
    return np.asarray(1 / (share + (1 - share) * np.exp(change)))


def _curvature(change: Floats, expansion: float) -> Floats:
    """What a logit adds to e x change, as its purchases move by exp(change) x damping.

    Without this term, the later totals of the orange juice log are off by over a point more.
    """
    return np.asarray(
        (1 - np.clip(expansion, *_SHARES)) * change + np.log(_damping(change, expansion))
    )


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
    walk rates and their pattern, the coefficients of `AssortmentFeatures`, and last the seasons'
    coefficients. The total is all but linear in the walk rates, so its slopes near one value serve
    as features.
    """

    def __init__(
        self, panel: Panel, shares: Shares, near: Near, usual_walk_rate: float, is_flexible: bool
    ) -> None:
        self._chances = panel.shown
        self._has_true_totals = panel.has_true_totals
        self.scale = WalkRateScale.of(panel)
        size = len(shares.walk_rates)
        rates = self.scale.rates_for(shares, near.walk_rate, np.zeros(size))
        # Under the formula, close rivals keep a product's buyers. How far they really do is fitted
        # too: a coefficient of 1 on this pattern would level the products' lost shares.
        holding = holding_of(shares, rates)
        self.pattern = holding - holding @ self.scale.weights
        log_odds = near.levelling * self.pattern
        rates = self.scale.rates_for(shares, near.walk_rate, np.zeros(size), log_odds)
        then = shares.first_choices * np.exp(shares.drift)
        then /= then.sum(axis=2, keepdims=True)
        kept, slopes = kept_share(then, panel.shown, shares.likeness, rates)

        offered = then * panel.shown
        tilted = offered * np.exp(shares.conditions(panel) - shares.response.tastes[:, None])
        self.deals = np.log((tilted.sum(axis=2) + 1e-300) / (offered.sum(axis=2) + 1e-300))
        self._damping = _damping(self.deals, near.expansion)
        # Counted from the usual assortment, which is then the one that e describes.
        usual = panel.totals / panel.totals.sum()
        log_kept = np.log(np.where(kept > 0, kept, 1))
        log_kept = (log_kept - np.vdot(usual, log_kept)) * self._damping
        slopes = (slopes - np.tensordot(usual, slopes)) * self._damping[..., None]

        by_walk = slopes.sum(axis=2) / self.scale.slope(shares, rates)
        # Own rates are counted from their mean, and so leave w unchanged.
        self._own = slopes - slopes.sum(axis=2, keepdims=True) * self.scale.weights
        self._own = np.dstack([self._own, self._own @ (self.pattern * rates * (1 - rates))])
        self._main = np.stack([by_walk + self.deals, self.deals, _log_visits(panel)], axis=2)
        self.foreseen = (usual_walk_rate - self.scale.walk_rate_of(shares, rates)) * by_walk
        self.foreseen += log_kept + (usual_walk_rate - constants.LOYALTY) * self.deals
        self.foreseen -= near.levelling * self._own[..., -1]

        self.features = (
            AssortmentFeatures(np.exp(shares.intercepts), panel) if is_flexible else None
        )
        if self.features:
            # Like `kept`, these features count from the usual assortment. Times the damping, a
            # constant feature would be a second term of the deals, and would take the place of e.
            self._usual_features = self.scale.sizes @ self.features(1.0 * self.scale.offered)
        self.calendar, calendar_priors = _calendar(panel)
        self.priors = [
            RegressionPrior(1, x, learned=False)
            for x in (
                constants.WALK_RATE_DEVIATION,
                constants.EXPANSION_DEVIATION,
                constants.VISITS_DEVIATION,
            )
        ]
        of_pattern = RegressionPrior(1, constants.PATTERN_DEVIATION, learned=False)
        if self.features:
            of_own = RegressionPrior(size, constants.FLEXIBLE_OWN_DEVIATION, vague=True)
            self.priors += [of_own, of_pattern, *self.features.priors]
        else:
            self.priors += [
                RegressionPrior(size, constants.OWN_DEVIATION, learned=False),
                of_pattern,
            ]
        self.priors += calendar_priors
        # The features of all stores at once could take gigabytes, so they are made in blocks.
        self._width = sum(prior.size for prior in self.priors)
        self._blocks = list(blocks(len(kept), kept.shape[1] * self._width, 1 << 22))

    def _features(self, stores: slice) -> Floats:
        chances = self._chances[stores]
        parts = [self._main[stores], self._own[stores]]
        if self.features:
            rows = self.features(chances.reshape(-1, chances.shape[2])) - self._usual_features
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
            residuals, _ = one_step_residuals(columns, variances[stores], wander)
            rows = residuals[np.isfinite(variances[stores])]
            products += rows.T @ rows
            if clock.expired:
                break
        return fit_ridge_regression(products[:-1, :-1], products[:-1, -1], self.priors, clock)

    def fitted(self, coefficients: Floats) -> Floats:
        return np.vstack([self._features(stores) @ coefficients for stores in self._blocks])


def fit_purchase_rate(
    panel: Panel,
    shares: Shares,
    near: Near,
    usual_walk_rate: float,
    is_flexible: bool,
    clock: Clock,
) -> PurchaseRate:
    """Regress the totals. ``usual_walk_rate`` is the prior mean of `walk_rate`.

    A further round of reweighting starts only if there is time to finish the round.
    """
    regression = _Regression(panel, shares, near, usual_walk_rate, is_flexible)
    totals = panel.totals
    used = panel.is_open
    expansion = usual_walk_rate - constants.LOYALTY
    noise = Noise()
    # The first round starts near the totals themselves, which may be far from any constant level.
    means: Floats = (_with_store_sizes(regression.foreseen, totals, used) + 3 * totals) / 4
    before = np.full(2, np.inf)  # the last round's w and e
    for round_ in range(_MOST_ROUNDS):
        watch = Clock()
        used = used & (means > 0)
        known = regression.foreseen + _curvature(regression.deals, expansion)
        # The working response: log(total), made linear around its mean.
        safe = np.where(used, means, 1)
        response = np.where(used, np.log(safe) + totals / safe - 1 - known, 0)
        posterior = regression.solve(response, noise.variances(means), noise.wander, clock)
        expansion = usual_walk_rate - constants.LOYALTY + float(posterior.mean[:2].sum())
        found = np.array([usual_walk_rate + posterior.mean[0], expansion])
        moved = float(np.abs(found - before).max())
        before = found
        status = verdict(expansion, moved, _SETTLED, clock, is_out_of_steps=True)
        if status != Status.CONVERGED and clock.left < 2 * watch.elapsed:
            status = Status.TIME_LIMIT
        is_done = status == Status.CONVERGED and round_ >= _LEAST_ROUNDS - 1
        if is_done or round_ == _MOST_ROUNDS - 1 or clock.left < 2 * watch.elapsed:
            break
        fitted = regression.fitted(posterior.mean)
        noise = fit_noise(np.where(used, response - fitted, 0), means, posterior.spent, noise)
        means = _with_store_sizes(known + fitted, totals, used)
        if round_:  # the first round's means are too rough to judge outliers by
            deviation = np.sqrt(noise.variances(means) + noise.wander * totals.shape[1])
            used = used & (
                np.abs(np.log((totals + 1) / (means + 1))) < constants.OUTLIER * deviation
            )
            means = means * used

    main, deviations, seasons = np.split(posterior.mean, [_MAIN, -regression.calendar.shape[1]])
    walk_rate = usual_walk_rate + float(main[0])
    drawn = np.delete(np.arange(_MAIN + len(deviations)), _MAIN - 1)  # all but the visits
    uncertainty = np.linalg.cholesky(posterior.uncertainty[np.ix_(drawn, drawn)])
    walk_evidence, expansion_evidence = _evidence(posterior)
    return PurchaseRate(
        walk_rate=walk_rate,
        expansion=expansion,
        raw_walk_rate=walk_rate,
        walk_error=float(uncertainty[0, 0]),
        expansion_error=float(posterior.covariance[:2, :2].sum()) ** 0.5,
        walk_evidence=walk_evidence,
        expansion_evidence=expansion_evidence,
        season=np.exp(regression.calendar @ seasons),
        noise=noise,
        status=status,
        scale=regression.scale,
        features=regression.features,
        pattern=regression.pattern,
        deviations=deviations,
        factor=uncertainty,
    ).within_limits()


def _log_visits(panel: Panel) -> Floats:
    """Log visits around each store's mean, or 0 where nobody counted. Visits explain much noise."""
    counted = panel.visits > 0
    logs = np.log(np.where(counted, panel.visits, 1))
    means = logs.sum(axis=1, keepdims=True) / np.maximum(counted.sum(axis=1, keepdims=True), 1)
    return np.asarray((logs - means) * counted)


def _with_store_sizes(logs: Floats, totals: Floats, used: Bools) -> Floats:
    """exp(logs), scaled so that each store's sum is right.

    The result is 0 where a total is not used.
    """
    relative = np.exp(logs) * used
    sizes = (totals * used).sum(axis=1) / np.maximum(relative.sum(axis=1), 1e-300)
    return np.asarray(relative * sizes[:, None])


def _evidence(posterior: RegressionPosterior) -> tuple[float, float]:
    """The standard errors of w and of e, with the prior on w and e taken away."""
    information = np.linalg.inv(posterior.covariance[:2, :2])
    information -= np.diag([constants.WALK_RATE_DEVIATION**-2, constants.EXPANSION_DEVIATION**-2])
    # From (w, e - w) to (w, e).
    change = np.array([[1.0, 0.0], [-1.0, 1.0]])
    precisions = np.diag(change.T @ information @ change).tolist()
    walk_rate, expansion = (value**-0.5 if value > 1e-6 else np.inf for value in precisions)
    return walk_rate, expansion
