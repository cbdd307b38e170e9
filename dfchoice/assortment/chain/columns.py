"""Picking one assortment for each group of stores, from candidates whose values are known."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dfchoice.assortment.chain.program import ENOUGH
from dfchoice.assortment.mip.feasibility import add_rules, best_offer
from dfchoice.assortment.problem.problem import Problem
from dfchoice.core.arrays import Bools, Floats, Ints
from dfchoice.core.run import Clock
from dfchoice.core.scip import Ending, Scip, Solver, Variable, add_row


class Candidates(NamedTuple):
    """Candidates. Each has its group, its assortment, its earnings and its parts of the floors."""

    groups: Ints
    assortments: Bools
    values: Floats
    volumes: Floats

    def take(self, rows: Ints | Bools) -> "Candidates":
        return Candidates(
            self.groups[rows], self.assortments[rows], self.values[rows], self.volumes[rows]
        )

    def regrets(self, prices: Floats) -> Floats:
        """How far each column is behind its group's best, when the volumes are paid for."""
        priced = self.values + self.volumes @ prices
        best = np.full(self.groups.max() + 1, -np.inf)
        np.maximum.at(best, self.groups, priced)
        return np.asarray(best[self.groups] - priced)


def joined(parts: list[Candidates]) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))


def floor_prices(columns: Candidates, most: Floats) -> Floats:
    """What reaching each floor costs at the margin, if groups could mix their columns.

    These are the duals of an LP. A floor that the columns cannot reach gets the price ``most``.
    """
    count = len(columns.values)
    slacks = np.eye(len(most))
    costs = np.append(columns.regrets(0 * most), most)
    unit = float(costs[:count].max()) or float(most.max())
    shape = columns.groups.max() + 1, len(costs)
    choices = sparse.csr_array((np.ones(count), (columns.groups, np.arange(count))), shape)
    volumes = np.hstack([np.minimum(columns.volumes, 1).T, slacks])
    mixed = linprog(costs / unit, -volumes, -slacks.diagonal(), choices, np.ones(shape[0]))
    return np.clip(-unit * mixed.ineqlin.marginals, 0, most) if mixed.success else most


class Picked(NamedTuple):
    """The rows of the best columns found, or None, and a bound on the objective of any pick."""

    rows: Ints | None
    bound: float


def pick_columns(
    columns: Candidates, listing: Problem | None, clock: Clock, most_nodes: int = -1
) -> Picked:
    """One column for each group, such that the floors are reached, by an integer program on SCIP.

    With ``listing``, the picked columns' products must obey its rows, and pay its fees.
    """
    refused: list[Ints] = []
    while True:
        picked = _solve(columns, listing, refused, clock, most_nodes)
        if picked.rows is None:
            return picked
        # SCIP lets a row be broken within its tolerance, which the rules do not.
        listed = np.asarray(columns.assortments[picked.rows].any(axis=0))
        if listing is not None and not listing.obeys_rows(listed):
            listing = listing.without(listed)
        elif (columns.volumes[picked.rows].sum(axis=0) < ENOUGH).any():
            refused.append(picked.rows)
        else:
            return picked


def _solve(
    columns: Candidates, listing: Problem | None, refused: list[Ints], clock: Clock, most_nodes: int
) -> Picked:
    regrets = columns.regrets(np.zeros(columns.volumes.shape[1]))
    fees = np.zeros(1) if listing is None else listing.costs
    # SCIP's tolerances are absolute, so the largest cost is made large.
    unit = 1e-3 * (float(np.abs([*regrets, *fees]).max()) or 1.0)
    members = [np.flatnonzero(columns.groups == k) for k in range(columns.groups.max() + 1)]
    with Solver() as solver:
        scip = solver.scip
        scip.setParams({"numerics/feastol": 1e-7, "limits/nodes": most_nodes})
        scip.setParams({"presolving/maxrounds": 0, "separating/maxroundsroot": 5})
        chosen = [scip.addVar(vtype="B", obj=regret / unit) for regret in regrets.tolist()]

        def ones(rows: Ints) -> list[tuple[Variable, float]]:
            return [(chosen[row], 1.0) for row in rows.tolist()]

        for rows in members:
            add_row(scip, ones(rows), 1, 1)
        for rows in refused:
            add_row(scip, ones(rows), None, len(rows) - 1)
        for volume in np.minimum(columns.volumes, 1).T:
            add_row(scip, zip(chosen, volume.tolist(), strict=True), ENOUGH)
        if listing is not None:
            _link_list(scip, listing, unit, columns.assortments, members, ones)

        if solver.solve(clock) == Ending.INFEASIBLE:
            return Picked(None, -math.inf)
        best = math.fsum(columns.values[rows].max() for rows in members)
        found = best_offer(scip, chosen)
        return Picked(
            None if found is None else np.flatnonzero(found), best - unit * scip.getDualbound()
        )


def _link_list(
    scip: Scip,
    listing: Problem,
    unit: float,
    assortments: Bools,
    members: list[Ints],
    ones: Callable[[Ints], list[tuple[Variable, float]]],
) -> None:
    """A product is listed exactly if a picked column has the product."""
    listed = add_rules(scip, listing)
    for product in np.flatnonzero(listing.matrix.any(axis=0) | (listing.costs != 0)).tolist():
        has = assortments[:, product]
        fee = scip.addVar(obj=listing.costs[product] / unit)
        add_row(scip, [(fee, 1.0), (listed[product], -1.0)], 0, 0)
        add_row(scip, [*ones(np.flatnonzero(has)), (listed[product], -1.0)], 0)
        for rows in members:
            add_row(scip, [*ones(rows[has[rows]]), (listed[product], -1.0)], None, 0)
