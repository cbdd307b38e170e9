"""A prior over trees: logit customers who take an irrational step now and then."""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats, Ints, blocks, sum_by
from dfchoice.core.run import Clock
from dfchoice.models.lattice import Lattice, Level, descend, full_lattice, known

_SPLITS = 0.8  # the share of irrational steps that check another product; the others stop


class Prior(NamedTuple):
    """A lattice, and the chance of each arc given its state."""

    lattice: Lattice
    shares: list[Floats]


def _steps(answers: Ints, attraction: Floats, irrationality: float, depth: int) -> Floats:
    """Per state, the chance of each leaf (N+1 columns) and then of each split (N columns).

    A rational customer who has found nothing checks a product, or leaves, in proportion to the
    logit attractions, and buys what she finds. That alone is exactly the MNL.
    """
    present, checked = known(answers, len(attraction) - 1)
    open_ = ~checked & (answers.shape[1] + 1 < depth)
    searching = ~present.any(axis=1, keepdims=True)
    rational = np.hstack([searching, present, open_ & searching]) * np.append(
        attraction, attraction[1:]
    )
    leaves = np.hstack([np.ones_like(searching), present])
    irrational = np.hstack(
        [
            (1 - _SPLITS) * leaves / leaves.sum(axis=1, keepdims=True),
            _SPLITS * open_ / np.maximum(open_.sum(axis=1, keepdims=True), 1),
        ]
    )
    rational *= (1 - irrationality) / rational.sum(axis=1, keepdims=True)
    irrational *= irrationality / irrational.sum(axis=1, keepdims=True)
    return np.asarray(rational + irrational)


def full_prior(attraction: Floats, irrationality: float, depth: int) -> Prior:
    """The prior on all trees of at most this depth. attraction starts with no purchase."""
    size, shares = len(attraction), []
    lattice = full_lattice(size - 1, depth)
    for level in lattice:
        columns = np.where(level.nodes > 0, level.nodes + size - 1, -level.nodes)
        shares.append(
            _steps(level.answers, attraction, irrationality, depth)[level.source, columns]
        )
    return Prior(lattice, shares)


def sampled_prior(
    attraction: Floats,
    irrationality: float,
    depth: int,
    n_trees: int,
    most_states: int,
    rng: np.random.Generator,
    clock: Clock,
) -> Prior | None:
    """The union of trees drawn from the prior, with arcs weighted by their visits.

    The single-product rankings are added, so that every option can be chosen. Returns None if the
    lattice would have more than most_states.
    """
    size, levels, shares = len(attraction), list[Level](), []
    answers: Ints = np.zeros((1, 0), dtype=np.int32)
    visits = np.array([n_trees])
    while len(answers):
        if (most_states := most_states - len(answers)) < 0:
            return None
        sources, columns, counts = [], [], []
        for part in blocks(len(answers), size):
            clock.check()
            ends = np.cumsum(_steps(answers[part], attraction, irrationality, depth), axis=1)
            # Systematic sampling: each arc gets its expected visits, rounded up or down.
            ends = np.floor(ends / ends[:, -1:] * visits[part, None] + rng.random((len(ends), 1)))
            drawn = np.diff(ends, axis=1, prepend=0)
            if not levels:
                drawn[0, 0] += 1
                drawn[0, size:] += 1
            elif len(levels) == 1:
                first = answers[part, 0]
                drawn[np.arange(len(drawn)), (first & 1) * ((first >> 1) + 1)] += 1
            source, column = np.nonzero(drawn)
            sources.append(source + part.start)
            columns.append(column)
            counts.append(drawn[source, column])
        source, column, count = map(np.concatenate, (sources, columns, counts))
        nodes = np.where(column < size, -column, column - size + 1)
        below, children = descend(answers, source, nodes)
        levels.append(Level(answers, source, nodes, children))
        shares.append(levels[-1].shares(count))
        visits = sum_by(children.ravel(), np.tile(count[nodes > 0], 2), len(below))
        answers = below
    return Prior(tuple(levels), shares)
