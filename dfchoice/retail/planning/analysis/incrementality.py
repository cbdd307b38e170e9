"""What each product brings to the chain, and an order in which to drop them."""

import math
from collections.abc import Callable

import numpy as np

from dfchoice.assortment.problem.rows import decided_by
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.labels import Label
from dfchoice.retail.planning.inputs.validation import PlanInputs
from dfchoice.retail.planning.result.fields import DropStep, ProductFacts
from dfchoice.retail.planning.result.what_if import by_label, transfer_shares
from dfchoice.retail.planning.uncertainty.ensemble import (
    Ensemble,
    compare,
    relative,
    share_interval,
)

_MOST_PREDICTIONS = 300_000  # of one store's assortment, for the whole order of drops
_LEAST_RETRIED = 6


def product_facts(
    inputs: PlanInputs, ensemble: Ensemble, planned: Bools, tick: Callable[[float], None]
) -> dict[Label, ProductFacts]:
    """Take each product out of today's assortments in turn, under every model."""
    log = inputs.log
    today = inputs.today.assortments
    everyone = ensemble.stores
    units = ensemble.units(everyone, today)
    totals = ensemble.with_fees(ensemble.earnings(everyone, today, units), today).sum(axis=1)
    units_planned = ensemble.central.units(everyone, planned).sum(axis=0)
    missing = (~log.offered & log.is_open[..., None]).sum(axis=1)  # all stores x N
    tested = (missing > 0) & log.offered.any(axis=1)

    facts = {}
    for position, label in enumerate(log.products):
        itself = np.arange(len(log.products)) == position
        stores = np.flatnonzero(today[:, position]) if today[:, position].any() else everyone
        with_it = today[stores] | itself
        without = today[stores] & ~itself
        before = units[:, stores] if today[:, position].any() else ensemble.units(stores, with_it)
        after = ensemble.units(stores, without)
        change = ensemble.earnings(stores, without, after)
        change -= ensemble.earnings(stores, with_it, before)
        sold = before[0, :, position] + 1e-300
        shares = transfer_shares(before.sum(axis=1), after.sum(axis=1), itself)
        # A model in which the product sells nothing cannot say where its buyers would go.
        leaving = np.nan_to_num(shares[:, 0], nan=float(shares[0, 0]))
        gain, interval = relative(change.sum(axis=1) + ensemble.fees[position], totals)
        margin = np.average(ensemble.margins[stores, position], weights=sold)
        facts[label] = ProductFacts(
            stores_today=int(today[:, position].sum()),
            stores_planned=int(planned[:, position].sum()),
            units_today=float(units[0, :, position].sum()),
            units_planned=float(units_planned[position]),
            margin=math.nan if inputs.worth.is_unknown[position] else float(margin),
            missing=int(missing[:, position].sum()),
            stores_tested=int(tested[:, position].sum()),
            incremental=float(leaving[0]),
            incremental_interval=share_interval(leaving),
            transfers=by_label(shares[0], log.products, without.any(axis=0)),
            gain=gain,
            interval=interval,
        )
        tick((position + 1) / len(log.products))
    return facts


def drop_order(
    inputs: PlanInputs, ensemble: Ensemble, tick: Callable[[float], None]
) -> tuple[DropStep, ...]:
    """Drop from all of today's assortments, again and again, the product that is missed least.

    Products that a rule keeps on the shelf are not dropped.
    """
    assortments = inputs.today.assortments.copy()
    everyone = ensemble.stores
    now = ensemble.earnings(everyone, assortments)
    before = ensemble.with_fees(now, assortments)
    listing = inputs.limits.listing
    is_kept = inputs.required.any(axis=0) | decided_by(listing.matrix, listing.limits)[0]
    left = np.flatnonzero(assortments.any(axis=0) & ~is_kept)
    n_steps = len(left)

    def without(product: int, models: Ensemble) -> tuple[Ints, Floats]:
        stores = np.flatnonzero(assortments[:, product])
        smaller = assortments[stores]
        smaller[:, product] = False
        return stores, models.earnings(stores, smaller)

    # In a large chain only the products that were missed least are valued afresh at each step.
    retried = max(_MOST_PREDICTIONS // max(n_steps * len(assortments), 1), _LEAST_RETRIED)
    losses = np.zeros(assortments.shape[1])
    steps: list[DropStep] = []
    while len(left):
        fresh = left[np.argsort(losses[left], kind="stable")[: retried if steps else None]]
        for product in fresh.tolist():
            stores, earned = without(product, ensemble.alone())
            losses[product] = (now[0, stores] - earned[0]).sum() - ensemble.fees[product]
        weakest = int(fresh[losses[fresh].argmin()])
        stores, earned = without(weakest, ensemble)
        now = now.copy()
        now[:, stores] = earned
        assortments[:, weakest] = False
        left = left[left != weakest]
        estimate = compare(before, ensemble.with_fees(now, assortments))
        steps.append(DropStep(inputs.log.products[weakest], *estimate))
        tick(len(steps) / n_steps)
    return tuple(steps)
