"""A chain's linear rules alone: assortments that obey them all, or the rules in conflict."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfchoice.assortment.chain.limits import ChainLimits, Placed
from dfchoice.assortment.mip.feasibility import add_rules, best_offer, obey_rules
from dfchoice.assortment.problem.rows import relaxed_rows
from dfchoice.assortment.search.descent import descend
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.run import Clock, Status
from dfchoice.core.scip import Ending, Scip, Solver, Variable, add_row


class Obeying(NamedTuple):
    """Stores x N, or None. Without assortments, the rules either are infeasible or undecided."""

    offered: Bools | None
    is_infeasible: bool = False


def obey_each(limits: ChainLimits, clock: Clock) -> Obeying:
    """An assortment within each store's own rows. The rows on the list must agree too."""
    first, kind = limits.kinds
    found = []
    for rules in (limits.listing, *(limits.of([store]) for store in first)):
        # What the rows lean to mostly obeys them, or nearly so. SCIP takes far longer to start.
        offered = np.asarray(rules.matrix.sum(axis=0) < 0)
        if not rules.obeys_rows(offered):
            offered = descend(_smallness, rules, offered, np.ones_like(offered), clock).assortment
        if not rules.obeys_rows(offered):
            solution = obey_rules(rules, clock)
            if solution.offered is None:
                return Obeying(None, solution.status == Status.INFEASIBLE)
            offered = solution.offered
        found.append(offered)
    return Obeying(np.array(found[1:])[kind])


def _smallness(assortments: Bools) -> tuple[Floats, Floats]:
    return -1.0 * assortments.sum(axis=1), np.full(len(assortments), np.inf)


def obey_all(limits: ChainLimits, clock: Clock) -> Obeying:
    """Assortments within the stores' rows, the list's rows and the number of clusters."""
    each = obey_each(limits, clock)
    if each.offered is None or not limits.excess(each.offered):
        return each
    if (shared := _first_fit(limits, clock)) is not None and not limits.excess(shared):
        return Obeying(shared)
    return _by_program(limits, clock)


def _first_fit(limits: ChainLimits, clock: Clock) -> Bools | None:
    """Each store joins the first group whose rules agree with the store's own and the list's.

    That is quick and mostly works, but may miss a way.
    """
    groups: list[list[int]] = []
    ranges: list[Bools] = []
    for store in range(len(limits.stores)):
        if ranges and (fits := limits.allow(np.array(ranges), [store])[0]).any():
            groups[fits.argmax()].append(store)
            continue
        for number, group in enumerate([*groups, []][: limits.clusters]):
            found = obey_rules(limits.of([*group, store], with_list=True), clock).offered
            if found is not None:
                groups[number : number + 1] = [[*group, store]]
                ranges[number : number + 1] = [found]
                break
        if clock.expired or not any(store in group for group in groups):
            return None
    offered = np.zeros((len(limits.stores), len(limits.catalogue)), dtype=np.bool_)
    for group, assortment in zip(groups, ranges, strict=True):
        offered[group] = assortment
    return offered


def _by_program(limits: ChainLimits, clock: Clock) -> Obeying:
    """The exact answer, by an integer program on SCIP.

    Stores with equal rules can have equal assortments, unless a rule wants products on the list.
    """
    everyone = np.arange(len(limits.stores))
    stores, kind = (everyone, everyone) if limits.wanted_on_list.any() else limits.kinds
    count = min(limits.clusters or len(stores), len(stores))
    refused: list[Bools] = []
    while True:
        with Solver() as solver:
            scip = solver.scip
            scip.setParam("numerics/feastol", 1e-7)
            ranges, joins, _ = add_ranges(scip, limits, stores, count, clock)
            if clock.expired:
                return Obeying(None)
            variables = [*(x for own in ranges for x in own), *(x for own in joins for x in own)]
            for values in refused:
                terms = zip(variables, (2.0 * values - 1).tolist(), strict=True)
                add_row(scip, terms, None, values.sum() - 1.0)
            if solver.solve(clock) == Ending.INFEASIBLE:
                return Obeying(None, True)
            if (found := best_offer(scip, variables)) is None:
                return Obeying(None)
        own, joined = np.split(found, [count * len(limits.catalogue)])
        numbers = joined.reshape(-1, count).argmax(axis=1) if joins else np.arange(count)
        offered = own.reshape(count, -1)[numbers[kind]]
        if not limits.excess(offered):
            return Obeying(offered)
        refused.append(found)  # it breaks a row within SCIP's tolerance


def add_ranges(
    scip: Scip, limits: ChainLimits, stores: Ints, count: int, clock: Clock
) -> tuple[list[list[Variable]], list[list[Variable]], list[Variable]]:
    """The variables of each range's products, of each store's range if shared, and of the list."""
    listed = add_rules(scip, limits.listing)
    joins: list[list[Variable]] = []
    if count == len(stores):
        ranges = [add_rules(scip, limits.of([store])) for store in stores if not clock.expired]
    else:
        ranges = [[scip.addVar(vtype="B") for _ in listed] for _ in range(count)]
        for place, store in enumerate(stores):
            if clock.expired:
                break
            # The ranges are numbered in the order of their first stores, and each has a store.
            joins.append([scip.addVar(vtype="B", ub=number <= place) for number in range(count)])
            add_row(scip, [(x, 1.0) for x in joins[-1]], 1, 1)
            rules = limits.of([store])
            for row, limit in zip(*relaxed_rows(rules.matrix, rules.limits), strict=True):
                for own, is_joined in zip(ranges, joins[-1], strict=True):
                    _add_if(scip, is_joined, own, row, limit)
        for members in zip(*joins, strict=True):
            add_row(scip, [(x, 1.0) for x in members], 1)
    for product in np.flatnonzero(limits.minded_on_list).tolist():
        offers = [(own[product], 1.0) for own in ranges]
        add_row(scip, [*offers, (listed[product], -1.0)], 0)
        for offer in offers:
            add_row(scip, [offer, (listed[product], -1.0)], None, 0)
    return ranges, joins, listed


def _add_if(
    scip: Scip, condition: Variable, offer: list[Variable], row: Floats, limit: float
) -> None:
    """row . offer <= limit where the condition is 1. At 0 the limit is the row's largest value."""
    most = float(np.maximum(row, 0).sum())
    terms = [(offer[product], row[product]) for product in np.flatnonzero(row)]
    add_row(scip, [*terms, (condition, most - limit)], None, most)


def smallest_conflict(
    limits: ChainLimits, is_infeasible: Callable[[ChainLimits], bool], clock: Clock
) -> ChainLimits:
    """Some of the rules that still cannot hold together. Time allowing, none can be left out.

    Runs of rules are left out for good if the others remain infeasible. The runs halve in length,
    so a few culprits among a thousand rules take some dozens of tests.
    """
    if limits.clusters is not None and is_infeasible(free := limits.changed(limits.placed, None)):
        limits = free
    length = len(limits.placed)
    while length > 1:
        length = (length + 1) // 2
        start = 0
        while start < len(limits.placed) and not clock.expired:
            rest: list[Placed] = [*limits.placed[:start], *limits.placed[start + length :]]
            if is_infeasible(fewer := limits.changed(rest, limits.clusters)):
                limits = fewer
            else:
                start += length
    return limits
