"""Random cases with every kind of feature, and feature models with random coefficients."""

import numpy as np

import dfchoice as dc
from dfchoice.estimation.features.likelihood import Layout
from dfchoice.estimation.features.nodes import encoding_of
from dfchoice.estimation.features.trees import Fallback
from dfchoice.models.boosts import Boosts
from dfchoice.models.features.coefficients import shapes_of
from dfchoice.models.features.prediction import Population


def random_cases(seed, n_products=4, n_cases=60, walks_away=True, products=None):
    """Customers of unequal histories, in mixed order, with blanks in every kind of feature."""
    rng = np.random.default_rng(seed)
    shape = n_cases, n_products
    offered = rng.random(shape) < 0.7
    offered[np.arange(n_cases), rng.integers(n_products, size=n_cases)] = True
    is_open = np.column_stack([np.full(n_cases, walks_away), offered])
    chosen = (rng.random(is_open.shape) * is_open).argmax(axis=1)
    return dc.Cases(
        products or [f"p{j}" for j in range(n_products)],
        offered,
        np.eye(n_products + 1)[chosen],
        prices=rng.lognormal(1, 0.4, shape).round(2),
        features={
            "time": np.where(rng.random(shape) < 0.1, np.nan, rng.integers(5, 9, shape) ** 2),
            "region": rng.choice(np.array(["north", "south", "", "west"], dtype=object), n_cases),
            "pack": rng.choice(["can", "bottle"], shape),
            "income": rng.normal(50, 10, n_cases).round(),
        },
        customers=rng.geometric(0.15, n_cases),
    )


def random_parts(cases, seed, n_classes=3, trees=True, boosts=True):
    """The layout, a point, the trees and the boosts of a model of three or more products."""
    size = len(cases.products)
    encoding = encoding_of(cases, "price", is_linear=False)
    codes = [(1, 2, -2, 0, 0), (3, -3, 1, -1, 0)] * trees
    flat = Fallback.of(cases.offered, cases.counts).completed(codes, size)
    paths = Boosts.from_paths([(2, 1), (2, -1, 3), (size, -2)] * boosts, size)
    layout = Layout(encoding, shapes_of(encoding, size, n_classes, len(codes), len(paths)))
    point = 0.4 * np.random.default_rng(seed).normal(size=layout.size)
    point[layout.places["price_curve"]] -= 1.3
    point[layout.places["tree_odds"]] -= 2
    point[layout.places["boosts"]] *= 3
    return encoding, layout, point, flat, paths


def model_of(cases, encoding, layout, point, trees, boosts):
    population = Population(encoding, layout.coefficients(point), trees, boosts)
    return dc.FeatureModel(cases.products, population)


def random_model(seed, n_products=4, walks_away=True, **parts):
    cases = random_cases(seed, n_products, walks_away=walks_away)
    return model_of(cases, *random_parts(cases, seed, **parts)), cases
