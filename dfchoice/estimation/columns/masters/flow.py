"""The L1 master that holds every tree at once, as a flow on the lattice.

One unit of flow leaves the root, and each state passes on what it receives. A split sends its
whole flow to *both* sides, as the same customers stand ready for either answer. Such flows are
exactly the forests, and a cell's probability is the flow of the leaves that decide it. So the fit
is one linear program with a variable for each arc.
"""

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Ints
from dfchoice.core.run import Clock
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.cells import by_level
from dfchoice.estimation.columns.masters.common import Weighted
from dfchoice.estimation.columns.masters.l1 import L1Program
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.columns.pricers.dynamic import check_size
from dfchoice.estimation.run import Run
from dfchoice.models.flat import FlatTrees
from dfchoice.models.forest import merge_equal
from dfchoice.models.lattice import (
    Lattice,
    arcs_where,
    build,
    count_states,
    known,
    leaf_options,
    peel,
)


def flow_is_faster(data: ChoiceData, depth: int, seconds: float) -> bool:
    """The flow grows with the lattice; column generation slows with the square of the cells.

    The flow has no answer until it ends, so it must also be likely to end within the time limit.
    """
    states = count_states(len(data.products), depth)
    cells = int(data.offered.sum())
    # These limits come from timing both masters.
    return states <= min(200 + cells**2 / 8, 100_000) and states * cells <= 3e5 * seconds


def _balanced_lattice(n_products: int, depth: int) -> Lattice:
    """Leaves on the last level only: an earlier one is a split with equal sides, but denser."""

    def rule(answers: Ints) -> tuple[Ints, Ints]:
        if answers.shape[1] == depth - 1:
            source, options = leaf_options(answers)
            return source, -options
        return arcs_where(np.zeros((len(answers), 1), np.bool_), ~known(answers, n_products)[1])

    return build(rule)


def _conservation(lattice: Lattice) -> sparse.csr_array:
    """States x arcs: outflow minus inflow. A split feeds its whole flow to both sides."""
    rows = []
    columns = []
    signs = []
    first_state = 0
    first_arc = 0
    for level in lattice:
        rows.append(first_state + level.source)
        columns.append(first_arc + np.arange(len(level.nodes)))
        signs.append(np.ones(len(level.nodes)))
        first_state += len(level.answers)
        for side in level.children:
            rows.append(first_state + side)
            columns.append(first_arc + level.splits)
            signs.append(-np.ones(len(level.splits)))
        first_arc += len(level.nodes)
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(signs), places))


def solve_flow(data: ChoiceData, chain: PricerChain, run: Run, clock: Clock) -> Weighted:
    """The best forest. One round of exact pricing on the duals proves it. Raises OutOfTime."""
    depth = chain.problem.depth
    check_size(len(data.products), 20 * len(data.offered), depth, depth)  # HiGHS copies the matrix
    lattice = _balanced_lattice(len(data.products), depth)
    program = L1Program(data)
    leaves = program.cells.leaf_matrix(lattice, clock.check)
    flows, duals = program.solve(leaves, _conservation(lattice), clock)
    scores, _ = program.scores(duals)
    found = chain.price(scores, np.inf)  # for its bound alone
    run.prove(program.bound(scores, found.bound), found.pricer)
    codes, weights = zip(*peel(lattice, by_level(lattice, flows), 1e-11), strict=True)
    return merge_equal(zip(FlatTrees.from_codes(codes).pruned().codes(), weights, strict=True))
