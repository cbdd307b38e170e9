"""The prices that each product may take, and the best of them for a level or for an assortment.

With w the weight and m the margin of a product at its price, an assortment earns more than z
exactly if

    sum over its products of F_j w_j (m_j - z) > z F_0,

where F is the base model. Each product's term is its own, so the best price for a level z has
the greatest w (m - z), whatever the assortment. A *choice* gives each product one of its points.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, listing
from dfchoice.core.run import Clock
from dfchoice.models.base import ChoiceModel, catalogue_of
from dfchoice.models.demand import (
    DemandModel,
    base_of,
    checked_price,
    market_of,
    setting_of,
    shoppers_of,
    weights_at,
    with_setting,
)


class PricePoints:
    """Each product's points as a column, padded with its last one. Arrays are points x N.

    Parameters
    ----------
    model
        The demand model, at its store and under its promotions.
    points
        The allowed prices by label. Other products keep the model's price.
    costs
        The cost of a unit of each product.
    """

    def __init__(self, model: DemandModel, points: Mapping[Any, Any], costs: Floats) -> None:
        self._model = model
        self.prices = price_table(
            catalogue_of(model),
            setting_of(model).prices,
            points,
            functools.partial(checked_price, model),
            "log",
        )
        self.margins = self.prices - costs
        self.weights = weights_at(model, self.prices)
        self.most_attractive: Ints = self.weights.argmax(axis=0)
        self.shoppers = shoppers_of(model)
        self._products = np.arange(len(costs))
        _refuse_unfounded(model, self.prices[0] != self.prices[-1])

    def of(self, table: Floats, choice: Ints) -> Floats:
        """Each product's entry at its chosen point."""
        return table[choice, self._products]

    def model_at(self, choice: Ints) -> DemandModel:
        prices = frozen(self.of(self.prices, choice))
        return with_setting(self._model, attrs.evolve(setting_of(self._model), prices=prices))

    def best_at(self, level: float, margins: Floats) -> Ints:
        """The choice that is best for every assortment that earns this level."""
        return np.asarray((self.weights * (self.shoppers * margins - level)).argmax(axis=0))

    def best_between(self, lowest: float, highest: float, margins: Floats) -> Iterator[Ints]:
        """Every choice that is best for some level in a range.

        Each point's term is a line in the level. As the level rises, products move one at a time
        to a point of less weight: at the nearest crossing of two lines.
        """
        worth = self.shoppers * self.weights * margins
        choice = self.best_at(lowest, margins)
        while True:
            yield choice
            lighter = self.of(self.weights, choice) - self.weights
            crossings = np.full(worth.shape, np.inf)
            np.divide(self.of(worth, choice) - worth, lighter, out=crossings, where=lighter > 0)
            point, product = np.unravel_index(crossings.argmin(), crossings.shape)
            if not crossings[point, product] <= highest:
                return
            choice = choice.copy()
            choice[product] = point

    def best_for(
        self, offered: Bools, margins: Floats, floor: float, clock: Clock
    ) -> tuple[Ints, float]:
        """The best choice for one assortment, and its revenue.

        The most attractive points must reach the ``floor`` on the purchase probability.
        """
        shares = base_of(self._model).predict_array(offered[None, :])[0]
        pulls = shares[1:] * self.weights
        worth = self.shoppers * pulls * margins

        def revenue(choice: Ints) -> float:
            return float(self.of(worth, choice).sum() / (shares[0] + self.of(pulls, choice).sum()))

        # shoppers x pull / (F_0 + pull) >= floor is a lower limit on the total pull.
        needed = floor * shares[0] / max(self.shoppers - floor, 1e-300)
        best = self.most_attractive
        while True:
            level = revenue(best)
            choice = self.best_at(level, margins)
            if self.of(pulls, choice).sum() < needed and not clock.expired:
                choice = _knapsack(worth - level * pulls, pulls, needed)
            if self.of(pulls, choice).sum() < needed * (1 - 1e-12) or revenue(choice) <= level:
                return best, level
            best = choice


def _knapsack(gains: Floats, pulls: Floats, needed: float) -> Ints:
    """One point per product, of the greatest total gain among those with the needed total pull.

    Products are added one by one. A partial choice is kept only if it can still reach the pull,
    and if no other has both more pull and more gain (Nemhauser and Ullmann).
    """
    n_points, n_products = gains.shape
    most = pulls.max(axis=0)
    needed = min(needed, float(most.sum())) * (1 - 1e-13)
    pull = np.zeros(1)
    gain = np.zeros(1)
    kept_by_product = []
    for product in range(n_products):
        # Pull beyond what is needed is worth nothing, so such choices compete on gain alone.
        pull = np.minimum(pull[:, None] + pulls[:, product], needed).ravel()
        gain = (gain[:, None] + gains[:, product]).ravel()
        order = np.lexsort((-gain, -pull))
        can_reach = pull[order] + most[product + 1 :].sum() >= needed
        order = order[: max(int(can_reach.sum()), 1)]
        records = np.maximum.accumulate(gain[order])
        kept = order[np.append(True, records[1:] > records[:-1])]
        kept_by_product.append(kept)
        pull = pull[kept]
        gain = gain[kept]
    choice = np.zeros(n_products, dtype=np.intp)
    position = int(gain.argmax())
    for product in reversed(range(n_products)):
        position, choice[product] = divmod(int(kept_by_product[product][position]), n_points)
    return choice


def price_table(
    catalogue: Catalogue,
    present: Floats,
    points: Mapping[Any, Any],
    checked: Callable[[int, object], float],
    source: str,
) -> Floats:
    """Points x N, rising. Other products keep their present price. ``source`` is for messages."""
    if not hasattr(points, "items"):
        raise InputError("price_points must map labels to prices, such as {'cola': [1.29, 1.49]}")
    columns = [[price] for price in present.tolist()]
    given: set[int] = set()
    for label, prices in points.items():
        position = catalogue.position(label)
        if position in given:
            raise InputError(f"price_points gives {label!r} twice")
        given.add(position)
        listed = prices if np.iterable(prices) and not isinstance(prices, str) else [prices]
        columns[position] = sorted({checked(position, price) for price in listed})
        if not columns[position]:
            raise InputError(
                f"price_points has no price for {label!r}; to drop it, use MustNotOffer"
            )
    if unpriced := catalogue.labels(np.isnan(present)):
        raise InputError(
            f"the {source} showed no price for {listing(unpriced)}, so there is no margin to "
            f"maximize; read the {source} without such products, or use optimize with revenues of "
            "your own"
        )
    most = max(map(len, columns))
    return np.array([column + column[-1:] * (most - len(column)) for column in columns]).T


def _refuse_unfounded(model: DemandModel, has_choice: Bools) -> None:
    """Without a price response that is known to be negative, the highest price would always win."""
    market = market_of(model)
    setting = setting_of(model)
    if market.price_warning and has_choice.any():
        raise InputError(f"no prices can be recommended: {market.price_warning}")
    rising = has_choice & (market.response.slopes(setting.store, setting.promotions) >= 0)
    refuse_rising(model, rising, "log")


def refuse_rising(model: ChoiceModel, rising: Bools, source: str) -> None:
    if rising.any():
        raise InputError(
            f"no prices can be recommended for {listing(catalogue_of(model).labels(rising))}: in "
            f"the {source}, higher prices seem to sell more. Give such a product one price point"
        )
