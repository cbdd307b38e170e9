"""Random till logs with a known truth, in which every trait of the chain is drawn anew.

The other simulators hold one kind of chain fixed. Here the seed also decides the traffic, the
customers, how ranges are chosen and changed, how long stores trade, and what the export holds.
No truth is a model that the library fits.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

CUSTOMERS = ("likings", "consideration", "tight kind", "nests")
TRUE_ATTRIBUTES = ("kind", "brand")
STRONG = 1.5  # the spread of the likings from which an attribute counts as strong
_TYPES = 500  # of customer, in a mixture of logits
_SHIFTS = 3  # parts of a period, at the end of which a product can run out


@dataclass(frozen=True)
class Traits:
    customers: str  # one of CUSTOMERS
    products: int
    stores: int
    periods: int
    traffic: float  # the median store's purchases in a period
    spreads: tuple  # of the customers' likings for each of TRUE_ATTRIBUTES
    leaving: float  # the share of customers who buy nothing from the whole catalogue
    meaningless: int  # columns of the product table
    range_share: float  # of the products, in the median store
    store_tastes: float  # their standard deviation
    following: float  # how strongly a range leans towards the store's own tastes
    rotation: float  # the chance that a minor slot gets another product in a period
    short_lived: float  # the share of stores that trade for only a part of the log
    stock_outs: float  # the chance that a product runs out within a period
    clumping: float  # the mean number of units in one purchase
    noise: float  # of a product's log sales in a store and period
    offers: float  # the share of periods in which a product's price is cut
    has_stock_table: bool


def random_traits(seed, **fixed):
    """The traits of this seed, apart from those that are given."""
    rng = np.random.default_rng([seed, 30])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(chance, value, otherwise=0.0):
        return value if rng.random() < chance else otherwise

    drawn = Traits(
        customers=CUSTOMERS[seed % len(CUSTOMERS)],
        products=round(between(10, 50)),
        stores=round(between(4, 30)),
        periods=round(between(20, 70)),
        traffic=between(10, 10_000),
        spreads=(between(0.4, 3.5), between(0.4, 3.5)),
        leaving=rng.uniform(0.15, 0.7),
        meaningless=int(rng.integers(0, 6)),
        range_share=rng.uniform(1 / 3, 1),
        store_tastes=between(0.1, 0.6),
        following=sometimes(0.7, rng.uniform(0.5, 3)),
        rotation=sometimes(0.6, between(0.01, 0.1)),
        short_lived=sometimes(0.5, rng.uniform(0.2, 0.8)),
        stock_outs=sometimes(0.8, between(0.01, 0.12)),
        clumping=sometimes(0.4, rng.uniform(1, 2), 1.0),
        noise=between(0.05, 0.3),
        offers=sometimes(0.7, rng.uniform(0.03, 0.2)),
        has_stock_table=bool(rng.random() < 0.3),
    )
    return replace(drawn, **fixed)


def vending_traits(seed, **fixed):
    """Some 70 outlets that each stock half of 73 products, in slots that rotate.

    The outlets trade for very different numbers of periods, and prices never change. One kind of
    product is tight, and the others are loose.
    """
    rng = np.random.default_rng([seed, 31])
    drawn = random_traits(
        seed,
        customers="tight kind",
        products=73,
        stores=70,
        periods=120,
        traffic=rng.uniform(60, 250),
        spreads=(rng.uniform(5, 12), rng.uniform(0.2, 0.8)),
        meaningless=2,
        range_share=0.5,
        store_tastes=rng.uniform(0.3, 0.6),
        following=rng.uniform(1.5, 3),
        rotation=rng.uniform(0.02, 0.06),
        short_lived=0.85,
        stock_outs=0.03,
        noise=rng.uniform(0.2, 0.4),
        offers=0.0,
        has_stock_table=seed % 2 == 0,
    )
    return replace(drawn, **fixed)


@dataclass
class Mixture:
    """Types of customer, each a logit with these attractions against 1 for no purchase."""

    attractions: np.ndarray  # types x N

    def shares(self, pulls, tastes=1.0):
        """Rows x N. A pull is 0 for a missing product, and else exp(its utility shift).

        A store's tastes draw the types that like those products, and raise the attractions too.
        """
        sizes = (self.attractions * tastes + 1e-12).sum(axis=1) / (self.attractions + 1e-12).sum(
            axis=1
        )
        attractions = self.attractions * np.sqrt(tastes)
        return pulls * (sizes / sizes.sum() / (1 + pulls @ attractions.T) @ attractions)


@dataclass
class Nests:
    """A nested logit. A kind with a low dissimilarity keeps the buyers of a missing product."""

    attractions: np.ndarray  # N
    members: np.ndarray  # N x kinds
    dissimilarities: np.ndarray  # kinds

    def shares(self, pulls, tastes=1.0):
        attractions = self.attractions * tastes
        whole = attractions @ self.members
        present = (pulls * attractions) @ self.members + 1e-300
        of_kinds = whole * (present / whole) ** self.dissimilarities * (present > 1e-200)
        of_kinds /= 1 + of_kinds.sum(axis=1, keepdims=True)
        return pulls * attractions * ((of_kinds / present) @ self.members.T)


@dataclass
class Chain:
    traits: Traits
    products: pd.DataFrame  # product, the attributes, price and cost
    strong: tuple  # the attributes that matter strongly to all customers
    truth: Mixture | Nests
    tastes: np.ndarray  # stores x N: factors on the attractions
    visits: np.ndarray  # for each store, in a usual period
    today: np.ndarray = None  # stores x N: the ranges listed in each store's last period
    sales: pd.DataFrame = None
    stock: pd.DataFrame = None  # None unless the export has one

    @property
    def margins(self):
        return (self.products.price - self.products.cost).to_numpy()

    def units(self, store, ranges):
        """Ranges x N: the true units in a usual period, at regular prices."""
        return self.visits[store] * self.truth.shares(np.atleast_2d(ranges), self.tastes[store])

    def profit(self, by_store):
        """Of {store: labels}."""
        labels = self.products["product"]
        ranges = {int(store[1:]): labels.isin(x).to_numpy() for store, x in by_store.items()}
        return sum(self.units(store, x)[0] for store, x in ranges.items()) @ self.margins

    def best(self, store, size):
        """A range of at most this size that no addition, drop or swap improves."""
        listed, flips = self.today[store], np.eye(len(self.products), dtype=bool)
        while True:
            swaps = (flips[listed][:, None] | flips[~listed]).reshape(-1, len(listed))
            ranges = np.vstack([listed, listed ^ flips, listed ^ swaps])
            ranges = ranges[ranges.sum(axis=1) <= size]
            better = (self.units(store, ranges) @ self.margins).argmax()
            if better == 0:
                return listed
            listed = ranges[better]


def chain(seed, traits=None):
    traits, rng = traits or random_traits(seed), np.random.default_rng([seed, 32])
    n = traits.products
    most = max(round(n**0.5), 3)
    levels = [rng.permutation(np.arange(n) % rng.integers(3, most + 1)) for _ in TRUE_ATTRIBUTES]
    truth, strong = _customers(traits, levels, rng)

    def by_level(spread):
        return sum(rng.normal(0, spread, (traits.stores, x.max() + 1))[:, x] for x in levels)

    tastes = by_level(0.6) + rng.normal(0, 0.5, (traits.stores, n))
    visits = traits.traffic / (1 - traits.leaving) * rng.lognormal(0, 0.5, traits.stores)
    table = _product_table(traits, levels, rng)
    made = Chain(traits, table, strong, truth, np.exp(traits.store_tastes * tastes), visits)
    _trade(made, rng)
    return made


def _product_table(traits, levels, rng):
    n = traits.products
    table = {"product": [f"p{number}" for number in range(1, n + 1)]}
    for name, codes in zip(TRUE_ATTRIBUTES, levels, strict=True):
        table[name] = [f"{name} {'ABCDEFGHIJ'[code]}" for code in codes]
    for letter in "abcde"[: traits.meaningless]:
        values = rng.integers(rng.integers(2, 7), size=n)
        is_number = rng.random() < 0.25
        table[f"noise {letter}"] = 10 * (1 + values) if is_number else [f"v{x}" for x in values]
    brand = levels[1]
    prices = 3 * np.exp(rng.normal(0, 0.2, brand.max() + 1)[brand] + rng.normal(0, 0.15, n))
    margins = (rng.uniform(0.2, 0.45, brand.max() + 1)[brand] + rng.normal(0, 0.06, n)).clip(0.05)
    return pd.DataFrame(
        table | {"price": prices.round(2), "cost": (prices * (1 - margins)).round(2)}
    )


def _customers(traits, levels, rng):
    """The truth, and the attributes that are strong in it. The tight kind is the first."""
    n, (kind, _) = traits.products, levels
    popularity = rng.lognormal(0, 0.7, n)
    popularity *= (1 - traits.leaving) / popularity.sum()
    if traits.customers == "nests":
        dissimilarities = rng.uniform(0.8, 1, kind.max() + 1)
        dissimilarities[0] = rng.uniform(0.1, 0.5)
        members = 1.0 * (kind[:, None] == np.arange(kind.max() + 1))
        return Nests(popularity / traits.leaving, members, dissimilarities), ()

    spreads = [np.full(x.max() + 1, s) for x, s in zip(levels, traits.spreads, strict=True)]
    strong = tuple(x for x, s in zip(TRUE_ATTRIBUTES, traits.spreads, strict=True) if s >= STRONG)
    if traits.customers == "tight kind":
        spreads[0] = np.append(max(traits.spreads[0], 2.5), rng.uniform(0, 0.6, kind.max()))
        strong = tuple(x for x in strong if x != "kind")
    attractions = np.exp(rng.normal(0, 0.4, (_TYPES, n)))
    for codes, spread in zip(levels, spreads, strict=True):
        if traits.customers == "consideration":  # a customer never looks at the other levels
            looks = rng.random((_TYPES, len(spread))) < 1 / (1 + spread**2)
            looks[np.arange(_TYPES), rng.integers(len(spread), size=_TYPES)] = True
            attractions *= looks[:, codes]
        else:
            attractions *= np.exp(rng.normal(0, spread, (_TYPES, len(spread))))[:, codes]
    truth = Mixture(attractions)
    for _ in range(30):  # proportional fitting of the shares, with everything offered
        truth.attractions *= popularity / (truth.shares(np.ones((1, n)))[0] + 1e-9)
    return truth, strong


def _ranges(made, store, rng):
    """Periods x N: what the store lists. Its leading half stays, and the other slots may rotate."""
    traits, n = made.traits, made.traits.products
    popularity = np.log(made.truth.shares(np.ones((1, n)))[0] + 1e-9)
    appeal = 1.5 * popularity + traits.following * np.log(made.tastes[store])
    size = int(np.clip(round(n * traits.range_share * rng.lognormal(0, 0.12)), 3, n))
    order = np.argsort(-appeal - rng.gumbel(size=n))
    listed, is_minor = (
        np.isin(np.arange(n), order[:size]),
        ~np.isin(np.arange(n), order[: size // 2]),
    )
    review = rng.integers(2 * traits.periods)  # half of the stores have one within the log
    rows = []
    for period in range(traits.periods):
        going = listed & is_minor & (rng.random(n) < (0.3 if period == review else traits.rotation))
        waiting = np.argsort(-np.where(listed, -np.inf, appeal + 2 * rng.gumbel(size=n)))[
            : n - size
        ]
        count = min(going.sum(), len(waiting))
        listed = listed.copy()
        listed[rng.permutation(np.flatnonzero(going))[:count]] = False
        listed[waiting[:count]] = True
        rows.append(listed)
    return np.array(rows)


def _in_stock(traits, rng):
    """Periods x shifts x N. A product can run out after any shift, and may stay out for longer."""
    stocked, is_out = [], np.zeros(traits.products, bool)
    for _ in range(traits.periods):
        is_out = is_out & (rng.random(traits.products) < 0.5)
        runs_out = rng.random(traits.products) < traits.stock_outs
        lasts = np.where(runs_out, rng.integers(_SHIFTS, size=traits.products), _SHIFTS) * ~is_out
        stocked.append(np.arange(_SHIFTS)[:, None] < lasts)
        is_out = lasts < _SHIFTS
    return np.array(stocked)


def _trade(made, rng):
    """Fill in the sales, the stock table and today's ranges."""
    traits, table = made.traits, made.products
    shape = traits.periods, traits.products
    campaigns = rng.random(shape) < traits.offers
    elasticity = rng.uniform(1.2, 3)
    season = np.exp(rng.uniform(0, 0.25) * np.sin(np.arange(traits.periods) / 8 + 6 * rng.random()))
    frames, today = [], []
    for store in range(traits.stores):
        listed = _ranges(made, store, rng)
        offered = listed[:, None] & _in_stock(traits, rng)
        is_cut = campaigns & (rng.random(shape) < 0.8)
        ratios = np.where(is_cut, rng.choice([0.7, 0.8, 0.9], shape), 1)
        pulls = offered * (ratios**-elasticity * rng.lognormal(0, traits.noise, shape))[:, None]
        means = made.units(store, pulls.reshape(-1, shape[1])).reshape(pulls.shape).mean(axis=1)
        means *= (season / season.mean() * rng.lognormal(0, 0.08, shape[0]))[:, None]
        purchases = rng.poisson(means / traits.clumping)
        sold = purchases + rng.poisson(purchases * (traits.clumping - 1))

        is_open = np.ones(shape[0], bool)
        if store and rng.random() < traits.short_lived:  # it opened late, and a third also closed
            length = round(np.exp(rng.uniform(np.log(4), np.log(shape[0]))))
            end = shape[0] if rng.random() < 2 / 3 else rng.integers(length, shape[0] + 1)
            is_open = (np.arange(shape[0]) >= end - length) & (np.arange(shape[0]) < end)
        today.append(listed[is_open][-1])
        period, product = np.nonzero(offered[:, 0] & is_open[:, None])
        columns = {
            "store": f"s{store}",
            "week": period + 1,
            "product": table["product"].to_numpy()[product],
            "quantity": sold[period, product],
            "price": (table.price.to_numpy() * ratios).round(2)[period, product],
            "cost": table.cost.to_numpy()[product],
        }
        frames.append(pd.DataFrame(columns))
    lines = pd.concat(frames, ignore_index=True)
    made.today, made.sales = np.array(today), lines[lines.quantity > 0]
    if traits.has_stock_table:
        made.stock = lines.loc[
            lines["product"].isin(made.sales["product"]), ["store", "week", "product"]
        ]
