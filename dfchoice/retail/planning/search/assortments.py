"""The best assortment for one store, or for a group of stores that must share an assortment.

A group's total is a sum of the ratios in store_models.py, which the optimizers of `assortment` do
not cover. Up to 16 products every assortment is tried. With more, a local search takes over.
"""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, all_subsets, blocks, distinct_rows
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.inputs.store_rules import StoreRules, any_assortment
from dfchoice.retail.planning.search.local_search import Evaluate, local_optimum
from dfchoice.retail.planning.uncertainty.ensemble import Ensemble
from dfchoice.retail.planning.uncertainty.store_models import ChainModel, StoreBases

_PROHIBITIVE = 1e4  # a hurdle that no change clears


class _Takings:
    """What a model's stores earn on assortments, before the costs of offering them."""

    def __init__(self, model: ChainModel, margins: Floats) -> None:
        self._base = model.base
        self._weights = model.weights(np.arange(len(margins)))
        self._pulls = self._weights * margins * model.customers[:, None]
        self._last: tuple[Bools, Floats] | None = None

    def __call__(self, stores: Ints, assortments: Bools) -> tuple[Floats, Floats]:
        """Stores x assortments: the earnings, and the share of the category's customers who buy."""
        if isinstance(self._base, StoreBases):
            own = [self._under([k], self._base.predict(k, assortments)) for k in stores.tolist()]
            earned, buying = np.hstack(own)
            return earned, buying
        # One prediction values an assortment in all stores, which then ask for the value in turn.
        if self._last is None or self._last[0] is not assortments:
            self._last = assortments, self._base.predict_array(assortments)
        return self._under(stores, self._last[1])

    def _under(self, stores: Ints | list[int], shares: Floats) -> tuple[Floats, Floats]:
        buying = self._weights[stores] @ shares[:, 1:].T
        totals = shares[:, 0] + buying
        return self._pulls[stores] @ shares[:, 1:].T / totals, buying / totals


class _Valued(NamedTuple):
    """Every assortment, for one group of stores."""

    stores: bytes
    values: Floats
    buying: Floats


class AssortmentSearch:
    """Finds assortments under the central model.

    Parameters
    ----------
    ensemble, limits
        The models and the rules.
    today
        Stores x N.
    shoppers
        For each store, the share of its customers who consider the category.
    """

    def __init__(
        self, ensemble: Ensemble, limits: StoreRules, today: Bools, shoppers: Floats
    ) -> None:
        self.ensemble = ensemble
        self.limits = limits
        self.today = today
        self.is_exhaustive = today.shape[1] <= constants.MOST_ENUMERATED
        # Where each store needs predictions of its own, a group is searched as one large store.
        self.pools_groups = isinstance(ensemble.central.base, StoreBases) and not limits.floor
        self._shoppers = shoppers
        self._takings = _Takings(ensemble.central, ensemble.margins)
        earned = ensemble.alone().earnings(ensemble.stores, today)[0]
        # A store that earns nothing today still minds a change.
        earned = np.maximum(np.abs(earned), 1e-3 * np.abs(earned).mean())
        # Adding a product costs the hurdle, and keeping a product saves the hurdle.
        self._changes = (earned / today.sum(axis=1))[:, None] * np.where(today, -1, 1)
        self._costs = ensemble.fixed_costs + constants.HURDLE * self._changes
        self._last: _Valued | None = None
        # For each assortment, its takings in all stores: 2 x stores.
        self._columns: dict[bytes, Floats] = {}

    def reluctant(self) -> "AssortmentSearch":
        """A search for the fewest changes that the rules allow, and for the best such changes."""
        return self._with_costs(self.ensemble.fixed_costs + _PROHIBITIVE * self._changes)

    def avoiding(self, products: Bools) -> "AssortmentSearch":
        """A search that adds these products only where a rule demands them."""
        return self._with_costs(self._costs + _PROHIBITIVE * products * self._changes.clip(0))

    def keeping(self, assortments: Bools) -> "AssortmentSearch":
        """A search that undoes none of the changes from today to these assortments."""
        is_changed = assortments != self.today
        return self._with_costs(self._costs - _PROHIBITIVE * is_changed * self._changes)

    def charging(self, charges: Floats) -> "AssortmentSearch":
        """A search in which offering a product costs so much more (stores x N)."""
        return self._with_costs(self._costs + charges)

    def _with_costs(self, costs: Floats) -> "AssortmentSearch":
        twin = copy.copy(self)
        twin._costs = costs
        twin._last = None
        return twin

    def _objective(self, stores: Ints) -> Evaluate:
        """From assortments to the stores' total objective and lowest purchase probability."""
        costs = self._costs[stores].sum(axis=0)
        takings = self._takings
        if self.pools_groups and len(stores) > 1:
            takings = _Takings(*self.ensemble.central.pooled(stores, self.ensemble.margins))
            stores = np.arange(1)

        def evaluate(assortments: Bools) -> tuple[Floats, Floats]:
            total = -(assortments @ costs)
            lowest = np.ones(len(assortments))
            for part in blocks(len(stores), len(assortments)):
                earned, buying = takings(stores[part], assortments)
                total += earned.sum(axis=0)
                lowest = np.minimum(lowest, (self._shoppers[stores[part], None] * buying).min(0))
            return total, lowest

        return evaluate

    def values(self, assortments: Bools) -> Floats:
        """Stores x assortments: the objective, or minus infinity where a rule forbids it."""
        keys = [assortment.tobytes() for assortment in assortments]
        if new := [row for row, key in enumerate(keys) if key not in self._columns]:
            found = np.transpose(self._takings(self.ensemble.stores, assortments[new]), (2, 0, 1))
            self._columns.update(zip((keys[row] for row in new), found, strict=True))
        earned, buying = np.dstack([self._columns[key] for key in keys])
        allowed = self.limits.allow(assortments)
        allowed &= self._shoppers[:, None] * buying >= self.limits.floor
        return np.where(allowed, earned - self._costs @ assortments.T, -np.inf)

    def allows(self, assortments: Bools) -> Bools:
        """For each store, whether its rules allow the assortment in its row."""
        stores = self.ensemble.stores
        central = self.ensemble.central
        buying = self._shoppers * central.units(stores, assortments).sum(axis=1) / central.customers
        first, group = distinct_rows(assortments)
        obeys = self.limits.allow(assortments[first])[stores, group]
        return np.asarray(obeys & (buying >= self.limits.floor * (1 - 1e-12)))

    def best(
        self, stores: Ints, starts: Iterable[Bools] = (), size: int | None = None
    ) -> Bools | None:
        """The best assortment that all the stores may have, or None if none is found.

        A local search begins at each of ``starts``. A ``size`` stands in for all rules on size.
        """
        problem = self.limits.of(stores.tolist(), size)
        evaluate = self._objective(stores)
        if self.is_exhaustive:
            assortments = self._everything
            # The size curve asks for one group many times in a row.
            if self._last is None or self._last.stores != stores.tobytes():
                self._last = _Valued(stores.tobytes(), *evaluate(assortments))
            _, values, buying = self._last
            allowed = problem.obeys_rows(assortments) & (buying >= problem.floor)
            return (
                assortments[np.where(allowed, values, -np.inf).argmax()] if allowed.any() else None
            )

        distinct = {start.tobytes(): start for start in starts}.values()
        found = [
            assortment
            for start in distinct
            if (assortment := local_optimum(evaluate, problem, start)) is not None
        ]
        if not found and (start := any_assortment(problem)) is not None:
            return local_optimum(evaluate, problem, start)
        return found[int(evaluate(np.array(found))[0].argmax())] if found else None

    @cached_property
    def _everything(self) -> Bools:
        return all_subsets(self.today.shape[1])
