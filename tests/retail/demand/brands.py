"""Till logs of chains whose shoppers care strongly for brand and flavour. Nothing here is a logit.

Each shopper has a liking for every brand and flavour, an ideal size, and a little whim for each
product, all of them normal. She buys the offered product that she likes most, unless none reaches
her threshold. Stores draw on different shoppers. The colour of the pack means nothing to anyone.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SIZES = np.array([250, 400, 500, 750, 1000])


@dataclass
class Chain:
    products: pd.DataFrame  # product, brand, flavour, size, pack, price, cost; the unsold ones last
    likings: np.ndarray  # shoppers x N, less the threshold
    visits: np.ndarray  # stores x shoppers, in a usual week
    today: np.ndarray = None  # stores x N: the ranges listed in the last week
    sales: pd.DataFrame = None
    stock: pd.DataFrame = None

    @property
    def margins(self):
        return (self.products.price - self.products.cost).to_numpy()

    def units(self, store, shelves, shifts=0.0):
        """Assortments x N: the true weekly units. Shifts are added to the likings."""
        likings, rows = self.likings + shifts, []
        for shelf in np.atleast_2d(shelves):
            offered = np.where(shelf, likings, -np.inf)
            buying = self.visits[store] * (offered.max(axis=1) > 0)
            rows.append(np.bincount(offered.argmax(axis=1), buying, len(shelf)))
        return np.array(rows)

    def best(self, store, size, allowed):
        """A range of at most this size that no addition, drop or swap improves."""
        shelf, value = np.zeros(len(allowed), bool), 0.0
        while True:
            singles = np.eye(len(allowed), dtype=bool)
            found = []
            for start in [shelf, *(shelf & ~singles[shelf])]:
                offered = np.where(start, self.likings, -np.inf)
                top = np.maximum(offered.max(axis=1), 0)
                earned = self.margins[offered.argmax(axis=1)] * (top > 0)
                now = self.visits[store] @ earned
                won = (self.likings > top[:, None]) * (self.margins - earned[:, None])
                gains = (self.visits[store] @ won) * (allowed & (start.sum() < size))
                found.append((now + gains.max(), start | singles[gains.argmax()] & (gains > 0)))
            better, moved = max(found, key=lambda each: each[0])
            if better <= value + 1e-9:
                return shelf
            shelf, value = moved, better


def chain(seed, *, products=40, unsold=0, stores=20, weeks=52, traffic=600, shoppers=12_000):
    """traffic is the median store's weekly visits. unsold more products are never in the log."""
    rng, n = np.random.default_rng([seed, 23]), products + unsold
    n_brands, n_flavours = max(round(n**0.5) - 1, 2), max(round(n**0.5), 2)
    brand, flavour = rng.integers(n_brands, size=n), rng.integers(n_flavours, size=n)
    size = rng.choice(SIZES, n)
    premium = rng.normal(0, 0.2, n_brands)[brand] + rng.normal(0, 0.05, n)
    prices = (3 * (size / 500) ** 0.5 * np.exp(premium)).round(2)
    margin = rng.uniform(0.22, 0.4, n_brands)[brand] + rng.normal(0, 0.04, n)
    table = pd.DataFrame(
        {
            "product": [f"p{number}" for number in range(1, n + 1)],
            "brand": [f"Brand {number + 1}" for number in brand],
            "flavour": [f"Flavour {number + 1}" for number in flavour],
            "size": [f"{grams} G" if grams < 1000 else "1 KG" for grams in size],
            "pack": rng.choice(["red", "blue", "green"], n),
            "price": prices,
            "cost": (prices * (1 - margin)).round(2),
        }
    )

    def liking(levels, spread):
        """The levels' popularity, and each shopper's own view of them."""
        count = levels.max() + 1
        return (rng.normal(0, 0.4, count) + rng.normal(0, spread, (shoppers, count)))[:, levels]

    ideal = rng.normal(np.log(500), 0.4, (shoppers, 1))
    likings = liking(brand, 1.2) + liking(flavour, 1.0) - 0.8 * np.abs(np.log(size) - ideal)
    likings += rng.normal(0, 0.2, n) + rng.normal(0, 0.45, (shoppers, n))
    threshold = likings.max(axis=1) - rng.normal(rng.uniform(0.2, 1.2), 0.8, shoppers)
    likings -= threshold[:, None]
    thrift = rng.lognormal(np.log(1.3), 0.4, (shoppers, 1))

    sizes = traffic * rng.lognormal(0, 0.4, stores)
    centred = likings - likings.mean(axis=0)
    visits = np.exp(rng.normal(0, 0.2 / n**0.5, (stores, n)) @ centred.T)
    visits *= (sizes / visits.sum(axis=1))[:, None]
    made = Chain(table, likings, visits)

    campaigns = rng.random((weeks, n)) < 0.08
    season = 1 + 0.15 * np.sin(np.arange(weeks) / 8 + 6 * rng.random())
    parts, today = [], []
    for store in range(stores):
        share = made.units(store, np.ones(n, bool))[0] / sizes[store] * n + 0.05
        listing = (np.arange(n) < products) / (1 + 0.25 * traffic / sizes[store] / share**0.5)
        listed, out = rng.random(n) < listing, np.zeros(n, bool)
        for week in range(weeks):
            if week % 18 == 17:
                listed = np.where(rng.random(n) < 0.25, rng.random(n) < listing, listed)
            out = rng.random(n) < np.where(out, 0.4, 0.02)
            cut = campaigns[week] & (rng.random(n) < 0.8)
            ratios = np.where(cut, rng.choice([0.7, 0.8, 0.9], n), 1)
            promoted, offered = cut & (rng.random(n) < 0.5), listed & ~out
            mean = made.units(store, offered, 0.15 * promoted - thrift * np.log(ratios))[0]
            mean *= season[week] / season.mean() * rng.lognormal(0, 0.08)
            sold = rng.poisson(mean * rng.lognormal(0, 0.12, n))
            columns = [store, week + 1, np.arange(n), sold, (prices * ratios).round(2), promoted]
            parts.append(np.column_stack(np.broadcast_arrays(*columns))[offered])
        today.append(listed)
    store, week, product, sold, price, promoted = np.vstack(parts).T
    rows = table.iloc[product.astype(int)]
    log = pd.DataFrame(
        {
            "store": [f"s{number:.0f}" for number in store],
            "week": week.astype(int),
            "product": rows["product"].to_numpy(),
            "quantity": sold.astype(int),
            "price": price,
            "cost": rows.cost.to_numpy(),
            "promo": promoted.astype(int),
        }
    )
    made.today = np.array(today)
    made.sales, made.stock = log[log.quantity > 0], log[["store", "week", "product"]]
    return made


def true_profit(made, shelves):
    """Of {store: labels}."""
    labels = made.products["product"]
    units = (made.units(int(s[1:]), labels.isin(x).to_numpy())[0] for s, x in shelves.items())
    return sum(units) @ made.margins


def true_transfers(made):
    """Today's units, and as N x N the share of each product's that each other gets without it."""
    singles = np.eye(len(made.products), dtype=bool)
    sold, moved = 0, 0
    for store, shelf in enumerate(made.today):
        before = made.units(store, shelf)[0]
        sold, moved = sold + before, moved + made.units(store, shelf & ~singles) - before
    return sold, moved * ~singles / np.maximum(sold, 1e-12)[:, None]
