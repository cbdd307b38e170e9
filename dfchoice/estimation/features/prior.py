"""The prior of a feature model: which coefficients move together, and how far.

The fit's point is ``centre + matrix @ parameters``, and each parameter is Gaussian with the mean 0.
A *term* is a set of parameters that fills one array with (row pattern) x (column pattern). For
example, one term gives a feature a slope that all products share, and another term gives each
product a departure from that slope.

The classes are fixed points in a space of a few *traits*, spread like draws from a Gaussian. A
class's constants, tastes and odds are learnt linear functions of its traits, plus small departures
of its own. So many classes cost few parameters, and the departures can still form sharp segments.

Each term has a standard deviation, which the data adjusts (MacKay's evidence rule). A curve thus
bends only for a feature whose data asks for it, and no cross-validation is needed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from dfchoice.core.arrays import Floats, Ints, sum_by
from dfchoice.estimation.features.likelihood import Layout
from dfchoice.estimation.features.nodes import standardized
from dfchoice.models.features.encoding import Encoding, Feature
from dfchoice.models.features.history import N_HABITS

N_TRAITS = 4
# The standard deviation that each kind of term starts from: in utility per standardized score, or
# on the log scale for the price and for odds.
SPREADS = {
    "purchase": 10.0,
    "constant": 2.0,
    "price level": 5.0,
    "slope": 2.0,
    "other scale": 0.5,
    "bend": 0.2,
    "level": 1.0,
    "product slope": 0.25,
    "product bend": 0.15,
    "product level": 0.3,
    "price": 2.0,
    "price scale": 0.5,
    "price bend": 0.2,
    "product price": 0.15,
    "customer price": 0.1,
    "loyalty": 2.0,
    "trait constant": 0.6,
    "class constant": 0.2,
    "trait taste": 0.2,
    "class taste": 0.1,
    "trait price": 0.2,
    "class price": 0.1,
    "trait membership": 0.15,
    "class membership": 0.1,
    "tree": 3.0,
    "trait tree": 0.3,
    "boost": 2.0,
}
_FIXED = ("purchase", "price level", "slope", "price", "price scale", "loyalty", "tree", "boost")
_FIRMNESS = 3.0  # the starting deviation counts as much as so many well-determined parameters
_MOST_BENDS = 200  # parameters of one feature's curves by product
_TREE_ODDS = -4.0  # the centre of a tree's log odds


class Term(NamedTuple):
    """Parameters that add rows @ parameters @ columns.T to some columns of one array."""

    kind: str
    array: str
    rows: Floats
    columns: Floats
    first_column: int = 0

    @property
    def size(self) -> int:
        return int(self.rows.shape[1] * self.columns.shape[1])


def draw_traits(n_classes: int, rng: np.random.Generator) -> Floats:
    """K x traits: a Latin hypercube of Gaussian quantiles, made exactly uncorrelated."""
    quantiles = special.ndtri((np.arange(n_classes) + 0.5) / n_classes)
    draws = rng.permuted(np.tile(quantiles[:, None], min(N_TRAITS, n_classes - 1)), axis=0)
    left, _, right = np.linalg.svd(draws, full_matrices=False)
    return np.asarray(left @ right * np.sqrt(n_classes))


class FeaturePrior:
    """The terms of one model.

    Attributes
    ----------
    centre, matrix
        The point is ``centre + matrix @ parameters``.
    terms, term_of
        The terms, and for each parameter the number of its term.
    """

    def __init__(self, encoding: Encoding, layout: Layout, traits: Floats) -> None:
        terms = (
            *_shared_terms(encoding, layout),
            *_class_terms(layout, traits),
            *_tree_terms(layout, traits),
        )
        self.terms = [term for term in terms if term.size and term.rows.size and term.columns.size]
        self.term_of: Ints = np.repeat(np.arange(len(self.terms)), [x.size for x in self.terms])
        self.matrix = sparse.hstack([_block(term, layout) for term in self.terms], format="csr")
        self.centre = np.zeros(layout.size)
        self.centre[layout.places["tree_odds"]] = _TREE_ODDS
        if encoding.price is not None:
            self.centre[layout.places["price_curve"]] = _price_pieces(encoding.price).mean(axis=1)
        self.first_spreads = np.array([SPREADS[term.kind] for term in self.terms])
        self._is_fixed = np.array([term.kind in _FIXED for term in self.terms])

    def point(self, parameters: Floats) -> Floats:
        return np.asarray(self.centre + self.matrix @ parameters)

    def start(self, rng: np.random.Generator) -> Floats:
        """Parameters to begin with. Classes that are all alike would have no gradient to part."""
        is_of_traits = np.array([term.kind.startswith("trait") for term in self.terms])
        spreads = (0.3 * self.first_spreads * is_of_traits)[self.term_of]
        return np.asarray(spreads * rng.normal(size=len(spreads)))

    def adjusted(
        self, spreads: Floats, parameters: Floats, variances: Floats
    ) -> tuple[Floats, float]:
        """The terms' deviations under which the data is most likely, by one step of MacKay's rule.

        A parameter with the posterior variance v is determined by the data to the degree
        1 - v / spread². A term's variance is its squared parameters over the sum of those degrees.
        The sum of all degrees, which is the effective number of parameters, is returned too.
        """
        size = len(self.terms)
        degrees = sum_by(self.term_of, (1 - variances / spreads[self.term_of] ** 2).clip(0), size)
        squares = sum_by(self.term_of, parameters**2, size)
        adjusted = (squares + _FIRMNESS * self.first_spreads**2) / (degrees + _FIRMNESS)
        return np.where(self._is_fixed, spreads, np.sqrt(adjusted)), float(degrees.sum())


def _block(term: Term, layout: Layout) -> sparse.coo_array:
    """The term's columns of the matrix."""
    entries = sparse.kron(sparse.coo_array(term.rows), sparse.coo_array(term.columns), format="coo")
    row, column = np.divmod(entries.row, len(term.columns))
    width = (*layout.shapes[term.array], 1)[1]
    places = layout.places[term.array].start + row * width + term.first_column + column
    return sparse.coo_array((entries.data, (places, entries.col)), shape=(layout.size, term.size))


def _all(size: int) -> Floats:
    """The pattern of one parameter for all rows or columns."""
    return np.ones((size, 1))


def _shared_terms(encoding: Encoding, layout: Layout) -> Iterator[Term]:
    n_classes, n_products = layout.shapes["constants"]
    (of_customer,) = layout.shapes["customer_sensitivities"]
    one = _all(1)
    yield Term("constant", "constants", _all(n_classes), np.eye(n_products))
    if encoding.walks_away:
        yield Term("purchase", "constants", _all(n_classes), _all(n_products))
    yield Term("loyalty", "loyalty", np.eye(N_HABITS), one)
    if encoding.price is not None and len(pieces := _price_pieces(encoding.price)):
        yield Term("price level", "constants", _all(n_classes), _price_levels(encoding.price))
        yield Term("price", "price_curve", _all(len(pieces)), one)
        yield Term("price scale", "price_curve", np.diff(pieces), one)
        steps = np.tri(len(pieces), len(pieces) - 1, -1)
        yield Term("price bend", "price_curve", steps - steps.mean(axis=0), one)
        yield Term("product price", "product_sensitivities", np.eye(n_products), one)
        yield Term("customer price", "customer_sensitivities", np.eye(of_customer), one)
    for feature, nodes in zip(encoding.features, encoding.nodes, strict=True):
        for kind, columns in _curve_patterns(feature, n_products):
            if kind.startswith("product"):
                yield Term(kind, "effects", np.eye(n_products), columns, nodes.start)
            elif feature.per_product or encoding.walks_away:  # else it changes no choice
                yield Term(kind, "effects", _all(n_products), columns, nodes.start)


def _price_pieces(price: Feature) -> Floats:
    """Pieces x 2: the log of each piece's length on the plain scale, and on the log scale."""
    knots = price.knots
    on_log_scale = len(knots) > 2 and knots[0] >= 0
    scales = [_on_scale(knots, False), _on_scale(knots, on_log_scale)]
    return np.asarray(np.log(np.diff(scales).T.clip(1e-12)))


def _price_levels(price: Feature) -> Floats:
    """N x 2: each product's typical price, standardized on the plain and on the log scale.

    Dear products are mostly better. Without this term, the prior on the constants would take their
    sales for a sign that customers do not mind the price (Mundlak 1978).
    """
    steps = np.exp(np.pad(_price_pieces(price), ((1, 1), (0, 0)), constant_values=-np.inf))
    scales = steps.cumsum(axis=0)
    return price.locate(price.typical_values).entries(scales - scales[len(price.knots) // 2])


def _on_scale(knots: Floats, on_log_scale: bool) -> Floats:
    """Standardized knots. The inner ones are quantiles, so they stand for the values."""
    return standardized(knots, knots[1:-1] if len(knots) > 3 else knots, on_log_scale)


def _curve_patterns(feature: Feature, n_products: int) -> Iterator[tuple[str, Floats]]:
    """The shapes that a feature's effect is made of, each as nodes x shapes."""
    if feature.is_text:
        levels = np.eye(feature.n_nodes, len(feature.levels))
        yield "level", levels
        if n_products * len(feature.levels) <= 10 * _MOST_BENDS:
            yield "product level", levels
        return
    knots = feature.knots
    if feature.has_blanks:
        blank = np.eye(feature.n_nodes)[:, -1:]
        yield "level", blank
        yield "product level", blank
    if len(knots) > 1:
        yield "slope", feature.scores
        yield "product slope", feature.scores
    if len(knots) > 2:
        yield "other scale", np.append(_on_scale(knots, False), 0)[:, None] - feature.scores
        yield "bend", _ramps(len(knots), len(knots) - 1)
        if (count := min(len(knots) - 1, _MOST_BENDS // n_products)) > 1:
            yield "product bend", _ramps(len(knots), count)


def _ramps(n_knots: int, count: int) -> Floats:
    """Nodes x count: curves that each rise over one stretch of the knots, and are flat elsewhere.

    Their sum with Gaussian weights is a random walk over the quantiles of the feature.
    """
    places = np.linspace(0, count, n_knots)[:, None] - np.arange(count)
    ramps = places.clip(0, 1) * np.sqrt((n_knots - 1) / count)
    return np.pad(ramps - ramps[n_knots // 2], ((0, 1), (0, 0)))


def _class_terms(layout: Layout, traits: Floats) -> Iterator[Term]:
    n_classes = len(traits)
    for name, array in (
        ("constant", "constants"),
        ("taste", "tastes"),
        ("price", "class_sensitivities"),
        ("membership", "membership"),
    ):
        if n_classes > 1 and (name != "price" or layout.falls.size):
            columns = np.eye((*layout.shapes[array], 1)[1])
            yield Term(f"trait {name}", array, traits, columns)
            yield Term(f"class {name}", array, np.eye(n_classes), columns)


def _tree_terms(layout: Layout, traits: Floats) -> Iterator[Term]:
    for tree in range(layout.shapes["tree_odds"][1]):
        yield Term("tree", "tree_odds", _all(len(traits)), _all(1), tree)
        yield Term("trait tree", "tree_odds", traits, _all(1), tree)
    for boost in range(*layout.shapes["boosts"]):
        yield Term("boost", "boosts", _all(1), _all(1), boost)
