"""A relaxation of a forest's revenue over pairs of products.

The integer program's relaxation lets each tree see its own half-offered products in whatever
combination suits it. This relaxation makes the trees agree on every *pair* that some path checks.
It has these variables, all between 0 and 1:

    x[p]   product p is offered,
    d[e]   exactly one product of the pair e = (p, q) is,
    y[n]   the assortment arrives at node n.

The chance that p is offered and q is not is then (x[p] - x[q] + d[e]) / 2, and likewise for the
other three cases. The nodes of one tree that need the same two answers lie on different paths, so
their y add up to at most that chance. Cycles of pairs give further cuts (cycles.py).

This program is too large for SCIP's simplex, so a first-order method solves it (pdhg.py).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dfchoice.assortment.bounds.pdhg import Program
from dfchoice.assortment.problem.problem import Problem
from dfchoice.core.arrays import Floats, Ints, sum_by
from dfchoice.models.flat import FlatTrees
from dfchoice.models.structure import trees_of

_MOST_PAIRS = 400_000  # of a node and one of its ancestors


class _Constraints(NamedTuple):
    matrix: sparse.csr_array
    limits: Floats


def has_pair_bound(problem: Problem) -> bool:
    """Whether the problem is one plain forest of a size that suits."""
    found = trees_of(problem.goals[0].model) if len(problem.goals) == 1 else None
    return found is not None and found[0].depth > 2 and found[0].levels.sum() <= _MOST_PAIRS


class _Relaxation:
    """The variables are x, then y, then d."""

    def __init__(self, trees: FlatTrees, n_products: int) -> None:
        self._trees = trees
        self._first_y = n_products
        self._first_d = n_products + len(trees.nodes)
        self._splits = np.flatnonzero(trees.nodes > 0)
        self._sides = self._splits + 1, trees.absent[self._splits]
        self._answer = np.zeros(len(trees.nodes), dtype=np.int64)  # that leads to each node
        parent = np.zeros(len(trees.nodes), dtype=np.intp)
        for children, is_present in zip(self._sides, (1, 0), strict=True):
            self._answer[children] = 2 * (trees.nodes[self._splits] - 1) + is_present
            parent[children] = self._splits

        # Each node with each of its ancestors, apart from the root, which has no answer.
        nodes = np.flatnonzero(trees.levels > 1)
        above = parent[nodes]
        found = []
        while len(nodes):
            found.append(np.stack([nodes, self._answer[nodes], self._answer[above]]))
            going = trees.levels[above] > 1
            nodes = nodes[going]
            above = parent[above[going]]
        self._nodes, *answers = np.concatenate(found, axis=1)
        lower, higher = np.sort(answers, axis=0)
        keys, pair = np.unique((lower >> 1) * n_products + (higher >> 1), return_inverse=True)
        self.pairs: Ints = np.stack(np.divmod(keys, n_products))
        self._cases = 4 * pair + 2 * (lower & 1) + (higher & 1)
        self.size = self._first_d + len(keys)

    def _matrix(self, count: int, *terms: tuple[Ints, Ints, Floats | float]) -> sparse.csr_array:
        """So many rows, from some (rows, columns, values)."""
        rows = np.concatenate([term[0] for term in terms])
        columns = np.concatenate([term[1] for term in terms])
        values = np.concatenate([np.broadcast_to(term[2], len(term[0])) for term in terms])
        return sparse.csr_array((values, (rows, columns)), shape=(count, self.size))

    def flows(self) -> _Constraints:
        """Equations: a root is reached, and a split passes on what it gets."""
        roots = self._trees.roots
        rows = np.arange(len(self._splits))
        matrix = self._matrix(
            len(rows) + len(roots),
            (rows, self._first_y + self._splits, -1.0),
            *((rows, self._first_y + side, 1.0) for side in self._sides),
            (len(rows) + np.arange(len(roots)), self._first_y + roots, 1.0),
        )
        return _Constraints(matrix, np.append(np.zeros(len(rows)), np.ones(len(roots))))

    def singles(self) -> _Constraints:
        """The nodes of one tree behind the same answer share that answer's chance."""
        nodes = np.concatenate(self._sides)
        keys = self._trees.owners[nodes] * 2 * self._first_y + self._answer[nodes]
        keys, row = np.unique(keys, return_inverse=True)
        product, is_present = np.divmod(keys % (2 * self._first_y), 2)
        own = np.arange(len(keys)), product, 1.0 - 2 * is_present
        matrix = self._matrix(len(keys), (row, self._first_y + nodes, 1.0), own)
        return _Constraints(matrix, 1.0 - is_present)

    def doubles(self) -> _Constraints:
        """The same for two answers. A case that no tree needs still has a chance of 0 or more."""
        n_cases = 4 * self.pairs.shape[1]
        keys = self._trees.owners[self._nodes] * n_cases + self._cases
        keys, row = np.unique(keys, return_inverse=True)
        cases = np.append(keys % n_cases, np.setdiff1d(np.arange(n_cases), self._cases))
        pair = cases >> 2
        # With s = 1 for present and -1 for absent, a case has the chance
        # (s x[p] + s' x[q] - s s' d) / 2, plus 1 if both are absent.
        first_sign = (cases & 2) - 1.0
        second_sign = 2 * (cases & 1) - 1.0
        rows = np.arange(len(cases))
        matrix = self._matrix(
            len(cases),
            (row, self._first_y + self._nodes, 1.0),
            (rows, self.pairs[0, pair], -first_sign / 2),
            (rows, self.pairs[1, pair], -second_sign / 2),
            (rows, self._first_d + pair, first_sign * second_sign / 2),
        )
        return _Constraints(matrix, 1.0 * (cases & 3 == 0))


class PairProgram(NamedTuple):
    """The relaxation without its cuts. The first variables are x, in the order of the model."""

    program: Program
    pairs: Ints  # 2 x E. Their d are the last variables.
    stakes: Floats  # for each product, about how much revenue hangs on its checks


def pair_program(problem: Problem) -> PairProgram:
    """The relaxation of a problem for which `has_pair_bound` holds."""
    goal = problem.goals[0]
    found = trees_of(goal.model)
    assert found is not None
    trees, weights = found
    relaxation = _Relaxation(trees, problem.size)
    earned = weights[trees.owners] * np.append(0, goal.revenues)[np.maximum(-trees.nodes, 0)]
    gains = np.concatenate(
        [-problem.costs[goal.order], earned, np.zeros(relaxation.pairs.shape[1])]
    )
    rules = _Constraints(sparse.csr_array(problem.matrix[:, goal.order]), problem.limits)
    rules.matrix.resize((len(problem.limits), relaxation.size))
    flows = relaxation.flows()
    matrices, limits = zip(flows, relaxation.singles(), relaxation.doubles(), rules, strict=True)
    rows = sparse.vstack(matrices, format="csr")

    splits = np.flatnonzero(trees.nodes > 0)
    reach = weights[trees.owners[splits]] * 0.5 ** trees.levels[splits]
    stakes = sum_by(trees.nodes[splits] - 1, reach, problem.size)
    program = Program(gains, rows, np.concatenate(limits), len(flows.limits))
    return PairProgram(program, relaxation.pairs, stakes)
