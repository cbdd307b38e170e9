"""What a plan read and assumed, and what its reader must know before acting on it."""

import os
from collections.abc import Iterator, Mapping

import numpy as np

from dfchoice.assortment.chain.groups import MOST_ENUMERATED
from dfchoice.core.arrays import Bools
from dfchoice.core.labels import Catalogue, Label, counted, listing
from dfchoice.core.run import Status
from dfchoice.data.account import sentences_of
from dfchoice.estimation.convergence import has_failed, why_unsettled
from dfchoice.io.flags import as_flags
from dfchoice.reporting.names import display_names
from dfchoice.retail.demand.constants import UNTESTED, WALK_RATE_DEVIATION
from dfchoice.retail.demand.fit import FitDetails
from dfchoice.retail.logs.sales_log import (
    SalesLog,
    cautions_of,
    describe_assortments,
    named_listing,
)
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.analysis.size_curve import SAMPLED_STORES
from dfchoice.retail.planning.inputs.validation import PlanInputs
from dfchoice.retail.planning.result.fields import ProductFacts
from dfchoice.retail.planning.search.assortments import AssortmentSearch
from dfchoice.retail.planning.search.decision import Decision
from dfchoice.retail.planning.wording import joined, percent


def notes_of(
    inputs: PlanInputs, details: FitDetails, search: AssortmentSearch, decision: Decision
) -> dict[str, tuple[str, ...]]:
    """Sentences by topic."""
    notes = {
        "What was read": tuple(_on_the_log(inputs)),
        "What was asked": inputs.notes,
        "What the log shows": tuple(finding.text for finding in details.findings),
        "How the plan was made": tuple(_on_the_method(inputs, details, search)),
    }
    if passed_over := tuple(_on_the_rest(inputs, decision)):
        notes["What was passed over"] = passed_over
    return notes


def _on_the_rest(inputs: PlanInputs, decision: Decision) -> Iterator[str]:
    """The changes that are expected to earn more, but were too unsure to make."""
    log = inputs.log
    names = list(display_names(log.products, log.names, log.attributes).values())
    planned = decision.assortments
    for verb, moves in (
        ("also offer", decision.best & ~planned),
        ("go without", planned & ~decision.best),
    ):
        counts = moves.sum(axis=0)
        words = [
            names[k] + f" ({counted(counts[k], 'store')})" * (len(planned) > 1)
            for k in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        ]
        if words:
            yield f"The boldest assortments would {verb} {joined(words, 8)}."


def on_fallback(status: Status, of_simpler: Status) -> str:
    """What a plan says first if the fit of its log did not settle."""
    text = (
        f"The fit of this log did not settle: {why_unsettled(status)}. So the plan rests on a "
        "simpler model, which assumes where a missing product's buyers go and does not learn it."
    )
    if has_failed(of_simpler):
        return f"{text} That model did not settle either, so do not act on this plan."
    return f"{text} Try its changes in a few stores first."


def for_the_report(text: str, log: SalesLog) -> str:
    """With flags for hints, and with the file's name alone, as a report is passed on."""
    folder = os.path.dirname(log.account.source.partition(", category ")[0])
    flagged = as_flags(text)
    return flagged.replace(folder + os.sep, "") if len(folder) > 1 else flagged


def _on_the_log(inputs: PlanInputs) -> Iterator[str]:
    log = inputs.log
    yield from (for_the_report(text, log) for text in sentences_of(log.account))
    if log.period_name == "period" and log.periods_per_year:
        yield f"A period is {counted(364 / log.periods_per_year, 'day')}."
    yield from log.notes
    yield from describe_assortments(log)


def _on_the_method(
    inputs: PlanInputs, details: FitDetails, search: AssortmentSearch
) -> Iterator[str]:
    period = inputs.log.period_name
    yield (
        f"Amounts are for an average recent {period}, at each store's regular prices and without "
        "promotions. They leave out other categories, supplier terms and the work of a change."
    )
    central = "one model, in which customers replace a missing product by one like it"
    others = "drawn from what the log leaves possible"
    if details.recipe.fit_base is not None:
        central = "a blend of three kinds of customer model"
        others = "of four kinds, which the log also allows"
    yield (
        f"Estimates come from {central}. The 90% intervals come from {constants.N_REPLICATES} "
        f"further models {others}. They assume that assortments did not change because trade did."
    )
    yield (
        f"A product is added or dropped only if that earns {constants.HURDLE:.0%} of what an "
        "average product earns in the store. Assortments change no more than the rules demand, "
        "unless the further changes are expected to bring more than they would lose at the low "
        "end of their interval. The surer changes are weighed first."
    )
    is_tied = inputs.limits.couples_stores
    if search.is_exhaustive and not is_tied:
        whom = "store" if search.chain.is_poolable else "store or cluster"
        yield f"Every allowed assortment was tried for each {whom}."
    else:
        why = "With the chain's rules" if is_tied else f"With more than {MOST_ENUMERATED} products"
        yield (
            f"{why}, assortments come from a local search. They are the best found, without a "
            "proof."
        )
    if not search.is_exhaustive and inputs.clusters is None and len(inputs.stores) > SAMPLED_STORES:
        yield f"The curve of sizes is that of {SAMPLED_STORES} stores, from small to large."
    if is_tied:
        yield (
            "The chain's figures are after listing fees, and a single store's are before. The "
            "curve of sizes keeps to the plan's list, and heeds no other rule of the chain."
        )
    if len(inputs.stores) > 2:
        yield "Clusters of stores are the best found, without a proof."


def warnings_of(
    inputs: PlanInputs, details: FitDetails, planned: Bools, facts: Mapping[Label, ProductFacts]
) -> tuple[str, ...]:
    """What could make the plan wrong, as far as the log shows it."""
    log = inputs.log
    today = inputs.today.assortments
    added = planned & ~today
    dropped = today & ~planned

    def names(products: Bools) -> str:
        return named_listing(log, Catalogue(log.products).labels(products), 4)

    # The findings on prices stay in the notes, as a plan changes no price.
    texts = [x.text for x in details.findings if x.is_warning and not x.text.startswith("Prices")]
    texts += inputs.warnings
    texts += [for_the_report(text, log) for text in log.account.warnings]
    is_new = Catalogue(log.products).mask(log.new_products)
    if (listed := is_new & added.any(axis=0)).any():
        new = listing((log.names.get(x, x) for x in Catalogue(log.products).labels(listed)), 4)
        texts.append(
            f"The plan lists {new}, which no store has sold. Those sales are forecasts "
            "from similar products, and know nothing of quality or advertising."
        )
    scarce = (today.mean(axis=0) <= constants.SCARCE) & added.any(axis=0) & ~is_new
    if scarce.any() and len(today) > 1:
        texts.append(
            f"Few stores or none have {names(scarce)} today. Check the supply before adding "
            "any of that, and bar what cannot be had with a rule."
        )
    untested = np.array([fact.missing < UNTESTED for fact in facts.values()]) & dropped.any(axis=0)
    if untested.any() and details.fitted.rate.walk_evidence < WALK_RATE_DEVIATION:
        texts.append(
            f"The log hardly ever shows a store without {names(untested)}. The effect of dropping "
            "any of that is inferred from the other products."
        )
    has_sold = log.units.sum(axis=1) > 0
    is_local = (has_sold.sum(axis=0) == 1) & (added & ~has_sold[inputs.today.stores]).any(axis=0)
    if is_local.any() and len(today) > 2:
        texts.append(
            f"Only one store has ever sold {names(is_local)}. What the others would sell of it "
            "rests on that store alone."
        )
    if lately := int((added & inputs.today.sold_lately).sum()):
        which = f"In {lately:,} of {added.sum():,} additions"
        texts.append(
            f"{'In the one addition' if added.sum() == 1 else which}, the store sold the product "
            f"within the last {counted(constants.LATELY, log.period_name)}. If it is only out of "
            "stock, that part of the gain comes without a plan. A table of today's assortments "
            "settles it."
        )
    return tuple(texts)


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

    products = Catalogue(inputs.log.products)
    unlike = products.mask(cautions_of(inputs.log).unlike) & (planned & ~today).any(axis=0)

    if unlike.any():
        return (
            f"Check this plan before you act on it. It lists "
            f"{named_listing(inputs.log, products.labels(unlike), 4)}, at a price or a "
            "cost unlike those of the products that sold. The forecast does not allow for that."
        )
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
            "The likeliest cause is a margin of 0 or less there, for "
            f"{named_listing(inputs.log, products, 4)}. See whether prices and costs are "
            "for the same unit, and in the same currency."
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
        warning = as_flags(warnings[0]).removeprefix(f"{inputs.log.account.source}: ")
        return f"The likeliest cause is in the log: {warning.rstrip('.')}."
    if inputs.limits.listing.costs.any() and dropped.any():
        return "The likeliest cause is that the listing fees are too high: they are per period."
    if inputs.limits.costs.any():
        return "The likeliest cause is that the fixed costs are too high: they are per customer."
    if dropped.sum() > added.sum():
        return (
            "The likeliest cause is that the log shows too few lost sales, as it does if a product "
            "was missing only when trade was high. Try the change in a few stores first."
        )
    return (
        "The likeliest cause is that the added products' sales elsewhere do not carry over to "
        "these stores. Try the change in a few of them first."
    )
