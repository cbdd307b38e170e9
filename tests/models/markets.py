"""Demand models with random coefficients, and their probabilities worked out by hand."""

import math

import numpy as np

import dfchoice as dc
from dfchoice.models.market import Market, Response


def random_market(n, rng, taste=0.6, **changes):
    """Two stores and one kind of promotion. Every price from 0.01 to 100 counts as seen."""
    regular = rng.uniform(2, 6, n).round(2)
    fields = {
        "stores": ("north", "south"),
        "promotions": ("display",),
        "response": Response(
            tastes=rng.normal(0, taste, (2, n)),
            price_effects=rng.uniform(-4, -1, n),
            store_price_effects=rng.uniform(-0.3, 0.3, 2),
            promotion_effects=rng.uniform(0, 1, (1, n)),
            promotion_price_effects=rng.uniform(-0.5, 0.5, 1),
        ),
        "customers": np.array([100.0, 300.0]),
        "shoppers": rng.choice([1, 1, 0.9], 2),
        "regular_prices": regular,
        "lowest_prices": np.full(n, 0.01),
        "highest_prices": np.full(n, 100.0),
        "costs": (regular * rng.uniform(0.3, 0.8, n)).round(2),
        "names": ("",) * n,
        "price_warning": "",
    }
    return Market(**fields | changes)


def random_attribute_model(n, rng):
    """With texts, numbers and words, some of them unknown, and an effect for two pairs."""
    values = {
        "brand": rng.choice(["acme", "best", "own"], n).tolist(),
        "size": rng.choice([250.0, 330.0, 1000.0], n).tolist(),
        "words": [rng.choice(["diet", "cola", "lime", "can"], 2).tolist() for _ in range(n)],
    }
    for own in values.values():
        own[rng.integers(n)] = None
    insistence = dict(zip(values, rng.uniform(0.1, 0.9, 3), strict=True))
    utilities, walk = rng.normal(1 - math.log(n), 0.7, n), rng.uniform(0.2, 0.6, n)
    pairs = {(1, 2): 0.8, (n, 1): -0.5}
    return dc.AttributeModel(range(1, n + 1), utilities, values, insistence, walk, pairs)


def random_demand(base, rng, **changes):
    return dc.DemandModel(base, random_market(len(base.products), rng, **changes))


def by_hand(base_shares, market, store, prices, displayed=()):
    """The documented formula, one product at a time. store is a position."""
    response, pulls = market.response, [base_shares[0]]
    for j, price in enumerate(prices):
        slope = response.price_effects[j] + response.store_price_effects[store]
        shifts = response.tastes[store, j]
        if j in displayed:
            slope += response.promotion_price_effects[0]
            shifts += response.promotion_effects[0, j]
        shifts += slope * math.log(price / market.regular_prices[j])
        pulls.append(base_shares[j + 1] * math.exp(shifts))
    bought = [market.shoppers[store] * pull / sum(pulls) for pull in pulls[1:]]
    return [1 - sum(bought), *bought]
