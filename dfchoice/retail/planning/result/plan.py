"""A plan: the assortments, how sure their gain is, and the models that answer what-ifs."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats
from dfchoice.core.errors import warn
from dfchoice.core.labels import Catalogue, Label, counted
from dfchoice.models.base import catalogue_of
from dfchoice.retail.planning.result.fields import PlanFields
from dfchoice.retail.planning.result.summary import summary_of
from dfchoice.retail.planning.result.what_if import Scene, WhatIf, checked_change, replaced, what_if
from dfchoice.retail.planning.uncertainty.ensemble import Ensemble

# For each attribute, the products whose values are amounts, with those amounts.
Amounts: TypeAlias = Mapping[str, Mapping[Label, float]]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Plan(PlanFields):
    """An assortment for every store. ``plan`` makes one; print it to read the decision.

    Amounts are for one period, at each store's regular prices and without promotions. The rows of
    the tables are named tuples, whose fields docs/planning.md lists.

    Attributes
    ----------
    assortments, current : dict
        The labels in each store's assortment: in the plan, and today.
    gain : float
        The relative change of the chain's earnings, such as 0.04.
    interval : tuple of float
        The gain's 90% interval.
    gap : float or None
        By the central model, no allowed assortments earn more than this part above the plan. That
        includes what was passed over as unsure. It is None if no useful bound is known.
    earnings : float
        What today's assortments earn, after any listing fees.
    basis : str
        What is earned: ``"profit"``, ``"revenue"`` or ``"units"``.
    period_name, periods_per_year, currency
        For showing amounts. The first two come from the log.
    forced : int
        The number of stores whose assortment today is against the rules, and so must change.
    passed_over : tuple or None
        The gain and interval of going on to the assortments that are expected to earn most, if
        that was too unsure. The notes name those changes.
    stores : dict
        For each store, what comes and goes, and its own gain.
    moves : tuple
        The few changes that bring most of the gain, in the order to make them.
    new_products : tuple
        The products that never sold. All their figures are forecasts.
    attributes : dict
        As in DemandFit: how much each attribute matters, from the one that matters most.
    attribute_values : dict
        The log's ``attributes``: each product's value of each, as text.
    evidence : dict
        For each product, how far the log shows which others get its units: from 0, where the split
        is assumed from the attributes and shares, to 1.
    products : dict
        For each product, how incremental the product is, the evidence, and where its units would
        go.
    drop_order : tuple
        Today's products, from the product that is missed least, with the gain of all drops so far.
    size_curve : tuple
        The gain under each limit on size.
    alternatives : tuple
        What other numbers of ranges, and the simple rules, would earn.
    trial : tuple or None
        The test in stores that would settle the most costly open choice.
    check : tuple or None
        How well later periods were predicted, unless the log is too short to tell.
    alarm : str
        Empty, unless the fit did not settle, or the plan empties a store, multiplies a range or
        promises more than 30%. Then the text says so, with the likeliest cause, and is the first of
        the warnings.
    warnings : tuple of str
        What the reader must know before acting on the plan.
    notes : dict
        By topic, what was read, found and assumed.
    model : DemandModel
        The central model. This model gives the plan's estimates, but no intervals. The base is a
        Blend, or an AttributeModel if the log has attributes and no blend predicts the log clearly
        better.
    """

    _ensemble: Ensemble
    _prices: Floats  # stores x N
    _amounts: Amounts | None = None

    def what_if(
        self,
        drop: Label | Iterable[Label] = (),
        add: Label | Iterable[Label] = (),
        store: Label | None = None,
        *,
        prices: Mapping[Any, float] | None = None,
        after_plan: bool = False,
        assortments: Mapping[Any, Iterable[Label]] | None = None,
    ) -> WhatIf:
        """What a change to today's assortments would do. Nothing is refitted, and no rule applies.

        Parameters
        ----------
        drop, add
            The products that go and come, by label or by name.
        store
            The one store that changes. By default all stores change.
        prices
            New prices, as in ``{"cola": 1.49}``. A margin moves by as much as its price.
        after_plan
            Start from the planned assortments, not from today's.
        assortments
            ``{store: products}``: new assortments, such as those of ``optimize_chain``. The stores
            that are left out stay as they are. ``drop`` and ``add`` apply on top.

        Returns
        -------
        WhatIf
            Its gain is relative to that store's earnings, or to the chain's after listing fees.

        Raises
        ------
        InputError
            If a store or product is unknown, or a product is both dropped and added.

        Warns
        -----
        DFChoiceWarning
            If a part of the change does nothing, an added product has no known margin, or the log
            cannot show what a price would do.
        """
        change = checked_change(self.model, drop, add, prices)
        catalogue = Catalogue(self.stores, "store")
        stores = self._ensemble.stores if store is None else np.array([catalogue.position(store)])
        old = assortments_of(self, self.assortments if after_plan else self.current)
        new = old if assortments is None else replaced(self.model, catalogue, old, assortments)
        is_added = change.added | (new & ~old)[stores].any(axis=0)
        for label in catalogue_of(self.model).labels(is_added):
            if np.isnan(self.products[label].margin):
                warn(f"the margin of {label!r} is not known, so its sales count as earning nothing")
        scene = Scene(stores, old[stores], new[stores], self._prices[stores])
        return what_if(self.model, self._ensemble, scene, *change, self.basis != "units")

    def __repr__(self) -> str:
        sizes = f"{counted(len(self.stores), 'store')}, {counted(len(self.products), 'product')}"
        return f"Plan({sizes}, gain {self.gain:+.1%})"

    def __str__(self) -> str:
        return str(summary_of(self))


def assortments_of(plan: Plan, by_store: Mapping[Label, tuple[Label, ...]]) -> Bools:
    """Stores x N, from ``plan.current`` or ``plan.assortments``."""
    return np.array([catalogue_of(plan.model).mask(labels) for labels in by_store.values()])


def ensemble_of(plan: Plan) -> Ensemble:
    return plan._ensemble


def amounts_of(plan: Plan) -> Amounts | None:
    """The attributes' amounts as they were read, or None if the plan was saved without them."""
    return plan._amounts


def prices_of(plan: Plan) -> Floats:
    """Stores x N: the regular prices, or NaN."""
    return plan._prices
