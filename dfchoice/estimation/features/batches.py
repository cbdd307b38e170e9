"""The training cases in batches, as the arrays that the likelihood works on.

An *observation* is one option that was chosen in one case, with its count as a weight. Its options
stand in W *slots*, with the chosen option in slot 0. So the work grows with the size of the
assortments, and not with that of the catalogue. A batch holds B observations of whole customers,
and is small enough for the processor's cache. A *run* is some observations of one customer, which
standard errors and tests do not take for independent.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dfchoice.core.arrays import Bools, Floats, Ints, with_outside
from dfchoice.data.cases import Cases, customer_numbers
from dfchoice.models.features.encoding import Between, Encoding
from dfchoice.models.features.history import first_rows, habits_of, shares_of

_BATCH = 20_000  # slots of a batch, about
_LONGEST_HISTORY = 1000  # cases, after which a customer counts as new, so that batches stay small
_LONGEST_RUN = 50  # observations, so that a few customers with many cases still give many runs
_KEPT_BYTES = 3e8  # of batches. Further ones are built anew whenever they are needed.
_ABSENT = -1e4  # the utility of a slot that holds no option


class Earlier(NamedTuple):
    """The history of each of B observations. Ranges are of observations, with the end left out."""

    habits: Floats  # W x B x 3, less those of slot 0
    parts: Floats  # B: the observation's share of its case
    before: tuple[Ints, Ints]  # the range of the customer's earlier cases
    after: tuple[Ints, Ints]  # the range of her later cases


class Batch(NamedTuple):
    """Some observations. Sparse matrices have a row for each slot, in the order of W x B."""

    cases: Ints  # B: the position of each observation's case
    weights: Floats  # B
    starts_a_run: Bools  # B: whether a new run begins
    options: Ints  # W x B: 0 for no purchase or an empty slot, and j + 1 for product j
    floors: Floats  # W x B: 0, or a very low utility for an empty slot
    of_products: Any  # sparse, x N: 1 at the slot's product
    of_effects: Any  # sparse, x (N nodes): the weights of the entries of `effects`
    of_prices: Any  # sparse, x nodes: the weights of the entries of `price_curve`
    option_scores: Floats  # W x B x columns
    customer_scores: Floats  # B x columns
    earlier: Earlier | None  # None if no customer of the batch returns


class Batches:
    """Cases that all have a choice, in batches. Their counts are multiplied by ``unit``."""

    def __init__(self, cases: Cases, encoding: Encoding, unit: float = 1.0) -> None:
        self.cases = cases
        self.encoding = encoding
        self.situations = encoding.situations(cases, cases.products, "the cases")
        self.unit = unit
        self.total = float(cases.counts.sum()) * self.unit
        customers = customer_numbers(cases)
        order = np.argsort(customers, kind="stable")
        since_first = np.arange(len(order)) - first_rows(customers[order])
        is_new = since_first % _LONGEST_HISTORY == 0
        slots = np.cumsum(((cases.offered.sum(axis=1) + 1) * (cases.counts > 0).sum(axis=1))[order])
        self.n_slots = int(slots[-1])
        # Batches of equal size, and an even number of them, keep two threads equally busy.
        count = 2 * math.ceil(self.n_slots / _BATCH / 2) if self.n_slots > _BATCH / 2 else 1
        starts = np.flatnonzero(is_new)
        wanted = np.searchsorted(slots[starts], np.arange(1, count) * self.n_slots / count)
        cuts = np.unique(starts[wanted[wanted < len(starts)]])
        cuts = cuts[cuts > 0]
        self._rows = list(zip(np.split(order, cuts), np.split(is_new, cuts), strict=True))
        n_numbers = 8 + 5 * len(encoding.features) + encoding.n_scores(per_product=True)
        self._n_kept = int(len(self._rows) * _KEPT_BYTES / (4 * n_numbers * self.n_slots))
        self._kept: dict[int, Batch] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, number: int) -> Batch:
        batch = self._kept.get(number) or self._build(*self._rows[number])
        if number < self._n_kept:
            self._kept[number] = batch
        return batch

    def _build(self, rows: Ints, is_new: Bools) -> Batch:
        encoding = self.encoding
        counts = self.cases.counts[rows]
        own, chosen = np.nonzero(counts)
        cases = rows[own]
        is_open = with_outside(self.cases.offered[cases])
        is_open[:, 0] = encoding.walks_away
        ranks = np.where(is_open, 1, 2).astype(np.int8)
        ranks[np.arange(len(own)), chosen] = 0
        sizes = is_open.sum(axis=1)
        width = int(sizes.max())
        is_used = np.arange(width)[:, None] < sizes
        options = np.argsort(ranks, axis=1, kind="stable")[:, :width].T * is_used
        options = np.ascontiguousarray(options)

        is_product = options > 0
        products = options[is_product] - 1
        observations = np.nonzero(is_product)[1]
        at = cases[observations], products
        n_products = len(self.cases.products)
        effects = []
        option_scores: list[Floats] = [np.zeros((len(products), 0))]
        customer_scores: list[Floats] = [np.zeros((len(own), 0))]
        for feature, nodes, values in zip(
            encoding.features, encoding.nodes, self.situations.values, strict=True
        ):
            if feature.per_product:
                places = feature.locate(values[at], products)
                option_scores.append(places.entries(feature.scores))
            else:
                places = feature.locate(values[cases, 0])
                customer_scores.append(places.entries(feature.scores))
                places = Between(
                    places.lower[observations],
                    places.upper[observations],
                    places.fraction[observations],
                )
            effects += _entries(places, products * encoding.n_nodes + nodes.start)
        prices = []
        if encoding.price is not None and self.situations.prices is not None:
            prices = _entries(encoding.price.locate(self.situations.prices[at], products), 0)
        scores = np.zeros((*options.shape, encoding.n_scores(per_product=True)), dtype=np.float32)
        scores[is_product] = np.concatenate(option_scores, axis=1)
        owners = np.cumsum(is_new) - 1
        return Batch(
            cases,
            (counts[own, chosen] * self.unit).astype(np.float32),
            (np.arange(len(own)) - first_rows(owners[own])) % _LONGEST_RUN == 0,
            options.astype(np.min_scalar_type(-n_products - 1)),
            np.where(is_used, 0, _ABSENT).astype(np.float32),
            _matrix(is_product, [(products, np.ones(len(products)))], n_products),
            _matrix(is_product, effects, n_products * encoding.n_nodes),
            _matrix(is_product, prices, encoding.price.n_nodes if encoding.price else 0),
            scores,
            np.concatenate(customer_scores, axis=1).astype(np.float32),
            None if is_new.all() else _earlier(counts, owners, own, options),
        )


def _entries(places: Between, first: Ints | int) -> list[tuple[Ints, Floats]]:
    """The columns and the weights with which values read their table, which starts at first."""
    lower, upper, fraction = places
    return [(first + lower, 1 - fraction), (first + upper, fraction)]


def _matrix(is_product: Bools, entries: list[tuple[Ints, Floats]], width: int) -> Any:
    """A sparse matrix with these entries in the rows of the slots that hold a product."""
    if not entries:
        return sparse.csr_array((is_product.size, width), dtype=np.float32)
    columns, weights = zip(*entries, strict=True)
    ends = np.append(0, np.cumsum(is_product.ravel()) * len(entries)).astype(np.int32)
    matrix = sparse.csr_array(
        (
            np.stack(weights, axis=1, dtype=np.float32).ravel(),
            np.stack(columns, axis=1, dtype=np.int32).ravel(),
            ends,
        ),
        shape=(is_product.size, width),
    )
    matrix.eliminate_zeros()
    return matrix


def _earlier(counts: Floats, owners: Ints, own: Ints, options: Ints) -> Earlier:
    """``own`` gives each observation's row of the counts, and ``owners`` each row's customer."""
    shares = shares_of(counts)
    habits = np.stack([each[own, options] for each in habits_of(shares, first_rows(owners))], -1)
    whose = owners[own]
    return Earlier(
        (habits - habits[0]).astype(np.float32),
        shares[own, options[0]].astype(np.float32),
        (np.searchsorted(whose, whose), np.searchsorted(own, own)),
        (np.searchsorted(own, own, "right"), np.searchsorted(whose, whose, "right")),
    )
