"""A chain of few stores as one integer program on SCIP.

Prices serve many stores well, as each store is then a small part of every floor and fee. With few
stores they can leave a wide gap, and miss the best answer. But then the stores' compact
formulations fit into one program.
"""

import math

import numpy as np
import pyscipopt

from dfchoice.assortment.chain.feasibility import add_ranges
from dfchoice.assortment.chain.program import ENOUGH, Chain
from dfchoice.assortment.chain.search import ChainSearch
from dfchoice.assortment.formulations.compact import add_compact
from dfchoice.assortment.formulations.program import Hazard, ProgramBuilder, Revenue, unique_name
from dfchoice.assortment.mip.compact import add_program
from dfchoice.assortment.mip.feasibility import add_rules, best_offer
from dfchoice.assortment.problem.problem import GAP
from dfchoice.assortment.problem.rows import relaxed_rows
from dfchoice.core.arrays import Floats
from dfchoice.core.errors import InputError
from dfchoice.core.run import Clock, OutOfTime
from dfchoice.core.scip import Ending, Scip, Solver, SolverFailure, Variable, add_row, weighted_sum
from dfchoice.models.structure import parts_of, trees_of

_MOST_STORES = 12
_MOST_COLUMNS = 4000  # of all stores' formulations. SCIP seldom closes a larger program's gap.
_MOST_NODES = 100_000  # of SCIP's search
_SLACK = 1e-6  # on each floor, for the terms that a formulation leaves out
_WIDEST = 1e4  # ratio of the largest amount to the objective for which SCIP's bound is trusted


def search_jointly(chain: Chain, search: ChainSearch, clock: Clock) -> float:
    """Give the search a better answer if SCIP finds one, and return a bound.

    The bound is infinite if the program is too large, or its numbers too extreme.
    """
    try:
        formulations = _formulations(chain, clock)
        return _solve(chain, formulations, search, clock) if formulations else math.inf
    except (OutOfTime, SolverFailure):
        return math.inf


def _amounts(chain: Chain, store: int) -> Floats:
    """By the model's positions: a customer's earnings, any purchase, and each part of a floor."""
    own = chain.stores[store]
    by_unit = [own.customers * own.margins, np.ones(chain.size), *own.customers * chain.volumes]
    return np.asarray(np.array(by_unit)[:, own.positions])


def _formulations(chain: Chain, clock: Clock) -> list[tuple[ProgramBuilder, Revenue]]:
    """Each store's compact formulation, or none at all."""
    built = []
    room = _MOST_COLUMNS
    for number, store in enumerate(chain.stores if len(chain.stores) <= _MOST_STORES else ()):
        forests = filter(None, (trees_of(part) for _, part in parts_of(store.base)))
        if sum(len(trees.nodes) for trees, _ in forests) > 10 * room:
            return []
        rules = chain.limits.of([number])
        rows = relaxed_rows(rules.matrix[:, store.positions], rules.limits)
        builder = ProgramBuilder(*rows, negligible=1e-9, most_columns=room, clock=clock)
        try:
            built.append(
                (builder, add_compact(builder, store.model, list(_amounts(chain, number))))
            )
        except InputError:  # the model has no such formulation, or too large a one
            return []
        if Hazard.EXTREMES in builder.hazards:
            return []
        room -= builder.n_columns
    return built


def _solve(
    chain: Chain,
    formulations: list[tuple[ProgramBuilder, Revenue]],
    search: ChainSearch,
    clock: Clock,
) -> float:
    answer = search.answer if search.answer and not search.answer.breach else None
    size = float(chain.scales.sum())
    unit = 1e-2 * (abs(answer.value) if answer and answer.value else size)
    with Solver() as solver:
        scip = solver.scip
        # As for one store, presolving can lose the optimum of these formulations.
        scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.setParams({"numerics/feastol": 1e-7, "limits/nodes": _MOST_NODES})
        scip.setParams({"propagating/pseudoobj/freq": -1, "misc/usesymmetry": 0})
        offers, listed = _add_offers(scip, chain, clock)
        earned = list(zip(listed, -chain.fees, strict=True))
        floors: list[list[tuple[Variable, float]]] = [[] for _ in chain.volumes]
        for store, (builder, revenue) in enumerate(formulations):
            own = [offers[store][position] for position in chain.stores[store].positions]
            variables = add_program(scip, builder.finish(), own, unique_name(), clock)
            sales, bought, *parts = (
                list(zip(variables, builder.padded(revenue(amounts)).tolist(), strict=True))
                for amounts in _amounts(chain, store)
            )
            earned += [*sales, *zip(offers[store], -chain.costs[store], strict=True)]
            if chain.purchase_floors[store]:
                add_row(scip, bought, chain.purchase_floors[store] - _SLACK)
            for floor, part in zip(floors, parts, strict=True):
                floor += part
        for floor in floors:
            add_row(scip, floor, ENOUGH - _SLACK)
        if max(abs(amount) for _, amount in earned) > _WIDEST * 100 * unit:
            return math.inf
        scip.setObjective(weighted_sum((x, amount / unit) for x, amount in earned), "maximize")
        least = -math.inf if answer is None else answer.value + GAP / 2 * abs(answer.value)
        if answer is not None:
            scip.setObjlimit(least / unit)
        ending = solver.solve(solver.after_building(clock))
        found = best_offer(scip, [x for own in offers for x in own])
        bound = unit * scip.getDualbound() if scip.getDualbound() < 1e18 else math.inf
    if found is not None:
        search.offer(chain.answer(found.reshape(len(offers), -1)))
    return least if ending == Ending.INFEASIBLE else max(bound, least)


def _add_offers(
    scip: Scip, chain: Chain, clock: Clock
) -> tuple[list[list[Variable]], list[Variable]]:
    """Each store's offer variables and the list's, within all linear rules."""
    count = chain.limits.clusters or len(chain.stores)
    ranges, joins, listed = add_ranges(scip, chain.limits, chain.everyone, count, clock)
    clock.check()
    if not joins:
        return ranges, listed
    offers = [add_rules(scip, chain.limits.of([store])) for store in chain.everyone]
    for offer, own_joins in zip(offers, joins, strict=True):
        for shared, is_joined in zip(ranges, own_joins, strict=True):
            for x, y in zip(offer, shared, strict=True):
                add_row(scip, [(x, 1.0), (y, -1.0), (is_joined, 1.0)], None, 1)
                add_row(scip, [(x, -1.0), (y, 1.0), (is_joined, 1.0)], None, 1)
    return offers, listed
