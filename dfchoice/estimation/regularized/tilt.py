"""The regularized forest: what it solves, and how.

The problem
-----------
A forest is a distribution λ over trees. A *cell* k is an assortment with one of its options. Let
a[t, k] be 1 if tree t picks that option there, so that the forest gives the cell the probability

    v[k] = sum over t of λ[t] a[t, k].

With c[k] the cell's part of all observed choices, π a prior over the trees (prior.py) and τ the
strength, the regularized forest is the distribution over *all* trees of a lattice that maximizes

    sum over k of c[k] log v[k]  -  τ KL(λ || π).

The first term is the log-likelihood per choice. The second keeps the forest near the prior
wherever the data is silent. A large τ gives the prior, and a small one the best-fitting forest.

The dual
--------
There are far too many trees to list, but only one unknown is needed for each cell. For any u > 0,

    c log v  <=  u v - c log u + c log c - c,     with equality at u = c / v.

That makes the objective linear in λ apart from the KL term, and then its maximum is known:

    λ[t] = π[t] exp(total[t]) / Z,     total[t] = sum over k of a[t, k] u[k] / τ.

So the answer is the prior, *tilted* by a score u / τ on each cell. The best u minimizes the convex

    D(u) = τ log Z - sum over k of c[k] log u[k],

whose slope in u[k] is v[k] - c[k] / u[k]. A cell that was never chosen has u = 0.

With r = u v / c, the duality gap is the sum of c (r - 1 - log r). No forest on the lattice has an
objective that is higher by more than that.

The two passes
--------------
Z sums over all trees, yet takes one pass up the lattice, as the two sides of a split are chosen
independently. Each state has its own Z, that of the subtrees which can hang there:

    Z[state] = sum over its leaves of  prior share x exp(the scores of the cells that it decides)
             + sum over its splits of  prior share x Z[present side] x Z[absent side].

An arc's part of that sum is its share under λ. One pass down the lattice turns the shares into
flows, and the flows on the leaves add up to v.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, sum_by, with_outside
from dfchoice.core.run import Clock, Status
from dfchoice.estimation.cells import Cells
from dfchoice.estimation.lbfgs import minimize
from dfchoice.estimation.regularized.prior import TreePrior
from dfchoice.models.lattice import push

_TINY = 1e-300  # keeps logarithms and quotients finite
_WIDEST_LOG = 50.0  # a line search may overshoot, and exp must not overflow there
_LEAST_START = 1e-6  # of u / n in a first guess, as it is taken the logarithm of


class Tilted(NamedTuple):
    """The prior under some scores."""

    log_mass: float  # log Z
    shares: list[Floats]  # for each level, each arc's share of its state's flow


class Solved(NamedTuple):
    """The best scores that were found."""

    scores: Floats  # for each cell
    gap: float  # their duality gap
    status: Status


class Tilt:
    """A prior, and the assortments in which it is fitted.

    Parameters
    ----------
    prior
        The lattice and its shares.
    offered
        M x N. Each offered product, and no purchase, makes a cell.
    """

    def __init__(self, prior: TreePrior, offered: Bools) -> None:
        self.lattice = prior.lattice
        self.cells = Cells(offered, with_outside(offered))
        ends = np.cumsum([0, *map(len, prior.shares)]).tolist()
        self._arcs = [slice(*pair) for pair in itertools.pairwise(ends)]  # of each level
        self._decides = self.cells.leaf_matrix(prior.lattice)  # arcs x cells, of 0 and 1
        self._decided_by = self._decides.T
        self._log_prior = np.log(np.maximum(np.concatenate(prior.shares), _TINY))  # per arc

    def tilted(self, scores: Floats) -> Tilted:
        """The pass up the lattice, for a score on each cell."""
        arc_logs = self._decides @ scores + self._log_prior
        shares: list[Floats] = []
        log_mass = np.zeros(0)  # log Z of each state one level down
        for level, arcs in zip(self.lattice[::-1], self._arcs[::-1], strict=True):
            terms = arc_logs[arcs]
            present, absent = level.children
            terms[level.splits] += log_mass.take(present) + log_mass.take(absent)
            # Log-sum-exp over each state's arcs, in place: a fit spends its time here.
            largest = np.maximum.reduceat(terms, level.starts)
            terms -= largest.take(level.source)
            np.exp(terms, out=terms)
            sums = sum_by(level.source, terms, len(largest))
            terms /= sums.take(level.source)
            shares.insert(0, terms)
            log_mass = largest + np.log(sums)
        return Tilted(float(log_mass[0]), shares)

    def predict(self, shares: list[Floats]) -> Floats:
        """The pass down the lattice: the probability v of each cell."""
        return np.asarray(self._decided_by @ np.concatenate(push(self.lattice, shares)))

    def solve(
        self, counts: Floats, strength: float, start: Floats, tolerance: float, clock: Clock
    ) -> Solved:
        """Minimize the dual.

        L-BFGS works on z = log(u / n), where n is the part of all choices that were made in the
        cell's assortment. That keeps u positive, and z = 0 where the forest fits a cell exactly.

        Parameters
        ----------
        counts
            c, for each cell. It sums to 1.
        strength
            τ.
        start
            A first guess of the scores, such as those of another strength.
        tolerance
            The duality gap at which to stop.
        clock
            The best scores so far are returned when it runs out.
        """
        seen = counts > 0
        c = counts[seen]
        n_of_all = np.bincount(self.cells.rows, counts)[self.cells.rows]
        n = n_of_all[seen]
        # The dual's curvature in z is about c (1 + n / τ). In these units it is about 1.
        unit = 1 / np.sqrt(c * (1 + n / strength))
        best = start
        least = np.inf  # of the gaps so far

        def dual(point: Floats) -> tuple[float, Floats]:
            nonlocal best, least
            z = np.minimum(point * unit, _WIDEST_LOG)
            # The scores are (u - n) / τ. Every tree picks one cell in each assortment, so taking n
            # off changes no tree's share, and it keeps the totals small.
            scores = -n_of_all / strength
            scores[seen] = n / strength * np.expm1(z)
            log_mass, shares = self.tilted(scores)
            r = n * np.exp(z) * self.predict(shares)[seen] / c
            gap = float((c * (r - 1 - np.log(np.maximum(r, _TINY)))).sum())
            if gap < least:
                best = scores
                least = gap
            value = strength * log_mass - float((c * z).sum())  # D, apart from a constant
            return value, c * (r - 1) * unit * (z < _WIDEST_LOG)

        first_z = np.log(np.maximum(1 + start[seen] * strength / n, _LEAST_START))
        found = minimize(
            dual, first_z / unit, clock, tolerance=tolerance, gain_left=lambda _: least
        )
        return Solved(best, least, found.status)
