"""The coefficients of the first choice in groups, each with its features and its prior."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.models.market import Response
from dfchoice.retail.demand import constants
from dfchoice.retail.demand.panel import Panel, Rows
from dfchoice.retail.demand.shares.priors import GaussianPrior, Posterior, prior_of


class CoefficientGroup(NamedTuple):
    """A matrix of coefficients that enter the utilities linearly."""

    utilities: Callable[[Floats], Floats]  # from coefficients, to what broadcasts to rows x N
    gather: Callable[[Floats], Floats]  # the transpose of that map
    information: Callable[[Floats], Floats]  # from each cell's variance, to the Hessian's diagonal
    prior: GaussianPrior


def _linear(features: Floats, axes: str, prior: GaussianPrior) -> CoefficientGroup:
    """Coefficients with the axes "k" or "kn", times features with the axes k, r (rows) and n."""

    def as_matrix(sums: Floats) -> Floats:
        return sums.reshape(len(sums), -1)

    return CoefficientGroup(
        lambda values: np.einsum(f"krn,{axes}->rn", features, values if axes[1:] else values[:, 0]),
        lambda cells: as_matrix(np.einsum(f"krn,rn->{axes}", features, cells)),
        lambda cells: as_matrix(np.einsum(f"krn,krn,rn->{axes}", features, features, cells)),
        prior,
    )


def _intercepts(prior: GaussianPrior) -> CoefficientGroup:
    """An intercept for each product."""

    def gather(cells: Floats) -> Floats:
        return np.asarray(cells.sum(axis=0, keepdims=True))

    return CoefficientGroup(lambda values: values, gather, gather, prior)


def _tastes(rows: Rows, prior: GaussianPrior) -> CoefficientGroup:
    """An intercept for each store and product."""
    return CoefficientGroup(lambda values: values[rows.stores], rows.by_store, rows.by_store, prior)


def _store_slopes(rows: Rows, feature: Floats, prior: GaussianPrior) -> CoefficientGroup:
    """A coefficient for each store, times a feature (rows x N)."""
    return CoefficientGroup(
        lambda values: values[rows.stores] * feature,
        lambda cells: rows.by_store(np.einsum("rn,rn->r", feature, cells)[:, None]),
        lambda cells: rows.by_store(np.einsum("rn,rn,rn->r", feature, feature, cells)[:, None]),
        prior,
    )


def _halo(chances: Floats) -> CoefficientGroup:
    """A row for each ordered pair of products: the effect of the first's absence on the second.

    These effects only keep what the attribute model cannot explain, such as a decoy, out of the
    stores' tastes. The effects enter no prediction, and so leave a decoy to a flexible base.
    """
    size = chances.shape[1]
    missing = chances.mean(axis=0) - chances
    others = 1 - np.eye(size)

    def sums(features: Floats, cells: Floats) -> Floats:
        return (features.T @ cells * others).reshape(-1, 1)

    return CoefficientGroup(
        lambda values: missing @ (values.reshape(size, size) * others),
        lambda cells: sums(missing, cells),
        lambda cells: sums(missing**2, cells),
        _single("halo"),
    )


def _single(name: str) -> GaussianPrior:
    return prior_of(np.ones((1, 1, 1)), [constants.SINGLE_DEVIATIONS[name]])


class Design:
    """The groups of coefficients for one panel. A group whose features never vary is left out.

    Features are centred on their means over the purchases. Centring uncouples each group from the
    intercepts, which take the difference back in `first_choice`.

    Parameters
    ----------
    panel
        The purchases and their conditions.
    distances
        Attributes x N x N.
    is_plain
        Whether to keep to a plain price logit: one slope, one effect of each promotion, no tastes.
    has_halo
        Whether to add halo effects, for a flexible base.
    """

    def __init__(
        self, panel: Panel, distances: Floats, is_plain: bool = False, has_halo: bool = False
    ) -> None:
        self._panel = panel
        self._is_sold = np.asarray(panel.purchases.any(axis=(0, 1)))
        self._kernels = np.vstack([np.eye(panel.chances.shape[2])[None], 1 - distances])
        self._means: dict[str, Floats] = {}
        # Each promotion column is divided by its largest amount, so that one prior suits all.
        self._largest = np.abs(panel.promotions).max(axis=(1, 2, 3), initial=0)
        self._largest[self._largest == 0] = 1
        rows = panel.rows
        promotions = rows.of(panel.promotions) / self._largest[:, None, None]
        log_prices = rows.of(panel.log_prices)
        prices = self._centred("prices", log_prices[None])

        self.groups = {"intercepts": _intercepts(self._by_product("intercepts"))}
        offers = {"prices": prices, "promotions": self._centred("promotions", promotions)}
        for name, features in offers.items():
            if features.any() and is_plain:
                prior = prior_of(np.ones((1, 1, 1)), [constants.DEVIATIONS_BY_PRODUCT[name][2]])
                self.groups[name] = _linear(features, "k", prior)
            elif features.any():
                self.groups[name] = _linear(features, "kn", self._by_product(name))
        n_stores, n_periods = panel.is_open.shape
        n_stages = min(constants.DRIFT_STAGES, n_periods)
        stage = np.arange(n_periods) * n_stages // n_periods
        self._stages = 1.0 * (stage[:, None] == np.arange(n_stages))
        if is_plain:
            return
        if n_stores > 1:
            self.groups["tastes"] = _tastes(rows, self._by_product("tastes"))
        if prices.any() and n_stores > 1:
            self.groups["store prices"] = _store_slopes(rows, prices[0], _single("store prices"))
        if prices.any() and promotions.any():
            features = self._centred("promoted prices", promotions * log_prices)
            self.groups["promoted prices"] = _linear(features, "k", _single("promoted prices"))
        if has_halo and np.ptp(shown := rows.of(panel.shown), axis=0).any():
            self.groups["halo"] = _halo(shown)
        if n_stages > 1:
            self.groups["drift"] = self._drift()

    def _by_product(self, name: str) -> GaussianPrior:
        own, by_attributes, common = constants.DEVIATIONS_BY_PRODUCT[name]
        count = len(self._kernels) - 1
        return prior_of(
            self._kernels, [own, *[by_attributes / max(count, 1) ** 0.5] * count], common
        )

    def _centred(self, name: str, features: Floats) -> Floats:
        """Features (k x rows x N) less their means by product.

        A product that never sold gets the others' mean, as its intercept is forecast from the other
        products' intercepts.
        """
        totals = self._panel.totals[self._panel.totals > 0]
        means = np.einsum("krn,r->kn", features, totals) / totals.sum()
        centred = features - means[:, None, :]
        centred[np.abs(centred) < 1e-12] = 0
        means[:, ~self._is_sold] = means[:, self._is_sold].mean(axis=1, keepdims=True)
        self._means[name] = means
        return np.asarray(centred)

    def _drift(self) -> CoefficientGroup:
        """For each product: today's level, a random walk that ends there, and passing effects.

        Without the last, the last stage's campaigns would be taken to last for ever. The log shows
        only differences between stages, so the level has a wide prior. If the level were held at 0,
        a steady decline would look like passing effects around that level.
        """
        steps_left = np.arange(self._stages.shape[1])[::-1]
        kernels = np.array([np.minimum.outer(steps_left, steps_left), np.eye(len(steps_left))])
        stages = (self._stages - self._stages.mean(axis=0))[self._panel.rows.periods]
        squares = stages**2
        return CoefficientGroup(
            lambda values: stages @ values.T,
            lambda cells: cells.T @ stages,
            lambda cells: cells.T @ squares,
            prior_of(kernels, constants.DRIFT_DEVIATIONS, common=1.0),
        )

    def first_choice(
        self, groups: Mapping[str, Posterior], without_growth: Callable[[Floats], Floats]
    ) -> tuple[Floats, Response, Floats]:
        """The intercepts, the response and the drift, from the coefficients of the groups.

        The groups describe each store on its usual assortment. ``without_growth`` turns those
        utilities (stores x N) into the utilities of first choices.
        """
        n_stores, _, n_products = self._panel.chances.shape
        n_promotions = len(self._largest)
        found = {name: group.values for name, group in groups.items()}

        def coefficients(name: str, rows: int, width: int = 1) -> Floats:
            return np.zeros((rows, width)) + found.get(name, 0.0)

        prices = coefficients("prices", 1, n_products)[0]
        promotions = coefficients("promotions", n_promotions, n_products)
        store_prices = coefficients("store prices", n_stores)[:, 0]
        promoted_prices = coefficients("promoted prices", n_promotions)[:, 0]
        drift = coefficients("drift", n_products, self._stages.shape[1]).T
        if "drift" in groups:
            drift = drift - groups["drift"].common_parts()

        means = self._means
        utilities: Floats = found["intercepts"] + coefficients("tastes", n_stores, n_products)
        if not self._is_sold.all():
            # A few hits raise the mean popularity. A new product is likelier to be near the median.
            utilities += ~self._is_sold * groups["intercepts"].median_residual(self._is_sold)
        utilities -= self._stages.mean(axis=0) @ drift
        utilities -= (prices + store_prices[:, None]) * means["prices"]
        utilities -= (promotions * means["promotions"]).sum(axis=0)
        if "promoted prices" in found:
            utilities -= promoted_prices @ means["promoted prices"]

        # Tastes say which product a store's buyers pick, and nothing on how many buy. So tastes are
        # put on the level at which each store's attractions add up to the average store's.
        utilities = without_growth(utilities)
        utilities -= _log_sum(utilities)
        sizes = self._panel.totals.sum(axis=1) / self._panel.totals.sum()
        intercepts = sizes @ utilities
        intercepts -= _log_sum(intercepts)
        response = Response(
            tastes=utilities - intercepts,
            price_effects=prices + sizes @ store_prices,
            store_price_effects=store_prices - sizes @ store_prices,
            promotion_effects=promotions / self._largest[:, None],
            promotion_price_effects=promoted_prices / self._largest,
        )
        return intercepts, response, self._stages @ drift


def _log_sum(utilities: Floats) -> Floats:
    return np.asarray(np.logaddexp.reduce(utilities, axis=-1, keepdims=True))
