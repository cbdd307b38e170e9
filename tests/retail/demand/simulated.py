"""Till logs of a simulated chain, whose true demand is known. It shares no code with the fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import dfchoice as dc


@dataclass
class Chain:
    base: dc.ChoiceModel
    tastes: np.ndarray  # stores x products
    sizes: np.ndarray  # each store's customers in a usual week
    prices: np.ndarray
    costs: np.ndarray
    slope: float
    promotion: float
    table: pd.DataFrame = None  # a row for all that was offered, sold or not

    @property
    def sales(self):
        return self.table[self.table.quantity > 0].reset_index(drop=True)

    @property
    def stock(self):
        return self.table[["store", "week", "product"]]

    @property
    def margins(self):
        return dict(zip(self.base.products, self.prices - self.costs, strict=True))

    def chances(self, store, offered, ratios=1.0, promoted=0.0):
        """Each product's purchase probability, for rows of assortments and of price ratios."""
        shares = self.base.predict(offered)
        shifts = self.tastes[store] + self.slope * np.log(ratios) + self.promotion * promoted
        pulls = shares[:, 1:] * np.exp(shifts)
        return pulls / (shares[:, :1] + pulls.sum(axis=1, keepdims=True))

    def profits(self, store, offered, ratios=1.0):
        """The store's true weekly profit on each assortment."""
        margins = self.prices * ratios - self.costs
        return self.sizes[store] * (self.chances(store, offered, ratios) * margins).sum(axis=1)

    def lost_share(self, products=slice(None)):
        """The part of these products' buyers who leave without them, in the last week."""
        last = self.table[self.table.week == self.table.week.max()]
        lost = sold = 0
        for store, lines in last.groupby("store"):
            shelf = np.isin(self.base.products, lines["product"])
            rows = np.vstack([shelf, shelf & ~np.eye(len(shelf), dtype=bool)])
            units = self.sizes[int(store[1:])] * self.chances(int(store[1:]), rows)
            lost += (units[0].sum() - units[1:].sum(axis=1))[products].sum()
            sold += units[0, products].sum()
        return lost / sold


def labels(n):
    return [f"p{number}" for number in range(1, n + 1)]


def logit(n=5, no_purchase=0.4):
    """Popularity falls from the first product to the last."""
    weights = np.geomspace(1, 0.3, n)
    return dc.MNL(labels(n), np.log(weights / weights.sum() * (1 - no_purchase) / no_purchase))


def segments(n, seed):
    rng = np.random.default_rng(seed)
    utilities = rng.normal(0, 0.6, n) + rng.normal(0, 1.2, (5, n)) - np.log(n)
    return dc.LatentClassMNL(labels(n), utilities, np.full(5, 0.2))


def simulate(
    base=None,
    *,
    seed=0,
    stores=16,
    weeks=40,
    traffic=400,
    gaps=0.2,
    cuts=0.15,
    depths=(0.7, 0.8, 0.9),
    promoted=0.5,
    slope=-2.5,
    noise=0.08,
):
    """gaps is the share of products missing, and cuts that on offer, of which some are promoted."""
    base, rng = base or logit(), np.random.default_rng(seed)
    n = len(base.products)
    prices = rng.uniform(2, 5, n).round(1)
    tastes = rng.normal(0, 0.3, (stores, n)) * (stores > 1)
    sizes = traffic * rng.lognormal(0, 0.4 * (stores > 1), stores)
    costs = (prices * rng.uniform(0.4, 0.75, n)).round(2)
    chain = Chain(base, tastes - tastes.mean(axis=0), sizes, prices, costs, slope, 0.5)
    season = 1 + 0.2 * np.sin(2 * np.pi * np.arange(weeks) / weeks)
    parts = []
    for store in range(stores):
        # A gap lasts a spell of three weeks, and the spells of the products are out of step.
        spell = (np.arange(weeks)[:, None] + rng.integers(3, size=n)) // 3
        offered = np.take_along_axis(rng.random((weeks, n)) >= gaps, spell, axis=0)
        cut = rng.random((weeks, n)) < cuts
        ratios = np.where(cut, rng.choice(depths, (weeks, n)), 1)
        flags = cut & (rng.random((weeks, n)) < promoted)
        visits = rng.poisson(sizes[store] * season * rng.lognormal(0, noise, weeks))
        chances = chain.chances(store, offered, ratios, flags)
        sold = rng.multinomial(visits, np.column_stack([chances, np.zeros(weeks)]))[:, :-1]
        week, product = np.nonzero(offered)
        columns = {
            "store": f"s{store}",
            "week": week + 1,
            "product": np.array(base.products)[product],
            "quantity": sold[offered],
            "price": (prices * ratios)[offered].round(2),
            "cost": costs[product],
            "promo": 1 * flags[offered],
            "counted": visits[week],
        }
        parts.append(pd.DataFrame(columns))
    chain.table = pd.concat(parts, ignore_index=True)
    return chain
