"""Cuts from cycles of products.

Let d[e] be 1 if exactly one product of the pair e is offered. Around any cycle of pairs, an even
number of them differ. So for any odd set F of a cycle's pairs,

    the sum over F of (1 - d)  +  the sum over the others of d  >=  1.

The most violated of those is a shortest path (Barahona and Mahjoub). Take two copies of each
product. A pair joins equal copies at the cost d, and opposite ones at the cost 1 - d. A path from a
product to its own other copy is such a cycle.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dfchoice.core.arrays import Floats, Ints

_DEEP = 0.05  # the least violation that is worth a cut
_PER_PAIR = 0.03  # added to each cost, so that short cycles win. Those are the sparser cuts.
_MOST_CUTS = 5000
_MOST_WORK = 5e6  # sources x pairs of the shortest paths in one round


def cycle_cuts(
    pairs: Ints, differ: Floats, rng: np.random.Generator
) -> tuple[sparse.csr_array, Floats]:
    """Violated cuts, as rows over the pairs and their limits. ``pairs`` is 2 x E."""
    size = int(pairs.max()) + 1
    first, second = pairs
    # Each pair gives four edges: within both copies, and across them both ways.
    starts = np.concatenate([first, first + size, first, first + size])
    ends = np.concatenate([second, second + size, second + size, second])
    pair_of = np.tile(np.arange(len(differ)), 4)
    crosses = np.arange(len(starts)) >= 2 * len(differ)
    costs = np.where(crosses, 1 - differ[pair_of], differ[pair_of]) + _PER_PAIR
    both = np.append(starts, ends), np.append(ends, starts)
    graph = sparse.csr_array((np.tile(costs, 2), both), shape=(2 * size, 2 * size))
    edge_at = sparse.csr_array((np.tile(np.arange(len(starts)), 2), both), shape=graph.shape)

    sources = rng.permutation(size)[: 1 + int(_MOST_WORK / len(differ))]
    distances, before = csgraph.dijkstra(graph, indices=sources, return_predecessors=True, limit=1)
    # A cycle is a path from a source to some node, and the edge from there to the source's twin.
    closing = graph[sources + size].tocoo()
    lengths = distances[closing.row, closing.col] + closing.data
    chosen = np.argsort(lengths + _DEEP * rng.random(len(lengths)))[:_MOST_CUTS]
    chosen = chosen[lengths[chosen] < 1]
    if not len(chosen):
        return sparse.csr_array((0, len(differ))), np.zeros(0)

    cuts = np.arange(len(chosen))
    origin = closing.row[chosen]
    here = sources[origin] + size
    back = closing.col[chosen]
    cut_of = []
    edges = []
    while len(cuts):
        cut_of.append(cuts)
        edges.append(edge_at[here, back])
        going = back != sources[origin]
        cuts, origin, here = (each[going] for each in (cuts, origin, back))
        back = before[origin, here]
    cut = np.concatenate(cut_of)
    edge = np.concatenate(edges)
    entries = np.where(crosses[edge], 1.0, -1.0), (cut, pair_of[edge])
    rows = sparse.csr_array(entries, shape=(len(chosen), len(differ)))
    limits = np.bincount(cut, crosses[edge]) - 1.0

    # A cycle is found once from each of its products.
    _, distinct = np.unique(rows @ rng.integers(1 << 40, size=len(differ)), return_index=True)
    distinct = distinct[(rows @ differ - limits)[distinct] > _DEEP]
    return rows[distinct], limits[distinct]
