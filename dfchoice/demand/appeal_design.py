"""The conditional logit's coefficients in groups, each with its features and its prior."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.demand.appeal import Appeal, normalized
from dfchoice.demand.panel import Panel
from dfchoice.models.response import Response

# Priors on the means, so wide that they only decide what the data cannot. Where a promotion
# always comes with the same price cut, they credit most of its effect to the price.
_CONSTANT_SPREAD = 10.0
_PRICE_SPREAD = 10.0
_PROMOTION_SPREAD = 1.0  # of the effect of the largest amount in the log
_STAGES = 8  # of the drift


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


def _constants(information: Floats, tastes: float) -> _Group:
    """A constant for each product: in each store if tastes may differ, or else in the chain."""
    axes = (1,) if tastes else (0, 1)
    group = _Group(
        utilities=lambda values: values,
        gather=lambda cells: cells.sum(axis=axes, keepdims=True),
        curvature=information.sum(axis=axes, keepdims=True) + _CONSTANT_SPREAD**-2,
        pull=lambda values: values / _CONSTANT_SPREAD**2,
    )
    return _pooled(group, 0, tastes, _CONSTANT_SPREAD) if tastes else group


class Design:
    """The groups of coefficients for one panel.

    Features are centred on their means over the purchases. That uncouples each group from the
    constants, which take the difference back in `appeal`.
    """

    def __init__(self, panel: Panel, counts: Floats, spreads: Mapping[str, float]) -> None:
        n_periods, n_products = counts.shape[1:]
        self._counts = counts
        self._means: dict[str, Floats] = {}
        sold = (counts.sum(axis=(0, 1)) + 0.5) / (panel.chances.sum(axis=(0, 1)) + 0.5)
        self.popularity = np.log(sold / sold.mean())
        # The Hessian's diagonal is about the expected count. This is a first guess of that.
        totals = counts.sum(axis=2, keepdims=True)
        information = totals * normalized(panel.chances, self.popularity)

        # Each promotion column is divided by its largest amount, so that one prior suits all.
        self._largest = np.abs(panel.promotions).max(axis=(1, 2, 3), initial=0)
        self._largest[self._largest == 0] = 1
        self.groups = {"constants": _constants(information, spreads["tastes"])}
        self._add_offers(panel, information, spreads)

        # The periods fall into stages. Each but the last, which is the present, has a drift.
        n_stages = min(_STAGES, n_periods)
        stage = np.arange(n_periods) * n_stages // n_periods
        self._stages = 1.0 * (stage[:, None] == np.arange(n_stages - 1))
        if spreads["drift"] and n_stages > 1:
            self.groups["drift"] = self._drift(information, spreads["drift"])

        self._others = 1 - np.eye(n_products)
        # Column i holds the shares of the products other than i.
        self._rivals = normalized(self._others, self.popularity).T
        missing = self._centred("halo", 1 - panel.chances[None])[0].reshape(-1, n_products)
        if spreads["halo"] and missing.any():
            self.groups["halo"] = self._halo(missing, information, spreads["halo"])

    def _add_offers(self, panel: Panel, information: Floats, spreads: Mapping[str, float]) -> None:
        """The groups for prices and promotions. One whose features never vary is left out."""
        promotions = panel.promotions / self._largest[:, None, None, None]
        prices = self._centred("prices", panel.log_prices[None])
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
        if spreads["store prices"] and prices.any() and len(panel.purchases) > 1:
            self.groups["store prices"] = _linear(prices, "s", information, spreads["store prices"])
        if spreads["promoted prices"] and prices.any() and promotions.any():
            features = self._centred("promoted prices", promotions * panel.log_prices)
            spread = spreads["promoted prices"]
            self.groups["promoted prices"] = _linear(features, "k", information, spread)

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
