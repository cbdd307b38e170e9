"""The likelihood of a feature model, with its derivatives.

The chance of a customer's choices is the product, over her cases, of the chance of each choice
given her earlier ones. A model is asked both with a history and without. So each case counts with
the weight 1 - AS_NEW given its history, and with the weight AS_NEW as that of a new customer:

    log-likelihood = sum over cases of (1 - AS_NEW) log P(choice | history) + AS_NEW log P(choice).

Without the second term, habits would explain nearly all later cases, and the predictions for new
customers would rest on each customer's first case alone.

The fit's *point* is one vector of all arrays of `Coefficients`, with one change: in place of the
price curve it holds the logarithm of the curve's fall along each piece. So the curve always falls.
Arrays of slots x observations x classes are in single precision, which halves the time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Floats, Ints
from dfchoice.core.run import Clock
from dfchoice.core.threads import side_by_side
from dfchoice.estimation.features.batches import Batch, Batches
from dfchoice.models.boosts import Boosts
from dfchoice.models.features.coefficients import (
    Coefficients,
    factor_of,
    ways_of,
)
from dfchoice.models.features.encoding import Encoding
from dfchoice.models.features.prediction import LEAST_CHANCE, TRUST
from dfchoice.models.flat import FlatTrees

AS_NEW = 0.2
_LARGEST_LEAD = 50.0  # of a utility or a habit over the chosen option's, so that sums stay finite


class Layout:
    """Where each array of coefficients stands in the point."""

    def __init__(self, encoding: Encoding, shapes: dict[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        # The price curve is `falls @ exp(point)`. It is 0 at the middle knot.
        self.falls = np.zeros((0, 0))
        if (price := encoding.price) is not None:
            from_first = -np.tri(price.n_nodes, len(price.knots) - 1, -1)
            self.falls = from_first - from_first[len(price.knots) // 2]
            self.falls[-1] = 0
        self.shapes["price_curve"] = self.falls.shape[1:]
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        self.places = dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]

    def arrays(self, point: Floats) -> dict[str, Floats]:
        return {name: point[self.places[name]].reshape(self.shapes[name]) for name in self.shapes}

    def coefficients(self, point: Floats) -> Coefficients:
        arrays = self.arrays(point)
        curve = self.falls @ factor_of(arrays["price_curve"])
        return Coefficients(**arrays | {"price_curve": curve})


class BatchFit(NamedTuple):
    """The log-likelihood of a batch, and its derivatives.

    ``gradient`` is by the point: one row in all, or one for each observation.
    """

    value: float
    gradient: Floats
    pulls: Floats  # B x K: the derivative by a class's probability of the choice
    stakes: Floats  # B x K: the derivative by the logarithm of that probability
    residuals: Floats  # W x B: the derivative by the utility of a slot in all classes


class _Sums(NamedTuple):
    """Adds up products of W x B x p and W x B x q arrays: in all, or for each observation."""

    by_observation: bool

    def dense(self, left: Floats, right: Floats) -> Floats:
        """1 x p x q, or B x p x q. Arrays of two axes have a single slot."""
        if left.ndim == 2:
            left = left[None]
            right = right[None]
        if self.by_observation:
            return left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)
        n_slots = math.prod(left.shape[:2])
        return (left.reshape(n_slots, -1).T @ right.reshape(n_slots, -1))[None]

    def sparse(self, left: Any, right: Floats) -> Floats:
        """The same, where the left array is a sparse matrix with a row for each slot."""
        width, length, depth = right.shape
        size = left.shape[1]
        if self.by_observation:
            starts = np.repeat(np.tile(np.arange(length) * size, width), np.diff(left.indptr))
            spread = left.data, left.indices + starts, left.indptr
            left = sparse.csr_array(spread, shape=(width * length, length * size))
        total = left.T @ right.reshape(-1, depth)
        return np.asarray(total).reshape(length if self.by_observation else 1, size, depth)


class Likelihood:
    """The log-likelihood of some batches, under a model with these trees and boosts."""

    def __init__(
        self, batches: Batches, layout: Layout, trees: FlatTrees | None, boosts: Boosts
    ) -> None:
        self.batches = batches
        self.layout = layout
        self.n_classes = layout.shapes["constants"][0]
        self._boosted = boosts.products + 1
        self._holds = boosts.hold(batches.cases.offered)
        self._picks: Ints | None = None if trees is None else trees.choices(batches.cases.offered)

    def __call__(self, point: Floats, clock: Clock) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        prepared = self.prepared(point)

        def of_batch(number: int) -> tuple[float, Floats]:
            return self.of_batch(prepared, self.batches[number])[:2]

        size = self.batches.n_slots * self.n_classes // 10
        fits = side_by_side(of_batch, range(len(self.batches)), size, clock)
        gradient = np.sum([gradient[0] for _, gradient in fits], axis=0, dtype=np.float64)
        return float(sum(value for value, _ in fits)), np.asarray(gradient)

    def prepared(self, point: Floats) -> dict[str, Floats]:
        """The arrays that every batch needs."""
        arrays = self.layout.arrays(point)
        arrays["falls"] = self.layout.falls * factor_of(arrays["price_curve"])
        arrays["ways"] = ways_of(arrays["tree_odds"])
        # A row for each option, or for each column of `_columns`, and a column for each class.
        arrays["by_option"] = np.pad(arrays["constants"].T, ((1, 0), (0, 0)))
        sensitivities = factor_of(arrays["class_sensitivities"])
        arrays["by_column"] = np.vstack(
            [np.ones(self.n_classes), sensitivities, arrays["tastes"].T]
        )
        return {name: np.ascontiguousarray(each, dtype=np.float32) for name, each in arrays.items()}

    def of_batch(
        self, at: dict[str, Floats], batch: Batch, by_observation: bool = False
    ) -> BatchFit:
        """One pass forward through the formula of the model, and one pass back."""
        with np.errstate(all="ignore"):  # a thread does not inherit the caller's state
            return self._of_batch(at, batch, _Sums(by_observation))

    def _of_batch(self, at: dict[str, Floats], batch: Batch, sums: _Sums) -> BatchFit:
        z = batch.customer_scores
        columns, factors = _columns(at, batch)
        is_boosted = (batch.options[:, :, None] == self._boosted) & self._holds[batch.cases]
        boosted = is_boosted.astype(np.float32)
        columns[:, :, 0] += boosted @ at["boosts"]
        # The attraction of each slot to each class, relative to that of the chosen option.
        attraction = (columns.reshape(-1, columns.shape[2]) @ at["by_column"]).reshape(
            *batch.options.shape, -1
        )
        attraction += at["by_option"].take(batch.options, axis=0)
        attraction[1:] -= attraction[0]
        attraction[0] = 0
        np.exp(np.minimum(attraction, _LARGEST_LEAD, out=attraction), out=attraction)

        hits = np.zeros((len(z), 0), dtype=np.float32)
        if self._picks is not None:
            hits = (self._picks[batch.cases] == batch.options[0, :, None]).astype(np.float32)
        by_logit = at["ways"][:, 0]
        by_trees = hits @ at["ways"][:, 1:].T + np.float32(LEAST_CHANCE)
        with_one = np.concatenate([np.ones((len(z), 1), dtype=np.float32), z], axis=1)
        odds = with_one @ at["membership"].T

        earlier = batch.earlier
        logit = 1 / attraction.sum(axis=0)
        chance = by_logit * logit + by_trees
        weights = batch.weights * np.float32(1 if earlier is None else AS_NEW)
        value, stakes, d_odds = _mixture(odds, chance, weights)
        pulls = stakes / chance
        d_log_logit = pulls * by_logit * logit
        d_loyalty: Floats = np.zeros((len(z) if sums.by_observation else 1, len(at["loyalty"])))
        if earlier is None:
            d_utilities = np.multiply(attraction, -d_log_logit * logit, out=attraction)
        else:
            lifts = np.exp(np.minimum(earlier.habits @ at["loyalty"], _LARGEST_LEAD / 2))
            known_logit = 1 / np.einsum("wb,wbk->bk", lifts, attraction)
            chance = by_logit * known_logit + by_trees
            trust = TRUST * earlier.parts[:, None]
            evidence = _range_sums(np.log(chance) * trust, earlier.before)
            more, own, d_evidence = _mixture(odds + evidence, chance, batch.weights - weights)
            own += _range_sums(d_evidence, earlier.after) * trust
            value += more
            stakes += own
            d_odds += d_evidence
            own /= chance
            pulls += own
            d_known = own * by_logit * known_logit
            per_attraction = -d_known * known_logit
            d_lifts = lifts * np.einsum("wbk,bk->wb", attraction, per_attraction)
            d_loyalty = sums.dense(earlier.habits, d_lifts[:, :, None])
            d_utilities = np.einsum("wb,bk->wbk", lifts, per_attraction)
            d_utilities -= d_log_logit * logit
            d_utilities *= attraction
            d_log_logit += d_known
        d_utilities[0] += d_log_logit

        d_by_column = sums.dense(d_utilities, columns)
        d_columns = d_utilities.reshape(-1, self.n_classes) @ at["by_column"][:2].T
        d_shared, d_price = np.moveaxis(d_columns.reshape(*batch.options.shape, 2, 1), 2, 0)
        d_exponents = d_price * columns[:, :, 1:2]
        d_curve = sums.sparse(batch.of_prices, d_price * factors[:, :, None])
        d_ways = sums.dense(pulls, hits) - sums.dense(stakes, with_one[:, :1])
        gradient = {
            "constants": sums.sparse(batch.of_products, d_utilities).transpose(0, 2, 1),
            "effects": sums.sparse(batch.of_effects, d_shared),
            "tastes": d_by_column[:, :, 2:],
            "price_curve": d_curve[:, :, 0] @ at["falls"],
            "class_sensitivities": d_by_column[:, :, 1] * at["by_column"][1],
            "product_sensitivities": sums.sparse(batch.of_products, d_exponents),
            "customer_sensitivities": sums.dense(z, d_exponents.sum(axis=0)),
            "loyalty": d_loyalty,
            "membership": sums.dense(d_odds, with_one),
            "tree_odds": d_ways * at["ways"][:, 1:],
            "boosts": sums.dense(boosted, d_shared),
        }
        parts = [gradient[name].reshape(len(d_loyalty), -1) for name in self.layout.shapes]
        joined = np.concatenate(parts, axis=1, dtype=np.float32)
        return BatchFit(value, joined, pulls, stakes, d_shared[:, :, 0])


def _columns(at: dict[str, Floats], batch: Batch) -> tuple[Floats, Floats]:
    """What the classes weigh in each slot, and the factor of the price curve there.

    The columns are the utility that all classes share, the price's utility, and the scores.
    """
    z = batch.customer_scores
    x = batch.option_scores
    shape = batch.options.shape
    columns = np.empty((*shape, 2 + x.shape[2]), dtype=np.float32)
    columns[:, :, 0] = (batch.of_effects @ at["effects"].ravel()).reshape(shape) + batch.floors
    of_product = (batch.of_products @ at["product_sensitivities"]).reshape(shape)
    factors = factor_of(of_product + z @ at["customer_sensitivities"])
    columns[:, :, 1] = factors * (batch.of_prices @ at["falls"].sum(axis=1)).reshape(shape)
    columns[:, :, 2:] = x
    return columns, factors


def _mixture(odds: Floats, chances: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    """The weighted log of the classes' mean chance, with its derivatives by log(chances) and odds.

    The derivatives are the classes' weights after the choice, and their gain over those before.
    """
    before = np.exp(odds - odds.max(axis=1, keepdims=True))
    ones = np.ones(odds.shape[1], dtype=np.float32)  # a product adds short rows faster than a sum
    after = before * chances
    total = before @ ones
    mean = after @ ones
    after *= (weights / mean)[:, None]
    before *= (weights / total)[:, None]
    return float(weights @ np.log(mean / total, dtype=np.float64)), after, after - before


def _range_sums(values: Floats, ranges: tuple[Ints, Ints]) -> Floats:
    """For each range of rows, the sum of the values in it."""
    totals = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, dtype=np.float64, out=totals[1:])
    return (totals.take(ranges[1], axis=0) - totals.take(ranges[0], axis=0)).astype(np.float32)
