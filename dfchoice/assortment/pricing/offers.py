"""The prices that each product of a feature model may take, and what they earn on one assortment.

On a fixed assortment, class k earns N_k / D_k, where

    N_k = the sum of v_kj m_j,   D_k = 1 + the sum of v_kj,

and product j has the attraction v_kj and the margin m_j at its price. Customers who follow a tree
buy at any price. A *choice* gives each product one of its points. Classes disagree on the best
choice, so unlike in points.py no rule gives it, and a search is needed.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from dfchoice.assortment.pricing.points import price_table, refuse_rising
from dfchoice.core.arrays import Bools, Floats, Ints, blocks, frozen, sums_of_others
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock
from dfchoice.models.base import catalogue_of
from dfchoice.models.coverage import recorded_products
from dfchoice.models.features.model import (
    FeatureModel,
    checked_price_of,
    occasion_of,
    population_of,
    with_occasion,
)
from dfchoice.models.features.parts import Mixture, mixture_at

_WIDEST = 200.0  # of a utility, so that attractions and their sums stay finite
_GAP = 1e-7  # relative: a bound this near to the incumbent proves it
_CHUNK = 4096  # partial choices that are extended at once


class _Partial(NamedTuple):
    """Choices for the first few products of an assortment."""

    points: Ints  # C x products so far
    earned: Floats  # C x K: N
    attraction: Floats  # C x K: D
    by_trees: Floats  # C: the margin from the customers who follow trees


class FeatureOffers:
    """Each product's points as a column, padded with its last one. Arrays are points x N.

    Attributes
    ----------
    work
        The partial choices that `best_for` has looked at so far.
    """

    def __init__(self, model: FeatureModel, points: Mapping[Any, Any], costs: Floats) -> None:
        self._model = model
        self.prices = price_table(
            catalogue_of(model),
            occasion_of(model).prices,
            points,
            lambda position, price: checked_price_of(model, position, price),
            "data",
        )
        doubt = population_of(model).encoding.price_warning
        has_choice = self.prices[0] != self.prices[-1]
        if doubt and has_choice.any():
            raise InputError(f"no prices can be recommended: {doubt}")
        refuse_rising(model, has_choice & recorded_products(model, "rising_prices"), "data")
        self.margins = self.prices - costs
        self.n_points = 1 + (np.diff(self.prices, axis=0) > 0).sum(axis=0)
        self._mixture: Mixture = mixture_at(population_of(model), occasion_of(model), self.prices)
        utilities = self._mixture.utilities.transpose(0, 2, 1)  # points x N x K, before any boosts
        self._attractions = np.exp(utilities.clip(-_WIDEST, _WIDEST))
        self.most_attractive: Ints = np.zeros(len(costs), dtype=np.intp)
        self.work = 0

    def of(self, table: Floats, choice: Ints) -> Floats:
        """Each product's entry at its chosen point."""
        return table[choice, np.arange(len(choice))]

    def model_at(self, choice: Ints) -> FeatureModel:
        prices = frozen(self.of(self.prices, choice))
        return with_occasion(self._model, attrs.evolve(occasion_of(self._model), prices=prices))

    def _context(self, offered: Bools) -> tuple[Floats, Floats]:
        """M x N each: the factors of the attractions, and the shares that the trees give."""
        population = population_of(self._model)
        added = population.boosts.added(offered, population.coefficients.boosts)
        return offered * np.exp(added.clip(-_WIDEST, _WIDEST)), self._mixture.by_trees(offered)

    @property
    def ceiling(self) -> float:
        """What would be earned if each type of customer had its own best products and prices."""
        population = population_of(self._model)
        most = np.exp(population.boosts.most(population.coefficients.boosts).clip(max=_WIDEST))
        levels = self._levels(most[None, :], may_drop=True)[0]
        by_trees = self._mixture.tree_weights.sum() * self.margins.max(initial=0)
        return float(levels @ self._mixture.weights + by_trees)

    def ceilings(self, offered: Bools, clock: Clock) -> Floats:
        """For each assortment, what it would earn if each class had its own best prices."""
        found = np.full(len(offered), self.ceiling)
        width = max(int(offered.sum(axis=1).max(initial=0)), 1)
        for rows in blocks(len(offered), width * self._attractions[:, 0].size, 1 << 17):
            if clock.expired:
                break
            factors, by_trees = self._context(offered[rows])
            levels = self._levels(factors)
            found[rows] = levels @ self._mixture.weights + by_trees @ self.margins.max(axis=0)
        return found

    def _levels(self, factors: Floats, may_drop: bool = False) -> Floats:
        """M x K: the most that each class can earn on each assortment (Dinkelbach).

        A class earns more than z at some prices exactly if the sum over the products of the largest
        v (m - z) is above z. So take the points with those largest terms, and repeat with their z.
        """
        width = max(int((factors > 0).sum(axis=1).max(initial=0)), 1)
        own = np.argsort(factors <= 0, axis=1, kind="stable")[:, :width]
        v = self._attractions[:, own] * np.take_along_axis(factors, own, axis=1)[:, :, None]
        worth = v * self.margins[:, own, None]  # points x M x width x K
        if may_drop:  # a further point, at which nobody buys
            v, worth = (np.concatenate([x, 0 * x[:1]]) for x in (v, worth))
        levels = worth[0].sum(axis=1) / (1 + v[0].sum(axis=1))
        while True:
            # A product that takes nearly all of a class has m = z but for rounding. Above z its
            # term is clearly negative, so that the search moves on.
            above = levels + 1e-12 * np.abs(levels)
            best = (worth - v * above[:, None, :]).argmax(axis=0)[None]
            earned, attraction = (np.take_along_axis(x, best, 0)[0].sum(axis=1) for x in (worth, v))
            levels = np.maximum(earned / (1 + attraction), levels)
            if (levels <= above).all():
                return np.asarray(above)

    def improved(self, offered: Bools, choice: Ints, floor: float) -> Ints:
        """A choice that no change of one price betters, given one that reaches the floor.

        A product that is not offered gets the point at which it would add most.
        """
        factors, by_trees = (each[0] for each in self._context(offered[None, :]))
        v = self._attractions * np.where(offered, factors, 1)[:, None]
        worth = v * self.margins[:, :, None]
        weights = self._mixture.weights
        products = np.arange(len(choice))
        choice = choice.copy()
        while True:
            own_v, own_worth = (x[choice, products] * offered[:, None] for x in (v, worth))
            rest_v, rest_worth = map(sums_of_others, (own_v, own_worth))
            attraction = 1 + rest_v + v
            values = (rest_worth + worth) / attraction @ weights + by_trees * self.margins
            bought = (1 - 1 / attraction) @ weights + by_trees.sum()
            values[(bought < floor) & offered] = -np.inf
            now = self.of(values, choice)
            gains = np.where(offered & np.isfinite(now), values.max(axis=0) - now, 0)
            product = int(gains.argmax())
            if gains[product] <= 1e-12 * abs(now[product]):
                return np.where(offered, choice, values.argmax(axis=0))
            choice[product] = values[:, product].argmax()

    def best_for(
        self, offered: Bools, floor: float, to_beat: float, clock: Clock, most_work: float
    ) -> tuple[Ints | None, float, bool]:
        """The best points of an assortment's products if they beat a revenue, by branch and bound.

        Returns the choice or None, the revenue to beat from now on, and whether the search ended.

        With z the most that a class can earn, it earns z + (N - z D) / D, and N - z D is at most 0.
        So giving each remaining product its largest v (m - z) above, and its largest v below,
        bounds the class.
        """
        factors, by_trees = (each[0] for each in self._context(offered[None, :]))
        (levels,) = self._levels(factors[None, :])
        weights = self._mixture.weights
        products = np.flatnonzero(offered)
        v = self._attractions[:, products] * factors[products, None]
        order = np.argsort(-(v.max(axis=0) / (1 + v.max(axis=0).sum(axis=0))) @ weights)
        products = products[order]  # the best sellers first, as their prices matter most
        v = v[:, order]
        worth = v * self.margins[:, products, None]
        of_trees = by_trees[products] * self.margins[:, products]
        surplus_left, attraction_left, trees_left = map(
            _most_left, (worth - levels * v, v, of_trees)
        )
        best = None
        zeros = np.zeros((1, len(weights)))
        todo = [_Partial(np.zeros((1, 0), dtype=np.intp), zeros, 1 + zeros, np.zeros(1))]
        while todo:
            if clock.expired or self.work > most_work:
                return best, to_beat, False
            node = todo.pop()
            depth = node.points.shape[1]
            self.work += len(node.points) + _CHUNK // 32  # Python's own part of a step
            most = node.attraction + attraction_left[depth]
            bounds = node.by_trees + trees_left[depth]
            if depth == len(products):
                bounds = bounds + node.earned / most @ weights
            else:
                surplus = node.earned - levels * node.attraction + surplus_left[depth]
                bounds = bounds + (levels + np.minimum(surplus, 0) / most) @ weights
            bought = (1 - 1 / most) @ weights + by_trees.sum()
            kept = np.flatnonzero((bounds > beyond(to_beat)) & (bought >= floor))
            kept = kept[np.argsort(bounds[kept], kind="stable")]
            if depth == len(products) and len(kept):
                best = np.zeros(len(offered), dtype=np.intp)
                best[products] = node.points[kept[-1]]
                to_beat = float(bounds[kept[-1]])
                continue
            count = self.n_points[products[depth]] if len(kept) else 1
            for rows in blocks(len(kept), count, _CHUNK):
                parents = kept[rows].repeat(count)
                points = np.tile(np.arange(count), len(parents) // count)
                todo.append(
                    _Partial(
                        np.column_stack([node.points[parents], points]),
                        node.earned[parents] + worth[points, depth],
                        node.attraction[parents] + v[points, depth],
                        node.by_trees[parents] + of_trees[points, depth],
                    )
                )
        return best, to_beat, True


def _most_left(terms: Floats) -> Floats:
    """For points x products x ..., the largest sum over the products from each one on, and 0."""
    backwards = np.concatenate([np.zeros((1, *terms.shape[2:])), terms.max(axis=0)[::-1]])
    return np.cumsum(backwards, axis=0)[::-1]


def beyond(value: float) -> float:
    """What a bound must exceed to promise more than this value."""
    return value + _GAP * abs(value) if np.isfinite(value) else value
