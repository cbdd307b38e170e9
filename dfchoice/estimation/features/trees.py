"""Column generation: finding the decision trees that the logit classes lack.

Giving a new tree a small weight e in every class changes an observation's log-likelihood by

    e (pull if the tree picks its choice, else 0) - e stake,

where the pull and the stake come from the likelihood. A tree sees only the assortment. So the pulls
add up by assortment and option into the duals of the pricers' protocol, and any pricer serves.

Single choices are noisy, and a pricer always finds some tree with a gain. A tree is therefore added
only if it passes a score test: with d the changes above for e = 1, its best weight gains about

    (sum of d)² / (2 x the sum of squares of the part of d that the constants cannot imitate)

in log-likelihood, and this must exceed the length of the tree's description.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows, sum_by
from dfchoice.core.labels import Catalogue
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.features.likelihood import Likelihood
from dfchoice.models.flat import FlatTrees
from dfchoice.models.trees import Code, decode, encode, ranking_code, repair_tree

_STEP = 0.02  # the weight at which a tree's gain is priced, so that one rare choice cannot lead
_TRIED = 12  # of a pricer's trees, which are pruned and tested
_ADDED = 6  # trees in one round, at most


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
        columns = []
        for batch in map(batches.__getitem__, range(len(batches))):
            fit = likelihood.of_batch(prepared, batch)
            by_option = np.zeros((len(batch.cases), n_options), dtype=np.float32)
            by_option[np.arange(len(batch.cases)), batch.options] = fit.residuals
            pulls, stakes = (each.sum(axis=1, dtype=np.float64) for each in (fit.pulls, fit.stakes))
            columns.append((batch.cases, batch.options[0], batch.weights, pulls, stakes, by_option))
        cases, self._chosen, weights, self._pulls, self._stakes, residuals = (
            np.concatenate(column) for column in zip(*columns, strict=True)
        )
        first, group = distinct_rows(batches.cases.offered)
        self._offered = batches.cases.offered[first]
        self._assortments = group[cases]
        self._otherwise = fallback.options(self._offered)
        self._roots = np.sqrt(weights)[:, None]  # a weight of w stands for w separate choices
        # An orthonormal basis, nearly, of what the constants can do to the observations.
        constants = residuals[:, 1:] / self._roots
        gram = constants.T.astype(np.float64) @ constants + np.eye(n_options - 1)
        self._basis = linalg.solve_triangular(linalg.cholesky(gram), constants.T, trans="T")
        # Nats for a tree's weight, and for each split with its product and its leaf.
        self._weight_cost = math.log(batches.total + 1) / 2
        self._split_cost = math.log(n_options)

    def duals(self) -> Floats:
        """M x (N + 1) scores for a pricer, over the distinct assortments in their order."""
        damped = self._pulls / (1 + _STEP / 2 * np.abs(self._pulls) / self._roots[:, 0] ** 2)
        n_assortments, n_products = self._offered.shape
        cells = self._assortments * (n_products + 1) + self._chosen
        duals = sum_by(cells, damped, n_assortments * (n_products + 1)).reshape(n_assortments, -1)
        duals[:, 0] = duals[np.arange(n_assortments), self._otherwise]
        return duals

    def _changes(self, codes: list[Code]) -> tuple[Floats, Floats]:
        """Each tree's sum of d, and the part of d that is not yet in the basis."""
        picks = FlatTrees.from_codes(codes).choices(self._offered)
        picks = np.where(picks > 0, picks, self._otherwise[:, None])
        hits = picks[self._assortments] == self._chosen[:, None]
        changes = hits * self._pulls[:, None] - self._stakes[:, None]
        totals = changes.sum(axis=0)
        changes /= self._roots
        return totals, changes - self._basis.T @ (self._basis @ changes)

    def surpluses(self, codes: list[Code]) -> Floats:
        """Each tree's gain, less the length of its description."""
        totals, rest = self._changes(codes)
        # The sum over observations of d's imitable part is taken out too.
        totals = np.minimum(totals, (rest * self._roots).sum(axis=0)).clip(0)
        gains = totals**2 / (2 * (rest**2).sum(axis=0) + 1)
        splits = np.array([len(code) // 2 for code in codes])
        return np.asarray(gains - self._weight_cost - self._split_cost * splits)

    def accept(self, code: Code) -> None:
        """From now on, count only what a tree gains beside this one."""
        _, rest = self._changes([code])
        self._basis = np.vstack([self._basis, rest.T / np.sqrt((rest**2).sum() + 1)])

    def pruned(self, code: Code) -> Code:
        """The tree without the parts that do not pay for their description."""
        while len(codes := [code, *dict.fromkeys(_simpler(code))]) > 1:
            if not (best := int(self.surpluses(codes).argmax())):
                break
            code = codes[best]
        return code


def _simpler(code: Code) -> Iterator[Code]:
    """The valid trees in which one part gives way to no purchase, or one split to a side."""
    flat = FlatTrees.from_codes([code])
    for start, node in enumerate(code):
        end = int(flat.ends[start])
        replacements: list[Code] = [(0,)] if node else []
        if node > 0:
            present = code[start + 1 : flat.absent[start]]
            replacements += [code[flat.absent[start] : end], *[present] * (-node not in present)]
            replacements += [(node, -node, 0)] * (end - start > 3)
        yield from (code[:start] + part + code[end:] for part in replacements)


def new_trees(test: ScoreTest, chain: PricerChain, known: list[Code]) -> list[Code]:
    """The trees to add in one round, each of which gains beside the known ones and the others."""
    offers = chain.price(test.duals(), -math.inf).codes
    if not offers:
        return []
    for code in known:
        test.accept(code)
    likeliest = np.argsort(-test.surpluses(offers), kind="stable")[:_TRIED]
    candidates = [*dict.fromkeys(test.pruned(offers[k]) for k in likeliest)]
    added: list[Code] = []
    while len(added) < _ADDED and chain.problem.seconds_left():
        surpluses = test.surpluses(candidates)
        best = candidates[int(surpluses.argmax())]
        if not surpluses.max() > 0 or best in known + added:
            break
        added.append(best)
        test.accept(best)
    return added
