"""How many customers buy at all: a regression of each store-period's total.

Nobody counts the customers who leave, but the total falls when they do. With

    shelf = log(attraction of the products offered / that of the usual shelf)
    deals = log(the offered products' mean exp(appeal), from prices, promotions and tastes)

the model is

    log total = store level + season + walk x shelf + lift x deals + curvature + deviations.

A missing product of share a lowers `shelf` by about a. So `walk` is the share of its buyers who
leave. Likewise `lift` is the share of a price cut's extra sales that are new to the category.
Under a logit both equal the no-purchase share, so a prior ties them, and prices inform a log
whose shelves never change. Deviations let single products, pairs and whole shelves differ; see
`ShelfFeatures`.

Totals are negative binomial. Iterated weighted least squares turns that into the regression of
`levels`, which also removes the stores' own levels.
"""

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, blocks
from dfchoice.core.run import Clock
from dfchoice.demand.appeal import Appeal
from dfchoice.demand.levels import Noise, Posterior, Prior, fit_noise, fit_ridges, surprises
from dfchoice.demand.panel import Panel
from dfchoice.demand.shelf_features import ShelfFeatures

USUAL_WALK = 0.4  # the prior mean of walk, unless the user knows the no-purchase share
WALK_SPREAD = 0.25
LIFT_SPREAD = 0.15  # of lift around walk
# Some customers will only have their own product: a gap loses them, but no price cut wins others
# like them. So walk tends to be a little above lift, and to grow as the shelf shrinks.
_LOYALTY = 0.05
_USUAL_BEND = -0.03
_BEND_SPREAD = 0.05
_VISITS_SPREAD = 1.0  # totals follow counted visits with a slope between 0 and 1

_ROUNDS = 4
_MOST_ONE_OFFS = 1000  # beyond so many periods, neighbours share one
_MOST_STEPS = 100  # lasting changes of the season
_OUTLIER = 4.0  # standard deviations beyond which a total, such as a half-open week's, is ignored


@attrs.frozen(eq=False)
class PurchaseRate:
    """How the total moves with the shelf, the prices and the season.

    Attributes
    ----------
    walk, lift
        As the module describes them.
    walk_error, lift_error
        Their posterior standard deviations.
    walk_evidence, lift_evidence
        The standard errors that the shelves alone, and the prices alone, would give. They are
        infinite where the log says nothing.
    season
        For each period, the factor on all stores' totals.
    noise
        How much a total varies beyond all that.
    """

    walk: float
    lift: float
    walk_error: float
    lift_error: float
    walk_evidence: float
    lift_evidence: float
    season: Floats
    noise: Noise
    _attraction: Floats  # scaled so that the usual shelf's sums to 1
    _bend: float
    _features: ShelfFeatures
    _deviations: Floats
    _curved_as: float  # the no-purchase share of the logit whose curvature was taken as known
    _doubt: Floats  # L with L L' the covariance of walk, lift less walk, bend and the deviations

    def draw(self, rng: np.random.Generator) -> "PurchaseRate":
        """Another purchase rate that the log allows: a draw from the posterior.

        Refitting to reweighted stores would not do. Where the log says nothing, every refit
        returns the prior's mean, and so would show no doubt at all.
        """
        shifts = self._doubt @ rng.standard_normal(len(self._doubt))
        walk, lift_less_walk, bend = shifts[:3].tolist()
        return attrs.evolve(
            self,
            walk=self.walk + walk,
            lift=self.lift + walk + lift_less_walk,
            bend=self._bend + bend,
            deviations=self._deviations + shifts[3:],
        )

    def relative(self, offered: Bools) -> Floats:
        """The average store's total on each shelf at regular prices, up to a common factor."""
        shelf = np.log(np.maximum(offered @ self._attraction, 1e-300))
        logs = self.walk * shelf + _curvature(shelf, self._curved_as) + self._bend * _square(shelf)
        for rows in blocks(len(offered), len(self._deviations)):
            chances = 1.0 * offered[rows]
            logs[rows] += self._features.foreseen(chances)
            logs[rows] += self._features(chances) @ self._deviations
        return np.asarray(np.exp(logs))


def _curvature(change: Floats, walk: float) -> Floats:
    """What a logit adds to walk x change, if its log attraction changes by that much.

    With no-purchase share w, the purchases change by the factor e^c / (w + (1 - w) e^c).
    """
    share = min(max(walk, 0.01), 0.99)
    return np.asarray((1 - share) * change - np.log(share + (1 - share) * np.exp(change)))


def _square(shelf: Floats) -> Floats:
    """A free curvature. It is cut off, as a parabola must not be followed far from the data."""
    return np.asarray(np.minimum(shelf**2, 1))


def _calendar(panel: Panel) -> tuple[Floats, list[Prior]]:
    """Periods x features for the seasons, and their priors.

    Several stores show each period's own effect. One store cannot: its wandering level follows
    the seasons, and only a cycle of seven periods, for daily logs, is added.
    """
    n_stores, n_periods = panel.is_open.shape
    features = [1.0 * (np.arange(n_periods)[:, None] % 7 == np.arange(7))]
    priors = [Prior(7, 0.01)]
    if n_stores > 1:
        n_one_offs = min(n_periods, _MOST_ONE_OFFS)
        features.append(np.eye(n_one_offs)[np.arange(n_periods) * n_one_offs // n_periods])
        steps = np.linspace(0, 1, min(n_periods, _MOST_STEPS), endpoint=False)[1:]
        features.append(1.0 * (np.linspace(0, 1, n_periods)[:, None] > steps))
        priors += [Prior(n_one_offs, 0.1), Prior(len(steps), 0.03)]
    return np.hstack(features), priors


class _Regression:
    """The features of every store-period, and their priors.

    The first four coefficients are walk, lift less walk, the bend, and the effect of visits. Each
    is counted from its prior mean. Then come those of the shelves, and last those of the seasons.
    """

    def __init__(self, panel: Panel, appeal: Appeal, usual_walk: float) -> None:
        self._chances = panel.chances
        usual_shelf = panel.chances[panel.is_open].mean(axis=0)
        self.attraction = np.exp(appeal.constants) / (np.exp(appeal.constants) @ usual_shelf)
        then = np.exp(appeal.constants + appeal.drift)  # periods x N
        on_offer = np.maximum((panel.chances * then).sum(axis=2), 1e-300)
        tilted = (panel.chances * then * np.exp(appeal.conditions(panel))).sum(axis=2)
        shelf = np.where(panel.is_open, np.log(on_offer / (then @ usual_shelf)), 0)
        deals = np.log(np.maximum(tilted, 1e-300) / on_offer)

        self.change = shelf + deals  # of the log attraction, from all causes
        self._main = np.stack([self.change, deals, _square(shelf), _log_visits(panel)], axis=2)
        self.shelf_features = ShelfFeatures(appeal, panel)
        self.calendar, calendar_priors = _calendar(panel)
        spreads = WALK_SPREAD, LIFT_SPREAD, _BEND_SPREAD, _VISITS_SPREAD
        self.priors = [Prior(1, spread, learned=False) for spread in spreads]
        self.priors += [*self.shelf_features.priors, *calendar_priors]

        self.prior_means = np.array([usual_walk, -_LOYALTY, _USUAL_BEND, 0])
        self.foreseen = self._main @ self.prior_means + self.shelf_features.foreseen(panel.chances)
        # The features of all stores at once could take gigabytes, so they are made in blocks.
        self._width = sum(prior.size for prior in self.priors)
        self._blocks = list(blocks(len(shelf), shelf.shape[1] * self._width, 1 << 22))

    def _features(self, stores: slice) -> Floats:
        chances = self._chances[stores]
        own = self.shelf_features(chances.reshape(-1, chances.shape[2]))
        seasons = np.broadcast_to(self.calendar, (len(chances), *self.calendar.shape))
        return np.dstack([self._main[stores], own.reshape(*chances.shape[:2], -1), seasons])

    def solve(self, response: Floats, variances: Floats, wander: float, clock: Clock) -> Posterior:
        """Regress a response (stores x periods), once the stores' levels are filtered out.

        Once the clock has run out, the remaining blocks of stores are left out.
        """
        products = np.zeros((self._width + 1, self._width + 1))
        for stores in self._blocks:
            columns = np.dstack([self._features(stores), response[stores]])
            rows = surprises(columns, variances[stores], wander)[0].reshape(-1, self._width + 1)
            products += rows.T @ rows
            if clock.expired:
                break
        return fit_ridges(products[:-1, :-1], products[:-1, -1], self.priors, clock)

    def fitted(self, coefficients: Floats) -> Floats:
        return np.vstack([self._features(stores) @ coefficients for stores in self._blocks])


def fit_purchase_rate(
    panel: Panel, appeal: Appeal, usual_walk: float, clock: Clock
) -> PurchaseRate:
    """Regress the totals. ``usual_walk`` is the prior mean of `walk`.

    A further round of reweighting starts only if there is time to finish it.
    """
    regression = _Regression(panel, appeal, usual_walk)
    totals = panel.totals
    used = panel.is_open
    walk = usual_walk
    noise = Noise()
    # The first round starts near the totals themselves, which may be far from any constant level.
    means: Floats = (_with_store_sizes(regression.foreseen, totals, used) + 3 * totals) / 4
    for round_ in range(_ROUNDS):
        watch = Clock()
        used = used & (means > 0)
        known = regression.foreseen + _curvature(regression.change, walk)
        # The working response: log(total), made linear around its mean.
        safe = np.where(used, means, 1)
        response = np.where(used, np.log(safe) + totals / safe - 1 - known, 0)
        posterior = regression.solve(response, noise.variances(means), noise.wander, clock)
        walk = usual_walk + float(posterior.mean[0])
        if round_ == _ROUNDS - 1 or clock.left < 2 * watch.elapsed:
            break
        fitted = regression.fitted(posterior.mean)
        noise = fit_noise(np.where(used, response - fitted, 0), means, posterior.spent, noise)
        means = _with_store_sizes(known + fitted, totals, used)
        if round_:  # the first round's means are too rough to judge outliers by
            spread = np.sqrt(noise.variances(means) + noise.wander * totals.shape[1])
            used = used & (np.abs(np.log((totals + 1) / (means + 1))) < _OUTLIER * spread)
            means = means * used

    main, deviations, seasons = np.split(posterior.mean, [4, -regression.calendar.shape[1]])
    _, lift_less_walk, bend, _ = (regression.prior_means + main).tolist()
    covariance = posterior.covariance[:2, :2]
    walk_evidence, lift_evidence = _evidence(posterior)
    of_shelves = np.delete(np.arange(len(main) + len(deviations)), 3)  # all but the visits
    return PurchaseRate(
        walk=walk,
        lift=walk + lift_less_walk,
        walk_error=float(covariance[0, 0]) ** 0.5,
        lift_error=float(covariance.sum()) ** 0.5,
        walk_evidence=walk_evidence,
        lift_evidence=lift_evidence,
        season=np.exp(regression.calendar @ seasons),
        noise=noise,
        attraction=regression.attraction,
        bend=bend,
        features=regression.shelf_features,
        deviations=deviations,
        curved_as=walk,
        doubt=np.linalg.cholesky(posterior.doubt[np.ix_(of_shelves, of_shelves)]),
    )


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


def _evidence(posterior: Posterior) -> tuple[float, float]:
    """The standard errors of walk and of lift, with the prior on those two taken away."""
    information = np.linalg.inv(posterior.covariance[:2, :2])
    information -= np.diag([WALK_SPREAD**-2, LIFT_SPREAD**-2])
    # From (walk, lift - walk) to (walk, lift).
    change = np.array([[1.0, 0.0], [-1.0, 1.0]])
    precisions = np.diag(change.T @ information @ change).tolist()
    walk, lift = (value**-0.5 if value > 1e-6 else np.inf for value in precisions)
    return walk, lift
