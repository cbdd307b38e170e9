"""The prior over trees: logit customers who take an irrational step now and then.

A tree is grown from its root, by one random step at each state. With the logit attractions w:

- A *rational* customer who has found nothing yet checks product p in proportion to w[p], or leaves
  in proportion to w[0]. Once she has found products, she buys one of them in proportion to w.
  These steps alone give exactly the MNL.
- An *irrational* step checks any unchecked product, or else stops with any leaf that is allowed.

``irrationality`` is the chance that a step is of the second kind. As the chance of a step depends
on the state alone, the prior is a share for each arc of the lattice.
"""

from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Floats, Ints, blocks, sum_by
from dfchoice.core.run import Clock
from dfchoice.models.lattice import Lattice, Level, descend, full_lattice, known

# The share of irrational steps that check another product. It is high, as a decoy needs a check
# after a find, which no rational step makes.
_SPLITS = 0.8


class TreePrior(NamedTuple):
    """A lattice and, for each of its levels, the chance of each arc given its state."""

    lattice: Lattice
    shares: list[Floats]


def _steps(answers: Ints, attraction: Floats, irrationality: float, depth: int) -> Floats:
    """States x (2N + 1): the chance of each of the N + 1 leaves, and then of each of N splits."""
    present, checked = known(answers, len(attraction) - 1)
    may_check = ~checked & (answers.shape[1] + 1 < depth)
    is_searching = ~present.any(axis=1, keepdims=True)

    rational_steps = np.hstack([is_searching, present, may_check & is_searching])
    rational = rational_steps * np.append(attraction, attraction[1:])
    rational *= (1 - irrationality) / rational.sum(axis=1, keepdims=True)

    may_buy = np.hstack([np.ones_like(is_searching), present])
    stopping = (1 - _SPLITS) * may_buy / may_buy.sum(axis=1, keepdims=True)
    checking = _SPLITS * may_check / np.maximum(may_check.sum(axis=1, keepdims=True), 1)
    irrational = np.hstack([stopping, checking])
    irrational *= irrationality / irrational.sum(axis=1, keepdims=True)
    return np.asarray(rational + irrational)


def full_prior(attraction: Floats, irrationality: float, depth: int) -> TreePrior:
    """The prior on all trees of at most this depth. attraction has N + 1 entries."""
    n_products = len(attraction) - 1
    lattice = full_lattice(n_products, depth)
    shares = []
    for level in lattice:
        steps = _steps(level.answers, attraction, irrationality, depth)
        columns = np.where(level.nodes > 0, n_products + level.nodes, -level.nodes)
        shares.append(steps[level.source, columns])
    return TreePrior(lattice, shares)


def sampled_prior(
    attraction: Floats,
    irrationality: float,
    depth: int,
    n_trees: int,
    most_states: int,
    rng: np.random.Generator,
    clock: Clock,
) -> TreePrior | None:
    """The union of trees drawn from the prior, with arcs weighted by their visits.

    The trees are never built. Each state hands its visits on to its arcs, level by level. Wherever
    two trees meet in a state their subtrees can be exchanged, so the union holds far more trees
    than were drawn.

    Returns None if the lattice would have more than most_states.
    """
    n_options = len(attraction)
    levels: list[Level] = []
    shares = []
    answers: Ints = np.zeros((1, 0), dtype=np.int32)
    visits = np.array([n_trees])
    while len(answers):
        most_states -= len(answers)
        if most_states < 0:
            return None
        arcs = []
        for part in blocks(len(answers), n_options):
            clock.check()
            steps = _steps(answers[part], attraction, irrationality, depth)
            drawn = _share_out(visits[part], steps, rng)
            _add_single_products(drawn, answers[part], n_options)
            source, column = np.nonzero(drawn)
            arcs.append((source + part.start, column, drawn[source, column]))
        source, column, count = map(np.concatenate, zip(*arcs, strict=True))
        nodes = np.where(column < n_options, -column, column - n_options + 1)
        below, children = descend(answers, source, nodes)
        levels.append(Level(answers, source, nodes, children))
        shares.append(levels[-1].shares(count))
        visits = sum_by(children.ravel(), np.tile(count[nodes > 0], 2), len(below))
        answers = below
    return TreePrior(tuple(levels), shares)


def _share_out(visits: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
    """Systematic sampling: each step gets its expected visits, rounded up or down."""
    ends = np.cumsum(steps, axis=1)
    ends = np.floor(ends / ends[:, -1:] * visits[:, None] + rng.random((len(ends), 1)))
    return np.asarray(np.diff(ends, axis=1, prepend=0))


def _add_single_products(drawn: Floats, answers: Ints, n_options: int) -> None:
    """Add a customer who wants nothing, and one for each product, so that all can be chosen."""
    if answers.shape[1] == 0:
        drawn[0, 0] += 1
        drawn[0, n_options:] += 1
    elif answers.shape[1] == 1:
        product, is_present = np.divmod(answers[:, 0], 2)
        drawn[np.arange(len(drawn)), is_present * (product + 1)] += 1
