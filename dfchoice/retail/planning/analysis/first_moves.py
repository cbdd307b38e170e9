"""The few changes of a plan that bring most of its gain.

A move adds or drops one product in all the stores where the plan does. Where a rule stands in the
way, as on a full assortment, the best of the store's other planned changes goes with the move.
Moves are taken greedily. If today's assortments break a rule, the first move is what it takes to
obey. Where that rule is the chain's, that move is the whole plan. The moves end early rather than
break a rule of the chain.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.assortment.problem.problem import Problem
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.retail.planning import constants
from dfchoice.retail.planning.inputs.validation import PlanInputs
from dfchoice.retail.planning.result.fields import Move
from dfchoice.retail.planning.search.assortments import AssortmentSearch
from dfchoice.retail.planning.uncertainty.ensemble import Ensemble, compare


class _Pending(NamedTuple):
    """The planned changes that one store has not made yet."""

    products: Ints
    gains: Floats  # of each alone
    activity: Floats  # of the store's rules today
    steps: Floats  # changes x rules: what each change adds to a rule's activity
    problem: Problem


def first_moves(inputs: PlanInputs, search: AssortmentSearch, planned: Bools) -> tuple[Move, ...]:
    """The moves in their order, each with the gain of all so far."""
    labels = inputs.log.products
    today = inputs.today.assortments
    ensemble = search.ensemble
    before = ensemble.chain_earnings(today)
    target = ensemble.alone().chain_earnings(planned).sum()
    assortments = today.copy()
    moves = []
    pending = [
        _pending(inputs, ensemble, k, assortments[k], planned[k]) for k in range(len(assortments))
    ]

    def make(flips: Bools, product: int | None) -> float:
        """Record a move, and return what the chain then earns."""
        added, dropped = (
            {labels[k]: int(counts[k]) for k in np.argsort(-counts, kind="stable") if counts[k]}
            for counts in ((flips & planned).sum(axis=0), (flips & today).sum(axis=0))
        )
        assortments[flips] = planned[flips]
        for store in np.flatnonzero(flips.any(axis=1)).tolist():
            pending[store] = _pending(inputs, ensemble, store, assortments[store], planned[store])
        after = ensemble.chain_earnings(assortments)
        label = None if product is None else labels[product]
        moves.append(Move(label, added, dropped, *compare(before, after)))
        return float(after[0].sum())

    def breaks_chain_rules(flips: Bools) -> bool:
        chain = search.chain
        is_tied = chain.limits.couples_stores
        return is_tied and chain.breaks_chain_rules(chain.answer(assortments ^ flips))

    forced = np.array([_to_obey(each, len(labels)) for each in pending])
    if breaks_chain_rules(forced):
        forced = planned != today
    earned = make(forced, None) if forced.any() else float(before[0].sum())
    enough = earned + constants.ENOUGH * (target - earned)
    while earned < enough and len(moves) < constants.MOST_MOVES:
        # Adding an unlisted product costs its fee, and dropping a product everywhere saves that.
        savings = ensemble.fees * [-1 * ~assortments.any(axis=0), ~planned.any(axis=0)]
        if (best := _best_move(pending, planned, savings)) is None or breaks_chain_rules(best[0]):
            break
        earned = make(*best)
    return tuple(moves)


def _pending(
    inputs: PlanInputs, ensemble: Ensemble, store: int, assortment: Bools, planned: Bools
) -> _Pending:
    products = np.flatnonzero(assortment != planned)
    rows = np.vstack([assortment, assortment ^ (products[:, None] == np.arange(len(assortment)))])
    earned = ensemble.alone().earnings(np.full(len(rows), store), rows)[0]
    problem = inputs.limits.of([store])
    activities = rows @ problem.matrix.T
    steps = activities[1:] - activities[0]
    return _Pending(products, earned[1:] - earned[0], activities[0], steps, problem)


def _to_obey(pending: _Pending, size: int) -> Bools:
    """The cheapest changes that bring a store within its rules, or else all the store's changes."""
    products, gains, activity, steps, problem = pending
    is_taken = np.zeros(len(products), dtype=np.bool_)
    while (excess := problem.excess(activity)) > 0:
        helps = ~is_taken & (problem.excess(activity + steps) < excess)
        if not helps.any():
            is_taken[:] = True
            break
        best = np.where(helps, gains, -np.inf).argmax()
        is_taken[best] = True
        activity = activity + steps[best]
    return np.isin(np.arange(size), products[is_taken])


def _best_move(stores: list[_Pending], planned: Bools, savings: Floats) -> tuple[Bools, int] | None:
    """The flips of the move that gains most, and its product. None if no move gains."""
    worth = np.zeros(planned.shape)
    partners = np.full(planned.shape, -1)  # a change that needs no partner is its own partner
    for store, (products, gains, activity, steps, problem) in enumerate(stores):
        if not len(products):
            continue
        itself = np.eye(len(products), dtype=np.bool_)
        is_free = problem.excess(activity + steps) == 0
        pair_is_free = problem.excess(activity + steps[:, None] + steps) == 0
        is_allowed = np.where(is_free[:, None], itself, pair_is_free & ~itself)
        totals = np.where(is_allowed, gains[:, None] + gains * ~itself, -np.inf)
        can = is_allowed.any(axis=1)
        worth[store, products[can]] = totals.max(axis=1)[can]
        partners[store, products[can]] = products[totals.argmax(axis=1)][can]

    # A product that some stores add and others drop makes two moves.
    sides = np.array([planned, ~planned])
    is_possible = (sides & (partners >= 0)).any(axis=1)
    totals = (worth * sides).sum(axis=1) + savings * is_possible
    side, product = divmod(int(totals.argmax()), planned.shape[1])
    rows = np.flatnonzero(sides[side, :, product] & (partners[:, product] >= 0))
    if totals[side, product] <= 0:
        return None
    flips = np.zeros_like(planned)
    flips[rows, product] = True
    flips[rows, partners[rows, product]] = True
    return flips, product
