"""Cells are the pairs (assortment, option). Trees and leaves become 0/1 vectors over them.

A forest's predictions are linear in its weights: they are ``weights @ columns``. So every
estimator of forests works on these sparse matrices, and not on trees.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, blocks
from dfchoice.models.flat import FlatTrees
from dfchoice.models.lattice import Lattice
from dfchoice.models.trees import Code

_BLOCK = 1 << 22  # entries that are worked on at once


def reach(answers: Ints, offered: Bools) -> Bools:
    """States x M: whether an assortment agrees with all the answers of a state."""
    # Row 2 p says that product p is absent, and row 2 p + 1 that it is present.
    agrees = np.stack([~offered.T, offered.T], axis=1).reshape(-1, len(offered))
    arrived = np.ones((len(answers), len(offered)), dtype=np.bool_)
    for column in answers.T:
        arrived &= agrees[column]
    return arrived


class Cells:
    """A numbering of the cells that matter, row by row.

    Attributes
    ----------
    offered
        M x N.
    mask
        M x (N + 1): the cells that matter.
    rows
        The assortment of each cell.
    numbers
        M x (N + 1): each cell's number, and -1 outside the mask.
    """

    def __init__(self, offered: Bools, mask: Bools) -> None:
        self.offered = offered
        self.mask = mask
        self.rows: Ints = np.nonzero(mask)[0]
        self.numbers: Ints = np.full(mask.shape, -1, dtype=np.int32)
        self.numbers[mask] = np.arange(len(self.rows))

    def __len__(self) -> int:
        return len(self.rows)

    def table(self, values: Floats) -> Floats:
        """Values per cell as an M x (N+1) array, with zeros elsewhere."""
        table = np.zeros(self.mask.shape)
        table[self.mask] = values
        return table

    def columns(self, trees: FlatTrees) -> sparse.csr_array:
        """One row for each tree: the cells that it picks."""
        hits = np.take_along_axis(self.numbers, trees.choices(self.offered), axis=1).T
        return self._matrix((hits >= 0).sum(axis=1), hits[hits >= 0])

    def column_blocks(self, codes: list[Code]) -> Iterator[sparse.csr_array]:
        """The rows of `columns`, a few trees at a time, so that a caller can stop between them."""
        steps = 1 + max(map(len, codes)) // 64  # a long ranking takes many steps to walk
        for part in blocks(len(codes), len(self.offered) * steps, _BLOCK):
            yield self.columns(FlatTrees.from_codes(codes[part]))

    def _matrix(self, lengths: Ints, cells: Ints) -> sparse.csr_array:
        starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        return sparse.csr_array((np.ones(len(cells)), cells, starts), (len(lengths), len(self)))

    def leaf_matrix(
        self, lattice: Lattice, check: Callable[[], None] = lambda: None
    ) -> sparse.csr_array:
        """One row for each arc, level after level: the cells that it decides if it is a leaf.

        ``check`` is called between blocks, and may raise OutOfTime.
        """
        numbers = np.ascontiguousarray(self.numbers.T)
        lengths = []
        columns = []
        for level in lattice:
            length = np.zeros(len(level.nodes), dtype=np.int64)
            for part in blocks(len(level.leaves), len(self.offered), _BLOCK):
                check()
                arcs = level.leaves[part]
                cells = numbers[-level.nodes[arcs]]
                decided = reach(level.answers[level.source[arcs]], self.offered) & (cells >= 0)
                length[arcs] = decided.sum(axis=1)
                columns.append(cells[decided])
            lengths.append(length)
        return self._matrix(np.concatenate(lengths), np.concatenate(columns))


def by_level(lattice: Lattice, values: Floats) -> list[Floats]:
    """Values per arc, cut into levels."""
    return np.split(values, np.cumsum([len(level.nodes) for level in lattice])[:-1])
