"""Simulated customers with prices, features, segments and decoys, written without the library."""

import numpy as np

import dfchoice as dc


def softmax(odds):
    chances = np.exp(odds - odds.max(axis=-1, keepdims=True))
    return chances / chances.sum(axis=-1, keepdims=True)


class Shoppers:
    """Three segments, whose chances depend on income, and who weigh a price and a display.

    ``decoy`` is "none", "trees" (some choices follow a rule that ignores prices) or "halo" (a decoy
    raises the utility of its target). Product 0 is a decoy for 1, and product 2 is one for 3.
    """

    def __init__(self, decoy="trees", n_products=8, seed=0, walks_away=True, offer_rate=0.6):
        rng = np.random.default_rng([seed, 1])
        self.decoy = decoy
        self.walks_away = walks_away
        self.offer_rate = offer_rate
        self.products = [f"p{j}" for j in range(n_products)]
        self.regular = rng.uniform(2, 5, n_products)
        self.slopes = np.array([-0.4, -0.9, -1.6])
        self.constants = rng.normal(1.5 - np.log(n_products), 0.9, (3, n_products))
        self.constants -= self.slopes[:, None] * self.regular
        self.constants[:, [0, 2]] -= 1.5
        self.display = np.array([0.2, 0.6, 1.0])

    def segments(self, incomes):
        return softmax(np.outer((incomes - 50) / 15, [0.9, 0.0, -0.9]))

    def by_segment(self, offered, prices, displays):
        """Cases x 3 x (N + 1)."""
        utilities = (
            self.constants
            + self.slopes[:, None] * prices[:, None, :]
            + self.display[:, None] * displays[:, None, :]
        )
        if self.decoy == "halo":
            utilities[:, :, [1, 3]] += 1.5 * offered[:, None, [0, 2]]
        outside = np.full((len(offered), 3, 1), 0.0 if self.walks_away else -200.0)
        shares = softmax(np.dstack([outside, np.where(offered[:, None], utilities, -np.inf)]))
        if self.decoy == "trees":
            otherwise = 0 if self.walks_away else offered.shape[1] - offered[:, ::-1].argmax(axis=1)
            shares *= 0.75
            for decoy, weight in ((0, 0.15), (2, 0.1)):
                picks = np.where(offered[:, decoy] & offered[:, decoy + 1], decoy + 2, otherwise)
                shares[np.arange(len(offered)), :, picks] += weight
        return shares

    def predict(self, cases):
        """The true probabilities for new customers."""
        shares = self.by_segment(
            cases.offered, np.nan_to_num(cases.prices), np.nan_to_num(cases.features["display"])
        )
        return np.einsum("tk,tko->to", self.segments(cases.features["income"]), shares)

    def draw(self, n_customers, each=5, seed=0):
        rng = np.random.default_rng([seed, 2])
        shape = n_customers * each, len(self.products)
        incomes = rng.normal(50, 15, n_customers).round()
        segments = (self.segments(incomes).cumsum(axis=1) < rng.random((n_customers, 1))).sum(
            axis=1
        )
        offered = rng.random(shape) < self.offer_rate
        offered[np.arange(len(offered)), rng.integers(shape[1], size=len(offered))] = True
        prices = (self.regular * rng.uniform(0.7, 1.3, shape)).round(2)
        displays = (rng.random(shape) < 0.2).astype(float)
        counts = np.zeros((shape[0], shape[1] + 1))
        for start in range(0, shape[0], 50_000):
            rows = np.arange(start, min(start + 50_000, shape[0]))
            shares = self.by_segment(offered[rows], prices[rows], displays[rows])
            counts[rows] = rng.multinomial(1, shares[rows - start, segments[rows // each]])
        return dc.Cases(
            self.products,
            offered,
            counts,
            prices=prices,
            features={"display": displays, "income": incomes.repeat(each)},
            customers=np.arange(n_customers).repeat(each),
        )

    def error(self, predicted, cases):
        """The mean KL divergence from the truth."""
        truth = self.predict(cases)
        return float((truth * np.log(truth.clip(1e-12) / predicted.clip(1e-12))).sum(axis=1).mean())

    def revenue_shares(self, model, n_customers, max_size=4, seed=0):
        """For some customers: the true revenue of the model's best offer, over the best one."""
        rng = np.random.default_rng([seed, 3])
        size = len(self.products)
        offers = ((np.arange(1, 2**size)[:, None] >> np.arange(size)) & 1).astype(bool)
        offers = offers[offers.sum(axis=1) <= max_size]
        found = []
        for income in rng.normal(50, 15, n_customers).clip(15, 85):
            prices = self.regular * rng.uniform(0.75, 1.25, size)
            displays = (rng.random(size) < 0.2).astype(float)
            shares = self.by_segment(offers, *np.tile([[prices], [displays]], (len(offers), 1)))
            earned = self.segments(np.array([income]))[0] @ shares[:, :, 1:] @ prices
            here = model.at(prices, {"income": income, "display": displays})
            best = dc.optimize(here, prices, [dc.MaxSize(max_size)]).assortment
            found.append(
                earned[(offers == np.isin(self.products, best)).all(axis=1)][0] / earned.max()
            )
        return np.array(found)
