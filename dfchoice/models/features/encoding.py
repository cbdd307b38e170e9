"""How the value of a price or a feature finds its place in a model's tables.

Every feature has a few *nodes*, and a table holds one entry for each node:

- A number has a node at each *knot*. A value between two knots gets the straight line between
  their entries. Beyond the ends it gets the line through the first entry and the last, as the
  outermost piece alone rests on few cases.
- A text has a node for each *level*.

The last node is for a number that is blank, and for a text that is none of the levels.
"""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from dfchoice.core.arrays import ARRAY_EQ, Bools, Floats, Ints, StaysFrozen, finite_array, frozen
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Catalogue, Label, listing
from dfchoice.data.cases import Cases, Values, is_text, number_text, value_of_each_case
from dfchoice.models.market import AMOUNTS_EQ

Value: TypeAlias = float | str | None

_BLANK_WORDS = ("", "none", "-")  # blanks among numbers, but levels among texts
_FLAG_WORDS = dict.fromkeys(("true", "yes", "y"), 1.0) | dict.fromkeys(("false", "no", "n"), 0.0)


class Between(NamedTuple):
    """Where some values lie: each is a fraction of the way from a lower node to an upper one."""

    lower: Ints
    upper: Ints
    fraction: Floats

    def entries(self, table: Floats) -> Floats:
        """The values' entries in a table with a row for each node."""
        fraction = self.fraction.reshape(self.fraction.shape + (1,) * (table.ndim - 1))
        low = table.take(self.lower, axis=0)
        return np.asarray(low + fraction * (table.take(self.upper, axis=0) - low))

    def entries_by_product(self, table: Floats) -> Floats:
        """For ... x N or ... x 1 values, their entries in a table of products x nodes."""
        products = np.arange(len(table))
        low = table[products, self.lower]
        return np.asarray(low + self.fraction * (table[products, self.upper] - low))


def _number_in(text: str) -> float | None:
    """The number or the flag that a text spells."""
    with contextlib.suppress(ValueError):
        return number if np.isfinite(number := float(text)) else None
    return _FLAG_WORDS.get(text.casefold())


@attrs.frozen(slots=False, unsafe_hash=False, kw_only=True)
class Feature(StaysFrozen):
    """The nodes of one feature, or of the price.

    Attributes
    ----------
    name
        The heading of its column.
    per_product
        Whether each option has a value of its own. Otherwise the value is the customer's.
    knots, levels
        A number's rising knots, or else a text's levels.
    has_blanks
        Whether the last node of a number was learnt. If not, a blank takes the typical value.
    scores
        Nodes x columns: standardized forms of the value, on which classes can have their own
        slopes. A number has one column, the price has none, and a text has one for each of its
        commonest levels.
    typical
        The median or the commonest value: one for each product, or one for the customer.
    """

    name: str
    per_product: bool
    knots: Floats = attrs.field(eq=ARRAY_EQ)
    levels: tuple[str, ...]
    has_blanks: bool
    scores: Floats = attrs.field(eq=ARRAY_EQ)
    typical: tuple[Value, ...]

    @property
    def is_text(self) -> bool:
        return not len(self.knots)

    @property
    def n_nodes(self) -> int:
        return len(self.knots) + len(self.levels) + 1

    def as_array(self, values: Sequence[Value]) -> Values:
        if self.is_text:
            return np.array([value or "" for value in values], dtype=object)
        return np.array(values, dtype=np.float64)

    @cached_property
    def typical_values(self) -> Values:
        return frozen(self.as_array(self.typical))

    def conformed(self, values: Values) -> Values:
        """The values as texts or as numbers, like those of the training data.

        Another table may show the same feature in the other form: its sizes "1", "2" and "3+" may
        lack the last, or its flags may be words.
        """
        if is_text(values) == self.is_text:
            return values
        if self.is_text:
            numbers, where = np.unique(values, return_inverse=True)
            blanks = (level for level in ("", *self.levels) if level.casefold() in _BLANK_WORDS)
            blank = next((level for level in blanks if level in self.levels), "")
            return np.array([number_text(x) or blank for x in numbers], dtype=object)[where]
        cells = values.ravel().tolist()
        meant = {
            text: np.nan if text.casefold() in _BLANK_WORDS else _number_in(text)
            for text in set(cells)
        }
        if wrong := sorted(text for text, number in meant.items() if number is None):
            raise InputError(f"{self.name!r} is a number in the model; got {listing(wrong, 3)}")
        return np.array([meant[text] for text in cells]).reshape(values.shape)

    @cached_property
    def _level_nodes(self) -> dict[str | float, int]:
        """The node of each level, and of the number or the flag that a level spells."""
        nodes: dict[str | float, int] = {}
        for node, level in enumerate(self.levels):
            nodes[level] = node
            if (number := _number_in(level)) is not None:
                nodes.setdefault(number, node)
        return nodes

    def node_of(self, text: str) -> int:
        node = self._level_nodes.get(text)
        if node is None and (number := _number_in(text)) is not None:
            node = self._level_nodes.get(number)
        return len(self.levels) if node is None else node

    def locate(self, values: Values, products: Ints | None = None) -> Between:
        """The places of conformed values.

        ``products`` gives each value's product. By default the last axis runs over the products.
        """
        if self.is_text:
            cells = values.ravel().tolist()
            known = {text: self.node_of(text) for text in set(cells)}
            nodes = np.fromiter(map(known.get, cells), np.intp, len(cells)).reshape(values.shape)
            return Between(nodes, nodes, np.zeros(values.shape))
        knots = self.knots
        last = len(knots) - 1
        is_blank = np.isnan(values)
        if is_blank.any():
            typical = np.nan_to_num(self.typical_values, nan=knots[last // 2])
            values = np.where(is_blank, typical if products is None else typical[products], values)
        lower = np.searchsorted(knots[1:-1], values, side="right")
        upper = np.minimum(lower + 1, last)
        if (is_beyond := (values < knots[0]) | (values > knots[-1])).any():
            lower[is_beyond] = 0
            upper[is_beyond] = last
        start = knots[lower]
        fraction = (values - start) / (knots[upper] - start) if last else np.zeros(values.shape)
        if self.has_blanks:
            lower[is_blank] = upper[is_blank] = last + 1
        return Between(lower, upper, fraction)

    def checked(self, n_products: int) -> "Feature":
        """A copy with read-only arrays, once every field is known to fit the others."""
        what = f"the feature {self.name!r}"
        knots = finite_array(self.knots, f"the knots of {what}", (None,))
        texts = (self.name, *self.levels)
        if not all(isinstance(text, str) for text in texts) or len({*texts[1:]}) < len(texts[1:]):
            raise InputError(f"the name and the levels of {what} must be texts, each level once")
        if (np.diff(knots) <= 0).any() or (len(knots) and self.levels):
            raise InputError(f"{what} must have either rising knots or levels")
        kind = float if len(knots) else str
        if len(self.typical) != (n_products if self.per_product else 1) or not all(
            value is None or isinstance(value, kind) for value in self.typical
        ):
            raise InputError(f"the typical values of {what} do not fit it")
        scores = finite_array(self.scores, f"the scores of {what}", (self.n_nodes, None))
        return attrs.evolve(self, knots=knots, scores=scores)


class Situations(NamedTuple):
    """What a model sees of T cases, in the order of its own products and features."""

    offered: Bools  # T x N
    prices: Floats | None  # T x N
    values: tuple[Values, ...]  # for each feature, T x N or T x 1

    def take(self, rows: slice | Ints) -> "Situations":
        prices = None if self.prices is None else self.prices[rows]
        return Situations(self.offered[rows], prices, tuple(each[rows] for each in self.values))


@attrs.frozen(slots=False, unsafe_hash=False, kw_only=True)
class Encoding(StaysFrozen):
    """The price and the features of a model, and what the training data showed of them.

    Attributes
    ----------
    price, features
        Their nodes. A model without prices has None.
    price_ranges
        2 x N: each product's lowest and highest price, or NaN where it had none.
    price_warning
        Why the effect of the price must not be used to choose prices, or an empty text.
    walks_away
        Whether anybody chose no purchase. If not, the model's customers always buy.
    """

    price: Feature | None
    features: tuple[Feature, ...]
    price_ranges: Floats = attrs.field(eq=AMOUNTS_EQ)
    price_warning: str
    walks_away: bool

    @cached_property
    def nodes(self) -> list[slice]:
        """The columns of each feature in a table of all features' nodes."""
        ends = np.cumsum([0, *(feature.n_nodes for feature in self.features)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def n_nodes(self) -> int:
        return sum(feature.n_nodes for feature in self.features)

    def n_scores(self, per_product: bool) -> int:
        """The number of score columns of the options' features, or of the customer's."""
        return sum(x.scores.shape[1] for x in self.features if x.per_product == per_product)

    def situations(self, cases: Cases, products: Sequence[Label], name: str) -> Situations:
        """The cases as the model sees them. ``name`` is that of the argument, for errors."""
        columns = Catalogue(products).positions(cases.products)

        def widened(values: Values) -> Values:
            if columns == list(range(len(products))):
                return values
            blank = "" if is_text(values) else False if values.dtype == np.bool_ else np.nan
            wide = np.full((len(values), len(products)), blank, dtype=values.dtype)
            wide[:, columns] = values
            return wide

        lacking: dict[str, object] = {}
        if self.price is not None and cases.prices is None:
            lacking["price"] = self.price.name
        if missing := [x.name for x in self.features if x.name not in cases.features]:
            lacking["features"] = [x.name for x in self.features]
        if lacking:
            what = [*["prices"] * ("price" in lacking), *[listing(missing)] * bool(missing)]
            raise InputError(
                f"the model needs {' and '.join(what)} in {name}; read the table with "
                + hint(**lacking)
            )
        offered = widened(cases.offered)
        values = []
        for feature in self.features:
            own = feature.conformed(cases.features[feature.name])
            if own.ndim == 2 and not feature.per_product:
                own, differs = value_of_each_case(own, cases.offered)
                if differs.any():
                    raise InputError(
                        f"{feature.name!r} is the customer's in the model, but it differs between "
                        f"the products of case {differs.argmax()} of {name}"
                    )
            shape = len(own), len(products) if feature.per_product else 1
            values.append(widened(own) if own.ndim == 2 else np.broadcast_to(own[:, None], shape))
        prices = None if self.price is None or cases.prices is None else widened(cases.prices)
        return Situations(offered, prices, tuple(values))

    def checked(self, n_products: int) -> "Encoding":
        """A copy with read-only arrays, once every field is known to fit the others."""
        price = self.price and self.price.checked(n_products)
        features = tuple(feature.checked(n_products) for feature in self.features)
        if price and (price.is_text or price.has_blanks or not price.per_product):
            raise InputError("the price must be a number of each product")
        if len({feature.name for feature in features}) < len(features):
            raise InputError("two features have the same name")
        if self.price_ranges.shape != (2, n_products) or not isinstance(self.price_warning, str):
            raise InputError("each product needs a range of prices, and the warning must be text")
        ranges = frozen(np.array(self.price_ranges, dtype=np.float64))
        return attrs.evolve(self, price=price, features=features, price_ranges=ranges)
