"""Adding up the weights of the trees that choose each option.

A few assortments are walked down the trees. For many, each node holds one bit per assortment,
which says whether it arrives there. A split is then two bit operations for 64 assortments.
"""

import numpy as np
from numpy.typing import NDArray

from dfchoice.core.arrays import Bools, Floats, Ints, blocks, ranges, sum_by
from dfchoice.models.flat import FlatTrees

_SLICED_FROM = 256  # assortments; below this, walking the trees is faster
_BLOCK = 8192  # assortments handled at once when bit-sliced
_NODES = 1 << 15  # nodes handled at once, which bounds memory
_BYTE_BITS = ((np.arange(256) >> np.arange(8)[:, None]) & 1).astype(np.float64)


def vote(trees: FlatTrees, weights: Floats, offered: Bools) -> Floats:
    """M x (N+1) choice probabilities. An option that no tree chooses gets exactly zero."""
    n_options = offered.shape[1] + 1
    if len(offered) == 1 and not trees.are_bushy:
        return sum_by(trees.walk(offered[0]), weights, n_options)[None, :]
    result = np.zeros((len(offered), n_options))
    if len(offered) < _SLICED_FROM or trees.are_bushy:
        for rows in blocks(len(offered), len(trees), 1 << (21 if trees.are_bushy else 16)):
            for row, chosen in zip(result[rows], trees.choices(offered[rows]), strict=True):
                row[:] = sum_by(chosen, weights, n_options)
        return result
    cuts = np.flatnonzero(np.diff(trees.roots // _NODES)) + 1
    for part in np.split(np.arange(len(trees)), cuts):
        sliced = _Sliced(trees.take(part) if len(cuts) else trees, weights[part])
        for rows in blocks(len(offered), 1, _BLOCK):
            result[rows] += sliced.vote(offered[rows]).T
    return result


class _Sliced:
    """Sends 64 assortments down the trees per machine word.

    Leaves of one option are taken eight at a time. Their bits for one assortment make a byte,
    which a table turns into the sum of their weights.
    """

    def __init__(self, trees: FlatTrees, weights: Floats) -> None:
        self.trees = trees
        # The leaves are sorted by option, and each option's are padded to whole groups of eight.
        leaves = np.flatnonzero(trees.nodes <= 0)
        leaves = leaves[np.argsort(-trees.nodes[leaves], kind="stable")]
        counts = np.bincount(-trees.nodes[leaves])
        groups = -(-counts // 8)
        slots = ranges(8 * (np.cumsum(groups) - groups), counts)
        members = np.zeros(8 * groups.sum(), dtype=np.intp)
        members[slots] = leaves
        padded = np.zeros(len(members))
        padded[slots] = weights[trees.owners[leaves]]
        self.members: Ints = members.reshape(-1, 8)  # groups x 8
        self.tables = np.einsum("gb,bv->gv", padded.reshape(-1, 8), _BYTE_BITS)  # groups x 256
        self.options = np.repeat(np.arange(len(groups)), groups).tolist()  # of each group

    def vote(self, offered: Bools) -> Floats:
        trees = self.trees
        words = -(-len(offered) // 64)
        padded = np.zeros((offered.shape[1], 64 * words), dtype=np.bool_)
        padded[:, : len(offered)] = offered.T
        present = np.packbits(padded, axis=1, bitorder="little").view(np.uint64)
        reach = np.empty((len(trees.nodes), words), dtype=np.uint64)
        reach[trees.roots] = ~np.uint64(0)
        for level in trees.splits_by_level:
            for part in blocks(len(level), words, 1 << 15):
                splits = level[part]
                above = reach[splits]
                found = above & present[trees.nodes[splits] - 1]
                reach[splits + 1] = found
                reach[trees.absent[splits]] = above ^ found
        totals = np.zeros((offered.shape[1] + 1, 64 * words))
        for part in blocks(len(self.members), 8 * words, 1 << 15):
            bits = _transpose(reach[self.members[part].T])
            for option, table, row in zip(self.options[part], self.tables[part], bits, strict=True):
                totals[option] += table.take(row, mode="wrap")
        # The transposition leaves assortment 8 * i + b at position (b, i).
        ordered = totals.reshape(len(totals), 8, -1).swapaxes(1, 2).reshape(len(totals), -1)
        return ordered[:, : len(offered)]


def _transpose(rows: NDArray[np.uint64]) -> NDArray[np.uint8]:
    """Transpose the 8 x 8 bit matrices that run across eight rows, by swapping blocks."""
    for shift, pattern in ((4, 0x0F), (2, 0x33), (1, 0x55)):
        pairs = rows.reshape(-1, 2, shift, *rows.shape[1:])
        low = pairs[:, 0]
        high = pairs[:, 1]
        swap = ((low >> np.uint64(shift)) ^ high) & np.uint64(pattern * 0x0101010101010101)
        high ^= swap
        low ^= swap << np.uint64(shift)
    return np.ascontiguousarray(rows.swapaxes(0, 1)).view(np.uint8).reshape(rows.shape[1], -1)
