"""Column generation: finding the decision trees that the logit classes lack.

A tree can join the model in two ways, and the log-likelihood of an observation changes by d per
unit of the tree's weight or amount:

- Some choices *follow* the tree. Then d is the likelihood's pull if the tree picks the choice,
  less the stake in any case.
- One path of the tree is a *boost* (models/boosts.py). Then d is the residual of the path's product
  if the conditions hold, and else 0.

A tree sees only the assortment. So pulls and residuals add up by assortment and option into the
duals of the pricers' protocol, and any pricer serves.

Single choices are noisy, and a pricer always finds some tree with a gain. A tree is therefore added
only if it passes a score test. At its best weight it gains about

    (sum of d)² / (2 x the sum of squares of the part of d that the model cannot yet imitate)

in log-likelihood, and this must exceed the length of the tree's description.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows, sum_by
from dfchoice.core.labels import Catalogue
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.features.likelihood import Likelihood
from dfchoice.models.boosts import WIDEST_CONTEXT, Boosts, Path
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code, decode, encode, ranking_code, repair_tree

_STEP = 0.02  # the weight at which a tree's gain is priced, so that one rare choice cannot lead
_TRIED = 12  # of a pricer's trees, and of their paths, which are pruned and tested
_ADDED = 8  # in one round, at most
_NEEDLESS = 4.0  # nats: a tree whose removal would cost less is removed


class TreeColumn(NamedTuple):
    """A tree that choices follow, by its code, or a boost, by its path."""

    is_boost: bool
    nodes: tuple[int, ...]

    @property
    def n_splits(self) -> int:
        return len(self.nodes) if self.is_boost else len(self.nodes) // 2

    def simpler(self) -> Iterator["TreeColumn"]:
        """The columns with one condition less, or with a leaf or one side in place of a split."""
        nodes = self.nodes
        if self.is_boost:
            for k in range(1, len(nodes)) if len(nodes) > 2 else ():
                yield TreeColumn(True, nodes[:k] + nodes[k + 1 :])
            return
        flat = FlatTrees.from_codes([nodes])
        for start, node in enumerate(nodes):
            end = int(flat.ends[start])
            parts: list[Code] = [(0,)] if node else []
            if node > 0:
                present = nodes[start + 1 : flat.absent[start]]
                parts += [nodes[flat.absent[start] : end], *[present] * (-node not in present)]
                parts += [(node, -node, 0)] * (end - start > 3)
            yield from (TreeColumn(False, nodes[:start] + part + nodes[end:]) for part in parts)


def codes_among(columns: Sequence[TreeColumn]) -> list[Code]:
    return [column.nodes for column in columns if not column.is_boost]


def boosts_among(columns: Sequence[TreeColumn], n_products: int) -> Boosts:
    return Boosts.from_paths([column.nodes for column in columns if column.is_boost], n_products)


def paths_in(code: Code) -> Iterator[Path]:
    """For each leaf that buys: its product, and the answers about other products above it."""
    todo: list[tuple[int, ...]] = [()]
    for node in code:
        answers = todo.pop()
        if node > 0:
            todo += [(*answers, -node), (*answers, node)]
        elif node < 0:
            yield (-node, *sorted((answer for answer in answers if answer != -node), key=abs))


class Fallback(NamedTuple):
    """What a tree's customer does at a leaf of no purchase.

    If nobody walks away, she takes the first offered product of ``ranking``, which lists all
    products by their popularity. Otherwise the ranking is empty.
    """

    ranking: list[int]

    @classmethod
    def of(cls, offered: Bools, counts: Floats) -> "Fallback":
        if counts[:, 0].any():
            return cls([])
        rates = counts[:, 1:].sum(axis=0) / (counts.sum(axis=1) @ offered + 1)
        return cls(np.argsort(-rates, kind="stable").tolist())

    def options(self, offered: Bools) -> Ints:
        """The option that she takes in each assortment."""
        return FlatTrees.from_codes([ranking_code(self.ranking)]).choices(offered)[:, 0]

    def completed(self, codes: list[Code], n_products: int) -> FlatTrees | None:
        """The trees with the ranking in place of each leaf of no purchase."""
        catalogue = Catalogue(range(n_products))
        rest = ranking_code(self.ranking)
        longer = ([x for node in code for x in ((node,) if node else rest)] for code in codes)
        trees = (repair_tree(decode(code, catalogue.products)) for code in longer)
        return FlatTrees.from_codes(encode(tree, catalogue) for tree in trees) if codes else None


class ScoreTest:
    """The gains of trees at one point of a fit."""

    def __init__(self, likelihood: Likelihood, point: Floats, fallback: Fallback) -> None:
        batches = likelihood.batches
        prepared = likelihood.prepared(point)
        n_options = len(batches.cases.products) + 1
        parts = []
        for batch in map(batches.__getitem__, range(len(batches))):
            fit = likelihood.of_batch(prepared, batch)
            residuals = np.zeros((len(batch.cases), n_options), dtype=np.float32)
            residuals[np.arange(len(batch.cases)), batch.options] = fit.residuals
            sums = (each.sum(axis=1, dtype=np.float64) for each in (fit.pulls, fit.stakes))
            own = batch.cases, batch.starts_a_run, batch.options[0], batch.weights
            parts.append((*own, *sums, residuals[:, 1:]))
        cases, starts, self._chosen, self._weights, self._pulls, self._stakes, self._residuals = (
            np.concatenate(part) for part in zip(*parts, strict=True)
        )
        self._runs = np.flatnonzero(starts)
        first, group = distinct_rows(batches.cases.offered)
        self._offered = batches.cases.offered[first]
        self._assortments = group[cases]
        self._otherwise = fallback.options(self._offered)
        # A nearly orthonormal basis of what the constants can do to the runs.
        constants = self._by_run(self._residuals)
        factor = linalg.cholesky(constants.T @ constants + np.eye(n_options - 1))
        self._basis = linalg.solve_triangular(factor, constants.T, trans="T")
        totals = self._residuals.sum(axis=0, dtype=np.float64)
        self._imitated = linalg.solve_triangular(factor, totals, trans="T")  # the basis' sums of d
        # Nats for a tree's weight, and for each split with its product and its leaf.
        self._weight_cost = math.log(batches.total + 1) / 2
        self._split_cost = math.log(n_options)

    def _by_run(self, changes: Floats) -> Floats:
        """Sums whose squares estimate the variance. A weight of w stands for w separate choices."""
        scaled = changes / np.sqrt(self._weights, dtype=np.float64)[:, None]
        return np.asarray(np.add.reduceat(scaled, self._runs))

    def duals(self) -> tuple[Floats, Floats]:
        """M x (N + 1) scores for trees that are followed, and for boosts."""
        n_assortments, n_products = self._offered.shape
        damped = self._pulls / (1 + _STEP / 2 * np.abs(self._pulls) / self._weights)
        cells = self._assortments * (n_products + 1) + self._chosen
        pulls = sum_by(cells, damped, n_assortments * (n_products + 1)).reshape(n_assortments, -1)
        pulls[:, 0] = pulls[np.arange(n_assortments), self._otherwise]
        residuals = (sum_by(self._assortments, own, n_assortments) for own in self._residuals.T)
        return pulls, np.column_stack([np.zeros(n_assortments), *residuals])

    def _changes(self, columns: Sequence[TreeColumn]) -> tuple[Floats, Floats]:
        """Of the part of each column's d that the basis does not imitate: the sum, and the runs."""
        changes = np.empty((len(self._chosen), len(columns)))
        is_boost = np.array([column.is_boost for column in columns])
        boosts = boosts_among(columns, self._offered.shape[1])
        holds = boosts.hold(self._offered)[self._assortments]
        changes[:, is_boost] = holds * self._residuals[:, boosts.products]
        if codes := codes_among(columns):
            picks = FlatTrees.from_codes(codes).choices(self._offered)
            picks = np.where(picks > 0, picks, self._otherwise[:, None])
            hits = picks[self._assortments] == self._chosen[:, None]
            changes[:, ~is_boost] = hits * self._pulls[:, None] - self._stakes[:, None]
        runs = self._by_run(changes)
        along = self._basis @ runs
        return changes.sum(axis=0) - self._imitated @ along, runs - self._basis.T @ along

    def surpluses(self, columns: Sequence[TreeColumn]) -> Floats:
        """Each column's gain, less the length of its description."""
        totals, runs = self._changes(columns)
        totals = np.where([column.is_boost for column in columns], totals, totals.clip(0))
        gains = totals**2 / (2 * (runs**2).sum(axis=0) + 1)
        splits = np.array([column.n_splits for column in columns])
        return np.asarray(gains - self._weight_cost - self._split_cost * splits)

    def accept(self, column: TreeColumn) -> None:
        """From now on, count only what a column gains beside this one."""
        total, runs = self._changes([column])
        length = np.sqrt((runs**2).sum() + 1)
        self._basis = np.vstack([self._basis, runs.T / length])
        self._imitated = np.append(self._imitated, total / length)

    def likeliest(self, columns: Sequence[TreeColumn]) -> list[TreeColumn]:
        """The best few columns, each without the parts that do not pay for their description."""
        found = []
        for k in np.argsort(-self.surpluses(columns), kind="stable")[:_TRIED] if columns else ():
            forms = [columns[k], *dict.fromkeys(columns[k].simpler())]
            while len(forms) > 1 and (best := int(self.surpluses(forms).argmax())):
                forms = [forms[best], *dict.fromkeys(forms[best].simpler())]
            found.append(forms[0])
        return found


def new_columns(
    test: ScoreTest, chain: PricerChain, known: list[TreeColumn], barred: set[TreeColumn]
) -> list[TreeColumn]:
    """The columns to add in one round, each of which gains beside the known ones and the others."""
    for column in known:
        test.accept(column)
    trees, boosting = (chain.price(duals, -math.inf).codes for duals in test.duals())
    paths = dict.fromkeys(path for code in trees + boosting for path in paths_in(code) if path[1:])
    candidates = [
        *test.likeliest([TreeColumn(False, code) for code in trees]),
        *test.likeliest([TreeColumn(True, path) for path in paths]),
    ]
    size = len(chain.problem.products)
    added: list[TreeColumn] = []
    while len(added) < _ADDED and chain.problem.seconds_left():
        candidates = [
            column
            for column in dict.fromkeys(candidates)
            if column not in {*known, *added, *barred}
            and boosts_among([*known, *added, column], size).widest_context <= WIDEST_CONTEXT
        ]
        if not candidates or not (surpluses := test.surpluses(candidates)).max() > 0:
            break
        added.append(candidates[int(surpluses.argmax())])
        test.accept(added[-1])
    return added


def needless(sizes: Floats, covariance: Floats) -> list[int]:
    """The columns that later ones have replaced, by backward elimination with Wald's test.

    ``sizes`` says by how much each column's parameter must fall for the column to vanish.
    """
    left = list(range(len(sizes)))
    while left:
        losses = sizes[left] ** 2 / (2 * covariance.diagonal()[left].clip(1e-300))
        if losses.min() > _NEEDLESS:
            break
        gone = left.pop(int(losses.argmin()))
        shift = covariance[gone] / covariance[gone, gone]
        sizes = sizes - shift * sizes[gone]
        covariance = covariance - np.outer(shift, covariance[gone])
    return sorted(set(range(len(sizes))) - set(left))
