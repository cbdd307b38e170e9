"""The rules that an assortment must obey."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.checks import number, whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, as_label, as_labels


class Row(NamedTuple):
    """lower <= coefficients @ offered <= upper."""

    coefficients: Floats
    lower: float = -math.inf
    upper: float = math.inf


class Rule:
    """Base of everything that ``optimize`` takes in ``constraints``.

    A rule raises InputError when it is built from a value that makes no sense. Its labels are
    checked when it is used.
    """


class LinearRule(Rule, ABC):
    @abstractmethod
    def rows(self, catalogue: Catalogue) -> Iterator[Row]: ...


def _size(value: int) -> int:
    return whole(value, "the number of products")


def _limit(value: float | None) -> float | None:
    return None if value is None else number(value, "a limit")


def _capacity(value: float) -> float:
    return number(value, "limit")


def _probability(value: float) -> float:
    return number(value, "probability", 0, 1)


def _labels(value: Label | Iterable[Label]) -> tuple[Label, ...]:
    if isinstance(value, str | int | np.integer):
        return (as_label(value),)
    labels = as_labels(value)
    return tuple(sorted(labels, key=str)) if isinstance(value, set | frozenset) else labels


def _amounts(value: Mapping[Any, float]) -> dict[Label, float]:
    if not hasattr(value, "items"):
        raise InputError(f"expected a mapping from labels to numbers; got {value!r}")
    return {as_label(label): number(x, f"the value for {label!r}") for label, x in value.items()}


def spread(catalogue: Catalogue, amounts: Mapping[Label, float]) -> Floats:
    """The amounts by position, with zero for products not named."""
    vector = np.zeros(len(catalogue))
    np.add.at(vector, catalogue.positions(amounts), list(amounts.values()))
    return vector


def _ones(catalogue: Catalogue, products: Iterable[Label]) -> Floats:
    return catalogue.mask(products).astype(np.float64)


@attrs.frozen
class _SizeRule(LinearRule):
    size: int = attrs.field(converter=_size)


@attrs.frozen
class MaxSize(_SizeRule):
    """Offer at most so many products.

    Parameters
    ----------
    size
        The number of products.
    """

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(np.ones(len(catalogue)), upper=self.size)


@attrs.frozen
class MinSize(_SizeRule):
    """Offer at least so many products.

    Parameters
    ----------
    size
        The number of products.
    """

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(np.ones(len(catalogue)), lower=self.size)


@attrs.frozen
class ExactSize(_SizeRule):
    """Offer exactly so many products.

    Parameters
    ----------
    size
        The number of products.
    """

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(np.ones(len(catalogue)), self.size, self.size)


@attrs.frozen
class _Named(LinearRule):
    products: tuple[Label, ...] = attrs.field(converter=_labels)


@attrs.frozen
class MustOffer(_Named):
    """Offer all of these products.

    Parameters
    ----------
    products
        One label, or several.
    """

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        ones = _ones(catalogue, self.products)
        yield Row(ones, lower=float(ones.sum()))


@attrs.frozen
class MustNotOffer(_Named):
    """Offer none of these products.

    Parameters
    ----------
    products
        One label, or several.
    """

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(_ones(catalogue, self.products), upper=0)


@attrs.frozen
class NeverTogether(_Named):
    """Offer at most one of these products.

    Parameters
    ----------
    products
        Their labels.
    """

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(_ones(catalogue, self.products), upper=1)


@attrs.frozen(kw_only=True)
class _Bounded(LinearRule):
    at_least: float | None = attrs.field(default=None, converter=_limit)
    at_most: float | None = attrs.field(default=None, converter=_limit)

    def __attrs_post_init__(self) -> None:
        if self.at_least is None and self.at_most is None:
            raise InputError(f"{type(self).__name__} needs at_least, at_most or both")

    def _row(self, coefficients: Floats) -> Row:
        lower = -math.inf if self.at_least is None else self.at_least
        return Row(coefficients, lower, math.inf if self.at_most is None else self.at_most)


@attrs.frozen
class GroupLimit(_Bounded):
    """Limit the number of products from one group, such as a brand's.

    Parameters
    ----------
    products
        The group.
    at_least, at_most
        The limits. One of them may be left out.
    """

    products: tuple[Label, ...] = attrs.field(converter=_labels)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield self._row(_ones(catalogue, self.products))


@attrs.frozen
class Linear(_Bounded):
    """Limit a sum over the offered products.

    Parameters
    ----------
    coefficients
        What each product adds to the sum, by label. One that is not named adds 0.
    at_least, at_most
        The limits. One of them may be left out.
    """

    coefficients: dict[Label, float] = attrs.field(converter=_amounts, hash=False)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield self._row(spread(catalogue, self.coefficients))


@attrs.frozen
class Capacity(LinearRule):
    """Keep the offered products within some room, such as shelf space or a budget.

    Parameters
    ----------
    sizes
        The room that each product takes, by label. One that is not named takes none.
    limit
        The room that there is.
    """

    sizes: dict[Label, float] = attrs.field(converter=_amounts, hash=False)
    limit: float = attrs.field(converter=_capacity)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        yield Row(spread(catalogue, self.sizes), upper=self.limit)


@attrs.frozen
class Requires(LinearRule):
    """Offer a product only together with others.

    Parameters
    ----------
    product
        The one that depends on the others.
    required
        One label, or several, all of which must be offered with it.
    """

    product: Label = attrs.field(converter=as_label)
    required: tuple[Label, ...] = attrs.field(converter=_labels)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        for label in self.required:
            yield Row(_ones(catalogue, [self.product]) - _ones(catalogue, [label]), upper=0)


@attrs.frozen
class MaxChanges(LinearRule):
    """Stay near today's assortment.

    Parameters
    ----------
    current
        Today's products.
    changes
        The most products to add and drop in all. A swap is two changes.
    """

    current: tuple[Label, ...] = attrs.field(converter=_labels)
    changes: int = attrs.field(converter=_size)

    def rows(self, catalogue: Catalogue) -> Iterator[Row]:
        today = _ones(catalogue, self.current)
        yield Row(1 - 2 * today, upper=self.changes - float(today.sum()))


def _costs(value: float | Mapping[Any, float]) -> float | dict[Label, float]:
    return _amounts(cast(Any, value)) if hasattr(value, "items") else number(value, "costs")


@attrs.frozen
class FixedCost(Rule):
    """Charge for each offered product.

    Parameters
    ----------
    costs
        One number for all products, or a mapping by label. Like revenue, it is per arriving
        customer. Among ``chain_constraints`` it is a listing fee: per period, and paid once if any
        store offers the product.
    """

    costs: float | dict[Label, float] = attrs.field(converter=_costs, hash=False)


@attrs.frozen
class MinPurchaseProbability(Rule):
    """Keep enough customers buying.

    Parameters
    ----------
    probability
        The least chance that a customer buys something. Among ``chain_constraints`` it is the
        share of all stores' customers together.
    """

    probability: float = attrs.field(converter=_probability)


def _units(value: float) -> float:
    return number(value, "units", 0)


@attrs.frozen
class MinUnits(Rule):
    """Sell enough of some products in the whole chain, as a supplier may demand.

    This rule is for the ``chain_constraints`` of ``optimize_chain`` and ``plan``.

    Parameters
    ----------
    products
        One label, or several.
    units
        The least that all stores together are expected to sell of them in one period.
    """

    products: tuple[Label, ...] = attrs.field(converter=_labels)
    units: float = attrs.field(converter=_units)
