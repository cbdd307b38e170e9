"""Which product a buyer picks: a conditional logit on purchases alone.

In store s and period t, product j's share of the purchases is in proportion to

    chance[s, t, j] x exp(constant[j] + appeal[s, t, j] + drift[t, j] + halo[s, t, j]).

`Response` defines the appeal. The drift is a slow change of the whole chain's taste, which ends
at 0, so that the constants describe the present. The halo is the sum of effects[j, i] over the
missing products i. Both are there to keep time and shelves from being mistaken for prices and
tastes; the base model learns the shelves' effects afresh.

The fit maximizes the weighted log-likelihood under Gaussian priors, which is a concave problem.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.run import Clock
from dfchoice.demand.panel import Panel
from dfchoice.estimation.smooth import minimize
from dfchoice.models.response import Response

# The prior standard deviation of each group of coefficients, before held-out periods adjust it.
# A ridge is 1 / spread ** 2. A spread of 0 leaves the group out.
USUAL_SPREADS = {
    "tastes": 0.25,
    "own prices": 0.3,  # a product's price slope, around the mean of all
    "own promotions": 0.15,  # likewise for its promotion effects
    "store prices": 0.1,
    "promoted prices": 0.1,  # the change of the price slope during a promotion
    "drift": 0.003,  # from one stage to the next
    "halo": 0.1,
}
PLAIN_SPREADS = dict.fromkeys(USUAL_SPREADS, 0.0)  # a plain price logit

# Priors on the means, so wide that they only decide what the data cannot. Where a promotion
# always comes with the same price cut, they credit most of its effect to the price.
_CONSTANT_SPREAD = 10.0
_PRICE_SPREAD = 10.0
_PROMOTION_SPREAD = 1.0  # of the effect of the largest amount in the log
_STAGES = 8  # of the drift
_ITERATIONS = 400
# Fitting stops once a Newton step would gain less log-likelihood than this per parameter. The
# sampling noise of a parameter is worth 0.5.
_GAIN_LEFT = 1e-5


@attrs.frozen(eq=False)
class Appeal:
    """A fitted conditional logit. ``coefficients`` holds its raw groups, for a warm start."""

    constants: Floats  # N: for the average store, with every product offered
    response: Response
    drift: Floats  # periods x N
    effects: Floats  # N x N
    coefficients: Mapping[str, Floats]

    def conditions(self, panel: Panel) -> Floats:
        """Stores x periods x N: the appeal, from tastes, prices and promotions."""
        return np.array(
            [
                self.response.appeal(store, panel.log_prices[store], panel.promotions[:, store])
                for store in range(len(panel.purchases))
            ]
        )

    def shares(self, chances: Floats, shift: Floats | float = 0.0) -> Floats:
        """Each product's share of the purchases, if its utility moves by shift."""
        return normalized(chances, self.constants + shift + (1 - chances) @ self.effects.T)


def normalized(chances: Floats, utilities: Floats) -> Floats:
    """Shares in proportion to chance x exp(utility), along the last axis. Empty shelves give 0."""
    pull = chances * np.exp(utilities.clip(-200, 200))
    return np.asarray(pull / np.maximum(pull.sum(axis=-1, keepdims=True), 1e-300))


class _Group(NamedTuple):
    """Coefficients that enter the utilities linearly, and their Gaussian prior."""

    utilities: Callable[[Floats], Floats]  # from coefficients, to stores x periods x N
    gather: Callable[[Floats], Floats]  # the transpose of that map
    curvature: Floats  # about the diagonal of the Hessian, in the shape of the coefficients
    pull: Callable[[Floats], Floats]  # the gradient of minus the log prior


def _linear(features: Floats, axes: str, information: Floats, spread: float) -> _Group:
    """Coefficients with these axes (of k, s, n), times features with the axes k, s, t, n."""
    ridge = spread**-2
    return _Group(
        utilities=lambda values: np.einsum(f"kstn,{axes}->stn", features, values),
        gather=lambda cells: np.einsum(f"kstn,stn->{axes}", features, cells),
        curvature=np.einsum(f"kstn,kstn,stn->{axes}", features, features, information) + ridge,
        pull=lambda values: ridge * values,
    )


def _pooled(group: _Group, axis: int, spread: float, spread_of_mean: float) -> _Group:
    """The group under a prior that draws it towards its own mean along an axis.

    That is a common coefficient plus deviations, without the flat direction between the two
    that would slow L-BFGS down.
    """

    def pull(values: Floats) -> Floats:
        mean = values.mean(axis=axis, keepdims=True)
        return np.asarray(
            (values - mean) / spread**2 + mean / (values.shape[axis] * spread_of_mean**2)
        )

    return group._replace(curvature=group.curvature + spread**-2, pull=pull)


class _Design:
    """The groups of coefficients for one panel.

    Features are centred on their means over the purchases. That uncouples each group from the
    constants, which take the difference back in `appeal`.
    """

    def __init__(self, panel: Panel, counts: Floats, spreads: Mapping[str, float]) -> None:
        n_stores, n_periods, n_products = counts.shape
        self._counts = counts
        # The Hessian's diagonal is about the expected count. This is a first guess of that.
        popularity = (counts.sum(axis=(0, 1)) + 0.5) / (panel.chances.sum(axis=(0, 1)) + 0.5)
        information = counts.sum(axis=2, keepdims=True) * normalized(
            panel.chances, np.log(popularity)
        )
        self.popularity = np.log(popularity / popularity.mean())

        self._others = 1 - np.eye(n_products)
        # Column i holds the shares of the products other than i.
        self._rivals = normalized(self._others, self.popularity).T

        self._largest = np.abs(panel.promotions).max(axis=(1, 2, 3), initial=0)
        self._largest[self._largest == 0] = 1
        promotions = panel.promotions / self._largest[:, None, None, None]
        self._means: dict[str, Floats] = {}
        prices = self._centred("prices", panel.log_prices[None])
        self.groups: dict[str, _Group] = {}

        axes = (1,) if spreads["tastes"] else (0, 1)
        constants = _Group(
            utilities=lambda values: values,
            gather=lambda cells: cells.sum(axis=axes, keepdims=True),
            curvature=information.sum(axis=axes, keepdims=True) + _CONSTANT_SPREAD**-2,
            pull=lambda values: values / _CONSTANT_SPREAD**2,
        )
        if spreads["tastes"]:
            constants = _pooled(constants, 0, spreads["tastes"], _CONSTANT_SPREAD)
        self.groups["constants"] = constants

        for name, features, spread_of_mean in (
            ("prices", prices, _PRICE_SPREAD),
            ("promotions", self._centred("promotions", promotions), _PROMOTION_SPREAD),
        ):
            if not features.any():
                continue
            if spread := spreads[f"own {name}"]:
                own = _linear(features, "kn", information, spread_of_mean)
                self.groups[name] = _pooled(own, 1, spread, spread_of_mean)
            else:
                self.groups[name] = _linear(features, "k", information, spread_of_mean)
        if spreads["store prices"] and prices.any() and n_stores > 1:
            self.groups["store prices"] = _linear(prices, "s", information, spreads["store prices"])
        if spreads["promoted prices"] and prices.any() and promotions.any():
            features = self._centred("promoted prices", promotions * panel.log_prices)
            spread = spreads["promoted prices"]
            self.groups["promoted prices"] = _linear(features, "k", information, spread)

        # The periods fall into stages. Each but the last, which is the present, has a drift.
        n_stages = min(_STAGES, n_periods)
        stage = np.arange(n_periods) * n_stages // n_periods
        self._stages = 1.0 * (stage[:, None] == np.arange(n_stages - 1))
        if spreads["drift"] and n_stages > 1:
            self.groups["drift"] = self._drift(information, spreads["drift"])
        missing = self._centred("halo", 1 - panel.chances[None])[0].reshape(-1, n_products)
        if spreads["halo"] and missing.any():
            self.groups["halo"] = self._halo(missing, information, spreads["halo"])

    def _centred(self, name: str, features: Floats) -> Floats:
        """Features (k x stores x periods x N) less their means by product. Closed cells are 0."""
        totals = self._counts.sum(axis=2)
        self._means[name] = np.einsum("kstn,st->kn", features, totals) / totals.sum()
        centred = (features - self._means[name][:, None, None, :]) * (totals > 0)[..., None]
        centred[np.abs(centred) < 1e-12] = 0
        return np.asarray(centred)

    def _drift(self, information: Floats, spread: float) -> _Group:
        """A random walk from stage to stage."""
        earlier = self._stages.shape[1]
        steps = np.diff(np.eye(earlier + 1), axis=0)[:, :earlier]
        precision = steps.T @ steps / spread**2
        stages = self._stages - self._stages.mean(axis=0)
        return _Group(
            utilities=lambda values: stages @ values,
            gather=lambda cells: stages.T @ cells.sum(axis=0),
            curvature=stages.T**2 @ information.sum(axis=0) + np.diag(precision)[:, None],
            pull=lambda values: precision @ values,
        )

    def _halo(self, missing: Floats, information: Floats, spread: float) -> _Group:
        """effects[j, i] for each missing product i."""
        shape = information.shape

        def gather(cells: Floats) -> Floats:
            slopes = self._others * (cells.reshape(missing.shape).T @ missing)
            return np.asarray(slopes - self._rivals * slopes.sum(axis=0))

        return _Group(
            utilities=lambda values: (missing @ self._effects(values).T).reshape(shape),
            gather=gather,
            curvature=information.reshape(missing.shape).T @ missing**2 + spread**-2,
            pull=lambda values: values / spread**2,
        )

    def _effects(self, values: Floats) -> Floats:
        """Halo effects without their diagonal, and without each column's mean over the rivals.

        Raising all of a missing product's rivals alike changes no share. But where it is only
        probably missing, that would explain away its lack of sales, and take the prices' credit.
        """
        return np.asarray(self._others * (values - (self._rivals * values).sum(axis=0)))

    def appeal(self, found: Mapping[str, Floats]) -> Appeal:
        """The coefficients in their own units, with tastes and slopes that average to 0."""
        n_stores, _, n_products = self._counts.shape
        n_promotions = len(self._largest)

        def by_product(name: str, rows: int) -> Floats:
            values = found.get(name, np.zeros(rows))
            return np.zeros((rows, n_products)) + (values if values.ndim == 2 else values[:, None])

        prices = by_product("prices", 1)[0]
        promotions = by_product("promotions", n_promotions)
        store_prices = found.get("store prices", np.zeros(n_stores))
        promoted_prices = found.get("promoted prices", np.zeros(n_promotions))
        effects = self._effects(found.get("halo", np.zeros((n_products, n_products))))
        drift = found.get("drift", np.zeros((self._stages.shape[1], n_products)))

        means = self._means
        constants = found["constants"][:, 0] - self._stages.mean(axis=0) @ drift
        constants = constants - (prices + store_prices[:, None]) * means["prices"]
        constants -= (promotions * means["promotions"]).sum(axis=0) + effects @ means["halo"][0]
        if "promoted prices" in found:
            constants -= promoted_prices @ means["promoted prices"]

        sizes = self._counts.sum(axis=(1, 2)) / self._counts.sum()
        response = Response(
            tastes=constants - sizes @ constants,
            price_effects=prices + sizes @ store_prices,
            store_price_effects=store_prices - sizes @ store_prices,
            promotion_effects=promotions / self._largest[:, None],
            promotion_price_effects=promoted_prices / self._largest,
        )
        return Appeal(sizes @ constants, response, self._stages @ drift, effects, found)


def fit_appeal(
    panel: Panel,
    weights: Floats,
    spreads: Mapping[str, float],
    clock: Clock,
    start: Appeal | None = None,
) -> Appeal:
    """Fit the conditional logit.

    Parameters
    ----------
    panel
        The purchases and their conditions.
    weights
        Stores x periods: what each purchase there counts for.
    spreads
        The prior standard deviations, with the keys of ``USUAL_SPREADS``.
    clock
        The best coefficients so far are returned when it runs out.
    start
        An earlier fit to start from. Groups of another shape start from 0.
    """
    counts = panel.purchases * weights[..., None]
    totals = counts.sum(axis=2, keepdims=True)
    design = _Design(panel, counts, spreads)
    groups = design.groups
    # Each coefficient is measured in its own standard errors, so the Hessian's diagonal is near 1.
    scale = np.concatenate([group.curvature.ravel() ** -0.5 for group in groups.values()])
    cuts = np.cumsum([group.curvature.size for group in groups.values()])[:-1]
    gain_left = np.inf

    def unpack(point: Floats) -> dict[str, Floats]:
        parts = zip(groups.items(), np.split(point * scale, cuts), strict=True)
        return {name: part.reshape(group.curvature.shape) for (name, group), part in parts}

    def loss(point: Floats) -> tuple[float, Floats]:
        nonlocal gain_left
        found = unpack(point)
        utilities = np.zeros(counts.shape)
        for name, group in groups.items():
            utilities += group.utilities(found[name])
        utilities.clip(-200, 200, out=utilities)
        value = -float(np.einsum("stn,stn", counts, utilities))
        pull = np.exp(utilities, out=utilities)
        pull *= panel.chances
        sums = np.einsum("stn->st", pull)[..., None] + 1e-300
        value += float((totals * np.log(sums)).sum())
        excess = pull  # expected less observed purchases: the gradient by utility
        excess *= totals / sums
        excess -= counts

        slopes = []
        for name, group in groups.items():
            prior = group.pull(found[name])
            value += float((prior * found[name]).sum()) / 2
            slopes.append((group.gather(excess) + prior).ravel())
        gradient = np.concatenate(slopes) * scale
        gain_left = float((gradient**2).mean()) / 2
        return value, gradient

    first = {name: np.zeros_like(group.curvature) for name, group in groups.items()}
    first["constants"] += design.popularity
    for name, values in start.coefficients.items() if start else ():
        if name in first and first[name].shape == values.shape:
            first[name] = values
    point = np.concatenate([values.ravel() for values in first.values()]) / scale
    point = minimize(
        loss, point, clock, iterations=_ITERATIONS, done=lambda: gain_left < _GAIN_LEFT
    )
    return design.appeal(unpack(point))
