"""Choices over more products than are distilled by column generation, with a known truth."""

import functools

import numpy as np

import dfchoice as dc

N = 22


class TwoSites(dc.ChoiceModel):
    """Only one site stocks product 0, and its customers come from other classes."""

    def __init__(self, walk_away):
        self.products = tuple(range(N))
        rng = np.random.default_rng(0)
        utilities = rng.normal(0, 1.5, (4, 3))[:, np.arange(N) % 3] + rng.normal(0, 0.5, (4, N))
        utilities += -2 if walk_away else 25
        mixes = [0.6, 0.3, 0.05, 0.05], [0.05, 0.05, 0.3, 0.6]
        self._sites = [dc.LatentClassMNL(self.products, utilities, mix) for mix in mixes]

    def predict_array(self, offered):
        here, there = (site.predict(offered) for site in self._sites)
        return np.where(offered[:, :1], here, there)


def shelves(count, seed):
    return np.random.default_rng(seed).random((count, N)) < np.linspace(0.5, 0.9, N)


def choices(walk_away, count=760, seed=0):
    return dc.draw_choices(TwoSites(walk_away), shelves(count, seed), 100 * count, seed=seed)


@functools.cache
def fitted(method, walk_away):
    return dc.fit(choices(walk_away), method)
