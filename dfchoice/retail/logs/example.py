"""A simulated till log of soft drinks, for the demo. No real chain stands behind it.

Customers come in five kinds, each a logit. The bargain cola sells well, but mostly to people who
would otherwise take the dearer cola. The ginger beer sells slowly, to people who want nothing else.
"""

import datetime
from collections.abc import Iterator

import numpy as np

from dfchoice.core.arrays import Bools, Floats

HEADER = ("store", "date", "product", "quantity", "price", "cost", "display")
STORES = tuple(f"Store {number}" for number in range(1, 25))
DRINKS = (
    "Cola",
    "Bargain cola",
    "Diet cola",
    "Orange soda",
    "Lemon soda",
    "Iced tea",
    "Ginger beer",
    "Sparkling water",
)
PRICES = np.array([1.99, 1.19, 1.99, 1.69, 1.59, 2.19, 2.69, 0.89])
COSTS = np.array([1.30, 0.85, 1.30, 1.10, 1.10, 1.60, 1.85, 0.45])

_KINDS = np.array([0.38, 0.14, 0.24, 0.10, 0.14])  # the usual share of each row below
_PULLS = np.array(  # of each drink, against 1 for buying nothing
    [
        [2.5, 3.0, 0.2, 0.1, 0.1, 0.0, 0.0, 0.0],
        [0.1, 0.1, 2.0, 0.0, 0.0, 0.2, 0.0, 0.3],
        [0.1, 0.2, 0.0, 1.6, 1.5, 0.5, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.1, 0.1, 1.0, 0.0],
        [0.0, 0.0, 0.1, 0.0, 0.1, 0.8, 0.0, 1.3],
    ]
)
_LISTED = np.array([0.97, 0.8, 0.92, 0.88, 0.8, 0.8, 0.45, 0.7])  # the chance, at each review
_WEEKS = 52
_FIRST_DAY = datetime.date(2025, 1, 6)


def expected_units(store: int, assortment: Bools, shifts: Floats | float = 0.0) -> Floats:
    """The truth: each drink's units in an average week, by default at regular prices."""
    rng = np.random.default_rng([0, store])
    customers = rng.lognormal(np.log(900), 0.4)
    kinds = rng.dirichlet(25 * _KINDS)
    pulls = _PULLS * assortment * np.exp(rng.normal(0, 0.25, len(DRINKS)) + shifts)
    return np.asarray(customers * kinds @ (pulls / (1 + pulls.sum(axis=1, keepdims=True))))


def till_lines() -> Iterator[tuple[object, ...]]:
    """A line for each store, week and drink that sold."""
    rng = np.random.default_rng(1)
    campaigns = rng.random((_WEEKS, len(DRINKS))) < 0.1
    for store, name in enumerate(STORES):
        # The range is reviewed each quarter.
        ranges = rng.random((_WEEKS // 13, len(DRINKS))) < _LISTED
        for week in range(_WEEKS):
            is_in_stock = rng.random(len(DRINKS)) > 0.03
            assortment = ranges[week // 13] & is_in_stock
            ratios = np.where(campaigns[week], rng.choice([0.75, 0.85, 1], len(DRINKS)), 1)
            shown = campaigns[week] & (rng.random(len(DRINKS)) < 0.5)
            trade = (1 - 0.08 * np.cos(2 * np.pi * week / _WEEKS)) * rng.lognormal(0, 0.08)
            shifts = -2.2 * np.log(ratios) + 0.4 * shown
            sold = rng.poisson(trade * expected_units(store, assortment, shifts))
            day = (_FIRST_DAY + datetime.timedelta(weeks=week)).isoformat()
            for k in np.flatnonzero(sold).tolist():
                price = round(float(PRICES[k] * ratios[k]), 2)
                yield name, day, DRINKS[k], int(sold[k]), price, float(COSTS[k]), int(shown[k])
