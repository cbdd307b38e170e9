"""A sales log as complete arrays, ready for fitting."""

from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, frozen
from dfchoice.retail.demand.regular_prices import known_quantile
from dfchoice.retail.logs.sales_log import SalesLog, cautions_of, purchase_size_of, shown_chances


@attrs.frozen(eq=False, slots=False)
class Rows:
    """Some store-periods, in a list. Where stores trade for few periods, that saves most work.

    Attributes
    ----------
    stores, periods
        The position of each row.
    n_stores
        The number of stores in the panel, also of stores that have no row.
    """

    stores: Ints
    periods: Ints
    n_stores: int

    def of(self, cells: Floats) -> Floats:
        """... x rows x N, from ... x stores x periods x N."""
        return np.ascontiguousarray(cells[..., self.stores, self.periods, :])

    def by_store(self, values: Floats) -> Floats:
        """Stores x N: the sums of rows x N."""
        return np.asarray(self._members @ values)

    @cached_property
    def _members(self) -> sparse.csr_array:
        places = self.stores, np.arange(len(self.stores))
        return sparse.csr_array(
            (np.ones(len(self.stores)), places), (self.n_stores, len(places[1]))
        )


@attrs.frozen(eq=False, slots=False)
class Panel:
    """What was bought, and under which conditions. Closed store-periods hold zeros.

    Arrays are stores x periods x products, unless stated otherwise.

    Attributes
    ----------
    purchases
        The quantities, divided by the size of one purchase.
    chances
        The chance that the product was offered.
    shown
        The same, without the changes that the log is too thin to show. Only these gaps move buyers
        to other products, or out of the category.
    log_prices
        log(price / regular price). The feature is 0 throughout if prices tell nothing.
    promotions
        Promotion columns x stores x periods x products.
    is_open
        Stores x periods.
    visits
        Stores x periods, with NaN where nobody counted.
    has_true_totals
        False if the quantities are shares, whose totals say nothing of lost sales.
    """

    purchases: Floats
    chances: Floats
    shown: Floats
    log_prices: Floats
    promotions: Floats
    is_open: Bools
    visits: Floats
    has_true_totals: bool = True

    @cached_property
    def totals(self) -> Floats:
        """Stores x periods: the purchases of all products together."""
        return frozen(self.purchases.sum(axis=2))

    @cached_property
    def offered(self) -> Bools:
        """The likeliest assortments: each product that was more likely offered than not."""
        return frozen(self.chances > 0.5)

    @cached_property
    def usual(self) -> Floats:
        """Stores x N: the share of the store's purchases during which the product was offered."""
        sizes = self.totals.sum(axis=1, keepdims=True)
        sums = np.einsum("st,stn->sn", self.totals, self.shown)
        return frozen(np.divide(sums, sizes, out=np.ones_like(sums), where=sizes > 0).clip(0, 1))

    @cached_property
    def rows(self) -> "Rows":
        """The store-periods with a purchase."""
        stores, periods = np.nonzero(self.totals > 0)
        return Rows(stores, periods, len(self.totals))

    def part(self, stores: Ints | slice = slice(None), periods: slice = slice(None)) -> "Panel":
        """Some of the stores, or a run of the periods."""

        def cut(cells: Floats) -> Floats:
            return np.ascontiguousarray(cells[..., periods, :][..., stores, :, :])

        return Panel(
            purchases=cut(self.purchases),
            chances=cut(self.chances),
            shown=cut(self.shown),
            log_prices=cut(self.log_prices),
            promotions=cut(self.promotions),
            is_open=self.is_open[stores][:, periods],
            visits=self.visits[stores][:, periods],
            has_true_totals=self.has_true_totals,
        )

    def sample(self, most_cells: int, seed: int) -> "Panel":
        """Stores drawn at random, so that their open periods have at most about this many cells."""
        order = np.random.default_rng(seed).permutation(len(self.purchases))
        cells = np.cumsum(self.is_open.sum(axis=1)[order]) * self.purchases.shape[2]
        wanted = max(int((cells <= most_cells).sum()), 5)
        return self if wanted >= len(order) else self.part(np.sort(order[:wanted]))

    def divergences(self, predicted: Floats) -> Floats:
        """Each period's part of the KL divergence per purchase, from the products' predicted pull.

        Shares have a floor, as a sparse model may give an observed purchase no chance at all.
        """
        shares = predicted / np.maximum(predicted.sum(axis=2, keepdims=True), 1e-300)
        expected = self.totals[..., None] * np.maximum(shares, 1e-9)
        bought = self.purchases > 0
        ratios = np.divide(self.purchases, expected, out=np.ones_like(expected), where=bought)
        by_period = (self.purchases * np.log(ratios)).sum(axis=(0, 2))
        return np.asarray(by_period / max(float(self.purchases.sum()), 1e-300))

    def split(self) -> "tuple[Panel, Panel] | None":
        """The earlier periods and the last quarter, or None if there is nothing to test on.

        The later part lacks the stores and products that sold nothing earlier, as no model could
        know them.
        """
        periods = np.flatnonzero(self.totals.any(axis=0))
        if len(periods) < 4:
            return None
        cut = int(periods[-round(len(periods) / 4)])
        early = self.part(periods=slice(cut))
        late = self.part(periods=slice(cut, None))
        stores = early.totals.sum(axis=1) > 0
        products = early.purchases.sum(axis=(0, 1)) > 0
        known = stores[:, None, None] & products
        late = attrs.evolve(
            late,
            purchases=late.purchases * known,
            chances=late.chances * known,
            shown=late.shown * known,
        )
        return (early, late) if late.purchases.any() else None


def build_panel(log: SalesLog, regular_prices: Floats) -> Panel:
    """Fill in the prices and promotions that the log does not show."""
    is_open = log.is_open[..., None]

    def feature(values: Floats | None) -> Floats:
        # A level that differs only between stores cannot be told from the stores' tastes.
        if values is None or not changes_within_a_store(values):
            return np.zeros(log.units.shape)
        return np.asarray(_filled(values) * is_open)

    log_prices = feature(None if log.prices is None else np.log(log.prices / regular_prices))
    promotions = [feature(values) for values in log.promotions.values()]
    return Panel(
        purchases=log.units / purchase_size_of(log) * is_open,
        chances=log.offer_chances,
        shown=shown_chances(log),
        log_prices=log_prices,
        promotions=np.reshape(promotions, (len(promotions), *log.units.shape)),
        is_open=log.is_open,
        visits=np.full(log.is_open.shape, np.nan) if log.visits is None else log.visits,
        has_true_totals=cautions_of(log).has_true_totals,
    )


def changes_within_a_store(values: Floats) -> bool:
    """Whether some product's known values differ between periods, by more than rounding does."""
    return bool((np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1) > 1e-3).any())


def _filled(values: Floats) -> Floats:
    """Replace NaN by the store's usual value, plus the usual change from that in the period.

    A product without a sale has no line. Its price was most likely the store's own, with
    whatever campaign the other stores ran.
    """
    usual = known_quantile(values, axis=1)
    campaign = known_quantile(values - usual, axis=0)
    return np.where(np.isnan(values), usual + campaign, values)
