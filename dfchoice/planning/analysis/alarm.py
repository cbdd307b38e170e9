"""The last guard on a plan: advice that is more likely a fault of its inputs than a finding."""

import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.labels import Catalogue, listing
from dfchoice.planning import constants
from dfchoice.planning.inputs.validation import PlanInputs
from dfchoice.planning.wording import percent


def alarm_of(inputs: PlanInputs, planned: Bools, gain: float) -> str:
    """What is hard to believe of a plan, and the likeliest cause. It is empty for most plans."""
    today = inputs.today.assortments
    stores = Catalogue(inputs.stores, "store")
    before = today.sum(axis=1)
    after = planned.sum(axis=1)
    has_grown = (after >= constants.MULTIPLE_IN_A_STORE * before) & (
        after >= before + constants.MANY_MORE
    )
    has_grown |= (after.sum() >= constants.MULTIPLE * before.sum()) & (after > before + 1)
    has_grown &= ~inputs.has_size_rule

    if (is_emptied := after == 0).any():
        what = f"leaves nothing on the shelf in {_stores(stores, is_emptied)}"
        where = is_emptied
    elif has_grown.any():
        times = after[has_grown].sum() / before[has_grown].sum()
        what = f"makes the range {times:.1f} times as large in {_stores(stores, has_grown)}"
        where = has_grown
    elif gain > constants.MOST_BELIEVABLE:
        what = f"promises {percent(gain, 0)}, far more than changes of a range usually bring"
        where = np.ones(len(stores), dtype=np.bool_)
    else:
        return ""
    return f"Check this plan before you act on it. It {what}. {_cause(inputs, planned, where)}"


def _stores(stores: Catalogue, which: Bools) -> str:
    if len(stores) == 1:
        return "the store"
    return "every store" if which.all() else f"the stores {listing(stores.labels(which), 4)}"


def _cause(inputs: PlanInputs, planned: Bools, where: Bools) -> str:
    """The likeliest cause, from the changes in these stores."""
    today = inputs.today.assortments[where]
    added = planned[where] & ~today
    dropped = today & ~planned[where]
    losing = dropped & (inputs.worth.margins[where] <= 0)
    if losing.sum() > dropped.sum() / 2 or (losing.any() and not added.any()):
        products = Catalogue(inputs.log.products).labels(np.asarray(losing.any(axis=0)))
        return (
            f"The likeliest cause is a margin of 0 or less there, for {listing(products, 4)}. See "
            "whether prices and costs are for the same unit, and in the same currency."
        )
    if (added & inputs.today.sold_lately[where]).sum() > max(added.sum(), dropped.sum()) / 2:
        return (
            "The likeliest cause is that today's assortments look smaller than they are: most "
            "additions sold there lately. Leave out an incomplete last period, or give today's "
            "assortments."
        )
    if added.sum() > dropped.sum() and not inputs.has_size_rule[where].all():
        return (
            "The likeliest cause is that nothing says how much room there is. Give a size limit, "
            "or one for each store."
        )
    if warnings := inputs.log.account.warnings:
        warning = warnings[0].removeprefix(f"{inputs.log.account.source}: ")
        return f"The likeliest cause is in the log: {warning.rstrip('.')}."
    if inputs.limits.costs.any():
        return "The likeliest cause is that the fixed costs are too high: they are per customer."
    if dropped.any():
        return (
            "The likeliest cause is that the log shows too few lost sales, as it does if a product "
            "was missing only when trade was high. Try the change in a few stores first."
        )
    return (
        "The likeliest cause is that the added products' sales elsewhere do not carry over to "
        "these stores. Try the change in a few of them first."
    )
